"""Decode exactly the frame that is asked for, and consecutive frames without seeking.

Decoders reorder frames and skip damaged ones, and a seek lands only near its target. Each packet's
time stamp is therefore replaced by its number, which the decoded frame carries too, so that no
frame is identified by counting.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

import av
import numpy as np

from cavityscope.io.stacks.source import Damaged
from cavityscope.io.stacks.video.container import open_container
from cavityscope.io.stacks.video.time_index import Index, packets


class Decoder:
    """Random access to the frames of `stream`.

    The stream's codec context is kept throughout, because it holds the palette and the headers.
    """

    def __init__(self, path: Path, stream: Any, index: Index) -> None:
        self._path, self._index, self._stream = path, index, stream
        self._codec = stream.codec_context
        # Threads do not survive a fork, and would report errors late.
        self._codec.thread_count = 1
        self._file = open_container(path)
        self._at_beginning = True
        self._keys = np.union1d([0], np.flatnonzero(index.keys))
        #: Each packet's frame, or -1 for one that is not shown.
        self._frame_of = np.full(len(index.keys), -1)
        self._frame_of[index.packet_of_frame] = np.arange(len(index.packet_of_frame))
        self._picture_iterator: Iterator[tuple[int, Any]] = iter(())
        self._current_frame, self._picture, self._last_packet = len(index.packet_of_frame), None, -1
        self._damaged: set[int] = set()

    def close(self) -> None:
        self._picture_iterator = iter(())
        self._file.close()

    def read(self, frame: int) -> Any:
        """Return the PyAV picture of `frame`.

        Raises `Damaged` if it cannot be decoded, is damaged, or may depend on a damaged frame.
        """
        start = self._key_packet_for(frame)
        if frame < self._current_frame or start > self._last_packet + 1:
            self._picture_iterator, self._current_frame = self._pictures(start), -1
        while self._current_frame < frame:
            self._current_frame, self._picture = next(
                self._picture_iterator, (len(self._index.packet_of_frame), None)
            )
        if self._current_frame != frame:
            raise Damaged("it cannot be decoded")
        first, last = self._key_packet_for(frame), self._index.packet_of_frame[frame]
        if any(first <= number <= last for number in self._damaged):
            raise Damaged("it is damaged, or depends on a damaged frame")
        return self._picture

    def _key_packet_for(self, frame: int) -> int:
        """Return the last key packet that is neither stored nor shown after `frame`."""
        packet, times = self._index.packet_of_frame[frame], self._index.seek_to
        for place in range(int(np.searchsorted(self._keys, packet, "right")) - 1, 0, -1):
            key = int(self._keys[place])
            hidden_later = self._frame_of[key] < 0 and times[key] > times[packet]
            if self._frame_of[key] <= frame and not hidden_later:
                return key
        return 0

    def _pictures(self, start: int) -> Iterator[tuple[int, Any]]:
        """Yield each frame's number and picture, from the key packet `start` on."""
        self._codec.flush_buffers()
        self._damaged.clear()
        starts_on_key = start == 0 or self._codec.codec.intra_only or self._frame_of[start] < 0
        for number, picture in self._decoded(start):
            if self._frame_of[number] < self._frame_of[start] and start:
                # This frame depends on packets before the start.
                continue
            if not (starts_on_key := starts_on_key or (number == start and picture.key_frame)):
                break
            if picture.is_corrupt:
                self._damaged.add(number)
            elif self._damaged and picture.key_frame:  # the damage ends, whatever the index says
                self._keys = np.union1d(self._keys, [number])
            yield int(self._frame_of[number]), picture
        # Some files mark every packet as a key frame, so decode from the beginning.
        if not starts_on_key:
            self._keys = self._keys[:1]
            yield from self._pictures(0)

    def _decoded(self, start: int) -> Iterator[tuple[int, Any]]:
        """Yield each packet's number and picture as the decoder emits them, from packet `start`.

        Packets that fail to decode are recorded as damaged.
        """
        count = len(self._frame_of)
        for number, packet in chain(self._packets(start), [(count, None)]):
            self._last_packet = number
            if packet is not None:
                packet.pts = packet.dts = number
            try:
                pictures = self._codec.decode(packet)
            except av.FFmpegError:
                pictures = []
                if not 0 <= self._frame_of[min(number, count - 1)] < self._frame_of[start]:
                    self._damaged.add(number)
            yield from ((p.pts, p) for p in pictures if p.pts is not None and 0 <= p.pts < count)

    def _packets(self, start: int) -> Iterator[tuple[int, Any]]:
        """Yield each packet's number and the packet, from number `start` on."""
        for number, packet in self._packets_after_seek(start) or self._packets_from_beginning():
            if start <= number < len(self._frame_of):
                yield number, packet

    def _numbered(self) -> Iterator[tuple[int, Any]]:
        """Return the numbered packets from the file's current position, with -1 if unknown."""
        index, self._at_beginning = self._index, False
        found = packets(self._file.streams[self._stream.index])
        if not index.numbers:
            return enumerate(found)
        return (
            (index.numbers.get(getattr(packet, index.id_attribute), -1), packet) for packet in found
        )

    def _packets_after_seek(self, start: int) -> Iterator[tuple[int, Any]] | None:
        """Seek, and return the numbered packets from `start` or earlier, or None if that fails.

        Each time that a seek overshoots, the next one aims further back.
        """
        target, step_back = start, 1
        while self._index.numbers and target > 0:
            with suppress(av.FFmpegError, StopIteration):
                self._at_beginning, stream = False, self._file.streams[self._stream.index]
                self._file.seek(int(self._index.seek_to[target]), stream=stream)
                first = next(rest := self._numbered())
                if 0 <= first[0] <= start:
                    return chain([first], rest)
            target, step_back = start - step_back, 4 * step_back
        return None

    def _packets_from_beginning(self) -> Iterator[tuple[int, Any]]:
        """Return the numbered packets from the first on, reopening the file if necessary."""
        if not self._at_beginning:
            self._file.close()
            self._file = open_container(self._path)
        return self._numbered()
