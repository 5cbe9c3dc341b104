"""What a fit says of relaxation: whether the gel relaxes, and Γ and Ḡ as functions of time."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.models.relaxing_gel import RelaxingGel
from cavityscope.models.spectrum import KINDS, Spectrum
from cavityscope.models.stiffness_forms import Form, Step, Values
from cavityscope.recover.data.timing import Timing
from cavityscope.recover.engine.fitter import Fit, minimise
from cavityscope.recover.engine.intervals import estimate
from cavityscope.recover.engine.objective import LEVEL, Linearisation
from cavityscope.recover.gradient.band import between_outer_cavities, step_of
from cavityscope.recover.gradient.local_moduli import Local
from cavityscope.recover.result import Estimate, Relaxation
from cavityscope.recover.settings import Settings

_MOST_CORRECTIONS = 8
# Each correction lets the fit gain about a tenth of what the last one did. After a gain of less
# than this in χ², the next would move no estimate by half a standard error.
_SETTLED = 2.5
_NEARLY = 0.7  # the share of χ² that the next step would leave, near the optimum
_NUDGE = 1e-6  # of a coordinate, for finite differences


def share_names(point: Linearisation) -> list[str]:
    """Return the names of the fitted shares of relaxation. An elastic model has none."""
    if not isinstance(model := point.objective.model, RelaxingGel):
        return []
    return [name for name in model.spectrum.names(*KINDS) if name in point.parameters.free]


def relaxation_p_value(point: Linearisation) -> float:
    """Return the p-value of the likelihood-ratio test that every share is zero.

    The shares cannot be negative, so only those that the fit has raised count as unknowns. That
    is the conditional form of the chi-bar-squared test, which keeps its level.
    """
    names, linear = share_names(point), point.linear
    if not (raised := sum(point.best.values[name] > _NUDGE for name in names)):
        return 1.0
    elastic = linear.holding(
        point.parameters.direction(*names) > 0, -point.parameters.coordinates()
    )
    return point.p_value(elastic.least - linear.least, raised)


def awaits_correction(point: Linearisation) -> bool:
    """Return whether a fit should pause, so that `corrected_fit` can find its first defect.

    Without the defect the model misses a deflation, and the fit would only chase that misfit.
    """
    model = point.objective.model
    if not isinstance(model, RelaxingGel) or model.defects or not point.misfits:
        return False
    return (
        point.chi_square > _NEARLY * point.linear.chi_square() and relaxation_p_value(point) < LEVEL
    )


def corrected_fit(fit: Fit, refit: Callable[[Linearisation], Fit] = minimise) -> Fit:
    """Return the fit against finite elements that step through time, if the gel clearly relaxes.

    The model's defect and the fit are renewed in turn, until the fit no longer moves.
    """
    if relaxation_p_value(fit) >= LEVEL:
        return fit
    for _ in range(_MOST_CORRECTIONS):
        model = fit.objective.model
        assert isinstance(model, RelaxingGel)
        point = fit.changed(model=model.corrected(fit.parameters.values, fit.objective.histories))
        fit = refit(point)
        gain = point.changed(noise=fit.noise).linear.chi_square() - fit.chi_square
        if not fit.converged or gain < _SETTLED * fit.variance_inflation:
            break
    return fit


def relaxation_estimates(
    fit: Linearisation, timing: Timing | None, *, has_gamma: bool, in_kpa: bool
) -> Relaxation | None:
    """Return the test for relaxation, with Γ(t) and Ḡ(t) where those can be given."""
    if not isinstance(model := fit.objective.model, RelaxingGel) or timing is None:
        return None
    time, p_value = np.array(timing.reported_times), relaxation_p_value(fit)
    curves = partial(_log_curves, model.form, model.spectrum, between_outer_cavities(fit), time)
    best = curves(fit.best.values)
    # A step away from a bound, since `moved` stops at one.
    steps = np.diag(np.where(fit.best.vector("value") < fit.best.vector("high"), _NUDGE, -_NUDGE))
    jacobian = np.dstack([(curves(fit.best.moved(s).values) - best) / s.sum() for s in steps])

    def estimates(row: int) -> list[Estimate]:
        if not np.isfinite(jacobian[row]).all():
            return []
        pairs = zip(best[row], jacobian[row], strict=True)
        return [estimate(fit, rates, partial(_exp_of_sum, value)) for value, rates in pairs]

    return Relaxation(
        detected=p_value < LEVEL,
        p_value=p_value,
        at_time_s=model.spectrum.at_time,
        time_s=time.tolist(),
        gamma=estimates(0) if has_gamma else [],
        mean_kpa=estimates(1) if in_kpa else [],
    )


def with_local_moduli(
    joint: Relaxation | None, local: list[Local], timing: Timing | None, settings: Settings
) -> Relaxation | None:
    """Return a result's record of relaxation. Where no joint fit tested it, the pressures do."""
    if settings.is_ideal:
        return None
    if timing is None:
        reason = "" if settings.relaxation else ", for lack of times"
        note = (
            f"The gel was taken to be elastic{reason}. The numbers hold for the rate at which "
            "these cavities were inflated."
        )
        return Relaxation(detected=False, note=note)
    if joint is None:
        moduli = [each.modulus for each in local if each.modulus]
        # Any of them may show it, so Bonferroni's correction keeps the level.
        p_value = min(min(each.p_value for each in local) * len(local), 1.0) if moduli else None
        joint = Relaxation(
            detected=p_value is not None and p_value < LEVEL,
            p_value=p_value,
            at_time_s=timing.at_time,
            time_s=timing.reported_times,
            mean_kpa=moduli[0].over_time_kpa if len(moduli) == 1 else [],
        )
    verdict = "The gel relaxes" if joint.detected else "No relaxation is detected"
    allowed = "" if joint.detected else ", and the intervals allow for what cannot be ruled out"
    note = f"{verdict}. The numbers hold {timing.at_time:g} s after a deformation{allowed}."
    return replace(joint, note=note)


def _exp_of_sum(value: float, change: float) -> float:
    return float(np.exp(value + change))


def _log_curves(form: Form, spectrum: Spectrum, z: Floats, time: Floats, values: Values) -> Floats:
    """Return ln Γ and ln Ḡ at each time. Ḡ is as in `moduli_estimates`, over those `z`."""
    z = form.plateaus(values) if isinstance(form, Step) else z
    (soft, stiff), of_pressure = spectrum.factors(values, time)
    weight, now = spectrum.stiff_weight(form, values, z), form.modulus(values, z)
    moduli = now * (np.outer(soft, 1 - weight) + np.outer(stiff, weight))
    whole = values["modulus_kpa"] * (moduli + np.outer(of_pressure, now))
    with np.errstate(all="ignore"):  # a profile without plateaus has no Γ
        if isinstance(form, Step):
            return np.log([moduli[:, 1] / moduli[:, 0], whole.mean(axis=1)])
        return np.array([np.log(step_of(z, moduli)[:, 0]), np.log(whole).mean(axis=1)])
