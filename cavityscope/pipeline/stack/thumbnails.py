"""Small pictures of a stack's frames, for the report."""

import cv2
import numpy as np

from cavityscope._arrays import Floats
from cavityscope.io.stacks.stack import UnreadableFrame
from cavityscope.pipeline.stack.opening import Frames
from cavityscope.pipeline.stack.record import Picture, Sighting

_LONGEST_SIDE, _QUALITY = 400, 72  # about 12 kB a picture
_MARGIN = 1.45  # radii shown around the cavity
DEFAULT_COUNT = {2: 120, 3: 30}


def choose_frames(flags: dict[int, list[str]], most: int) -> list[int]:
    """At most `most` frames: half of them flagged if there are so many, the rest evenly spread."""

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


def take_pictures(frames: Frames, sightings: list[Sighting], most: int | None) -> list[Picture]:
    stack = frames.stack
    size = np.array([stack.width, stack.height, stack.slices])[: 2 if stack.slices == 1 else 3]
    step = np.array([1, 1, frames.aspect])[: len(size)]
    low, high = np.zeros(len(size), dtype=int), size
    shapes = [s.shape for s in sightings if s.shape]
    if shapes:
        first = np.min([s.centroid - _MARGIN * s.a_v - 4 for s in shapes], axis=0) / step
        last = np.max([s.centroid + _MARGIN * s.a_v + 4 for s in shapes], axis=0) / step
        low, high = np.clip(first, 0, size - 1).astype(int), np.clip(last + 1, 1, size).astype(int)
    pictures = []
    flags = {index: sighting.flags for index, sighting in enumerate(sightings)}
    for index in choose_frames(flags, most or DEFAULT_COUNT[len(size)]):
        try:
            pixels = stack.read(index).T
        except UnreadableFrame:
            continue
        shape = sightings[index].shape
        # A failed frame is shown whole, since the cavity may be anywhere in it.
        start, stop = (low, high) if shape else (0 * low, size)
        through = np.clip(np.rint(shape.centroid / step if shape else size / 2), 0, size - 1)
        for plane in [(0, 1)] if len(size) == 2 else [(0, 1), (0, 2), (1, 2)]:
            cut = tuple(
                slice(start[i], stop[i]) if i in plane else int(through[i])
                for i in range(len(size))
            )
            box = [float((end[i] - 0.5) * step[i]) for end in (start, stop) for i in plane]
            pictures.append(
                Picture(index, plane, (box[0], box[1], box[2], box[3]), _jpeg(pixels[cut].T))
            )
    return pictures


def _jpeg(cut: Floats) -> bytes:
    height, width = cut.shape
    image = cut if cut.dtype == np.uint16 else np.nan_to_num(cut.astype("f4"), posinf=0, neginf=0)
    scale = _LONGEST_SIDE / max(image.shape)
    if scale < 1:
        size = (max(round(width * scale), 1), max(round(height * scale), 1))
        way = cv2.INTER_AREA if scale < 0.4 else cv2.INTER_LINEAR
        image = cv2.resize(image, size, interpolation=way)
    image = image.astype(np.float32)
    values = np.sort(image[::3, ::3], axis=None)
    low, high = float(values[len(values) // 500]), float(values[-1 - len(values) // 500])
    grey = np.clip((image - low) * (255 / ((high - low) or 1)), 0, 255).astype(np.uint8)
    return cv2.imencode(".jpg", grey, [cv2.IMWRITE_JPEG_QUALITY, _QUALITY])[1].tobytes()
