"""The reference square: shape functions of any degree, pressure modes and quadrature."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from cavityscope._arrays import Floats

# Panels that close in on an edge by factors of four see a layer down to 1e-4 of an element.
_PANEL_EDGES = 1 - np.array([0, 1 / 512, 1 / 128, 1 / 32, 1 / 8, 1 / 2])
# Those that serve where no layer is much thinner than the elements near the cavity.
_FEW_PANEL_EDGES = 1 - np.array([0, 1 / 4])
# Five points a panel integrate a tanh across it to about five digits.
_PANEL_POINTS = 5


def lagrange(nodes: Floats, points: Floats, derivative: int = 0) -> Floats:
    """Return the Lagrange polynomials of `nodes` (columns) at `points` (rows)."""
    coefficients = np.linalg.inv(legendre.legvander(nodes, len(nodes) - 1))
    return legendre.legval(points, legendre.legder(coefficients, derivative)).T


@cache
def lobatto(degree: int) -> Floats:
    """Return where the nodes lie along an edge, from −1 to 1."""
    inner = legendre.Legendre.basis(degree).deriv().roots().real
    return np.concatenate([[-1.0], inner, [1.0]])


class Square:
    """Displacement of `degree` in each direction, and discontinuous pressure of one degree less.

    Grids of nodes and of quadrature points are numbered with the second coordinate running fastest.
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
        #: (point, node)
        self.shape = np.kron(value, value)[:, self.order]
        #: (point, direction, node)
        self.slopes = np.stack([np.kron(slope, value), np.kron(value, slope)], axis=1)
        self.slopes = self.slopes[..., self.order]

        modes = legendre.legvander(points, degree - 1)
        total = np.add.outer(np.arange(degree), np.arange(degree)).ravel()
        #: (point, mode)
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
        """Return a field (element, grid node) on a fine grid that is densest along the element's
        edges.
        """
        side = self._to_fine.shape[1]
        return self._to_fine @ nodal.reshape(-1, side, side) @ self._to_fine.T

    def fit_moments(self, samples: Floats) -> Floats:
        """Values (…, element, point) with the same polynomial moments as the fine `samples`.

        Quadrature of these counts a layer that is too thin to hold any quadrature point.
        """
        return (self._from_fine @ samples @ self._from_fine.T).reshape(*samples.shape[:-2], -1)

    def to_samples(self, weights: Floats) -> Floats:
        """Return the transpose of `fit_moments`: from (…, element, point) to the fine
        grid's shape.
        """
        side = len(self._from_fine)
        return (
            self._from_fine.T @ weights.reshape(*weights.shape[:-1], side, side) @ self._from_fine
        )


square = cache(Square)
