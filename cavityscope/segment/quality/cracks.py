"""Tell a crack from the needles, satellites and grains that also stand out from a wall."""

import numpy as np

from cavityscope._arrays import Floats, norms
from cavityscope.segment.harmonics import FEATURE_ANGLE
from cavityscope.segment.results import FrameResult

#: A crack is a lobe this many radii high, which keeps this share of its height for so many frames.
_LOBE, _KEPT, _LASTING = 0.1, 0.8, 3
#: Over this much growth of the cavity, a lobe shows whether it stretches with the wall.
_CLEAR_GROWTH = 1.3


def first_cracked(results: list[FrameResult], radius: Floats) -> int:
    """Return the index of the measured result in which a crack opens, or `len(results)` if none.

    `radius` holds each result's radius in pixels. A crack opens where the wall was whole, and then
    lasts and stretches with the wall. A satellite keeps its height, and a needle was there from the
    start.
    """
    count, largest = len(results), int(radius.argmax())
    for at, result in enumerate(results):
        for lobe in () if result.lobes is None else result.lobes:
            size, direction = lobe[0], lobe[1:]
            later = [_height(each, direction) for each in results[at + 1 : at + _LASTING]]
            if size < _LOBE * radius[at] or min(later, default=size) < _KEPT * size:
                continue
            # One that has hardly left its first place passes for a fixed object in the next frames.
            at_first = _height(results[0], direction)
            start = 0 if at_first > _KEPT * size else at
            while start and _height(results[start - 1], direction):
                start -= 1
            growth = radius[largest] / radius[start]
            rise = _height(results[largest], direction) / _height(results[start], direction)
            if growth > _CLEAR_GROWTH and 0 < rise < np.sqrt(growth):
                continue
            before = results[: start : start // 8 + 1]
            if 2 * sum(_is_whole(each, direction) for each in before) > len(before):
                return start
            growth = radius[at] / radius[0]
            if not start and growth > 1 + _LOBE and size > 2 * growth * at_first:
                return 0
    return count


def _height(result: FrameResult, direction: Floats) -> float:
    """Return the height of the lobe in about this direction, or 0 if there is none."""
    lobes = result.lobes
    return (
        0
        if lobes is None
        else lobes[lobes[:, 1:] @ direction > np.cos(FEATURE_ANGLE), 0].max(initial=0)
    )


def _is_whole(result: FrameResult, direction: Floats) -> bool:
    """Return whether the frame shows smooth wall in this direction."""
    assert result.shape is not None and result.used is not None and result.rejected is not None
    if "poor_fit" in result.flags or _height(result, direction):  # the outline may hold a satellite
        return False
    used, rejected = (
        np.count_nonzero(local @ direction > np.cos(FEATURE_ANGLE / 2) * norms(local))
        for local in (result.used - result.shape.centroid, result.rejected - result.shape.centroid)
    )
    return bool(used > 3 * rejected)
