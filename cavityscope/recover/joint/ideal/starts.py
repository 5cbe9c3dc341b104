"""Find the joint fit's minima with no starting guess."""

import numpy as np
from scipy import ndimage

from cavityscope._arrays import Floats
from cavityscope.recover.joint.ideal.problem import Minimum, Problem, Whitener

_TRIAL_ALPHA = 0.5  # η is near enough to linear in α for one value to rank the grid
_LENGTHS, _MOST_POSITIONS = 7, 17
# While searching, the model counts as wrong by this share of η. That widens the valleys of precise
# data enough for a coarse grid to land in them.
_LOOSENESS = 0.1
_STARTS = 4


def find_minima(problem: Problem) -> list[Minimum]:
    """Local minima from the best valleys of a grid over L and the midplane, the lowest first."""
    rows = problem.rows
    lengths = np.linspace(np.log(rows.radius.min() / 5), np.log(4 * problem.extent), _LENGTHS)
    midplanes = _midplanes(problem)
    grid = np.stack(np.meshgrid(np.log(_TRIAL_ALPHA), lengths, midplanes, indexing="ij"), -1)[0]
    whiten = _loose(problem)
    data, cost = whiten(rows.delta), np.empty(grid.shape[:2])
    for index in np.ndindex(cost.shape):
        trial = whiten(problem.delta(grid[index]))
        factor = np.clip(trial @ data / (trial @ trial + 1e-300), 1e-4, 0.9 / _TRIAL_ALPHA)
        cost[index] = np.sum((factor * trial - data) ** 2)
        grid[index][0] += np.log(factor)
    valley = cost <= ndimage.minimum_filter(cost, 3)
    # The best cell at each L also serves, since valleys along L are long and shallow.
    valley[np.arange(_LENGTHS), cost.argmin(axis=1)] = True
    starts = grid[valley][np.argsort(cost[valley])[:_STARTS]]
    return distinct([problem.minimise(start, whiten) for start in starts], problem)


def distinct(minima: list[Minimum], problem: Problem) -> list[Minimum]:
    kept: list[Minimum] = []
    for minimum in sorted(minima, key=lambda m: m.chi_square):
        near = 100 * np.abs(problem.steps(minimum.unknowns))
        if not any(np.all(np.abs(minimum.unknowns - k.unknowns) < near) for k in kept):
            kept.append(minimum)
    return kept


def _midplanes(problem: Problem) -> Floats:
    if problem.known_midplane is not None:
        return np.array([problem.known_midplane])
    origins = np.unique(problem.rows.origin)
    within = np.quantile(origins, np.linspace(0, 1, min(2 * len(origins) - 1, _MOST_POSITIONS)))
    beyond = problem.extent * np.array([0.15, 0.5, 1.5])
    return np.concatenate([origins[0] - beyond[::-1], within, origins[-1] + beyond])


def _loose(problem: Problem) -> Whitener:
    rows = problem.rows
    own = np.hypot(problem.joined("z_err"), _LOOSENESS * rows.delta)
    return Whitener.of(
        np.hypot(own, problem.each("origin_err")[rows.cavity]), np.zeros((len(own), 1))
    )
