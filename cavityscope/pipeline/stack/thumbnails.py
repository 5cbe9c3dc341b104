"""Small pictures of a stack's frames, for the report."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import cv2
import numpy as np

from cavityscope._arrays import Floats, Image
from cavityscope._parallel import Workers
from cavityscope.io.stacks.stack import UnreadableFrame
from cavityscope.pipeline.stack.opening import Frames, StackInput
from cavityscope.pipeline.stack.record import Picture
from cavityscope.segment.results import FrameResult

_LONGEST_SIDE, _JPEG_QUALITY = 400, 72  # these give about 12 kB a picture
_MARGIN = 1.45  # a picture reaches this many radii from the cavity's centre
# Fewer frames than this are finished before another worker would have opened the stack.
_FRAMES_PER_WORKER = 16
#: The number of frames to picture, for images (2) and for volumes (3).
DEFAULT_COUNT = {2: 120, 3: 30}


def choose_frames(flags: dict[int, list[str]], limit: int) -> list[int]:
    """Return at most `limit` frame numbers, in order, given each candidate frame's flags.

    Up to half of them are chosen among the flagged frames, and the rest are evenly spaced.
    """

    def evenly_spaced(frames: list[int], count: int) -> set[int]:
        places = np.linspace(0, len(frames) - 1, min(count, len(frames)))
        return {frames[round(place)] for place in places}

    frames = sorted(flags)
    if len(frames) <= limit:
        return frames
    flagged = [frame for frame in frames if flags[frame]]
    # Of consecutive frames with the same flags, the first is the most informative.
    run_starts = [frame for frame in flagged if flags[frame] != flags.get(frame - 1)]
    chosen = evenly_spaced(run_starts, limit // 2)
    chosen |= evenly_spaced(
        [frame for frame in flagged if frame not in chosen], limit // 2 - len(chosen)
    )
    return sorted(chosen | evenly_spaced(frames, limit - len(chosen)))


class _Crop(NamedTuple):
    """What to picture of one cavity in one frame."""

    cavity: int
    #: The cavity's centroid in pixels, or None if the frame failed.
    centroid: Floats | None
    #: The lowest and the highest coordinates to show, as two rows. None if every frame failed.
    bounds: Floats | None


def take_pictures(
    source: StackInput, cavities: list[list[FrameResult]], dimensions: int, workers: Workers
) -> list[list[Picture]]:
    """Return JPEG pictures of a selection of frames, as a list for each cavity.

    `cavities` holds each cavity's results by frame. All pictures of one cavity have the same crop,
    but a failed frame is shown whole. Unless `review_frames` is given, the more cavities there are,
    the fewer frames each gets.
    """
    limit = source.options.review_frames or max(
        2 * DEFAULT_COUNT[dimensions] // (len(cavities) + 1), 2
    )
    wanted: dict[int, list[_Crop]] = {}
    for number, results in enumerate(cavities):
        shapes = [result.shape for result in results]
        corners = [
            s.centroid + side * (_MARGIN * s.a_v + 4) for s in shapes if s for side in (-1, 1)
        ]
        bounds = np.array([np.min(corners, axis=0), np.max(corners, axis=0)]) if corners else None
        for index in choose_frames({i: each.flags for i, each in enumerate(results)}, limit):
            centroid = shape.centroid if (shape := shapes[index]) else None
            wanted.setdefault(index, []).append(_Crop(number, centroid, bounds))
    parts = np.array_split(sorted(wanted), workers.processes(len(wanted) // _FRAMES_PER_WORKER + 1))
    batches = [(source, {index: wanted[index] for index in part.tolist()}) for part in parts]
    taken = dict(workers.values(_take_batch, batches))
    pictures: list[list[Picture]] = [[] for _ in cavities]
    for number, picture in (pair for index in sorted(taken) for pair in taken[index]):
        pictures[number].append(picture)
    return pictures


def take_overview(frames: Frames, cavities: list[list[FrameResult]]) -> Picture | None:
    """Return an uncropped picture of the last of the frames that show the most cavities.

    A volume is averaged over its slices. Returns None if no frame shows a cavity.
    """
    counts = np.sum([[bool(result.shape) for result in results] for results in cavities], axis=0)
    if not counts.any():
        return None
    index = int(np.flatnonzero(counts == counts.max())[-1])
    pixels = frames.stack.read(index)
    image = pixels if pixels.ndim == 2 else pixels.mean(axis=0, dtype=np.float32)
    box = (-0.5, -0.5, image.shape[1] - 0.5, image.shape[0] - 0.5)
    return Picture(index, (0, 1), box, _jpeg(image, 3 * _LONGEST_SIDE))


def _take_batch(batch: tuple[StackInput, dict[int, list[_Crop]]]) -> list[tuple[int, Picture]]:
    """Return (cavity's index, picture) for the crops wanted of each frame that can be read."""
    source, wanted = batch
    taken = []
    with source.open() as frames:
        for index, crops in wanted.items():
            with suppress(UnreadableFrame):
                pixels = frames.stack.read(index).T
                taken += [
                    (c.cavity, p) for c in crops for p in _sections(frames, index, pixels, *c[1:])
                ]
    return taken


def _sections(
    frames: Frames, index: int, pixels: Image, centroid: Floats | None, bounds: Floats | None
) -> Iterator[Picture]:
    """Yield one picture of an image, or the three orthogonal sections through a volume.

    `pixels` is indexed as (x, y) or (x, y, slice). `centroid` and `bounds` are those of a `_Crop`.
    """
    size, step = np.array(pixels.shape), np.array([1, 1, frames.aspect])[: pixels.ndim]
    # A failed frame is shown whole, since the cavity may be anywhere in it.
    start, stop, middle = 0 * size, size, size / 2
    if centroid is not None and bounds is not None:
        first, last = bounds / step
        start = np.clip(first, 0, size - 1).astype(int)
        stop, middle = np.clip(last + 1, 1, size).astype(int), centroid / step
    centre_index = np.clip(np.rint(middle), 0, size - 1)
    for plane in [(0, 1)] if pixels.ndim == 2 else [(0, 1), (0, 2), (1, 2)]:
        section = tuple(
            slice(start[i], stop[i]) if i in plane else int(centre_index[i])
            for i in range(pixels.ndim)
        )
        box = [float((end[i] - 0.5) * step[i]) for end in (start, stop) for i in plane]
        yield Picture(index, plane, (box[0], box[1], box[2], box[3]), _jpeg(pixels[section].T))


def _jpeg(pixels: Floats, longest_side: int = _LONGEST_SIDE) -> bytes:
    """Return a 2D array as a grey JPEG, shrunk to at most `longest_side` pixels.

    The contrast is stretched so that about 0.2 % of the pixels saturate at each end.
    """
    height, width = pixels.shape
    image = (
        pixels
        if pixels.dtype == np.uint16
        else np.nan_to_num(pixels.astype("f4"), posinf=0, neginf=0)
    )
    scale = longest_side / max(image.shape)
    if scale < 1:
        size = (max(round(width * scale), 1), max(round(height * scale), 1))
        interpolation = cv2.INTER_AREA if scale < 0.4 else cv2.INTER_LINEAR
        image = cv2.resize(image, size, interpolation=interpolation)
    image = image.astype(np.float32)
    values = np.sort(image[::3, ::3], axis=None)
    low, high = float(values[len(values) // 500]), float(values[-1 - len(values) // 500])
    grey = np.clip((image - low) * (255 / ((high - low) or 1)), 0, 255).astype(np.uint8)
    return cv2.imencode(".jpg", grey, [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY])[1].tobytes()
