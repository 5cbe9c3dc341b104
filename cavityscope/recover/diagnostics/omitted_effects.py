"""How much of a misfit the effects that the model leaves out could explain, to first order.

They compete with every input error, so that an effect of the gel or the rig is not reported as a
mistake in the input. Relaxation is among them only where the fit takes the gel to be elastic.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.models.fading_memory import hereditary_integral
from cavityscope.recover.data.observables import PRESSURE, Z
from cavityscope.recover.data.series import Series
from cavityscope.recover.engine.linear import LinearModel
from cavityscope.recover.engine.objective import Linearisation
from cavityscope.recover.engine.observation import Expectation
from cavityscope.recover.gradient.relaxation import share_names

# The relaxation times that are tried, in lengths of a recording.
_RELAXATION_TIMES = np.array([0.1, 0.4, 1.6])
# The displacement in radii at a stretch of 2, which is about what a bonded needle causes.
_PULL = 0.2


class OmittedEffect(NamedTuple):
    """An effect that the model leaves out, as a few linear terms with Gaussian priors."""

    #: Its name, worded as the subject of a sentence.
    name: str
    #: A function of a cavity, its expectation and the length of a recording. It returns the change
    #: of the data for one prior standard deviation of each term, as (frame, observable, term).
    columns: Callable[[Series, Expectation, float], Floats]
    #: The lower bound of each term.
    low: tuple[float, ...]


def _relaxing_pressure(series: Series, expected: Expectation, duration: float) -> Floats:
    """Return the Prony terms of quasi-linear viscoelasticity, which act on the pressure alone."""
    return _fading_memory(series, expected, duration) * expected.selects(PRESSURE)[:, None]


def _relaxing_gel(series: Series, expected: Expectation, duration: float) -> Floats:
    """Return the pressure's Prony terms, and one term for a contrast that changes with time."""
    memory, is_pressure = _fading_memory(series, expected, duration), expected.selects(PRESSURE)
    return np.dstack([memory * is_pressure[:, None], memory[..., 1] * ~is_pressure])


def _fading_memory(series: Series, expected: Expectation, duration: float) -> Floats:
    """Return ∫ exp(−(t − s)/τ) dy(s) of each elastic observable y, for each relaxation time τ."""
    order, times = np.argsort(series.time), duration * _RELAXATION_TIMES
    memory = hereditary_integral(series.time[order], expected.mechanical[order], times)
    return np.moveaxis(memory, 0, -1)[np.argsort(order)]


def _pull(series: Series, expected: Expectation, _: float) -> Floats:
    """Return a displacement that grows with the radius, as by a needle, and one with the volume."""
    stretch = np.exp(expected.history.log_stretch)
    shapes = _PULL * expected.history.radius * np.column_stack([stretch - 1, (stretch**3 - 1) / 7])
    return shapes[:, None] * expected.selects(Z)[:, None]


RELAXING_PRESSURE = OmittedEffect("Relaxation of the pressure", _relaxing_pressure, (0, 0, 0))
_RELAXING_GEL = OmittedEffect("Relaxation of the gel", _relaxing_gel, (0, 0, 0, -np.inf))
_UNDECLARED = OmittedEffect("The pull of an undeclared needle or dish", _pull, (-np.inf, -np.inf))


def with_effect(point: Linearisation, effect: OmittedEffect) -> LinearModel:
    """Return the point's linear model with the effect's terms as its first coordinates."""
    count, parts = len(effect.low), []
    for series, expected, block in zip(
        point.cavities, point.expectations, point.blocks, strict=True
    ):
        terms = effect.columns(series, expected, point.objective.duration)
        parts.append(replace(block, columns=np.dstack([terms, block.columns])).rows)
    priors = [np.pad(point.prior_rows, ((0, 0), (count, 0))), np.eye(count, parts[0].shape[1])]
    low, high = (
        np.append(effect.low, point.linear.low),
        np.append([np.inf] * count, point.linear.high),
    )
    return LinearModel.of(parts + priors, low, high)


def likeliest_effect(point: Linearisation) -> tuple[OmittedEffect, float]:
    """Return the omitted effect that explains the most, and the χ² that it leaves."""
    effects = [_UNDECLARED] if share_names(point) else [_RELAXING_GEL, _UNDECLARED]
    left = [(effect, with_effect(point, effect).least) for effect in effects]
    return min(left, key=lambda each: each[1])
