"""Tears: falls of the pressure that no intact gel would show, however it relaxes.

An intact gel's pressure falls in a hold, and with a large surface tension even during inflation. So
each fall is compared with the closed form for a relaxing gel. Deflations count as history but are
not fitted, since a gradient changes their pressures most.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import ndimage, stats

from cavityscope._arrays import Floats, Mask
from cavityscope._robust import rms
from cavityscope.recover.data.observables import PRESSURE
from cavityscope.recover.data.readings import with_readings
from cavityscope.recover.data.series import Series
from cavityscope.recover.data.timing import Timing, timing_of
from cavityscope.recover.engine.objective import ALARM_LEVEL
from cavityscope.recover.gradient.local_moduli import FALL, pressure_noise
from cavityscope.recover.gradient.pressure_curve import FEWEST, PressureCurve, PressureFit
from cavityscope.recover.notes import Notes
from cavityscope.recover.result import Estimate, Tear
from cavityscope.recover.settings import Settings

# Radii that differ by less than this share count as equal.
_SAME_SIZE = 0.002
# An intact cavity in a gradient misses the closed form by less than this share of its pressure.
_INTACT = 0.005
_WORSE = 2.0  # a tear makes the misfit at least this many times as large
# The largest likely surface tension, as a share of the peak pressure times the smallest radius.
_TENSION = 0.5
# A gel that lost most of its modulus within seconds would imitate a tear during inflation. An
# intact one is taken to keep at least this share.
_LEAST_KEPT = 1 / 3


class _Record:
    """One cavity's rows, and the fits of a relaxing gel of any material to the early ones."""

    def __init__(self, series: Series, settings: Settings) -> None:
        self.series = series = with_readings(series)
        self.time, self.pressure, a_v = series.time, series.values[PRESSURE], series.a_v
        self.slack = _SAME_SIZE * a_v + 3 * series.a_v_err
        #: The rows at which the cavity is as large as it has ever been.
        self.loaded = (a_v >= np.maximum.accumulate(a_v) - self.slack) & np.isfinite(self.pressure)
        self._settings = replace(settings, model="auto", material=None, fixed={})

    @cached_property
    def noise(self) -> float:
        """The standard error of one pressure, in kPa."""
        return pressure_noise(self.series.only(self.loaded))

    @cached_property
    def rows(self) -> np.ndarray:
        """The loaded rows without single spikes, which are left to the search for outliers."""
        pressure = self.pressure[self.loaded]
        smooth = ndimage.median_filter(pressure, 3, mode="nearest")
        return np.flatnonzero(self.loaded)[abs(pressure - smooth) <= FALL * self.noise]

    @cached_property
    def timing(self) -> Timing | None:
        """The time scales of the recording. Frame numbers are used if there are no times."""
        return timing_of([replace(self.series, is_timed=True)])

    def curve(self, last: int) -> PressureCurve:
        """Return the pressure curve of the loaded rows up to the row `last`."""
        assert self.timing
        tension = _TENSION * self.pressure[self.rows].max() * self.series.a_v.min()
        known = {"surface_tension_mn_m": Estimate(0.0, tension, None, None)}
        fitted = np.isin(np.arange(len(self.time)), self.rows[self.rows <= last])
        spectrum = self.timing.relaxation_times, self.timing.at_time
        return PressureCurve(self.series, fitted, self._settings, known, *spectrum)

    def top_near(self, row: int) -> int:
        """Return that row, or the next loaded one if the pressure is still higher there."""
        near = row + np.flatnonzero(self.loaded[row:])[:2]
        return int(near[self.pressure[near].argmax()])


