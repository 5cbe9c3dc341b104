"""The load on the wall: a pressure P does the work P V on the cavity's volume V = ∫π ρ² dz.

An edge's unknowns are ordered as (component, node).
"""

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.models.fe.cavity_surface import CavitySurface, Meridian, slice_change


def volume_excess(wall: CavitySurface, sphere: Meridian, deviation: Meridian) -> float:
    """V less the volume of the sphere."""
    return np.pi * wall.integral(slice_change(sphere, deviation))


def volume_gradient(wall: CavitySurface, at: Meridian) -> Floats:
    """∂V/∂u, (edge, unknown): the nodal forces of a unit pressure."""
    weights = np.pi * wall.weights
    radial = (2 * at.rho * at.z_slope * weights) @ wall.shape
    return np.hstack([radial, (at.rho**2 * weights) @ wall.slope])


def volume_hessian(wall: CavitySurface, at: Meridian) -> Floats:
    """∂²V/∂u², (edge, unknown, unknown): how those forces follow the wall."""
    weighted = 2 * np.pi * wall.shape.T * wall.weights
    radial = (weighted * at.z_slope[:, None]) @ wall.shape
    mixed = (weighted * at.rho[:, None]) @ wall.slope
    return np.block([[radial, mixed], [mixed.transpose(0, 2, 1), np.zeros_like(radial)]])
