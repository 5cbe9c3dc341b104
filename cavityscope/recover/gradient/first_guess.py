"""The point from which the fit of a profile starts."""

from dataclasses import replace

import numpy as np

from cavityscope.models.neighbours.field import TILT
from cavityscope.models.stiffness_forms import Form, Line, Step
from cavityscope.models.table import MAX_GAMMA
from cavityscope.recover.data.curves import make_curves
from cavityscope.recover.data.observables import X, Z
from cavityscope.recover.engine.layout import as_if_alone, motion_tilt, own_motion
from cavityscope.recover.engine.objective import Linearisation, Objective
from cavityscope.recover.engine.parameters import Parameter, Parameters
from cavityscope.recover.gradient.experiment import Experiment
from cavityscope.recover.gradient.grid_search import Start, find_starts
from cavityscope.recover.gradient.presets import LEAST_GAMMA, TILT_PARAMETER, step_parameters
from cavityscope.recover.gradient.uniform_gel import likely_direction
from cavityscope.recover.notes import Notes

# From a start with a larger Γ, the model may fail at stretches that the true gel reaches.
_SAFE_GAMMA = 6.0
# A local minimum is dropped if its χ² exceeds twice the best one's by this much.
_RIVAL = 20.0


def first_guesses(experiment: Experiment, uniform: Linearisation) -> list[Objective]:
    """Return starts for the profile that the user asked for, the most promising first.

    A free profile starts as a step. `uniform` is the fit of a uniform gel to the same cavities.
    """
    settings, gel, extent = experiment.settings, experiment.gel_parameters(), experiment.extent
    if experiment.layout:
        pairs = zip(uniform.cavities, uniform.expectations, strict=True)
        tilt = motion_tilt(np.vstack([own_motion(series, each.pushed) for series, each in pairs]))
        gel = gel.plus({TILT: TILT_PARAMETER._replace(value=settings.fixed.get(TILT, tilt))})
    starts: list[tuple[Form, Parameters]]
    if settings.table:
        power = Parameter(1, 0.5, 0, 5, prior_mean=1, prior_sd=1)
        shift = Parameter(0, min(experiment.radii), prior_sd=extent)
        starts = [(settings.table, gel.plus({"table_power": power, "table_shift_um": shift}))]
    elif settings.profile == "linear":
        line = Line((min(experiment.origins) + max(experiment.origins)) / 2)
        slope = Parameter(0, 0.5 / extent, -20 / extent, 20 / extent)
        starts = [(line, gel.plus({"slope_per_um": slope}))]
    else:
        starts = [_step(experiment, *each) for each in _search(experiment, uniform, gel)]
    known = {} if settings.midplane_um is None else {"midplane_um": settings.midplane_um}
    return [experiment.objective(form, p.holding(settings.fixed | known)) for form, p in starts]


def _search(
    experiment: Experiment, uniform: Linearisation, gel: Parameters
) -> list[tuple[Start, Parameters]]:
    """Return the grid search's best minima, each with the gel's parameters that it assumed.

    The displacements by the needle, the container and the neighbours are subtracted first.
    """
    has_needle, found = experiment.settings.domain.needle is not None, []
    gels = [gel]
    if has_needle and gel["grip"].vary:
        gels = [gel.changed("grip", value=grip) for grip in (0.0, 0.5, 1.0)]
    for trial in gels:
        change = trial.values.get("grip", 0) - uniform.parameters.values.get("grip", 0)
        cavities = []
        for series, expected in zip(uniform.cavities, uniform.expectations, strict=True):
            pull = expected.split(expected.mechanical + change * expected.jacobian.get("grip", 0))
            series = replace(series, errors={**series.errors, Z: series.error_shapes[Z]})
            if layout := experiment.layout:
                pulled = np.column_stack([pull[X], pull[Z]])
                cavities.append(as_if_alone(series, pulled, layout, trial.values))
            else:
                cavities.append(series.with_values({Z: series.values[Z] - pull[Z]}))
        curves, direction = make_curves(cavities, Notes()), likely_direction(uniform)
        # A needle or the neighbours may move a cavity farther than the gradient does.
        if has_needle or experiment.layout:
            direction = 1 if sum(curve.delta.sum() for curve in curves) > 0 else -1
        found += [
            (s, trial) for s in find_starts(curves, direction, experiment.settings.midplane_um)
        ]
    found.sort(key=lambda each: each[0].chi_square)
    return [each for each in found if each[0].chi_square < 2 * found[0][0].chi_square + _RIVAL]


def _step(experiment: Experiment, start: Start, gel: Parameters) -> tuple[Form, Parameters]:
    """Return the form and the parameters of a step that starts at a minimum of the grid search."""
    settings, (gamma, length, midplane) = experiment.settings, start.values
    gamma = max(gamma, LEAST_GAMMA) if settings.is_ideal else np.clip(gamma, 1.01, _SAFE_GAMMA)
    values = float(min(gamma, MAX_GAMMA)), min(length, 30 * experiment.extent), midplane
    step = gel.plus(
        step_parameters(values, experiment.origins, experiment.radii, experiment.extent)
    )
    if settings.model == "table":
        step = step.changed("gamma", high=MAX_GAMMA)
    return Step(settings.step_shape, start.direction), step
