"""The default fit: a gel that stiffens, with surface tension, a dish, a needle and drift."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cavityscope.errors import InputError
from cavityscope.models.materials import check_stretch
from cavityscope.models.stiffness_forms import Form, Splined, Step, Uniform
from cavityscope.recover.curves import Curve
from cavityscope.recover.findings.misfit import warn_of_few_kinds
from cavityscope.recover.gel_parameters import Space
from cavityscope.recover.joint import diagnosis
from cavityscope.recover.joint.band import stiffness_of
from cavityscope.recover.joint.budget import error_budget
from cavityscope.recover.joint.estimates import joint_of, moduli_of
from cavityscope.recover.joint.form_fits import (
    FEWEST_POSITIONS,
    Fits,
    as_if_free,
    chance_of_no_gradient,
    fit_afresh,
    fit_form,
    has_shape,
    with_free,
)
from cavityscope.recover.joint.real.first_guess import first_owns, with_gel
from cavityscope.recover.joint.real.gauss_newton import Experiment, State, minimise, start_at
from cavityscope.recover.joint.real.paths import Solve
from cavityscope.recover.joint.slips.effects import name_effects
from cavityscope.recover.joint.slips.scoring import Slip
from cavityscope.recover.joint.slips.trial import find_slip
from cavityscope.recover.noise import LEVEL
from cavityscope.recover.notes import Notes, Unsupported, listed
from cavityscope.recover.result import JointFit, Moduli, Stiffness
from cavityscope.recover.roadmap.roles import count_kinds, count_positions
from cavityscope.recover.series import MODES, Series, Z
from cavityscope.recover.settings import Settings

_LOOSE = 0.1  # a side needle with less grip than this moves Γ by no more than its usual interval
_UNSETTLED = "it did not converge. Check the curves in the report for outliers."


class NoGradient(Exception):
    """The cavity that is left out was all that moved. The argument is the others' p-value."""


class Answer(NamedTuple):
    joint: JointFit
    moduli: Moduli | None = None
    stiffness: Stiffness | None = None
    quote: str | None = None


def make_experiment(
    cavities: Sequence[Series],
    curves: Sequence[Curve],
    settings: Settings,
    solve: Solve,
) -> Experiment:
    """The cavities that have `curves`, whose errors of z serve where the table states none."""
    by_name, domain = {series.name: series for series in cavities}, settings.domain
    chosen = [by_name[curve.name].only(~by_name[curve.name].shrunk()) for curve in curves]
    if placed := [curve for curve in curves if curve.placed]:
        _check_table(settings, placed)
    duration = float(np.median([np.ptp(series.time) for series in chosen])) or 1.0
    prepared, guesses = [], []
    for series, curve in zip(chosen, curves, strict=True):
        what = f"Cavity '{series.name}'"
        if not series.placed and (domain.floor is not None or domain.surface is not None):
            raise InputError(
                f"{what} has no position, so its place in the dish is unknown. Give stage_z or z."
            )
        domain.around(curve.origin, curve.radius).check(what)
        if settings.law:
            check_stretch(settings.law, float(curve.stretch.max()), what)
        order = np.argsort(curve.a_v)
        guess = np.interp(series.a_v, curve.a_v[order], curve.z_err[order])
        is_bare = np.isnan(series.errors[0, Z])
        guesses.append(guess if is_bare else series.errors[:, Z])
        series = replace(
            series,
            time=(series.time - series.time[series.rest].mean()) / duration,
            # A radius is read from the same wall as the centroid, and about as well.
            a_v_err=series.a_v_err if series.a_v_err.any() else guesses[-1],
        )
        # A needle hides the part of the wall that it deforms, so the modes are not the model's.
        prepared.append(series if domain.needle is None else series.without(MODES))
    return Experiment(prepared, guesses, settings, domain, solve)