def _last_intact_row(record: _Record) -> tuple[int, PressureFit] | None:
    """Return the row at which the gel tears, and the fit up to there. None if it stays intact."""
    rows, a_v = record.rows, record.series.a_v
    pressure = record.pressure[rows]
    least = max(FALL * record.noise, _INTACT * np.ptp(pressure))
    highest = np.maximum.accumulate(np.where(record.loaded, record.pressure, -np.inf))
    if np.max(highest[rows] - pressure) <= least or not record.timing:
        return None
    if not (curve := record.curve(rows[-1])).is_long_enough:
        return None
    whole = curve.fit(relaxes=True)
    is_poor = _misses(whole, record.noise, _INTACT * np.ptp(pressure))
    first, last = (
        whole.modulus_factor(t)[0] for t in np.array(record.timing.reported_times)[[0, -1]]
    )

    # Most tears are a peak, after which the pressure falls although the cavity still grows.
    peak = record.top_near(rows[pressure.argmax()])
    grows = (rows > peak) & (a_v[rows] > np.append(0, a_v[rows][:-1]))
    grows &= a_v[rows] > a_v[peak] + record.slack[peak]
    grows &= rows <= np.argmax(a_v >= a_v.max() - record.slack)
    if np.any(pressure[grows] < record.pressure[peak] - least):
        curve = record.curve(peak)
        is_torn = (is_poor or last < _LEAST_KEPT * first) and curve.is_long_enough
        return (peak, curve.fit(relaxes=False)) if is_torn else None
    if not is_poor:
        return None
    # Any other tear is a jump in the residuals, after which the pressure stays below that of the
    # intact gel.
    row = record.top_near(
        int(np.searchsorted(record.time, curve.used.time[np.diff(whole.miss).argmax()]))
    )
    if not (early := record.curve(row)).is_long_enough:
        return None
    before, is_later = early.fit(relaxes=True), curve.used.time > record.time[row]
    stays_below = np.all((curve.pressure < curve.model(before.values)[0] - least)[is_later])
    is_torn = bool(is_later.any() and stays_below) and _WORSE * rms(before.miss) < rms(whole.miss)
    return (row, before) if is_torn else None


def find_tear(series: Series, settings: Settings) -> tuple[Tear, Mask] | None:
    """Return the cavity's tear and its frames up to there, or None if it stays intact."""
    record = _Record(series, settings)
    if record.loaded.sum() <= FEWEST + 1 or not (found := _last_intact_row(record)):
        return None
    (row, before), time, a_v = found, record.time, record.series.a_v
    hold = (time > time[row]) & record.loaded & (a_v >= a_v.max() - record.slack)
    decay, duration = _decay(time[hold], record.pressure[hold], record.noise)
    tear = Tear(
        cavity=series.name,
        frame=int(record.series.frame[row]),
        time_s=float(time[row]) if series.is_timed else None,
        pressure_kpa=float(record.pressure[row] - before.values["zero"]),
        stretch=float(a_v[row] / np.exp(before.values["log_radius"])),
        hold_decay=decay,
        hold_s=duration if series.is_timed else None,
    )
    return tear, series.time <= time[row]


def _misses(fit: PressureFit, noise: float, allowed: float) -> bool:
    """Return whether the residuals clearly exceed the noise, and by more than is `allowed`."""
    square, dofs = rms(fit.miss) ** 2, (fit.dof, 1e9 if fit.states_errors else fit.dof)
    is_clear = stats.f.sf(square / (noise**2 + 1e-300), *dofs) < ALARM_LEVEL
    return bool(is_clear and square - noise**2 > allowed**2)


def _decay(time: Floats, pressure: Floats, noise: float) -> tuple[float | None, float | None]:
    """Return the share by which a hold's pressure falls and its duration, if it clearly does."""
    if len(time) < FEWEST or pressure[0] - pressure[-1] <= FALL * noise or pressure[0] <= 0:
        return None, None
    return float(1 - pressure[-1] / pressure[0]), float(np.ptp(time))


def before_tears(cavities: list[Series], settings: Settings, notes: Notes) -> list[Series]:
    """Return the cavities without their frames after a tear. Each tear becomes a finding."""
    kept = []
    for series in cavities:
        found = find_tear(series, settings) if series.has_pressures else None
        if found and (found[1] & series.rest).any():
            tear, rows = found
            notes.tears.append(tear)
            notes.find("tear", _describe(tear, int((~rows).sum())), series.name, tear.frame)
            series = series.only(rows)
        kept.append(series)
    return kept


def _describe(tear: Tear, later: int) -> str:
    """Return the finding's text for a tear after which `later` rows are left out."""
    when = f"in frame {tear.frame}" if tear.time_s is None else f"at {tear.time_s:.4g} s"
    text = (
        f"The gel around '{tear.cavity}' tears {when}, at a pressure of {tear.pressure_kpa:.3g} "
        f"kPa and a stretch of {tear.stretch:.2f}: the pressure then falls in a way that an "
        f"intact gel cannot explain. Its {later} later row(s) are left out."
    )
    if tear.hold_decay:
        during = "" if tear.hold_s is None else f" in {tear.hold_s:.3g} s"
        text += (
            f" In the hold the pressure falls by {tear.hold_decay:.0%}{during}. That follows the "
            "tear and may be due to the growth of the crack, so it is not treated as relaxation."
        )
    return f"{text} To keep a gel intact, inflate it less."
