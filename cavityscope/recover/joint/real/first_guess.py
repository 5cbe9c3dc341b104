"""Where the fit of a real gel starts: the ideal gel's table, and each cavity's own pressures."""

from dataclasses import replace

import lmfit
import numpy as np

from cavityscope.models.catalogue import make_model
from cavityscope.models.materials import NEO_HOOKEAN, inflation_pressure
from cavityscope.models.profiles import gamma_of
from cavityscope.models.rayleigh_ritz import RayleighRitz
from cavityscope.models.stiffness_forms import Form, Line, Step
from cavityscope.models.table import MAX_GAMMA
from cavityscope.recover.curves import make_curves
from cavityscope.recover.gel_parameters import Traits, add, add_step, gel_parameters, hold
from cavityscope.recover.joint.ideal.problem import Problem
from cavityscope.recover.joint.ideal.starts import find_minima
from cavityscope.recover.joint.real.gauss_newton import Experiment, State
from cavityscope.recover.joint.real.residuals import Own
from cavityscope.recover.joint.real.uniform_test import tilt_scores
from cavityscope.recover.local_moduli import fit_locally
from cavityscope.recover.notes import Notes
from cavityscope.recover.series import PRESSURE, Z

_UNKNOWN_LEVEL = 0.2  # ln Λ of a first frame that is not at rest, as a start
_SAFE_GAMMA = 6.0  # a start beyond this may end a path that the true gel completes
_SAFE_LENGTH = 0.2  # radii; a much sharper start would feel no pull toward the true width


def with_gel(experiment: Experiment) -> lmfit.Parameters:
    """The gel's parameters, with Ḡ from the rise of the pressures in an ideal one."""
    moduli = []
    for series in experiment.cavities:
        known = np.isfinite(pressure := series.values[:, PRESSURE])
        if series.has_pressures:
            unit = inflation_pressure(NEO_HOOKEAN, series.a_v[known] / series.reference.radius - 1)
            zero = np.nan_to_num(pressure[series.rest].mean()) * (experiment.settings.rest is None)
            moduli.append(abs(unit @ (pressure[known] - zero)) / (unit @ unit + 1e-300) + 1e-9)
    radius = float(np.median([series.reference.radius for series in experiment.cavities]))
    modulus = float(np.exp(np.mean(np.log(moduli)))) if moduli else None
    return gel_parameters(experiment.settings, radius, modulus)


def first_owns(experiment: Experiment) -> list[Own]:
    owns = []
    for series in experiment.cavities:
        level, rest = 0.0, series.reference
        if series.is_inflated:
            level = _UNKNOWN_LEVEL
        elif experiment.settings.rest == "unknown":
            local = fit_locally(series, experiment.settings, {}, Notes())
            level = (
                float(np.clip(np.log(rest.radius / local.radius_um.value), 0, 1))
                if local
                else _UNKNOWN_LEVEL
            )
            if experiment.domain.needle:
                level = min(level, float(np.log(0.9 * rest.radius / experiment.domain.needle)))
        owns.append(Own(level, rest.origin))
    return owns


def first_guess(experiment: Experiment, uniform: State) -> tuple[Form, lmfit.Parameters]:
    """The form that the user asked for, which is a step for a free profile, and its parameters."""
    settings, parameters = experiment.settings, with_gel(experiment)
    origins, radii = np.array(
        [(s.reference.origin, s.reference.radius) for s in experiment.cavities]
    ).T
    extent = max(np.ptp(origins), radii.max())
    form: Form
    if settings.table:
        form = settings.table
        add(parameters, "table_power", 1, Traits(0.5, mean=1, spread=1), (0, 5))
        add(parameters, "table_shift_um", 0, Traits(radii.min(), spread=extent))
    elif settings.profile == "linear":
        form = Line((origins.min() + origins.max()) / 2)
        add(parameters, "slope_per_um", 0, Traits(0.5 / extent), (-20 / extent, 20 / extent))
    else:
        form = _step(experiment, uniform, parameters)
    fixed = settings.fixed | (
        {} if settings.midplane_um is None else {"midplane_um": settings.midplane_um}
    )
    for name in fixed.keys() & set(form.names):
        hold(parameters, name, fixed[name])
    return form, parameters


def _step(experiment: Experiment, uniform: State, parameters: lmfit.Parameters) -> Step:
    """The best of the table's fits to what the dish and the needle leave of the migration."""
    settings, scores, tried = experiment.settings, tilt_scores(uniform), []
    has_needle = experiment.domain.needle is not None
    grips = (
        (0.0, 0.5, 1.0) if has_needle and parameters["grip"].vary else (parameters["grip"].value,)
    )
    for grip in grips:
        cavities = []
        for series, fit, guess in zip(
            uniform.experiment.cavities,
            uniform.predictions,
            uniform.experiment.z_guesses,
            strict=True,
        ):
            moved = fit.solved + (grip - uniform.values["grip"]) * fit.by.get(
                "grip", 0 * fit.solved
            )
            errors = series.errors.copy()
            errors[:, Z] = guess
            cavities.append(replace(series, values=series.values - moved, errors=errors))
        curves = [curve.binned() for curve in make_curves(cavities, Notes())]
        # A needle may pull a cavity farther than the gradient does.
        for direction in (1, -1) if has_needle else (1 if scores @ abs(scores) > 0 else -1,):
            table = make_model("table"), RayleighRitz(2), MAX_GAMMA, settings.midplane_um
            problem = Problem(curves, direction, *table)
            if direction * sum(curve.delta.sum() for curve in curves) > 0 or not has_needle:
                tried.append((find_minima(problem)[0], problem, grip))
    best, problem, grip = min(tried, key=lambda entry: entry[0].chi_square)
    bounds = np.column_stack([np.exp(problem.bounds[:, 1]), problem.bounds[:, 2]])
    radius = float(np.median(problem.each("radius")))
    gamma = np.clip(gamma_of(np.exp(best.unknowns[0])), 1.01, _SAFE_GAMMA)
    length = np.clip(np.exp(best.unknowns[1]), _SAFE_LENGTH * radius, 30 * problem.extent)
    add_step(parameters, (gamma, length, best.unknowns[2]), radius, bounds)
    parameters["grip"].value = grip
    return Step(settings.step_shape, problem.direction)
