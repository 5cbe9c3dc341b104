"""The grid of Γ, L*, distances from the midplane and Λ on which the table is solved."""

from dataclasses import dataclass

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.models.table.variables import angle_coordinate, width_coordinate

#: The largest Γ. It lies far enough beyond 10 for a confidence interval around 10 to close.
MAX_GAMMA = 12.0
MAX_STRETCH = 4.0


@dataclass(frozen=True)
class Grid:
    """Rising nodes of Γ, L*, `variables.distance_of` and Λ: at least six of each.

    The tabulated ratios are 0/0 at Γ = 1 and Λ = 1, and L* cannot be 0 or ∞. The outermost nodes
    must lie so close to those limits that they stand for them.
    """

    gammas: Floats
    lengths: Floats
    distances: Floats
    stretches: Floats

    def coordinates(self) -> list[Floats]:
        """Return the axes of the spline. That of the distance gains a node at each infinity."""
        return [
            np.log(self.gammas),
            width_coordinate(self.lengths),
            angle_coordinate(np.concatenate([[-np.inf], self.distances, [np.inf]])),
            np.log(self.stretches),
        ]


def _log_spaced(last: float, count: int, bend: float) -> Floats:
    """Return `count` nodes from just above 1 to `last`, spaced almost evenly in the logarithm.

    The steps in the logarithm grow from 1 − `bend` to 1 + `bend` times their mean.
    """
    even = np.linspace(0, 1, count)
    return last ** np.maximum(even * (1 - bend) + even**2 * bend, 2e-4)


# Each axis is spaced so that, on slices through the front at Γ = 10, a cubic along it errs by about
# 0.2 % in η and 0.5 % in a₂. Distances crowd at −1, where a steep midplane grazes the cavity.
# fmt: off
GRID = Grid(
    gammas=_log_spaced(MAX_GAMMA, 10, 0.3),
    lengths=np.array([
        1e-4, 0.015, 0.045, 0.1, 0.18, 0.3, 0.46, 0.67, 0.93, 1.27, 1.7, 2.3, 3.2, 4.6, 7, 11.5, 21,
        55, 1e4,
    ]),
    distances=np.array([
        -20, -10, -6.7, -5.2, -4.35, -3.78, -3.36, -3.02, -2.74, -2.49, -2.27, -2.07, -1.89, -1.73,
        -1.58, -1.45, -1.33, -1.23, -1.15, -1.08, -1.02, -0.96, -0.89, -0.8, -0.68, -0.52, -0.32,
        -0.08, 0.18, 0.44, 0.68, 0.87, 1.03, 1.22, 1.5, 1.9, 2.4, 3.05, 3.9, 5.1, 7, 10.5, 20,
    ]),
    stretches=_log_spaced(MAX_STRETCH, 21, 0.4),
)
# fmt: on
