"""Starting values for a step of stiffness, from a grid over L and the midplane.

The grid's best local minima are refined against the ideal gel's table, with errors that are wide
enough for any real gel.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import lmfit
import numpy as np
from scipy import ndimage

from cavityscope._arrays import Floats
from cavityscope.models.profiles import alpha_of, gamma_of
from cavityscope.models.table import MAX_GAMMA, Table
from cavityscope.recover.data.curves import Curve

_TRIAL_ALPHA = 0.5  # η is near enough to linear in α for one value to rank the grid
_LENGTHS, _MOST_POSITIONS, _STARTS = 7, 17, 4
# The model counts as wrong by this share of η. That widens the valleys of precise data enough for
# a coarse grid to land in them.
_MODEL_ERROR = 0.1
# A cavity with more frames than this is averaged into this many bins.
_MOST_ROWS = 12


class Start(NamedTuple):
    """A local minimum. `chi_square` is that with the loose errors, and `rows` counts the data."""

    chi_square: float
    rows: int
    direction: int
    #: Γ, L and the midplane.
    values: tuple[float, float, float]


@dataclass(frozen=True)
class _Search:
    """The binned data of a grid search, and the ideal gel's prediction of them."""

    curves: Sequence[Curve]
    direction: int

    @cached_property
    def rows(self) -> Floats:
        """Each frame's A, O, a_V, migration and loose error, as five rows."""
        parts = []
        for curve in self.curves:
            bins = np.argsort(np.argsort(curve.a_v)) * _MOST_ROWS // len(curve.a_v)
            share = (bins == np.unique(bins)[:, None]) / curve.z_err**2
            share /= share.sum(axis=1, keepdims=True)
            a_v, delta = share @ curve.a_v, share @ curve.delta
            variance = share**2 @ curve.z_err**2 + curve.origin_err**2 + (_MODEL_ERROR * delta) ** 2
            parts.append(np.broadcast_arrays(curve.radius, curve.origin, a_v, delta, variance**0.5))
        return np.hstack(parts)

    def predict(self, log_alpha: float, log_length: float, midplane: float) -> Floats:
        """Return each migration over its error. Past the table's last stretch, η is constant."""
        (radius, origin, a_v, _, error), table = self.rows, Table()
        gamma, length = min(gamma_of(np.exp(log_alpha)), MAX_GAMMA), np.exp(log_length) / radius
        offset = self.direction * (midplane - origin) / radius
        stretch = np.clip(a_v / radius, 1, table.last_stretches(gamma, length, offset))
        return self.direction * a_v * table.respond(gamma, length, offset, stretch).eta / error


def find_starts(curves: Sequence[Curve], direction: int, midplane: float | None) -> list[Start]:
    """Return the distinct local minima, the lowest first. `midplane` is None unless it is known."""
    search = _Search(curves, direction)
    radius, origin, a_v, delta, error = search.rows
    data, extent = delta / error, max(np.ptp(origin), a_v.max())
    lengths = np.linspace(np.log(radius.min() / 5), np.log(4 * extent), _LENGTHS)
    midplanes = _midplanes(np.unique(origin), extent) if midplane is None else [midplane]
    grid = np.stack(np.meshgrid(np.log(_TRIAL_ALPHA), lengths, midplanes, indexing="ij"), -1)[0]
    cost = np.empty(grid.shape[:2])
    for index in np.ndindex(cost.shape):
        trial = search.predict(*grid[index])
        factor = np.clip(trial @ data / (trial @ trial + 1e-300), 1e-4, 0.9 / _TRIAL_ALPHA)
        cost[index] = np.sum((factor * trial - data) ** 2)
        grid[index][0] += np.log(factor)
    is_valley = cost <= ndimage.minimum_filter(cost, 3)
    # The best cell at each L also serves, since valleys along L are long and shallow.
    is_valley[np.arange(_LENGTHS), cost.argmin(axis=1)] = True

    def refine(cell: Floats) -> tuple[float, Floats]:
        variables = lmfit.Parameters()
        variables.add("log_alpha", cell[0], min=-10, max=np.log(alpha_of(MAX_GAMMA)))
        variables.add("log_length", cell[1], min=lengths[0] - 3, max=lengths[-1] + 3)
        variables.add("shift", 0, vary=midplane is None, min=-10, max=10)

        def unknowns(trial: lmfit.Parameters) -> Floats:
            return np.array([*trial.valuesdict().values()]) * [1, 1, extent] + [0, 0, cell[2]]

        # lmfit takes square roots of the covariance's diagonal, even where it is negative.
        fit = np.errstate(invalid="ignore")(lmfit.minimize)(
            lambda trial: search.predict(*unknowns(trial)) - data,
            variables,
            "least_squares",
            ftol=1e-4,
            max_nfev=400,
            calc_covar=False,
        )
        return float(fit.residual @ fit.residual), unknowns(fit.params)

    cells = grid[is_valley][np.argsort(cost[is_valley])[:_STARTS]]
    kept: list[tuple[float, Floats]] = []
    for chi_square, found in sorted(map(refine, cells), key=lambda minimum: minimum[0]):
        near = 0.05 * np.array([1, 1, max(np.exp(found[1]), radius.min())])
        if not any(np.all(abs(found - other) < near) for _, other in kept):
            kept.append((chi_square, found))
    return [
        Start(chi_square, len(data), direction, (gamma_of(np.exp(x[0])), np.exp(x[1]), x[2]))
        for chi_square, x in kept
    ]


def _midplanes(origins: Floats, extent: float) -> Floats:
    """Return the midplanes to try, in µm: some among the sorted `origins`, and some beyond them."""
    within = np.quantile(origins, np.linspace(0, 1, min(2 * len(origins) - 1, _MOST_POSITIONS)))
    beyond = extent * np.array([0.15, 0.5, 1.5])
    return np.concatenate([origins[0] - beyond[::-1], within, origins[-1] + beyond])
