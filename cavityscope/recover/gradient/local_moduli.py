"""Each cavity's shear modulus from its own pressures, as if the gel around it were uniform."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cavityscope._arrays import Mask
from cavityscope._robust import autocorrelation, robust_std
from cavityscope.models.materials import check_stretch
from cavityscope.recover.data.observables import PRESSURE
from cavityscope.recover.data.readings import with_readings
from cavityscope.recover.data.series import Series
from cavityscope.recover.data.timing import Timing
from cavityscope.recover.engine.objective import SIGNIFICANCE_LEVEL
from cavityscope.recover.gradient.pressure_curve import FEWEST, PressureCurve, PressureFit
from cavityscope.recover.result import Estimate, LocalModulus, coverage_factor
from cavityscope.recover.settings import Settings

#: A fall of the pressure counts only if it exceeds this many times the pressure's noise.
FALL = 5.0
# Above this standard error of ln G or ln A the linearised error is meaningless, and the interval is
# left open.
_OPEN = 0.5
# A smooth misfit is reported if it exceeds this share of the pressure's range.
_POOR = 0.02


class Local(NamedTuple):
    """The modulus that one cavity's pressures give, if any, and a warning about it."""

    modulus: LocalModulus | None
    warning: str | None = None
    #: The p-value of the test that the gel around the cavity is elastic.
    p_value: float = 1.0


def pressure_noise(series: Series) -> float:
    """Return the stated error of a pressure, or else the scatter of its third differences."""
    known = np.isfinite(pressure := series.values[PRESSURE])
    if series.states_errors(PRESSURE):
        return float(np.median(series.errors[PRESSURE][known]))
    return robust_std(np.diff(pressure[known], min(known.sum() - 1, 3))) / np.sqrt(20)


def up_to_peak(series: Series) -> Mask:
    """Return the frames up to the highest pressure, if it then clearly falls, and otherwise all."""
    pressure = series.values[PRESSURE]
    if np.isfinite(pressure).sum() < FEWEST:
        return np.ones(len(pressure), dtype=bool)
    after = series.time > series.time[np.nanargmax(pressure)]
    falls = np.any(pressure[after] < np.nanmax(pressure) - FALL * pressure_noise(series))
    return ~after if falls else np.ones(len(pressure), dtype=bool)


def fit_locally(
    series: Series, settings: Settings, known: Mapping[str, Estimate], timing: Timing | None
) -> Local:
    """Return a cavity's modulus, if its pressures give one.

    `known` holds what the joint fit found of the material, the tension and the prestretch. Without
    a `timing`, the gel is taken to be elastic, and only the pressures up to their peak are used.
    """
    if not series.has_pressures:
        return Local(None)
    series, rest = with_readings(series), series.reference
    rising = up_to_peak(series)
    curve = PressureCurve(series, rising, settings, known)
    if not curve.is_long_enough or np.cov(curve.used.a_v, curve.pressure)[0, 1] <= 0:
        return Local(
            None,
            f"Cavity '{series.name}' has no local modulus: that needs a pressure that rises with "
            f"the radius over {FEWEST + curve.has_zero} or more frames.",
        )
    if timing:
        spectrum, every = (timing.relaxation_times, timing.at_time), np.ones_like(rising)
        curve = PressureCurve(series, every, settings, known, *spectrum)
    if settings.law and not curve.is_open:
        check_stretch(settings.law, curve.used.a_v.max() / rest.radius, f"Cavity '{series.name}'")
    # The shares widen the intervals in any case, but move the values only if they are significant.
    fit = curve.fit(relaxes=False)
    p_value = fit.relaxation_p_value()
    if timing and (
        p_value < SIGNIFICANCE_LEVEL or np.std(fit.miss) > _POOR * np.ptp(curve.pressure)
    ):
        relaxing = curve.fit(relaxes=True)
        # The laws of relaxation differ little until the cavity is deflated.
        if series.deflates:
            other = PressureCurve(series, every, settings, known, *spectrum, is_quasi_linear=True)
            relaxing = min(relaxing, other.fit(relaxes=True), key=lambda each: np.std(each.miss))
        p_value = min(p_value, relaxing.relaxation_p_value())
        fit = relaxing if p_value < SIGNIFICANCE_LEVEL else fit
    if not fit.converged:
        return Local(
            None, f"Cavity '{series.name}' has no local modulus: its fit did not converge."
        )
    warning = None
    if (miss := np.std(fit.miss) / np.ptp(curve.pressure)) > _POOR:
        warning = (
            f"The pressures of '{series.name}' deviate from the curve of a uniform gel by "
            f"{miss:.0%} of their range, so its local modulus is doubtful. Keep only the rows in "
            "which the cavity grows freely."
        )
    found = LocalModulus(
        cavity=series.name,
        shear_kpa=_estimate(fit, fit.values["log_modulus"], {"log_modulus": 1}),
        radius_um=_estimate(fit, fit.values["log_radius"], {"log_radius": 1}),
        z_um=None if np.isnan(rest.origin) else rest.origin,
        over_time_kpa=[_modulus_at(fit, time) for time in timing.reported_times] if timing else [],
    )
    return Local(found, warning if autocorrelation(fit.scaled) > 0.5 else None, p_value)


def _modulus_at(fit: PressureFit, time: float) -> Estimate:
    """Return the shear modulus in kPa at `time` seconds after a deformation."""
    factor, change = fit.modulus_factor(time)
    derivatives = {"log_modulus": 1} | dict(zip(fit.curve.shares, change / factor, strict=True))
    return _estimate(fit, fit.values["log_modulus"] + np.log(factor), derivatives)


def _estimate(fit: PressureFit, log_value: float, derivatives: Mapping[str, float]) -> Estimate:
    """Return a positive quantity's estimate, given its logarithm and the derivatives of that."""
    errors = coverage_factor(np.inf if fit.states_errors else fit.dof)
    value, (below, above) = float(np.exp(log_value)), fit.interval_offsets(derivatives, errors)
    if not 0 < (sd := (above - below) / (2 * errors)) < _OPEN:
        return Estimate(value, None, None, None)
    return Estimate(value, value * sd, value * float(np.exp(below)), value * float(np.exp(above)))
