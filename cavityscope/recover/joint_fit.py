"""The joint fit of a graded gel, from its first guess to the answer that may be quoted."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cavityscope.models.stiffness_forms import Splined, Step
from cavityscope.recover.data.observables import OBSERVABLES, PRESSURE, Z
from cavityscope.recover.diagnostics import misfit
from cavityscope.recover.diagnostics.budget import error_budget
from cavityscope.recover.diagnostics.influence import influences, warn_of_weak_support
from cavityscope.recover.diagnostics.input_errors.all_cavities import report_fitted_effects
from cavityscope.recover.diagnostics.input_errors.scoring import Diagnosis
from cavityscope.recover.diagnostics.input_errors.search import find_input_error
from cavityscope.recover.engine.fitter import Fit
from cavityscope.recover.engine.objective import SIGNIFICANCE_LEVEL, Linearisation
from cavityscope.recover.gradient import profile_fits
from cavityscope.recover.gradient.band import stiffness_estimates
from cavityscope.recover.gradient.estimates import joint_estimates, moduli_estimates
from cavityscope.recover.gradient.experiment import FEWEST_POSITIONS, Experiment
from cavityscope.recover.gradient.ideal_preset import fit_ideal
from cavityscope.recover.gradient.profile_fits import ProfileFits, with_free
from cavityscope.recover.gradient.relaxation import relaxation_estimates
from cavityscope.recover.notes import Notes, Unsupported
from cavityscope.recover.result import CavityCheck, JointFit, Moduli, Relaxation, Stiffness

# A needle from the side whose grip is below this moves Γ by no more than its usual interval.
_LOOSE_GRIP = 0.1


class NoGradient(Exception):
    """No gradient is detected once a faulty cavity is left out. The argument is that p-value."""


class Answer(NamedTuple):
    """The parts of a `Result` that the joint fit gives, and its verdict on the model."""

    joint: JointFit
    moduli: Moduli | None = None
    stiffness: Stiffness | None = None
    quote: str | None = None
    #: Whether the model fails to fit any measured quantity, including those that were not fitted.
    misfits: bool = False
    relaxation: Relaxation | None = None


def fit_without_gradient(experiment: Experiment, notes: Notes) -> Answer:
    """Return the fit of a uniform gel's modulus. Raises `Unsupported` if that fit fails."""
    if experiment.settings.is_ideal:
        experiment = replace(experiment, observables=(Z, PRESSURE))
    fit = profile_fits.fit_uniform_modulus(experiment)
    if fit.misfits:
        notes.warn(
            f"A uniform gel misses the pressures by {np.sqrt(fit.reduced_chi_square):.1f} times "
            "their errors, so the modulus is doubtful. Compare the cavities' own moduli."
        )
    misfit.show_curves(fit, fit.linear.best, notes)
    return Answer(
        joint_estimates(fit, experiment.settings, verify=False),
        moduli_estimates(fit),
        relaxation=relaxation_estimates(fit, experiment.timing, has_gamma=False, in_kpa=True),
    )


def fit_gradient(
    experiment: Experiment, uniform: Linearisation, notes: Notes
) -> tuple[Answer, ProfileFits, Diagnosis | None]:
    """Return the answer, the fits behind it, and the diagnosis of an input error, if any.

    `uniform` is the uniform gel's fit of the same cavities. Raises `Unsupported` if the data cannot
    support the fit or it does not converge, and `NoGradient` if only a faulty cavity moved.
    """
    if experiment.settings.is_ideal:
        fits, diagnosis = fit_ideal(experiment, uniform, notes), None
    else:
        fits, diagnosis = _fit_real_gel(experiment, uniform, notes)
    if not fits.best.converged:
        raise Unsupported(profile_fits.NOT_CONVERGED)
    _warn_of_dropped_frames(fits, notes)
    answer = _answer(fits, notes)
    if answer.quote and (not diagnosis or diagnosis.is_singled_out):
        report_fitted_effects(fits.best, notes)
    if diagnosis and not diagnosis.may_quote:
        answer = answer._replace(quote=None)
    return answer, fits, diagnosis


