"""The time scales of an experiment, and the relaxation times that it can show."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cavityscope.errors import InputError
from cavityscope.recover.data.readings import with_readings
from cavityscope.recover.data.series import Series
from cavityscope.recover.notes import Notes

# A ramp begins when the cavity has made this share of its whole growth, and ends when this share is
# left.
_STILL = 0.02
# Relaxation times lie a factor of two apart. Any time between two of them is then imitated to 1 %.
_RATIO, _MOST_TIMES = 2.0, 12
# The shortest relaxation time is half the frame interval, but within these shares of the ramp. A
# faster network acts as a viscosity, which the shortest one imitates.
_SHORTEST = 1 / 30, 1 / 10
# The longest relaxation time, in lengths of the recording. A slower network is nearly permanent.
_LONGEST = 1.5
# An `at_time` that lies outside the reported times by more than this factor is refused.
_FAR = 3.0
# The number of times at which Γ and Ḡ are reported.
_REPORTED = 12


class BackwardTimeError(InputError):
    """A cavity's times are not in order, so relaxation cannot be fitted."""


class Timing(NamedTuple):
    """The times of a fit that allows for relaxation, in seconds."""

    relaxation_times: tuple[float, ...]
    #: The time at which the results hold.
    at_time: float
    #: `at_time`, and rounded times that span the recording on a logarithmic grid.
    reported_times: list[float]


def timing_of(cavities: Sequence[Series], at_time: float | None = None) -> Timing | None:
    """Return the timing for those cavities, or None if they have no times.

    By default the results hold at a third of the ramp, where an inflation shows the modulus best.
    An `at_time` that is far outside the record raises `InputError`.
    """
    if not cavities or not all(each.is_timed and np.ptp(each.time) for each in cavities):
        if cavities and at_time is not None:
            raise InputError(
                "at_time is given, but not all frames have times. Give a column time_s, or a "
                "frame_interval for each stack."
            )
        return None
    durations = np.array([_durations(with_readings(each)) for each in cavities])
    (frame, ramp), record = np.median(durations[:, :2], axis=0), durations[:, 2].max()
    shortest = min(max(frame / 2, _SHORTEST[0] * ramp), _SHORTEST[1] * ramp)
    count = min(
        int(np.ceil(np.log(_LONGEST * record / shortest) / np.log(_RATIO))) + 1, _MOST_TIMES
    )
    reported = [*map(_rounded, np.geomspace(_SHORTEST[1] * ramp, record, _REPORTED))]
    if at_time is None:
        at_time = _rounded(ramp / 3)
    elif not reported[0] / _FAR <= at_time <= reported[-1] * _FAR:
        raise InputError(
            f"at_time is {at_time:g} s, but these recordings show the gel only from about "
            f"{reported[0]:g} to {reported[-1]:g} s after a deformation. Give a time in that range."
        )
    times = np.geomspace(shortest, _LONGEST * record, count).tolist()
    return Timing(tuple(times), at_time, sorted({*reported, at_time}))


def with_checked_clock(series: Series, notes: Notes) -> Series:
    """Return the series, or raise `BackwardTimeError` if its times are not in order.

    A clock may start again with a new recording of the cavity at rest. The pause before that
    recording is then unknown, so the series counts as having no times.
    """
    backward = np.flatnonzero(np.diff(series.time) < 0)
    if not series.is_timed or not len(backward):
        return series
    is_small = series.a_v - series.a_v.min() <= np.ptp(series.a_v) / 10
    for row in backward:
        if series.time[row + 1] > series.time[0] or not is_small[row + 1] or is_small[:row].all():
            raise BackwardTimeError(
                f"The time of cavity '{series.name}' runs backward, from {series.time[row]:g} s in "
                f"frame {series.frame[row]} to {series.time[row + 1]:g} s in frame "
                f"{series.frame[row + 1]}. Correct the times, or give relaxation = none."
            )
    notes.warn(
        f"The clock of '{series.name}' restarts at its next inflation. The pause between the "
        "inflations is unknown, so the gel is taken to be elastic. To allow for relaxation, give "
        "all of its rows times on one clock."
    )
    return replace(series, is_timed=False, log=None)


def _rounded(time: float) -> float:
    return float(f"{time:.2g}")


def _durations(series: Series) -> tuple[float, float, float]:
    """Return the frame interval, the ramp's duration, and the time from its start to the end."""
    time, a_v = np.array([series.time, series.a_v])[:, np.argsort(series.time, kind="stable")]
    grown = (a_v - a_v.min()) / (np.ptp(a_v) or 1)
    full = int(np.argmax(grown >= 1 - _STILL))
    start = max(np.flatnonzero(grown[:full] <= _STILL), default=0)
    frame = float(np.median(np.diff(np.unique(time))))
    return frame, max(time[full] - time[start], frame), max(time[-1] - time[start], frame)
