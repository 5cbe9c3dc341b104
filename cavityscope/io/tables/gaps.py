"""Gaps in a log that are too long to interpolate across."""

import numpy as np

from cavityscope._arrays import Floats

#: A gap is this many times as long as the median of the `_NEIGHBOURS` steps on each side of it.
#: Both sides count, because a logger may change its rate.
_LONGER, _NEIGHBOURS = 5, 5
#: Seconds. A fast logger's stutter is no gap if it is shorter than this and than a frame interval.
_STUTTER = 1.0
_ROUNDING = 1e-6  # seconds


def gaps_over(readings: Floats, frames: Floats) -> list[tuple[float, float]]:
    """Return the start and end of each gap between `readings` that holds one of the `frames`.

    All are times in seconds. A frame that falls on a reading lies outside the gap.
    """
    times = np.unique(readings)
    steps = np.diff(times)
    shortest = min(_STUTTER, np.median(np.diff(frames))) if len(frames) > 1 else _STUTTER
    holding = np.unique(np.searchsorted(times, frames) - 1)
    gaps = []
    for at in holding[(holding >= 0) & (holding < len(steps))]:
        sides = steps[max(at - _NEIGHBOURS, 0) : at], steps[at + 1 : at + 1 + _NEIGHBOURS]
        usual = max((np.median(side) for side in sides if len(side)), default=np.inf)
        begin, end = times[at] + _ROUNDING, times[at + 1] - _ROUNDING
        if steps[at] > max(_LONGER * usual, shortest) and np.any((begin < frames) & (frames < end)):
            gaps.append((float(begin), float(end)))
    return gaps
