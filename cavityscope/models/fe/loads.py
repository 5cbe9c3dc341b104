"""Loads on the wall. The pressure P does the work P V on the cavity's volume V = ∫π ρ² dz.

An edge's unknowns are ordered as (component, node).
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.models.fe.cavity_surface import CavitySurface, Meridian, slice_change


def volume_excess(wall: CavitySurface, sphere: Meridian, deviation: Meridian) -> float:
    """Return the volume of the wall with that `deviation`, less the volume of the sphere."""
    return np.pi * wall.integral(slice_change(sphere, deviation))


def volume_gradient(wall: CavitySurface, at: Meridian) -> Floats:
    """Return ∂V/∂u, (edge, unknown): the nodal forces of a unit pressure."""
    weights = np.pi * wall.weights
    radial = (2 * at.rho * at.z_slope * weights) @ wall.shape
    return np.hstack([radial, (at.rho**2 * weights) @ wall.slope])


def volume_hessian(wall: CavitySurface, at: Meridian) -> Floats:
    """Return ∂²V/∂u² as (edge, unknown, unknown), the derivative of `volume_gradient`."""
    weighted = 2 * np.pi * wall.shape.T * wall.weights
    radial = (weighted * at.z_slope[:, None]) @ wall.shape
    mixed = (weighted * at.rho[:, None]) @ wall.slope
    return np.block([[radial, mixed], [mixed.transpose(0, 2, 1), np.zeros_like(radial)]])


class WallLoad(Protocol):
    """A load with a potential energy in the wall's shape, under which a sphere stays a sphere."""

    def forces(self, wall: CavitySurface, at: Meridian) -> Floats:
        """Return the gradient of the load's energy, with the shape (edge, unknown)."""
        ...

    def stiffness(self, wall: CavitySurface, at: Meridian) -> Floats:
        """Return the Hessian of the load's energy, with the shape (edge, unknown, unknown)."""
        ...

    def sphere_pressure(self, stretch: float) -> float:
        """Return what the load adds to the pressure in a sphere."""
        ...


@dataclass(frozen=True)
class SurfaceTension:
    """The `WallLoad` of a surface tension γ, with the energy γ ∫2π ρ ds."""

    tension: float

    def forces(self, wall: CavitySurface, at: Meridian) -> Floats:
        speed, weights = np.hypot(at.rho_slope, at.z_slope), 2 * np.pi * self.tension * wall.weights
        along = weights * at.rho / speed
        radial = (weights * speed) @ wall.shape + (along * at.rho_slope) @ wall.slope
        return np.hstack([radial, (along * at.z_slope) @ wall.slope])

    def stiffness(self, wall: CavitySurface, at: Meridian) -> Floats:
        speed, weights = np.hypot(at.rho_slope, at.z_slope), 2 * np.pi * self.tension * wall.weights
        t_rho, t_z = (at.rho_slope / speed)[..., None], (at.z_slope / speed)[..., None]
        lengthening = np.concatenate([t_rho * wall.slope, t_z * wall.slope], axis=-1)
        turning = np.concatenate([t_z * wall.slope, -t_rho * wall.slope], axis=-1)
        mixed = (np.hstack([wall.shape, 0 * wall.shape]).T * weights) @ lengthening
        bending = turning.transpose(0, 2, 1) @ ((weights * at.rho / speed)[..., None] * turning)
        return bending + mixed + mixed.transpose(0, 2, 1)

    def sphere_pressure(self, stretch: float) -> float:
        return 2 * self.tension / stretch


def wall_loads(tension: float) -> tuple[WallLoad, ...]:
    return (SurfaceTension(tension),) if tension else ()
