"""Gaps in a log that are too long to interpolate across."""

import numpy as np

from cavityscope._arrays import Floats

#: A gap is this many times as long as the median of the `_NEIGHBOURS` steps on each side of it.
#: Both sides count, because a logger may change its rate.
_GAP_RATIO, _NEIGHBOURS = 5, 5
#: A pause is not a gap if it is shorter than both this many seconds and the frame interval.
#: Fast loggers often make such pauses.
_BRIEF_PAUSE = 1.0
_ROUNDING = 1e-6  # seconds


def gaps_over(readings: Floats, frames: Floats) -> list[tuple[float, float]]:
    """Return the start and end of each gap between `readings` that holds one of the `frames`.

    All are times in seconds. A frame that falls on a reading lies outside the gap.
    """
    times = np.unique(readings)
    steps = np.diff(times)
    shortest = min(_BRIEF_PAUSE, np.median(np.diff(frames))) if len(frames) > 1 else _BRIEF_PAUSE
    holding = np.unique(np.searchsorted(times, frames) - 1)
    gaps = []
    for index in holding[(holding >= 0) & (holding < len(steps))]:
        sides = (
            steps[max(index - _NEIGHBOURS, 0) : index],
            steps[index + 1 : index + 1 + _NEIGHBOURS],
        )
        usual = max((np.median(side) for side in sides if len(side)), default=np.inf)
        begin, end = times[index] + _ROUNDING, times[index + 1] - _ROUNDING
        if steps[index] > max(_GAP_RATIO * usual, shortest) and np.any(
            (begin < frames) & (frames < end)
        ):
            gaps.append((float(begin), float(end)))
    return gaps
