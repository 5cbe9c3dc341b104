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
from cavityscope.recover.engine.objective import FAR, SIGNIFICANCE_LEVEL, Linearisation
from cavityscope.recover.gradient.band import between_outer_cavities, step_parameters_of
from cavityscope.recover.gradient.local_moduli import Local
from cavityscope.recover.result import Estimate, Relaxation
from cavityscope.recover.settings import Settings

#: A function that takes a starting point and returns a fit. Its optional argument `stop` is a test
#: that ends the fit early.
Search = Callable[..., Fit]
_MOST_CORRECTIONS, _MOST_ROUNDS, _MOST_REJECTED_STEPS = 8, 8, 2
# The linearised fit holds over a step that lowers χ² by less than this.
_NEAR = 16.0
# Each correction lets the fit gain about a tenth of what the last one did. After a gain of less
# than this in χ², the next would move no estimate by half a standard error.
_SETTLED = 2.5
# A fit is near its optimum if the next step would leave more than this share of χ².
_STALLED_SHARE = 0.7
# The step in a coordinate for finite differences, and the least share that counts as above zero.
_DIFFERENCE_STEP = 1e-6


def share_names(point: Linearisation) -> list[str]:
    """Return the names of the fitted shares of relaxation. An elastic model has none."""
    if not isinstance(model := point.objective.model, RelaxingGel):
        return []
    return [name for name in model.spectrum.names(*KINDS) if name in point.parameters.free]


def relaxation_p_value(point: Linearisation) -> float:
    """Return the p-value of the likelihood-ratio test that every share is zero.

    The shares cannot be negative, so only those that the fit has raised above zero count as
    unknowns. That is the conditional form of the chi-bar-squared test, which keeps its significance
    level.
    """
    names, linear = share_names(point), point.linear
    if not (raised := sum(point.best.values[name] > _DIFFERENCE_STEP for name in names)):
        return 1.0
    elastic = linear.holding(
        point.parameters.direction(*names) > 0, -point.parameters.coordinates()
    )
    return point.p_value(elastic.least - linear.least, raised)


def fit_with_relaxation(start: Linearisation, search: Search = minimise) -> Fit:
    """Return the fit that `search` reaches from `start`, with relaxation if the model has it.

    The shares can imitate much that is not relaxation, such as a wrong profile or position, and the
    model's derivatives are poor where they do. So if the gel seems to relax and yet the fit is far
    off or does not settle, the fit of an elastic gel is returned, with its shares held at 0.
    """
    if not isinstance(model := start.objective.model, RelaxingGel):
        return search(start)
    names = [name for name in model.spectrum.names(*KINDS) if name in start.parameters.values]
    start = start.changed(parameters=start.parameters.changed(*names, vary=True))
    fit = _search_with_early_stop(start, search)
    if relaxation_p_value(fit) >= SIGNIFICANCE_LEVEL:
        return fit
    if fit.reduced_chi_square < FAR or _deflates(fit):
        fit = _corrected_fit(fit, search)
    if fit.converged and fit.reduced_chi_square < FAR:
        return fit
    elastic = start.parameters.changed(*names, value=0.0, vary=False)
    return search(
        replace(start.objective, parameters=elastic, model=replace(model, defects={})).start()
    )


def _deflates(point: Linearisation) -> bool:
    return any(series.deflates for series in point.cavities)


def _search_with_early_stop(start: Linearisation, search: Search) -> Fit:
    """Return the fit by `search`, ended early if the gel clearly relaxes and χ² hardly falls.

    A fit that is ended early counts as converged if it explains the data and lies near the optimum,
    or if its residuals lie well inside their errors.
    """
    history: list[float] = []
    is_cut = False

    def stop(point: Linearisation) -> bool:
        nonlocal is_cut
        if relaxation_p_value(point) >= SIGNIFICANCE_LEVEL:
            return False
        history.append(now := point.linear.chi_square())
        # Until its defect is corrected, the model cannot fit a deflation, and further steps would
        # only try to absorb that misfit.
        is_stuck = point.misfits and point.chi_square > _STALLED_SHARE * now
        lacks_defect = _deflates(point) and not getattr(point.objective.model, "defects", None)
        is_cut = history.count(now) > _MOST_REJECTED_STEPS or len(history) > _MOST_ROUNDS
        is_cut |= is_stuck and (lacks_defect or point.reduced_chi_square > FAR)
        return is_cut

    fit = search(start, stop=stop)
    if not is_cut:
        return fit
    gain = (fit.linear.chi_square() - fit.chi_square) / fit.variance_inflation
    return replace(fit, converged=(not fit.misfits and gain < _NEAR) or _is_within_errors(fit))


