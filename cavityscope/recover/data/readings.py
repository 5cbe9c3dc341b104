"""The readings of a pressure log between the frames, as further rows of a cavity."""

from dataclasses import replace

import numpy as np

from cavityscope.models.fading_memory import fine_grid
from cavityscope.recover.data.observables import OBSERVABLES, PRESSURE
from cavityscope.recover.data.series import Series

# The number of bins between two frames. The radius is not known in finer detail than that.
_BINS = 4
# The variance of a median over that of a mean, for more than two readings.
_MEDIAN_VARIANCE = np.pi / 2


def with_readings(series: Series) -> Series:
    """Return the series with a row for the median of each bin of its log's readings.

    These rows have a pressure and an interpolated radius, and nothing else. Only readings between
    two neighbouring frames that kept their own pressures are used.
    """
    log, time, pressure = series.log, series.time, series.values[PRESSURE]
    if log is None or len(time) < 3 or np.any(np.diff(time) <= 0):
        return series
    place = np.interp(log.time, time, np.arange(len(time)), left=0, right=0)
    before = np.minimum(place.astype(int), len(time) - 2)
    is_usable_gap = np.isfinite(pressure[1:] + pressure[:-1]) & (
        np.diff(series.frame) < 2 * np.median(np.diff(series.frame))
    )
    # A reading near a frame's own time belongs to that frame, and is not used again.
    usable = is_usable_gap[before] & (abs(place - np.round(place)) > 0.5 / (_BINS + 1))
    bins = np.round(place * (_BINS + 1)).astype(int)[usable]
    if not len(bins):
        return replace(series, log=None)
    bins, starts, counts = np.unique(bins, return_index=True, return_counts=True)
    at, median = (
        np.array([np.median(part) for part in np.split(column[usable], starts[1:])])
        for column in log
    )
    before, fine_time, log_a_v = bins // (_BINS + 1), *fine_grid(time, np.log(series.a_v))[:2]
    # Where the radius changes its slope, the corner may lie anywhere between the frames.
    slopes = np.diff(series.a_v) / np.diff(time)
    bends = np.pad(abs(np.diff(slopes)), 1, mode="edge")
    share = (at - time[before]) / np.diff(time)[before]
    interpolation_error = (
        (np.minimum(bends[1:], bends[:-1]) * np.diff(time))[before] * share * (1 - share)
    )
    factor = np.sqrt(np.where(counts > 2, _MEDIAN_VARIANCE, 1) / counts)

    count = len(time)
    merged = series.only(np.append(np.arange(count), before))
    is_new = np.arange(len(merged.time)) >= count
    values = {name: np.where(is_new, np.nan, merged.values[name]) for name in OBSERVABLES}
    shape = np.append(np.ones(count), factor)
    # The bins share the errors of the frames' radii, so each counts them as that much larger.
    a_v_err = np.hypot(np.sqrt(_BINS + 1) * series.a_v_err[before], interpolation_error)
    merged = replace(
        merged,
        log=None,
        time=np.append(time, at),
        rest=merged.rest & ~is_new,
        a_v=np.append(series.a_v, np.exp(np.interp(at, fine_time, log_a_v))),
        a_v_err=np.append(series.a_v_err, a_v_err),
        values=values | {PRESSURE: np.append(pressure, median)},
        errors={**merged.errors, PRESSURE: merged.errors[PRESSURE] * shape},
        error_shapes={**merged.error_shapes, PRESSURE: shape},
    )
    return merged.only(np.argsort(merged.time, kind="stable"))
