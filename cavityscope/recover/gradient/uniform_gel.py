"""The null hypothesis: a uniform gel with the same dish, needle and drift.

Each cavity is also allowed a gradient of its own, to first order, which the models call its "tilt".
"""

from dataclasses import replace

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.models.stiffness_forms import Uniform
from cavityscope.recover.data.observables import PRESSURE
from cavityscope.recover.engine.fitter import Fit, minimise
from cavityscope.recover.engine.objective import FAR, Linearisation
from cavityscope.recover.gradient.experiment import Experiment

_DECISIVE = 100.0  # an F ratio that no further round of the fit could make insignificant


def without_pressures(experiment: Experiment) -> Experiment:
    """Return the experiment without its pressures, which may differ even in a uniform gel."""
    return replace(
        experiment, observables=tuple(o for o in experiment.observables if o != PRESSURE)
    )


def fit_uniform(experiment: Experiment) -> Fit:
    """Return the fit of the uniform gel with each cavity's tilt. May raise `Unsupported`."""
    data = without_pressures(experiment)
    objective = replace(
        data.objective(Uniform(), data.gel_parameters()), per_cavity_parameter="tilt"
    )

    def is_decided(point: Linearisation) -> bool:
        least = _DECISIVE * len(point.cavities) * point.variance_inflation
        return data.domain.is_unbounded or _gain_of_tilts(point) > least

    return minimise(objective.start(), stop=is_decided)


def _gain_of_tilts(uniform: Linearisation) -> float:
    """Return how much χ² falls when each cavity is allowed a tilt."""
    return (
        uniform.changed(per_cavity_parameter=None, noise=uniform.noise).chi_square
        - uniform.chi_square
    )


def tilts_p_value(uniform: Linearisation) -> float:
    """Return the p-value of the F test that every tilt is zero."""
    return uniform.p_value(_gain_of_tilts(uniform), len(uniform.cavities))


def tilt_scores(uniform: Linearisation) -> Floats:
    """Return each cavity's own gradient toward +z, in standard errors."""
    # In a strong gradient the first-order model fails, and the fit would compensate with drift. The
    # shared parameters are then not moved.
    scores, step = [], uniform.linear.best * (uniform.reduced_chi_square < FAR)
    for block in uniform.blocks:
        pivot, shared = block.weighting.factors[1][-1, -1], block.coupling[-1, :-1]
        variance = uniform.variance_inflation * (1 + shared @ uniform.linear.covariance @ shared)
        scores.append(block.nuisance_step(step)[-1] * abs(pivot) / np.sqrt(variance))
    return np.array(scores)


def likely_direction(uniform: Linearisation) -> int:
    """Return +1 if the tilts say that the gel is stiffer toward +z, and otherwise −1."""
    scores = tilt_scores(uniform)
    return 1 if scores @ abs(scores) > 0 else -1
