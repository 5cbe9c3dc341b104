"""The test for a gradient, against a uniform gel with the same dish, needle and drift."""

from dataclasses import replace

import numpy as np
from scipy import stats

from cavityscope._arrays import Floats
from cavityscope.models.stiffness_forms import Uniform
from cavityscope.recover.gel_parameters import Space, gel_parameters
from cavityscope.recover.joint.real.gauss_newton import FAR, Experiment, State, minimise, start_at
from cavityscope.recover.joint.real.residuals import Own
from cavityscope.recover.series import PRESSURE

_BEYOND_DOUBT = 100.0  # an F ratio that no further round could bring down to chance


def fit_uniform(experiment: Experiment, owns: list[Own]) -> State:
    """A uniform gel in which each cavity is allowed a gradient of its own, to first order.

    Pressures stay out: gauges and cavities differ for other reasons than a gradient.
    """
    data = replace(experiment, cavities=[c.without(PRESSURE) for c in experiment.cavities])
    radius = float(np.median([series.reference.radius for series in data.cavities]))
    space = Space(gel_parameters(data.settings, radius, None))
    state = replace(start_at(data, Uniform(), space, owns), tilted=True)
    # Without bounds the null gel's cavities stay put whatever its material.
    return minimise(
        state, is_enough=lambda s: data.domain.is_unbounded or _ratio(s) > _BEYOND_DOUBT
    )[0]


def _ratio(state: State) -> float:
    null = replace(state, tilted=False, held_scatter=state.scatter).linear
    fall = null.least - state.chi_square
    return fall / len(state.blocks) / state.widening


def chance_if_uniform(state: State) -> float:
    freedom = min(state.scatter.freedom, max(state.freedom, 1))
    return float(stats.f.sf(_ratio(state), len(state.blocks), freedom))


def tilt_scores(state: State) -> Floats:
    """Each cavity's own gradient toward +z, in standard errors."""
    scores, covariance = [], state.linear.covariance
    # Far from uniform, the first order fails, and the drift would be used to make up for that.
    step = state.linear.best * (state.reduced_chi_square < FAR)
    for block in state.blocks:
        last = block.own - 1
        pivot, shared = block.factor[last, last], block.factor[last, block.own : -1]
        error = np.sqrt(state.widening * (1 + shared @ covariance @ shared)) / abs(pivot)
        scores.append(block.whole_step(step)[last] / error)
    return np.array(scores)
