"""Any frame of a video, exactly, and the next one without a seek.

Decoders reorder frames and pass over damaged ones, and a seek lands only near its aim. So each
packet is stamped with its number, which its frame comes back with, and nothing is found by counting
frames.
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
    """The frames of `stream`, whose coder is kept throughout: it holds the palette and headers."""

    def __init__(self, path: Path, stream: Any, index: Index) -> None:
        self._path, self._index, self._stream = path, index, stream
        self._coder = stream.codec_context
        self._coder.thread_count = 1  # threads survive no fork, and would report errors late
        self._file = open_container(path)
        self._fresh = True
        self._keys = np.union1d([0], np.flatnonzero(index.keys))
        #: Each packet's frame, or -1 for one that is not shown.
        self._frame_of = np.full(len(index.keys), -1)
        self._frame_of[index.shown] = np.arange(len(index.shown))
        self._run: Iterator[tuple[int, Any]] = iter(())
        self._at, self._picture, self._fed = len(index.shown), None, -1
        self._damaged: set[int] = set()

    def close(self) -> None:
        self._run = iter(())
        self._file.close()

    def read(self, frame: int) -> Any:
        """Return the decoded frame. One that is built on a damaged one counts as damaged."""
        start = self._start(frame)
        if frame < self._at or start > self._fed + 1:
            self._run, self._at = self._pictures(start), -1
        while self._at < frame:
            self._at, self._picture = next(self._run, (len(self._index.shown), None))
        if self._at != frame:
            raise Damaged("it cannot be decoded")
        first, last = self._start(frame), self._index.shown[frame]
        if any(first <= number <= last for number in self._damaged):
            raise Damaged("it is damaged, or is built on a frame that is")
        return self._picture

    def _start(self, frame: int) -> int:
        """Return the last key packet that is neither stored nor shown after `frame`."""
        packet, times = self._index.shown[frame], self._index.seek_to
        for place in range(int(np.searchsorted(self._keys, packet, "right")) - 1, 0, -1):
            key = int(self._keys[place])
            hidden_later = self._frame_of[key] < 0 and times[key] > times[packet]
            if self._frame_of[key] <= frame and not hidden_later:
                return key
        return 0

    def _pictures(self, start: int) -> Iterator[tuple[int, Any]]:
        """Yield each frame's number and picture, from the key packet `start` on."""
        self._coder.flush_buffers()
        self._damaged.clear()
        proven = start == 0 or self._coder.codec.intra_only or self._frame_of[start] < 0
        for number, picture in self._decoded(start):
            if self._frame_of[number] < self._frame_of[start] and start:
                continue  # it leans on packets before the start
            if not (proven := proven or (number == start and picture.key_frame)):
                break
            if picture.is_corrupt:
                self._damaged.add(number)
            elif self._damaged and picture.key_frame:  # the damage ends, whatever the index says
                self._keys = np.union1d(self._keys, [number])
            yield int(self._frame_of[number]), picture
        if not proven:  # some files call every packet a key
            self._keys = self._keys[:1]
            yield from self._pictures(0)

    def _decoded(self, start: int) -> Iterator[tuple[int, Any]]:
        count = len(self._frame_of)
        for number, packet in chain(self._packets(start), [(count, None)]):
            self._fed = number
            if packet is not None:
                packet.pts = packet.dts = number
            try:
                pictures = self._coder.decode(packet)
            except av.FFmpegError:
                pictures = []
                if not 0 <= self._frame_of[min(number, count - 1)] < self._frame_of[start]:
                    self._damaged.add(number)
            yield from ((p.pts, p) for p in pictures if p.pts is not None and 0 <= p.pts < count)

    def _packets(self, start: int) -> Iterator[tuple[int, Any]]:
        """Yield the packets from number `start` on."""
        for number, packet in self._sought(start) or self._rewound():
            if start <= number < len(self._frame_of):
                yield number, packet

    def _numbered(self) -> Iterator[tuple[int, Any]]:
        index, self._fresh = self._index, False
        found = packets(self._file.streams[self._stream.index])
        if not index.numbers:
            return enumerate(found)
        return ((index.numbers.get(getattr(packet, index.mark), -1), packet) for packet in found)

    def _sought(self, start: int) -> Iterator[tuple[int, Any]] | None:
        """Yield the packets from `start` or before it, aiming earlier each time a seek
        overshoots.
        """
        aim, early = start, 1
        while self._index.numbers and aim > 0:
            with suppress(av.FFmpegError, StopIteration):
                self._fresh, stream = False, self._file.streams[self._stream.index]
                self._file.seek(int(self._index.seek_to[aim]), stream=stream)
                first = next(rest := self._numbered())
                if 0 <= first[0] <= start:
                    return chain([first], rest)
            aim, early = start - early, 4 * early
        return None

    def _rewound(self) -> Iterator[tuple[int, Any]]:
        if not self._fresh:
            self._file.close()
            self._file = open_container(self._path)
        return self._numbered()