def _is_within_errors(point: Linearisation) -> bool:
    """Return whether the residuals lie well inside their errors, as those of exact curves do.

    What χ² could still gain is then the model's own error, and no longer the data's noise.
    """
    return point.linear.chi_square() < point.dof / 2


def _corrected_fit(fit: Fit, search: Search) -> Fit:
    """Return the fit after defect correction by finite elements that step through time.

    The defect is their difference from the quick model of relaxation. It and the fit are renewed in
    turn, until the fit no longer moves.
    """
    for count in range(_MOST_CORRECTIONS):
        model = fit.objective.model
        assert isinstance(model, RelaxingGel)
        point = fit.changed(model=model.corrected(fit.parameters.values, fit.objective.histories))
        fit = _search_with_early_stop(point, search)
        gain = point.changed(noise=fit.noise).linear.chi_square() - fit.chi_square
        # A deflation makes the defect large, so such a fit is given longer to settle.
        is_late = (count > 0 and fit.misfits) if _deflates(fit) else (count > 0 or fit.misfits)
        has_failed = is_late and not fit.converged
        if has_failed or gain < _SETTLED * fit.variance_inflation or _is_within_errors(point):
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
    # A parameter on its upper bound is stepped downward, since `moved` stops at a bound.
    steps = np.diag(
        np.where(
            fit.best.vector("value") < fit.best.vector("high"), _DIFFERENCE_STEP, -_DIFFERENCE_STEP
        )
    )
    jacobian = np.dstack([(curves(fit.best.moved(s).values) - best) / s.sum() for s in steps])

    def estimates(row: int) -> list[Estimate]:
        if not np.isfinite(jacobian[row]).all():
            return []
        pairs = zip(best[row], jacobian[row], strict=True)
        return [estimate(fit, gradient, partial(_exp_of_sum, value)) for value, gradient in pairs]

    return Relaxation(
        detected=p_value < SIGNIFICANCE_LEVEL,
        p_value=p_value,
        at_time_s=model.spectrum.at_time,
        time_s=time.tolist(),
        gamma=estimates(0) if has_gamma else [],
        mean_kpa=estimates(1) if in_kpa else [],
    )


def with_local_moduli(
    joint: Relaxation | None, local: list[Local], timing: Timing | None, settings: Settings
) -> Relaxation | None:
    """Return a result's record of relaxation, with its note for the user, or None for an ideal gel.

    If no joint fit has tested for relaxation, the tests of the cavities' own pressures are
    combined.
    """
    if settings.is_ideal:
        return None
    if timing is None:
        reason = "" if settings.relaxation else ", because the frames have no times"
        note = (
            f"The gel was taken to be elastic{reason}. The numbers apply to the rate at which "
            "these cavities were inflated."
        )
        return Relaxation(detected=False, note=note)
    if joint is None:
        moduli = [each.modulus for each in local if each.modulus]
        # Relaxation in any one cavity counts, so the p-value takes Bonferroni's correction.
        p_value = min(min(each.p_value for each in local) * len(local), 1.0) if moduli else None
        joint = Relaxation(
            detected=p_value is not None and p_value < SIGNIFICANCE_LEVEL,
            p_value=p_value,
            at_time_s=timing.at_time,
            time_s=timing.reported_times,
            mean_kpa=moduli[0].over_time_kpa if len(moduli) == 1 else [],
        )
    verdict = "The gel relaxes" if joint.detected else "No relaxation is detected"
    allowed = "" if joint.detected else ", and the intervals allow for what cannot be ruled out"
    when = f"{timing.at_time:g} s after a deformation"
    note = f"{verdict}. The numbers describe the gel {when}{allowed}."
    return replace(joint, note=note)


def _exp_of_sum(value: float, change: float) -> float:
    return float(np.exp(value + change))


def _log_curves(form: Form, spectrum: Spectrum, z: Floats, time: Floats, values: Values) -> Floats:
    """Return ln Γ and ln Ḡ as an array (2, time). Ḡ is as in `moduli_estimates`, over `z`."""
    z = form.plateaus(values) if isinstance(form, Step) else z
    (soft, stiff), of_pressure = spectrum.factors(values, time)
    weight, now = spectrum.stiff_weight(form, values, z), form.modulus(values, z)
    moduli = now * (np.outer(soft, 1 - weight) + np.outer(stiff, weight))
    whole = values["modulus_kpa"] * (moduli + np.outer(of_pressure, now))
    with np.errstate(all="ignore"):  # a profile without plateaus has no Γ
        if isinstance(form, Step):
            return np.log([moduli[:, 1] / moduli[:, 0], whole.mean(axis=1)])
        return np.array([np.log(step_parameters_of(z, moduli)[:, 0]), np.log(whole).mean(axis=1)])