def _check_table(settings: Settings, curves: Sequence[Curve]) -> None:
    origins, slack = [curve.origin for curve in curves], 0.05 * min(c.radius for c in curves)
    if (table := settings.table) and not (
        table.z[0] - slack <= min(origins) <= max(origins) <= table.z[-1] + slack
    ):
        raise InputError(
            f"{settings.profile} runs from z = {table.z[0]:g} to {table.z[-1]:g} µm, but the "
            f"cavities lie from {min(origins):.4g} to {max(origins):.4g} µm. Extend it."
        )


def uniform_moduli(experiment: Experiment, notes: Notes) -> Answer:
    """The modulus of a gel in which no gradient shows. May raise `Unsupported`."""
    space = Space(with_gel(experiment))
    state, converged = minimise(start_at(experiment, Uniform(), space, first_owns(experiment)))
    if not converged:
        raise Unsupported(_UNSETTLED)
    if diagnosis.misfits(state):
        notes.warn(
            f"A uniform gel misses the pressures by {np.sqrt(state.reduced_chi_square):.1f} times "
            "their errors, so the modulus is doubtful. Compare the cavities' own moduli."
        )
    diagnosis.check_cavities(state, notes)
    return Answer(joint_of(state, notes), moduli_of(state))


def fit_real_gel(
    experiment: Experiment, uniform: State, notes: Notes
) -> tuple[Answer, State, Slip | None]:
    """The answer, the fit behind it, and the slip that it undid.

    May raise `Unsupported` or `NoGradient`.
    """
    settings = experiment.settings
    places = [series.reference for series in experiment.cavities]
    if settings.profile == "free" and not has_shape(experiment):
        raise Unsupported(
            f"the cavities lie at only {count_positions(places)} position(s) along z, which show "
            f"the slope there and no shape. A free profile needs {FEWEST_POSITIONS} or more."
        )
    fits = _without_late_frames(fit_afresh(experiment, uniform), notes)
    # A free profile would bend to a slip, so it has its turn only if none explains the misfit.
    slip = None if settings.profile == "free" else find_slip(fits, uniform, notes)
    if not slip:
        fits = with_free(_without_late_frames(with_free(fits), notes))
        if fits.last_free and (settings.is_step or settings.profile == "free"):
            slip = find_slip(as_if_free(fits), uniform, notes)
    if slip and slip.without and slip.may_quote and settings.profile != "free":
        others = uniform.without(
            [series.name for series in experiment.cavities].index(slip.without)
        )
        if (chance := chance_of_no_gradient(others)) >= LEVEL:
            raise NoGradient(chance)
    if not (fits := slip.fits if slip else fits).is_fitted:
        raise Unsupported(_UNSETTLED)
    best = fits.best
    if isinstance(form := fits.assumed.form, Step):
        kinds = count_kinds([series.reference for series in best.experiment.cavities])
        warn_of_few_kinds(kinds, len(set(form.names) & set(fits.assumed.space.names)), notes)
    _report_omissions(fits.asked, best.experiment, notes)
    answer = _answer(fits, notes)
    if answer.quote:
        name_effects(best, notes)
    return answer._replace(quote=None) if slip and not slip.may_quote else answer, best, slip


def _without_late_frames(fits: Fits, notes: Notes) -> Fits:
    if not (fits.is_fitted and diagnosis.misfits(fits.best)):
        return fits
    if not (early := diagnosis.without_late_frames(fits.best)):
        return fits
    notes.warn(
        "The frames after the peak of radius or pressure do not retrace the inflation, so they "
        "are left out. The gel tears or creeps, or the drift is unsteady; if it creeps during "
        "the inflation too, the moduli are those of that speed."
    )
    last = fits.assumed
    return fit_form(start_at(early, last.form, Space(last.present_parameters()), last.owns))


