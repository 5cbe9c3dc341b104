"""The reference square: shape functions of any degree, pressure modes and quadrature."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from cavityscope._arrays import Floats

# G is sampled on panels that shrink by factors of four toward an element's edges. They resolve a
# layer down to 1e-4 of the element.
_PANEL_EDGES = 1 - np.array([0, 1 / 512, 1 / 128, 1 / 32, 1 / 8, 1 / 2])
# These fewer panels are enough where no layer is much thinner than the elements near the cavity.
_FEW_PANEL_EDGES = 1 - np.array([0, 1 / 4])
# Five points a panel integrate a tanh across it to about five digits.
_PANEL_POINTS = 5


def lagrange(nodes: Floats, points: Floats, derivative: int = 0) -> Floats:
    """Return the Lagrange polynomials of `nodes` (columns), or a derivative, at `points` (rows)."""
    coefficients = np.linalg.inv(legendre.legvander(nodes, len(nodes) - 1))
    return legendre.legval(points, legendre.legder(coefficients, derivative)).T


@cache
def lobatto(degree: int) -> Floats:
    """Return the Gauss-Lobatto points from −1 to 1, at which an edge's nodes lie."""
    inner = legendre.Legendre.basis(degree).deriv().roots().real
    return np.concatenate([[-1.0], inner, [1.0]])


class Square:
    """The reference element, with a displacement of `degree` in each direction.

    Its pressure is discontinuous, and of one degree less. Grids of nodes and of quadrature points
    are numbered with the second coordinate running fastest. `thin_layers` chooses the finer of two
    grids for `sample`.
    """

    def __init__(self, degree: int, thin_layers: bool = True) -> None:
        nodes = lobatto(degree)
        # With one point fewer, elements in a neck collapse in modes that no point sees.
        points, weights = legendre.leggauss(degree + 2)
        value, slope = lagrange(nodes, points), lagrange(nodes, points, 1)
        self.weights = np.kron(weights, weights)
        interior = np.outer(abs(nodes) < 1, abs(nodes) < 1).ravel()
        #: The grid's nodes in the order of the shape functions: those inside the square first.
        self.order = np.argsort(~interior, kind="stable")
        #: The shape functions, as (point, node).
        self.shape = np.kron(value, value)[:, self.order]
        #: Their derivatives, as (point, direction, node).
        self.slopes = np.stack([np.kron(slope, value), np.kron(value, slope)], axis=1)
        self.slopes = self.slopes[..., self.order]

        modes = legendre.legvander(points, degree - 1)
        total = np.add.outer(np.arange(degree), np.arange(degree)).ravel()
        #: The pressure's basis functions, as (point, mode).
        self.pressure = np.kron(modes, modes)[:, total < degree]

        panels = _PANEL_EDGES if thin_layers else _FEW_PANEL_EDGES
        edges = np.concatenate([-panels, [0], panels[::-1]])
        half = np.diff(edges)[:, None] / 2
        panel_points, panel_weights = legendre.leggauss(_PANEL_POINTS)
        fine = (edges[:-1, None] + half * (1 + panel_points)).ravel()
        self._to_fine = lagrange(nodes, fine)
        self._from_fine = (lagrange(points, fine) * (half * panel_weights).reshape(-1, 1)).T
        self._from_fine /= weights[:, None]

    def sample(self, nodal: Floats) -> Floats:
        """Interpolate a field (element, grid node) to a fine grid (element, row, column).

        The grid is densest along the element's edges.
        """
        side = self._to_fine.shape[1]
        return self._to_fine @ nodal.reshape(-1, side, side) @ self._to_fine.T

    def fit_moments(self, samples: Floats) -> Floats:
        """Return values (…, element, point) with the same polynomial moments as fine `samples`.

        Quadrature of these counts a layer that is too thin to hold any quadrature point.
        """
        return (self._from_fine @ samples @ self._from_fine.T).reshape(*samples.shape[:-2], -1)

    def to_samples(self, weights: Floats) -> Floats:
        """Apply the transpose of `fit_moments`, from (…, element, point) to the fine grid."""
        side = len(self._from_fine)
        return (
            self._from_fine.T @ weights.reshape(*weights.shape[:-1], side, side) @ self._from_fine
        )


square = cache(Square)
