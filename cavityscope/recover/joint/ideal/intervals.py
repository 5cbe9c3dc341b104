"""Intervals from the profile of χ², which stay right when they are skewed or open-ended."""

from dataclasses import dataclass

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.recover.joint.ideal.problem import Minimum
from cavityscope.recover.joint.ideal.solution import Solution

_TOLERANCE = 0.02  # of the interval's half-width
_MOST_STEPS = 25
_LONGEST_STRIDE = 0.5  # of a logarithm, or of the experiment's extent
_MATCHED = 0.3  # of ln α and ln L: RR2, matched to the solver at one point, is trusted this far
_UNSETTLED = "the search for it did not converge"


@dataclass(frozen=True)
class End:
    """The unknowns where a profile ends: at the threshold, unless it `is_open`."""

    unknowns: Floats
    is_open: bool
    #: Why an end is open that the data might have closed.
    doubt: str = ""


class LowerMinimum(Exception):
    """A profile has found a better fit than the best."""

    def __init__(self, minimum: Minimum) -> None:
        self.minimum = minimum


def profile_ends(solution: Solution, index: int, factor: float) -> tuple[End, End]:
    """Where the best χ² with one unknown held has risen by `factor` squared, below and above."""
    allowed = solution.best.chi_square + factor**2 * solution.widening
    rivals = [m for m in solution.minima if m.chi_square < allowed]
    low, high = (pick(rivals, key=lambda m: m.unknowns[index]) for pick in (min, max))
    return _walk(solution, low, index, -1, factor), _walk(solution, high, index, 1, factor)


def _walk(solution: Solution, start: Minimum, index: int, side: int, factor: float) -> End:
    problem, covariance = solution.problem, solution.covariance
    bound = problem.bounds[(side + 1) // 2, index]
    unit = problem.extent if index == 2 else 1.0

    def height(minimum: Minimum) -> float:
        """The root of the rise of χ², which is nearly linear along the way; 1 at the end."""
        rise = (minimum.chi_square - solution.best.chi_square) / solution.widening
        if rise < -0.25:
            raise LowerMinimum(minimum)
        return float(np.sqrt(max(rise, 0))) / factor

    inner, outer = start, None
    way = covariance[index] / covariance[index, index]
    stride = min(factor * np.sqrt(covariance[index, index]), _LONGEST_STRIDE * unit)
    for _ in range(_MOST_STEPS):
        room = abs(bound - inner.unknowns[index])
        if outer is None and room < 1e-6 * unit:
            return End(inner.unknowns, is_open=True)
        if outer is None:
            step = side * min(stride, room)
            # Far from the minimum the valley's direction is only a hint.
            reach = 2 * abs(step) / unit * np.array([1, 1, problem.extent]) + 1e-12
            guess = inner.unknowns + np.clip(way * step, -25 * reach, 25 * reach)
        else:
            share = (1 - height(inner)) / (height(outer) - height(inner))
            guess = inner.unknowns + np.clip(share, 0.1, 0.9) * (outer.unknowns - inner.unknowns)
        found = problem.minimise(guess, solution.whiten, hold=index)
        if abs(height(found) - 1) < _TOLERANCE:
            return _closed(solution, found)
        if height(found) > 1:
            outer = found
            continue
        gained, moved = height(found) - height(inner), found.unknowns - inner.unknowns
        way = moved / moved[index]
        stride = abs(moved[index]) * min((1 - height(found)) / max(gained, 1e-9), 2.5)
        inner = found
    return End(inner.unknowns, is_open=True, doubt=_UNSETTLED)


def _closed(solution: Solution, found: Minimum) -> End:
    problem = solution.problem
    if not found.converged:
        return End(found.unknowns, is_open=True, doubt=_UNSETTLED)
    if np.isnan(problem.respond(problem.model, found.unknowns).eta).any():
        return End(found.unknowns, is_open=True, doubt="the model's paths end before it")
    if problem.correction and np.abs(found.unknowns - problem.correction[0])[:2].max() > _MATCHED:
        return End(found.unknowns, is_open=True, doubt="the solver was not matched that far away")
    return End(found.unknowns, is_open=False)
