"""Axisymmetric deformation, written in the displacement gradient H = F − I.

Small strains keep all their digits that way. The last axis holds the five components
(ρρ, ρZ, hoop, Zρ, ZZ), where ρZ is ∂u_ρ/∂Z.
"""

import numpy as np

from cavityscope._arrays import Floats

IDENTITY = np.array([1.0, 0.0, 1.0, 0.0, 1.0])


def dilatation(gradient: Floats) -> Floats:
    """J − 1."""
    rr, rz, hoop, zr, zz = np.moveaxis(gradient, -1, 0)
    return (rr + zz + rr * zz - rz * zr) * (1 + hoop) + hoop


def cofactor_change(gradient: Floats) -> Floats:
    """∂J/∂F − I."""
    rr, rz, hoop, zr, zz = np.moveaxis(gradient, -1, 0)
    ring = 1 + hoop
    area = rr + zz + rr * zz - rz * zr
    return np.stack([zz * ring + hoop, -zr * ring, area, -rz * ring, rr * ring + hoop], axis=-1)


def _third_derivative() -> Floats:
    """∂³J/∂F³, which is constant because J = F_hoop (F_ρρ F_ZZ − F_ρZ F_Zρ)."""
    result = np.zeros((5, 5, 5))
    for (i, j), sign in (((0, 4), 1), ((4, 0), 1), ((1, 3), -1), ((3, 1), -1)):
        result[2, i, j] = result[i, 2, j] = result[i, j, 2] = sign
    return result.reshape(5, 25)


_THIRD_DERIVATIVE = _third_derivative()


def volume_curvature(gradient: Floats) -> Floats:
    """∂²J/∂F²."""
    return ((gradient + IDENTITY).reshape(-1, 5) @ _THIRD_DERIVATIVE).reshape(*gradient.shape, 5)


def spherical_inflation(points: Floats, stretch: float) -> tuple[Floats, Floats]:
    """H at `points` (…, 2) when the cavity grows as a sphere, and the unit tensor e_R ⊗ e_R."""
    rho, z = np.moveaxis(points, -1, 0)
    squared = rho**2 + z**2
    swelling = np.expm1(3 * np.log(stretch))
    log_hoop = (np.log1p(swelling / (squared * np.sqrt(squared))) / 3)[..., None]
    radial = np.stack([rho**2, rho * z, 0 * z, rho * z, z**2], axis=-1) / squared[..., None]
    return np.expm1(log_hoop) * (IDENTITY - radial) + np.expm1(-2 * log_hoop) * radial, radial
