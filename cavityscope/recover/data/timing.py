"""The time scales of an experiment, and the relaxation times that it can show."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.errors import InputError
from cavityscope.recover.data.series import Series

_STILL = 0.02  # of a cavity's whole growth; until it has grown by more, its ramp has not begun
# Relaxation times lie a factor of two apart. Any time between two of them is then imitated to 1 %.
_RATIO, _MOST_TIMES = 2.0, 12
# The shortest is half of the frames' interval, within these shares of the ramp. A network that is
# faster still acts as a viscosity, which the shortest imitates.
_SHORTEST = 1 / 30, 1 / 10
_LONGEST = 1.5  # records; a slower network is as good as permanent
_FAR = 4.0  # a time that lies outside the reported ones by more than this factor is refused
_REPORTED = 12  # times


class Timing(NamedTuple):
    """Typical durations in seconds: of a frame, the first inflation, and all from its start."""

    frame: float
    ramp: float
    record: float

    @classmethod
    def of(cls, cavities: Sequence[Series]) -> "Timing | None":
        """Return the timing of those cavities, or None if they have no times."""
        if not cavities or not all(each.is_timed and np.ptp(each.time) for each in cavities):
            return None
        frame, ramp, record = np.array([_durations(each) for each in cavities]).T
        return cls(float(np.median(frame)), float(np.median(ramp)), float(record.max()))

    @property
    def relaxation_times(self) -> tuple[float, ...]:
        shortest = np.clip(self.frame / 2, *(self.ramp * share for share in _SHORTEST))
        count = np.ceil(np.log(_LONGEST * self.record / shortest) / np.log(_RATIO)) + 1
        return tuple(np.geomspace(shortest, _LONGEST * self.record, min(int(count), _MOST_TIMES)))

    def reference_time(self, asked: float | None) -> float:
        """Return the time at which the results hold. Raise `InputError` if `asked` is far off.

        The default is a third of the ramp, at which an inflation shows the modulus best.
        """
        first, last = self.reported_times()[[0, -1]]
        if asked is not None and not first / _FAR <= asked <= last * _FAR:
            raise InputError(
                f"at_time is {asked:g} s, but these recordings show the gel only from about "
                f"{first:g} to {last:g} s after a deformation. Give a time in that range."
            )
        return _rounded(self.ramp / 3) if asked is None else asked

    def reported_times(self, *more: float) -> Floats:
        """Return round times, evenly spaced in their logarithm, that span the record."""
        times = np.geomspace(self.ramp * _SHORTEST[1], self.record, _REPORTED)
        return np.unique([*map(_rounded, times), *more])


def _rounded(time: float) -> float:
    return float(f"{time:.2g}")


def _durations(series: Series) -> tuple[float, float, float]:
    time, a_v = np.array([series.time, series.a_v])[:, np.argsort(series.time, kind="stable")]
    grown = (a_v - a_v.min()) / (np.ptp(a_v) or 1)
    full = int(np.argmax(grown >= 1 - _STILL))
    start = max(np.flatnonzero(grown[:full] <= _STILL), default=0)
    frame = float(np.median(np.diff(np.unique(time))))
    return frame, max(time[full] - time[start], frame), max(time[-1] - time[start], frame)
