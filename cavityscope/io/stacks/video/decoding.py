"""Video, decoded by OpenCV.

OpenCV seeks by the average frame rate and passes over damaged frames without a word. So each frame
that it gives is recognised by its time, and never by counting.
"""

from pathlib import Path
from typing import Any

import cv2
import numpy as np

from cavityscope._arrays import Image
from cavityscope.io.stacks.source import Damaged, Request, Source, by_planes, check_size
from cavityscope.io.stacks.video import time_index
from cavityscope.io.stacks.video.time_index import SAME_MS, Index, advance, capture, silence

#: A jump of up to this many frames is decoded through: OpenCV's seek starts 16 frames early anyway.
DECODE_THROUGH = 24
#: The two pixel formats that OpenCV can hand over unconverted: 8-bit and little-endian 16-bit grey.
UNCONVERTED = (b"Y800", b"Y1\0\x10")
#: Containers that count their frames; for the others OpenCV estimates a count from the duration.
COUNTING = (".avi", ".mp4", ".mov", ".m4v")
#: Containers with an index of key frames. Without one, a seek can land on a wrong picture.
INDEXED = (*COUNTING, ".mkv", ".webm")
#: Intervals that spread by more than this share of the usual one are not just rounding.
VARIABLE_RATE = 0.1


class _Decoder:
    def __init__(self, path: Path, index: Index, settings: tuple[int, ...]) -> None:
        self._path, self._index, self._settings = path, index, settings
        self._rising = index.rising
        self._video: Any = None
        self._at = -1
        self._pixels: Image | None = None
        self._restart()

    def close(self) -> None:
        self._video.release()

    def read(self, frame: int) -> Image:
        if not 0 <= frame - self._at <= DECODE_THROUGH:
            self._seek(frame)
        while self._at < frame:
            self._step()
        if self._at != frame:
            raise Damaged("it cannot be decoded")
        if self._pixels is None:
            with silence():
                decoded, pixels = self._video.retrieve()
            if not decoded:
                raise Damaged("it cannot be decoded")
            self._pixels = pixels if pixels.ndim == 2 else pixels[..., ::-1]
        return self._pixels

    def _restart(self) -> None:
        self._video, self._at = capture(self._path, *self._settings), -1

    def _step(self) -> None:
        """Decode one frame and find which it is. Past the end, `_at` is the number of frames."""
        marks, mark, following = self._index.marks, advance(self._video), self._at + 1
        self._pixels = None
        if mark is None:
            self._at = len(marks)
        elif following < len(marks) and abs(marks[following] - mark) <= SAME_MS:
            self._at = following
        else:
            found = int(np.searchsorted(self._rising, mark - SAME_MS))
            known = found < len(self._rising) and abs(self._rising[found] - mark) <= SAME_MS
            self._at = found if known else len(marks)

    def _seek(self, frame: int) -> None:
        """Get to `frame` or before it, aiming earlier each time that OpenCV overshoots."""
        if self._index.cut_short or self._path.suffix.lower() not in INDEXED:
            if frame < self._at:
                self._restart()
            return
        mark = self._rising[min(frame, len(self._rising) - 1)] - self._rising[0]
        aim, early = int(mark / 1e3 * self._video.get(cv2.CAP_PROP_FPS)), 1
        while aim > early:
            with silence():
                self._video.set(cv2.CAP_PROP_POS_FRAMES, aim - early)
            self._at = len(self._index.marks)  # so that only a known mark can place it
            self._step()
            if self._at <= frame:
                return
            early *= 4
        self._restart()


def read(path: Path, request: Request) -> Source:
    """A video's frames, with the container's time for each."""
    header = capture(path)
    request.resources.callback(header.release)
    area = header.get(cv2.CAP_PROP_FRAME_WIDTH) * header.get(cv2.CAP_PROP_FRAME_HEIGHT)
    check_size(request.label, 1, int(area))
    coding = int(header.get(cv2.CAP_PROP_CODEC_PIXEL_FORMAT)).to_bytes(8, "little", signed=True)[:4]
    index = time_index.build(path, request.label)
    decoder = _Decoder(path, index, (cv2.CAP_PROP_CONVERT_RGB, 0) if coding in UNCONVERTED else ())
    request.resources.callback(decoder.close)

    count = len(index.marks)
    shape = (count, *decoder.read(0).shape)
    source = Source("TYXS"[: len(shape)], shape, by_planes(decoder.read, [count]))
    request.pick_series([""], source.notes)
    wide, high = header.get(cv2.CAP_PROP_SAR_NUM), header.get(cv2.CAP_PROP_SAR_DEN)
    source.aspect = high / wide if wide > 0 and high > 0 else 1.0
    _set_times(source, index)
    _note_losses(source, index, header, path)
    if coding not in UNCONVERTED and (bits := _bits(coding)) > 8:
        source.notes.append(
            f"The video has {bits} bits a sample, of which OpenCV gives 8. "
            "For full precision export it as TIFF."
        )
    return source


def _note_losses(source: Source, index: Index, header: Any, path: Path) -> None:
    count, announced = len(index.marks), int(header.get(cv2.CAP_PROP_FRAME_COUNT))
    if index.cut_short:
        source.notes.append(f"The video is cut short. Its first {count} frames were read.")
        return
    lost = announced > count
    if lost and path.suffix.lower() not in COUNTING:  # an estimate, so the durations must differ
        times, rate = index.times_s(), header.get(cv2.CAP_PROP_FPS)
        lost = announced > rate * (times[-1] + 2 * np.diff(times).max(initial=0))
    if lost:
        source.notes.append(
            f"The video announces {announced} frames and holds {count}: "
            "some were dropped, trimmed or lost."
        )


def _set_times(source: Source, index: Index) -> None:
    times = index.times_s()
    source.stamps = source.per_plane(times)
    source.stamps_origin = "video container (may be a playback rate)"
    if len(times) > 1 and np.isfinite(times).all():
        steps = np.diff(times)
        variable = np.ptp(steps) > VARIABLE_RATE * np.median(steps)
        source.time_caveat = (
            f"The times are the video container's, {'a varying ' * int(variable)}"
            f"{1 / steps.mean():.6g} frames/s, which may be only a playback rate. "
            "If the camera ran at another, set frame_interval."
        )


def _bits(coding: bytes) -> int:
    """Bits a sample, from FFmpeg's tag for a pixel format, which big-endian formats reverse."""
    for tag in (coding, coding[::-1]):
        if tag[:2] in (b"Y1", b"Y2", b"Y3", b"Y4", b"G3", b"G4") and tag[3] <= 16:
            return tag[3]
        if tag[:3] in (b"RGB", b"BGR", b"RBA", b"BRA") and tag[3] in (48, 64):
            return 16
    return 8