def _answer(fits: Fits, notes: Notes) -> Answer:
    best, settings = fits.best, fits.best.experiment.settings
    in_kpa = any(series.has_pressures for series in best.experiment.cavities)
    asked = "table" if settings.table else settings.profile
    stiffness = stiffness_of(best, "free" if fits.free else asked, in_kpa=in_kpa)
    stiffness = replace(stiffness, shape_p_value=fits.chance)
    joint = joint_of(best, notes, check=not diagnosis.misfits(best))
    if fits.free and fits.converged and isinstance(fits.assumed.form, Step):
        # The step that is not to be quoted, for comparison.
        step = joint_of(fits.assumed, Notes(), check=False)
        joint = replace(step, effects=joint.effects)
    elif fits.free:
        joint = replace(
            joint,
            gamma=stiffness.gamma,
            length_um=stiffness.length_um,
            midplane_um=stiffness.midplane_um,
        )
    budget, remedies = error_budget(best)
    joint = replace(
        joint, checks=diagnosis.check_cavities(best, notes), budget=budget, remedies=remedies
    )
    quote: str | None = "joint" if isinstance(best.form, Step) else "stiffness"
    if fits.is_rejected:
        outcome = "Quote the free profile." if fits.free else "A free profile did not converge."
        is_checked = (
            count_positions([s.reference for s in best.experiment.cavities]) > FEWEST_POSITIONS
        )
        if diagnosis.misfits(best) and fits.free:
            outcome = "Nor does a free profile."
        elif fits.free and not is_checked:
            outcome = (
                "So few cavities cannot tell another shape from a wrong position or scale. "
                "Check those, then add cavities or give --profile free."
            )
        notes.warn(
            f"The {asked} profile does not describe this gel (p < {LEVEL:g}). {outcome}",
            urgent=True,
        )
        quote = quote if fits.free and is_checked else None
    elif fits.free and settings.profile != "free":
        notes.warn(f"The {asked} profile could not be fitted, so the profile is free.")
    if quote == "joint" and not _sees_plateaus(best):
        notes.warn(
            "The cavities do not reach both plateaus, so Γ and L rest on the step's assumed shape. "
            "The profile among the cavities and its slope do not."
        )
        is_open = joint.gamma and joint.gamma.high is None
        quote = "stiffness" if is_open and fits.chance is not None else quote
    if fits.free and not stiffness.gamma:
        notes.warn("The profile shows no two plateaus between the outer cavities, so Γ is open.")
    if diagnosis.misfits(best):
        notes.warn(diagnosis.describe_misfit(best), urgent=True)
        quote = None
    if settings.has_side_needle and (joint.effects["grip"].high or 0) > _LOOSE:
        notes.warn(
            "A needle from the side may hold the cavity back, in a way that the model only "
            "imitates. The stiffer side and the local moduli can be trusted, and the midplane "
            "roughly; Γ and L cannot. If a control shows that it does not grip, give fix grip=0.",
            urgent=True,
        )
        quote = None
    if settings.surface_tension_mn_m and "surface_tension_mn_m" in best.space.names:
        notes.warn(
            "Without pressures or a fixed modulus the given tension has no scale, so it is fitted."
        )
    return Answer(joint, moduli_of(best) if in_kpa else None, stiffness, quote)


def _sees_plateaus(state: State) -> bool:
    """Whether the inflated cavities reach one L from the midplane on both sides."""
    z, reach = np.array([(s.reference.origin, s.a_v.max()) for s in state.experiment.cavities]).T
    length, midplane = state.values["length_um"], state.values["midplane_um"]
    return bool((z - reach).min() < midplane - length and (z + reach).max() > midplane + length)


def stiffer_side(state: State) -> int:
    form: Form = state.form
    if isinstance(form, Step):
        return form.direction
    origins = np.sort([series.reference.origin for series in state.experiment.cavities])
    reach = 0 if isinstance(form, Splined) else state.experiment.cavities[0].reference.radius
    low, high = form.modulus(
        state.space.values(state.at + state.linear.best), origins[[0, -1]] + [-reach, reach]
    )
    return 1 if high > low else -1


def _report_omissions(whole: Experiment, used: Experiment, notes: Notes) -> None:
    frames = {series.name: len(series.a_v) for series in whole.cavities}
    cut = [series.name for series in used.cavities if len(series.a_v) < frames[series.name]]
    if cut:
        notes.warn(
            f"The joint fit leaves out the largest frames of {listed(cut)}: the solver finds no "
            "stable cavity that far."
        )
