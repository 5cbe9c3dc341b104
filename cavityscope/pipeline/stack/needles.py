"""Look for a needle in the frames of a stack."""

from contextlib import suppress

import numpy as np

from cavityscope.geometry.shape import Shape
from cavityscope.io.stacks.stack import UnreadableFrame
from cavityscope.pipeline.stack.opening import Frames
from cavityscope.segment.interpolation import sample_image
from cavityscope.segment.needle import Needle, find_needle
from cavityscope.segment.results import FrameResult

_TRIED = 3  # frames: the smallest cavities leave the most of a needle in view
_SAME_WAY = np.cos(np.radians(10))


def needle_in(frames: Frames, results: list[FrameResult]) -> list[float] | None:
    """Return the needle's radius in pixels and then its direction, if most frames tried show it."""
    shapes = [(result.shape, index) for index, result in enumerate(results) if result.shape]
    tried, found = sorted(shapes, key=lambda each: each[0].a_v)[:_TRIED], []
    for shape, index in tried:
        with suppress(UnreadableFrame):
            found += _in_frame(frames, shape, index)
    for needle in found:
        alike = [other for other in found if other.direction @ needle.direction > _SAME_WAY]
        if 2 * len(alike) > len(tried):
            return [float(np.median([each.radius for each in alike])), *needle.direction.tolist()]
    return None


def _in_frame(frames: Frames, shape: Shape, index: int) -> list[Needle]:
    """Return the frame's needle, if it has one. A volume is searched in its cuts through C."""
    pixels = frames.stack.read(index).T
    step = np.array([1, 1, frames.aspect])[: pixels.ndim]
    through = np.clip(np.rint(shape.centroid / step), 0, np.array(pixels.shape) - 1).astype(int)
    for plane in [(0, 1)] if pixels.ndim == 2 else [(0, 1), (0, 2), (1, 2)]:
        cut = pixels[tuple(slice(None) if i in plane else through[i] for i in range(pixels.ndim))].T
        if (aspect := step[plane[1]]) != 1:
            rows, columns = np.mgrid[0 : len(cut) - 1 : 1 / aspect, 0 : cut.shape[1]]
            cut = sample_image(np.ascontiguousarray(cut), columns, rows)
        if needle := find_needle(cut, shape.outline(plane=plane)):
            direction = np.zeros(pixels.ndim)
            direction[list(plane)] = needle.direction
            return [needle._replace(direction=direction)]
    return []
