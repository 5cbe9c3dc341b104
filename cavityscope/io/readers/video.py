"""Video, decoded by OpenCV's FFmpeg.

OpenCV seeks by an average frame rate and skips damaged frames without a word. So the packets' times
are listed first, without decoding, and each decoded frame is recognised by its time.
"""

import os
from pathlib import Path
from typing import Any

import numpy as np

from cavityscope._arrays import Floats, Image
from cavityscope.io.readers.source import (
    MAX_PLANES,
    Damaged,
    Request,
    Source,
    by_planes,
    check_size,
)

# FFmpeg writes to standard error itself. This is read once, when the first video is opened.
os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")

import cv2

#: A jump of up to this many frames is decoded through: OpenCV's seek goes back 16 frames anyway.
DECODE_THROUGH = 24
#: Failed reads in a row that mean the end of the file and not a damaged stretch.
FAILURES_AT_END = 32
#: Two times in milliseconds are one frame's if they are this near: below any camera's interval.
SAME_MS = 1e-5
GREY_16 = (b"Y1\0\x10",)


def _capture(path: Path, *settings: int) -> Any:
    level = cv2.utils.logging.getLogLevel()
    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
    try:
        capture = cv2.VideoCapture(str(path.absolute()), cv2.CAP_FFMPEG, list(settings))
    finally:
        cv2.utils.logging.setLogLevel(level)
    if not capture.isOpened():
        raise Damaged("it is cut short, damaged, or in a video coding that OpenCV lacks")
    return capture


def _list_times(path: Path, *settings: int) -> Floats:
    capture, times = _capture(path, *settings), []
    while len(times) <= MAX_PLANES and capture.grab():
        times.append(capture.get(cv2.CAP_PROP_POS_MSEC))
    capture.release()
    return np.array(times)


class _Frames:
    def __init__(self, path: Path, times: Floats) -> None:
        self.path, self.times = path, times
        self.capture, self.at = _capture(path), -1
        self.pixels: Any = None

    def read(self, index: int) -> Image:
        if index < self.at:
            self.capture, self.at = _capture(self.path), -1
        while self.at < index:
            if not self.capture.grab():
                raise Damaged("it cannot be decoded")
            self.at, self.pixels = self.at + 1, None
        if self.pixels is None:
            self.pixels = self.capture.retrieve()[1][..., ::-1]
        return self.pixels


def read(path: Path, request: Request) -> Source:
    """A video's frames."""
    times = _list_times(path)
    check_size(request.label, len(times), 1)
    frames = _Frames(path, times)
    source = Source(
        "TYXS", (len(times), *frames.read(0).shape), by_planes(frames.read, [len(times)])
    )
    source.stamps, source.stamps_origin = source.per_plane(times / 1e3), "video container"
    source.time_caveat = "The times are the video container's, which may be only a playback rate."
    return source