def _fit_real_gel(
    experiment: Experiment, uniform: Linearisation, notes: Notes
) -> tuple[ProfileFits, Diagnosis | None]:
    """Fit the default model, and search for an input error. Return the fits and the diagnosis."""
    is_free = experiment.settings.profile == "free"
    if is_free and experiment.positions < FEWEST_POSITIONS:
        raise Unsupported(
            f"the cavities lie at only {experiment.positions} position(s) along z. That gives the "
            "slope of the profile there, but not its shape. A free profile needs cavities at "
            f"{FEWEST_POSITIONS} or more positions."
        )
    fits = _without_late_frames(profile_fits.fit_from_first_guess(experiment, uniform), notes)
    # A free profile would absorb an input error, so it is fitted only if none is found.
    diagnosis = None if is_free else find_input_error(fits, uniform, notes)
    if not diagnosis:
        fits = with_free(_without_late_frames(with_free(fits), notes))
        if fits.free_attempt and (experiment.settings.is_step or is_free):
            free = replace(fits.free_attempt, converged=True)
            as_free = ProfileFits(
                fits.experiment.with_settings(profile="free"),
                fits.assumed,
                fits.shape_p_value,
                free,
            )
            diagnosis = find_input_error(as_free, uniform, notes)
    if diagnosis and (name := diagnosis.left_out) and diagnosis.may_quote and not is_free:
        p_value = profile_fits.gradient_p_value(experiment.without(name), uniform.without(name))
        if p_value >= SIGNIFICANCE_LEVEL:
            raise NoGradient(p_value)
    return diagnosis.fits if diagnosis and diagnosis.is_singled_out else fits, diagnosis


def _without_late_frames(fits: ProfileFits, notes: Notes) -> ProfileFits:
    """Return the fits repeated without any hold or deflation, if only those frames misfit."""
    if not (fits.best.converged and fits.best.misfits):
        return fits
    if not (early := misfit.frames_before_peak(fits.best)):
        return fits
    untimed = (
        ""
        if fits.experiment.timing
        else " The gel may also relax, which the fit allows for only if the frames have times."
    )
    notes.warn(
        "The frames after the peak of radius or pressure disagree with the inflation, so they "
        f"are left out. The gel may have torn, or the drift may be unsteady.{untimed} "
        "Inflate less, or give a drift_region."
    )
    return profile_fits.fit_profile(fits.experiment, fits.assumed.changed(cavities=early))


def _warn_of_dropped_frames(fits: ProfileFits, notes: Notes) -> None:
    """Warn of each cavity that has frames at stretches which the model could not reach."""
    kept = {series.name: series for series in fits.best.cavities}
    is_table = fits.experiment.settings.model == "table"
    for series in fits.experiment.cavities:
        if len(dropped := series.a_v[~np.isin(series.row, kept[series.name].row)]):
            notes.warn(
                f"The joint fit leaves out the frames of '{series.name}' from a stretch of "
                f"{dropped.min() / series.reference.radius:.2f}: the model finds no stable "
                "inflation at such a stretch." + " --model fe may reach further." * is_table
            )


def _answer(fits: ProfileFits, notes: Notes) -> Answer:
    """Return the estimates, checks and error budget of the best fit, and add its warnings."""
    best, assumed, settings = fits.best, fits.assumed, fits.experiment.settings
    # The ideal gel is fitted to z alone, but must agree with all that was measured.
    whole: Linearisation = best
    if settings.is_ideal:
        whole = best.changed(observables=tuple(OBSERVABLES), priors=())
    in_kpa = any(series.has_pressures for series in best.cavities) and settings.model != "rr2"
    asked = "table" if settings.table else settings.profile
    stiffness = stiffness_estimates(best, "free" if fits.free else asked, in_kpa=in_kpa)
    stiffness = replace(stiffness, shape_p_value=fits.shape_p_value)
    joint = joint_estimates(best, settings, verify=settings.is_ideal or not best.misfits)
    if joint.gamma:
        warn_of_weak_support(best, joint, notes)
    elif fits.free and assumed.converged and isinstance(assumed.objective.model.form, Step):
        # The step's estimates are reported for comparison, although they are not to be quoted.
        joint = replace(joint_estimates(assumed, settings, verify=False), effects=joint.effects)
    elif fits.free:
        joint = replace(joint, **{name: getattr(stiffness, name) for name in Step.names})
    # RR2 is biased and so disagrees with every cavity. Warnings about single cavities are dropped.
    moves = influences(best, Notes() if settings.model == "rr2" else notes)
    each = zip(
        best.cavities, misfit.show_curves(whole, best.linear.best, notes), moves, strict=True
    )
    checks = [
        CavityCheck(cavity=series.name, eta_misfit=eta, modes_misfit=modes, influence=influence)
        for series, (eta, modes), influence in each
    ]
    budget, remedies = error_budget(best, settings)
    joint = replace(joint, checks=checks, budget=budget, remedies=remedies)
    quote = _what_to_quote(fits, joint, stiffness, notes)
    if missed := next((point for point in (whole, best) if point.misfits), None):
        notes.warn(misfit.describe_misfit(missed, settings), urgent=True)
    if settings.surface_tension_mn_m and "surface_tension_mn_m" in best.parameters.free:
        notes.warn(
            "The surface tension that you gave is fitted instead, because only its ratio to the "
            "modulus affects the migration and the modulus is unknown. To hold it at your value, "
            "give pressures or fix the modulus."
        )
    moduli = moduli_estimates(best) if in_kpa else None
    has_gamma = isinstance(best.objective.model.form, Step) or stiffness.gamma is not None
    relaxation = relaxation_estimates(
        best, fits.experiment.timing, has_gamma=has_gamma, in_kpa=in_kpa
    )
    return Answer(joint, moduli, stiffness, None if missed else quote, bool(missed), relaxation)


