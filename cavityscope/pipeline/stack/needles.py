"""Look for a needle in the frames of a stack."""

from contextlib import suppress

import numpy as np

from cavityscope.geometry.shape import Shape
from cavityscope.io.stacks.stack import UnreadableFrame
from cavityscope.pipeline.stack.opening import Frames
from cavityscope.segment.interpolation import sample_image
from cavityscope.segment.needle import Needle, find_needle
from cavityscope.segment.results import FrameResult

# The frames with the smallest cavity are searched, since they leave most of a needle in view.
_FRAMES_SEARCHED = 3
# Two detections are of the same needle if their directions differ by less than 10°.
_SAME_DIRECTION_COSINE = np.cos(np.radians(10))


def needle_in(frames: Frames, results: list[FrameResult]) -> list[float] | None:
    """Return the needle as [radius in pixels, *unit direction], or None if there is none.

    A needle counts only if more than half of the searched frames show it in the same direction.
    """
    shapes = [(result.shape, index) for index, result in enumerate(results) if result.shape]
    tried, found = sorted(shapes, key=lambda each: each[0].a_v)[:_FRAMES_SEARCHED], []
    for shape, index in tried:
        with suppress(UnreadableFrame):
            found += _in_frame(frames, shape, index)
    for needle in found:
        alike = [
            other for other in found if other.direction @ needle.direction > _SAME_DIRECTION_COSINE
        ]
        if 2 * len(alike) > len(tried):
            return [float(np.median([each.radius for each in alike])), *needle.direction.tolist()]
    return None


def _in_frame(frames: Frames, shape: Shape, index: int) -> list[Needle]:
    """Return a list of the needle in frame `index`, or an empty list if it shows none.

    A volume is searched in the three orthogonal sections through the cavity's centroid.
    """
    pixels = frames.stack.read(index).T
    step = np.array([1, 1, frames.aspect])[: pixels.ndim]
    centre_index = np.clip(np.rint(shape.centroid / step), 0, np.array(pixels.shape) - 1).astype(
        int
    )
    for plane in [(0, 1)] if pixels.ndim == 2 else [(0, 1), (0, 2), (1, 2)]:
        section = pixels[
            tuple(slice(None) if i in plane else centre_index[i] for i in range(pixels.ndim))
        ].T
        if (aspect := step[plane[1]]) != 1:
            rows, columns = np.mgrid[0 : len(section) - 1 : 1 / aspect, 0 : section.shape[1]]
            section = sample_image(np.ascontiguousarray(section), columns, rows)
        if needle := find_needle(section, shape.outline(plane=plane)):
            direction = np.zeros(pixels.ndim)
            direction[list(plane)] = needle.direction
            return [needle._replace(direction=direction)]
    return []
