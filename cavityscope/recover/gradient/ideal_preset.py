"""The fit of the paper's ideal gel: the gradient from z alone, and then Ḡ from the pressures."""

from dataclasses import replace

import numpy as np

from cavityscope.models.profiles import tanh
from cavityscope.models.table import MAX_GAMMA
from cavityscope.recover.data.observables import PRESSURE, Z
from cavityscope.recover.engine.fitter import Fit, minimise
from cavityscope.recover.engine.linear import triangle
from cavityscope.recover.engine.objective import Linearisation
from cavityscope.recover.engine.parameters import JointPrior
from cavityscope.recover.gradient.experiment import Experiment
from cavityscope.recover.gradient.first_guess import first_guesses
from cavityscope.recover.gradient.profile_fits import ProfileFits, require_data
from cavityscope.recover.notes import Notes, Unsupported
from cavityscope.recover.roadmap.roles import count_kinds

_RR2_BIAS = (
    "The joint fit used RR2, which underestimates the migration by 10 to 35 %. That can put Γ 40 % "
    "too high, and its intervals leave the bias out. Use the default model for numbers to quote."
)
# A fall of χ² by this much is two standard errors.
_CLEAR_GAIN = 4.0


def fit_ideal(experiment: Experiment, uniform: Linearisation, notes: Notes) -> ProfileFits:
    """Return the ideal gel's fit by the requested model. Raises `Unsupported` for too few data.

    Finite elements replace the table for a step other than tanh, or a Γ beyond the table.
    """
    settings = experiment.settings
    if settings.model == "rr2":
        needed = 3 if settings.midplane_um is None else 2
        if count_kinds([series.reference for series in experiment.cavities]) < needed:
            raise Unsupported(
                f"there are fewer than {needed} cavities that differ in size or position, so the "
                "fit would depend on the curvature of each cavity's migration curve, which RR2 "
                "does not predict well. Add cavities of other sizes or at other positions."
            )
        notes.warn(_RR2_BIAS)
    if settings.model == "table" and settings.step_shape is not tanh:
        notes.warn(
            "The table holds only the tanh profile, so the joint fit used the finite-element "
            "solver instead."
        )
        return fit_ideal(experiment.with_settings(model="fe"), uniform, notes)
    starts = first_guesses(experiment, uniform)[: 1 if settings.model == "fe" else None]
    fits = [minimise(require_data(start.start())) for start in starts]
    # Each fit estimates its own noise, so they are compared under the first one's.
    noise = fits[0].noise
    fits.sort(key=lambda fit: fit.changed(noise=noise).reduced_chi_square)
    fit = replace(fits[0], rivals=tuple(fits[1:]))
    unlimited = fit.changed(parameters=fit.parameters.changed("gamma", high=np.inf))
    gain = (fit.chi_square - unlimited.chi_square) / fit.variance_inflation
    if settings.model == "table" and gain > _CLEAR_GAIN:
        notes.warn(
            f"Γ is beyond the table's limit of {MAX_GAMMA:g}, so the joint fit used the "
            "finite-element solver instead."
        )
        return fit_ideal(experiment.with_settings(model="fe"), uniform, notes)
    if any(series.has_pressures for series in fit.cavities) and fit.converged:
        if settings.model == "rr2":
            notes.warn("The moduli cannot be given: RR2 predicts no pressure. Use --model table.")
        else:
            fit = _with_modulus(experiment, fit)
    return ProfileFits(experiment, fit)


def _with_modulus(experiment: Experiment, fit: Fit) -> Fit:
    """Return the fit with Ḡ as one more parameter, which only the pressures determine.

    The pressures give Ḡ for each gradient, and that conditional distribution becomes a prior. So
    the gradient's errors reach Ḡ, but the pressures cannot move the gradient.
    """
    modulus = replace(experiment, observables=(PRESSURE,)).gel_parameters()
    held = fit.parameters.changed(*fit.parameters.free, vary=False).plus(modulus.by_name)
    alone = minimise(fit.changed(parameters=held, observables=(Z, PRESSURE)))
    parameters = fit.parameters.plus({"modulus_kpa": alone.parameters["modulus_kpa"]})
    rows = np.vstack([block.rows for block in alone.changed(parameters=parameters).blocks])
    weight = np.sqrt(fit.variance_inflation / alone.variance_inflation)
    prior = JointPrior.from_steps(weight * triangle(rows)[:1], parameters)  # Ḡ is the first column
    modulus_kpa = {"modulus_kpa": parameters["modulus_kpa"]}
    best, *rivals = (
        each.changed(parameters=each.parameters.plus(modulus_kpa), priors=(prior,))
        for each in (fit, *fit.rivals)
    )
    return Fit(best.objective, rivals=tuple(rivals))
