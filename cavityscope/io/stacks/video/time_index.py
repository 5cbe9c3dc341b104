"""The frames of a video and their times, listed before any is read."""

import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from cavityscope._arrays import Floats
from cavityscope.io.stacks.source import MAX_PLANES, Damaged, check_size

#: Failed reads in a row that mean the end of the file, and not a damaged stretch.
FAILURES_AT_END = 32
#: Times in milliseconds that are this near are one frame's: 10 ns, below any camera's interval.
SAME_MS = 1e-5
#: The first box of an MP4 or QuickTime file is one of these.
FIRST_BOXES = (b"ftyp", b"moov", b"mdat", b"wide", b"free")


@dataclass(frozen=True)
class Index:
    """`marks` is the time in ms that OpenCV reports with each frame: rising, but for a few last."""

    marks: Floats
    cut_short: bool

    @property
    def rising(self) -> Floats:
        """The marks up to the first that does not rise."""
        stalls = np.flatnonzero(np.diff(self.marks) <= 0)
        return self.marks[: stalls[0] + 1] if stalls.size else self.marks

    def times_s(self) -> Floats:
        """Each frame's time. The frames that an AVI's decoder holds back to the end have none."""
        known = self.rising
        step = np.median(np.diff(known)) if len(known) > 1 else np.nan
        later = known[-1] + step * np.arange(1, len(self.marks) - len(known) + 1)
        return np.concatenate([known, later]) / 1e3


@contextmanager
def silence() -> Iterator[None]:
    """Keep OpenCV's log off standard error."""
    level = cv2.utils.logging.getLogLevel()
    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
    try:
        yield
    finally:
        cv2.utils.logging.setLogLevel(level)


def capture(path: Path, *settings: int) -> Any:
    """The video, open at its start and turned as a player would show it."""
    os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")  # FFmpeg's own log; read on first use
    with silence():
        video = cv2.VideoCapture(str(path.absolute()), cv2.CAP_FFMPEG, list(settings))
    if not video.isOpened():
        raise Damaged("it is cut short, damaged, or in a video coding that OpenCV lacks")
    video.set(cv2.CAP_PROP_ORIENTATION_AUTO, 1)
    return video


def advance(video: Any) -> float | None:
    """Go to the next frame that can be decoded and give its mark, or None at the end."""
    with silence():
        grabbed = any(video.grab() for _ in range(FAILURES_AT_END))
    return float(video.get(cv2.CAP_PROP_POS_MSEC)) if grabbed else None


def _marks(video: Any, limit: int) -> list[float]:
    marks: list[float] = []
    while len(marks) < limit and (mark := advance(video)) is not None:
        marks.append(mark)
    video.release()
    return marks


def build(path: Path, label: str) -> Index:
    """List the packets, which needs no decoding, unless the decoder tells another time."""
    cut_short = _ends_early(path)
    packets = _marks(capture(path, cv2.CAP_PROP_FORMAT, -1), MAX_PLANES + 1)
    check_size(label, len(packets), 1)
    # The last packet of a cut file is likely a part, which a decoder would complete by invention.
    marks = np.sort(packets[:-1] if cut_short else packets)
    first = _marks(capture(path), 1)
    if not first or not marks.size:
        raise Damaged("not one of its frames can be decoded")
    if abs(first[0] - marks[0]) > SAME_MS or (np.diff(marks) <= 0).any():
        # AVI with reordered frames, or an edit list that hides some.
        marks = np.array(_marks(capture(path), len(packets)))
        if cut_short:  # the part packet is among the frames that the decoder held back
            marks = Index(marks, cut_short).rising[: max(1, len(marks) - 1)]
    return Index(marks, cut_short)


def _ends_early(path: Path) -> bool:
    """Whether an AVI's or MP4's outermost blocks claim more bytes than the file has."""
    size, at = path.stat().st_size, 0
    with path.open("rb") as file:
        start = file.read(8)
        riff = start.startswith(b"RIFF")
        if not riff and start[4:] not in FIRST_BOXES:
            return False
        while at + 16 <= size:
            file.seek(at)
            head = file.read(16)
            if riff:
                if not head.startswith(b"RIFF"):
                    return False
                length = 8 + struct.unpack_from("<I", head, 4)[0]
                if length == 8:  # the writer never came back to fill it in
                    return True
            else:
                length, name, long_length = struct.unpack(">I4sQ", head)
                length = long_length if length == 1 else length
                if length < 8 or not name.isalnum():
                    return False
            at += length
    return at > size
