"""The joint fit of a graded gel, from its first guess to the answer that may be quoted."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cavityscope.models.stiffness_forms import Splined, Step
from cavityscope.recover.data.observables import OBSERVABLES, PRESSURE, Z
from cavityscope.recover.diagnostics import misfit
from cavityscope.recover.diagnostics.budget import error_budget
from cavityscope.recover.diagnostics.influence import influences, warn_of_weak_support
from cavityscope.recover.diagnostics.input_errors.all_cavities import name_fitted_effects
from cavityscope.recover.diagnostics.input_errors.scoring import Diagnosis
from cavityscope.recover.diagnostics.input_errors.search import find_input_error
from cavityscope.recover.engine.fitter import Fit
from cavityscope.recover.engine.objective import LEVEL, Linearisation
from cavityscope.recover.gradient import profile_fits
from cavityscope.recover.gradient.band import stiffness_estimates
from cavityscope.recover.gradient.estimates import joint_estimates, moduli_estimates
from cavityscope.recover.gradient.experiment import FEWEST_POSITIONS, Experiment
from cavityscope.recover.gradient.ideal_preset import fit_ideal
from cavityscope.recover.gradient.profile_fits import ProfileFits, with_free
from cavityscope.recover.gradient.relaxation import relaxation_estimates
from cavityscope.recover.notes import Notes, Unsupported
from cavityscope.recover.result import CavityCheck, JointFit, Moduli, Relaxation, Stiffness

_LOOSE_GRIP = 0.1  # a side needle with less moves Γ by no more than its usual interval


class NoGradient(Exception):
    """The cavity that is left out was all that moved. The argument is the others' p-value."""


class Answer(NamedTuple):
    """The parts of a `Result` that the joint fit gives, and its verdict on the model."""

    joint: JointFit
    moduli: Moduli | None = None
    stiffness: Stiffness | None = None
    quote: str | None = None
    #: Whether the model misses anything that was measured, be it fitted or only compared.
    misfits: bool = False
    relaxation: Relaxation | None = None


def fit_without_gradient(experiment: Experiment, notes: Notes) -> Answer:
    """Return the modulus of a gel in which no gradient shows. May raise `Unsupported`."""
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
    """Return the answer, the fits behind it, and the input error that they have undone.

    `uniform` is the uniform gel's fit of the same cavities.
    May raise `Unsupported` or `NoGradient`.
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
        name_fitted_effects(fits.best, notes)
    if diagnosis and not diagnosis.may_quote:
        answer = answer._replace(quote=None)
    return answer, fits, diagnosis


def _fit_real_gel(
    experiment: Experiment, uniform: Linearisation, notes: Notes
) -> tuple[ProfileFits, Diagnosis | None]:
    is_free = experiment.settings.profile == "free"
    if is_free and experiment.positions < FEWEST_POSITIONS:
        raise Unsupported(
            f"the cavities lie at only {experiment.positions} position(s) along z, which show "
            f"the slope there and no shape. A free profile needs {FEWEST_POSITIONS} or more."
        )
    fits = _without_late_frames(profile_fits.fit_afresh(experiment, uniform), notes)
    # A free profile would bend to an input error, so it has its turn only if none is found.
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
        if p_value >= LEVEL:
            raise NoGradient(p_value)
    return diagnosis.fits if diagnosis and diagnosis.is_singled_out else fits, diagnosis


def _without_late_frames(fits: ProfileFits, notes: Notes) -> ProfileFits:
    """Return the fits without a hold or a deflation, if only those frames miss the model."""
    if not (fits.best.converged and fits.best.misfits):
        return fits
    if not (early := misfit.frames_before_peak(fits.best)):
        return fits
    untimed = "" if fits.experiment.timing else " Or the gel relaxes, which is fitted given times."
    notes.warn(
        "The frames after the peak of radius or pressure disagree with the inflation, so they "
        f"are left out. The gel may have torn, or the drift may be unsteady.{untimed} "
        "Inflate less, or give a drift_region."
    )
    return profile_fits.fit_profile(fits.experiment, fits.assumed.changed(cavities=early))


def _warn_of_dropped_frames(fits: ProfileFits, notes: Notes) -> None:
    kept = {series.name: series for series in fits.best.cavities}
    is_table = fits.experiment.settings.model == "table"
    for series in fits.experiment.cavities:
        if len(dropped := series.a_v[~np.isin(series.row, kept[series.name].row)]):
            notes.warn(
                f"The joint fit leaves out the frames of '{series.name}' from a stretch of "
                f"{dropped.min() / series.reference.radius:.2f}: the model has no stable cavity "
                "that far." + " --model fe may reach further." * is_table
            )


def _answer(fits: ProfileFits, notes: Notes) -> Answer:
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
        # The step that is not to be quoted, for comparison.
        joint = replace(joint_estimates(assumed, settings, verify=False), effects=joint.effects)
    elif fits.free:
        joint = replace(joint, **{name: getattr(stiffness, name) for name in Step.names})
    # RR2 disagrees with every cavity, which is no fault of theirs.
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
            "Without pressures or a fixed modulus the given tension has no scale, so it is fitted."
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
    """Return "joint", "stiffness" or None for a model that fits, and warn of the reasons."""
    best, settings = fits.best, fits.experiment.settings
    asked = "table" if settings.table else settings.profile
    quote: str | None = "joint" if isinstance(best.objective.model.form, Step) else "stiffness"
    if fits.is_rejected:
        outcome = "Quote the free profile."
        is_checked = fits.experiment.positions > FEWEST_POSITIONS
        if not fits.free_attempt:  # an omitted effect has explained it
            outcome = ""
        elif not fits.free:
            outcome = "A free profile did not converge."
        elif best.misfits:
            outcome = "Nor does a free profile."
        elif not is_checked:
            outcome = (
                "So few cavities cannot tell another shape from a wrong position or scale. "
                "Check those, then add cavities or give --profile free."
            )
        text = f"The {asked} profile does not describe this gel (p < {LEVEL:g}). {outcome}"
        notes.warn(text.strip(), urgent=True)
        quote = quote if fits.free and is_checked else None
    elif fits.free and settings.profile != "free":
        notes.warn(f"The {asked} profile could not be fitted, so the profile is free.")
    if quote == "joint" and not settings.is_ideal and not _sees_plateaus(best):
        notes.warn(
            "The cavities do not reach both plateaus, so Γ and L rest on the step's assumed shape. "
            "The profile among the cavities and its slope do not. Add cavities farther out."
        )
        is_open = joint.gamma and joint.gamma.high is None
        quote = "stiffness" if is_open and fits.shape_p_value is not None else quote
    if fits.free and not stiffness.gamma:
        notes.warn(
            "The profile shows no two plateaus between the outer cavities, so Γ is open. Add "
            "cavities farther out, or quote the slope."
        )
    if settings.has_side_needle and (joint.effects["grip"].high or 0) > _LOOSE_GRIP:
        notes.warn(
            "A needle from the side may hold the cavity back, in a way that the model only "
            "imitates. The stiffer side and the local moduli can be trusted, and the midplane "
            "roughly; Γ and L cannot. If a control shows that it does not grip, give fix grip=0.",
            urgent=True,
        )
        return None
    return None if settings.model == "rr2" else quote


def _sees_plateaus(fit: Fit) -> bool:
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
