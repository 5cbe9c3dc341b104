"""The cavity's wall in the finite elements: integrals along it, the migration and the modes."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from cavityscope._arrays import Floats
from cavityscope.models.fe.kinematics import SphericalInflation
from cavityscope.models.fe.meshing.element import lagrange, lobatto
from cavityscope.models.fe.meshing.mesh import Mesh

#: The highest Legendre degree reported. Even for a cavity with a waist, at Γ = 10, the modes have
#: fallen to 1e-3 a_V by that degree.
MAX_DEGREE = 32
# Enough points on an edge for that degree, even if one edge comes to span a third of the wall.
_POINTS = 32


@cache
def _edge_rule(degree: int) -> tuple[Floats, Floats, Floats]:
    """Return an edge's quadrature weights, and its shape functions and slopes as (point, node)."""
    points, weights = legendre.leggauss(_POINTS)
    return weights, lagrange(lobatto(degree), points), lagrange(lobatto(degree), points, 1)


class Meridian(NamedTuple):
    """The wall's meridian, or a displacement of it, at the quadrature points (edge, point).

    The slopes are derivatives by the edge's own coordinate, which runs from −1 to 1.
    """

    rho: Floats
    z: Floats
    rho_slope: Floats
    z_slope: Floats

    def moved(self, displacement: "Meridian") -> "Meridian":
        return Meridian(*(here + shift for here, shift in zip(self, displacement, strict=True)))


class CavitySurface:
    """Quadrature along the wall, toward +z. Where it meets a needle, a flat tip closes it."""

    def __init__(self, mesh: Mesh) -> None:
        self.weights, self.shape, self.slope = _edge_rule(mesh.degree)
        self.nodes = mesh.wall
        self.undeformed = self.trace(mesh.points)
        self._inflation = SphericalInflation(np.stack(self.undeformed[:2], axis=-1))
        ends = mesh.points[[mesh.wall[0, 0], mesh.wall[-1, -1]]]
        self._tips = [(rho, z) for rho, z in ends if rho > 0]
        #: a_V and the centroid's z of the closed body at rest.
        self.size, self.centre = 1.0, 0.0
        if self._tips:
            slices = self.undeformed.rho**2 * self.undeformed.z_slope
            self.size = float(np.cbrt(3 / 4 * self.integral(slices)))
            self.centre = self.integral(slices * self.undeformed.z) / self.integral(slices)

    def trace(self, field: Floats) -> Meridian:
        """Return a nodal field (node, 2) interpolated to the wall's quadrature points."""
        nodal = field[self.nodes].transpose(2, 0, 1)
        return Meridian(*(nodal @ self.shape.T), *(nodal @ self.slope.T))

    def sphere(self, stretch: float) -> Meridian:
        """Return the wall after a spherical inflation to that stretch, as in a uniform solid."""
        rho, z, rho_slope, z_slope = self.undeformed
        rr, rz, hoop, zr, zz = self._inflation.gradient(stretch).transpose(2, 0, 1)
        slopes = rr * rho_slope + rz * z_slope, zr * rho_slope + zz * z_slope
        return self.undeformed.moved(Meridian(hoop * rho, hoop * z, *slopes))

    def integral(self, integrand: Floats) -> float:
        """Return the integral along the wall of values (edge, point), by the edges' coordinate."""
        return float((integrand @ self.weights).sum())

    def migration(self, stretch: float, deviation: Meridian) -> float:
        """Return the migration η of a wall with that `deviation` from the inflated sphere.

        It is computed from the change in ∫π ρ² z dz, so that a tiny η is not lost to rounding.
        """
        sphere = self.sphere(stretch)
        wall = sphere.moved(deviation)
        change = slice_change(sphere, deviation) * wall.z
        change += sphere.rho**2 * sphere.z_slope * deviation.z
        shift = 3 / 4 * self.integral(change) / (stretch * self.size) ** 3
        return -(shift + (stretch - 1) * self.centre) / (stretch * self.size)

    def modes(self, stretch: float, deviation: Meridian, eta: float) -> Floats:
        """Return the modes a_k/a_V about the centroid, from degree 0 to `MAX_DEGREE`."""
        sphere, a_v = self.sphere(stretch), stretch * self.size
        amplitudes = self._amplitudes(sphere.moved(deviation), self.centre - eta * a_v)
        if not self._tips:
            # Subtract the error with which the mesh represents a sphere.
            amplitudes -= self._amplitudes(sphere, 0.0)
            amplitudes[0] += stretch
        return amplitudes / a_v

    def shape_gradients(
        self, stretch: float, deviation: Meridian, degrees: tuple[int, ...]
    ) -> list[Floats]:
        """Return the gradients of η and of the modes of those `degrees`, at constant volume.

        Each is by the displacements of the wall's nodes, and has the shape (edge, unknown).
        """
        wall, a_v = self.sphere(stretch).moved(deviation), stretch * self.size
        centre = self.centre - self.migration(stretch, deviation) * a_v

        def gradient(density: Floats) -> Floats:
            """Return the gradient of a quantity that gains `density` per unit of swept area."""
            swept = density * self.weights * np.array([wall.z_slope, -wall.rho_slope])
            return np.hstack(list(swept @ self.shape))

        by_centre = gradient(3 / 2 * wall.rho * (wall.z - centre) / a_v**3)
        closed, gradients = self._closed(wall), [-by_centre / a_v]
        radius = np.hypot(closed.rho, closed.z - centre)
        for k in degrees:
            density = (k + 0.5) * closed.rho / radius**2
            density *= legendre.legval((closed.z - centre) / radius, np.eye(k + 1)[k])
            shifted = self.integral(density * closed.rho_slope) * by_centre
            gradients.append((gradient(density[: len(wall.rho)]) + shifted) / a_v)
        return gradients

    def _closed(self, wall: Meridian) -> Meridian:
        """Return the wall, with each flat tip as one more edge."""
        along = (1 + self.shape @ lobatto(self.shape.shape[1] - 1)) / 2
        for rho, z in self._tips:
            tip = rho * along, z + 0 * along, -np.sign(z) * rho / 2 + 0 * along, 0 * along
            wall = Meridian(*(np.vstack(pair) for pair in zip(wall, tip, strict=True)))
        return wall

    def _amplitudes(self, wall: Meridian, centre: float) -> Floats:
        """Return the Legendre amplitudes of the wall's radius about the point Z = `centre`."""
        wall = self._closed(wall)
        z = wall.z - centre
        radius = np.hypot(wall.rho, z)
        # This is r d(cos θ).
        measure = wall.rho * (wall.rho * wall.z_slope - z * wall.rho_slope) / radius**2
        basis = legendre.legvander((z / radius).ravel(), MAX_DEGREE)
        return (measure * self.weights).ravel() @ basis * (np.arange(MAX_DEGREE + 1) + 0.5)


def slice_change(sphere: Meridian, deviation: Meridian) -> Floats:
    """Return the change in ρ² dz as the wall deviates from the sphere, as (edge, point)."""
    square_change = deviation.rho * (2 * sphere.rho + deviation.rho)
    return square_change * sphere.z_slope + (sphere.rho + deviation.rho) ** 2 * deviation.z_slope
