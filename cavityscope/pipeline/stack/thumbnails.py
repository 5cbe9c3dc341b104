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

_LONGEST_SIDE, _QUALITY = 400, 72  # about 12 kB a picture
_MARGIN = 1.45  # radii shown around the cavity
_PER_WORKER = 16  # frames; fewer are pictured before another worker has opened the stack
DEFAULT_COUNT = {2: 120, 3: 30}


def choose_frames(flags: dict[int, list[str]], most: int) -> list[int]:
    """Return at most `most` frames.

    Half of them are flagged ones if there are so many, and the rest are evenly spread.
    """

    def spread(frames: list[int], count: int) -> set[int]:
        places = np.linspace(0, len(frames) - 1, min(count, len(frames)))
        return {frames[round(place)] for place in places}

    frames = sorted(flags)
    if len(frames) <= most:
        return frames
    flagged = [frame for frame in frames if flags[frame]]
    # The first frame of each run of the same flags says the most.
    firsts = [frame for frame in flagged if flags[frame] != flags.get(frame - 1)]
    chosen = spread(firsts, most // 2)
    chosen |= spread([frame for frame in flagged if frame not in chosen], most // 2 - len(chosen))
    return sorted(chosen | spread(frames, most - len(chosen)))


class _Cut(NamedTuple):
    """What to picture of one cavity in one frame."""

    cavity: int
    #: None where the frame failed.
    centroid: Floats | None
    #: The least and greatest coordinates to show, if any frame has the cavity.
    bounds: Floats | None


def take_pictures(
    source: StackInput, cavities: list[list[FrameResult]], dimensions: int, workers: Workers
) -> list[list[Picture]]:
    """Return pictures of some frames of each cavity. Several cavities share the default number."""
    most = source.options.review_frames or max(
        2 * DEFAULT_COUNT[dimensions] // (len(cavities) + 1), 2
    )
    wanted: dict[int, list[_Cut]] = {}
    for number, results in enumerate(cavities):
        shapes = [result.shape for result in results]
        reach = [s.centroid + side * (_MARGIN * s.a_v + 4) for s in shapes if s for side in (-1, 1)]
        bounds = np.array([np.min(reach, axis=0), np.max(reach, axis=0)]) if reach else None
        for index in choose_frames({at: each.flags for at, each in enumerate(results)}, most):
            centroid = shape.centroid if (shape := shapes[index]) else None
            wanted.setdefault(index, []).append(_Cut(number, centroid, bounds))
    parts = np.array_split(sorted(wanted), workers.processes(len(wanted) // _PER_WORKER + 1))
    batches = [(source, {index: wanted[index] for index in part.tolist()}) for part in parts]
    taken = dict(workers.values(_take, batches))
    pictures: list[list[Picture]] = [[] for _ in cavities]
    for number, picture in (pair for index in sorted(taken) for pair in taken[index]):
        pictures[number].append(picture)
    return pictures


def take_overview(frames: Frames, cavities: list[list[FrameResult]]) -> Picture | None:
    """Return the whole of the last frame that shows the most cavities; of a volume, its mean."""
    counts = np.sum([[bool(result.shape) for result in results] for results in cavities], axis=0)
    if not counts.any():
        return None
    index = int(np.flatnonzero(counts == counts.max())[-1])
    pixels = frames.stack.read(index)
    image = pixels if pixels.ndim == 2 else pixels.mean(axis=0, dtype=np.float32)
    box = (-0.5, -0.5, image.shape[1] - 0.5, image.shape[0] - 0.5)
    return Picture(index, (0, 1), box, _jpeg(image, 3 * _LONGEST_SIDE))


def _take(batch: tuple[StackInput, dict[int, list[_Cut]]]) -> list[tuple[int, Picture]]:
    source, wanted = batch
    taken = []
    with source.open() as frames:
        for index, cuts in wanted.items():
            with suppress(UnreadableFrame):
                pixels = frames.stack.read(index).T
                taken += [(c.cavity, p) for c in cuts for p in _cuts(frames, index, pixels, *c[1:])]
    return taken


def _cuts(
    frames: Frames, index: int, pixels: Image, centroid: Floats | None, bounds: Floats | None
) -> Iterator[Picture]:
    size, step = np.array(pixels.shape), np.array([1, 1, frames.aspect])[: pixels.ndim]
    # A failed frame is shown whole, since the cavity may be anywhere in it.
    start, stop, middle = 0 * size, size, size / 2
    if centroid is not None and bounds is not None:
        first, last = bounds / step
        start = np.clip(first, 0, size - 1).astype(int)
        stop, middle = np.clip(last + 1, 1, size).astype(int), centroid / step
    through = np.clip(np.rint(middle), 0, size - 1)
    for plane in [(0, 1)] if pixels.ndim == 2 else [(0, 1), (0, 2), (1, 2)]:
        cut = tuple(
            slice(start[i], stop[i]) if i in plane else int(through[i]) for i in range(pixels.ndim)
        )
        box = [float((end[i] - 0.5) * step[i]) for end in (start, stop) for i in plane]
        yield Picture(index, plane, (box[0], box[1], box[2], box[3]), _jpeg(pixels[cut].T))


def _jpeg(cut: Floats, longest_side: int = _LONGEST_SIDE) -> bytes:
    height, width = cut.shape
    image = cut if cut.dtype == np.uint16 else np.nan_to_num(cut.astype("f4"), posinf=0, neginf=0)
    scale = longest_side / max(image.shape)
    if scale < 1:
        size = (max(round(width * scale), 1), max(round(height * scale), 1))
        way = cv2.INTER_AREA if scale < 0.4 else cv2.INTER_LINEAR
        image = cv2.resize(image, size, interpolation=way)
    image = image.astype(np.float32)
    values = np.sort(image[::3, ::3], axis=None)
    low, high = float(values[len(values) // 500]), float(values[-1 - len(values) // 500])
    grey = np.clip((image - low) * (255 / ((high - low) or 1)), 0, 255).astype(np.uint8)
    return cv2.imencode(".jpg", grey, [cv2.IMWRITE_JPEG_QUALITY, _QUALITY])[1].tobytes()