def _what_to_quote(
    fits: ProfileFits, joint: JointFit, stiffness: Stiffness, notes: Notes
) -> str | None:
    """Return "joint", "stiffness" or None as the answer to quote, and warn of the reasons.

    The caller checks separately that the model fits the data.
    """
    best, settings = fits.best, fits.experiment.settings
    asked = "table" if settings.table else settings.profile
    quote: str | None = "joint" if isinstance(best.objective.model.form, Step) else "stiffness"
    if fits.is_rejected:
        outcome = "Quote the free profile."
        is_checked = fits.experiment.positions > FEWEST_POSITIONS
        if not fits.free_attempt:  # an omitted effect has explained it
            outcome = ""
        elif not fits.free:
            outcome = "The fit of a free profile did not converge."
        elif best.misfits:
            outcome = "Nor does a free profile."
        elif not is_checked:
            outcome = (
                "With cavities at so few positions, a profile of another shape cannot be told "
                "from a wrong position or scale. Check the positions and the scale, then add "
                "cavities or give --profile free."
            )
        text = f"The {asked} profile does not describe this gel (p < {SIGNIFICANCE_LEVEL:g})."
        notes.warn(f"{text} {outcome}".strip(), urgent=True)
        quote = quote if fits.free and is_checked else None
    elif fits.free and settings.profile != "free":
        notes.warn(
            f"The {asked} profile could not be fitted, so a free profile was fitted instead."
        )
    if quote == "joint" and not settings.is_ideal and not _reaches_plateaus(best):
        notes.warn(
            "The cavities do not reach both plateaus, so Γ and L depend on the assumed shape of "
            "the step. The profile among the cavities and its slope do not depend on it. Add "
            "cavities farther from the midplane."
        )
        is_open = joint.gamma and joint.gamma.high is None
        quote = "stiffness" if is_open and fits.shape_p_value is not None else quote
    if fits.free and not stiffness.gamma:
        notes.warn(
            "The profile does not level off at both ends of the range that the cavities cover, so "
            "Γ is open: the data do not determine it. Add cavities over a wider range of z, or "
            "quote the slope."
        )
    if settings.has_side_needle and (joint.effects["grip"].high or 0) > _LOOSE_GRIP:
        notes.warn(
            "A needle from the side may hold the cavity back, and the model only approximates "
            "that. The stiffer side and the local moduli can be trusted, and the midplane "
            "roughly, but Γ and L cannot. If a control in a uniform gel shows that the needle "
            "does not grip, give --fix grip=0.",
            urgent=True,
        )
        return None
    return None if settings.model == "rr2" else quote


def _reaches_plateaus(fit: Fit) -> bool:
    """Return whether the inflated cavities reach one L from the midplane on both sides."""
    z, reach = fit.positions, np.array([series.a_v.max() for series in fit.cavities])
    length, midplane = fit.best.values["length_um"], fit.best.values["midplane_um"]
    return bool((z - reach).min() < midplane - length and (z + reach).max() > midplane + length)


def stiffer_side(fit: Fit) -> int:
    """Return +1 if the fitted profile is stiffer toward +z, and otherwise −1."""
    if isinstance(form := fit.objective.model.form, Step):
        return form.direction
    origins = np.sort(fit.positions)
    reach = 0 if isinstance(form, Splined) else fit.cavities[0].reference.radius
    low, high = form.modulus(fit.best.values, origins[[0, -1]] + [-reach, reach])
    return 1 if high > low else -1
