"""Axisymmetric deformation, written in the displacement gradient H = F − I.

Working with H instead of F keeps small strains from being lost to rounding. The last axis holds the
five components (ρρ, ρZ, hoop, Zρ, ZZ), where ρZ is ∂u_ρ/∂Z.
"""

import numpy as np

from cavityscope._arrays import Floats

IDENTITY = np.array([1.0, 0.0, 1.0, 0.0, 1.0])


def dilatation(gradient: Floats) -> Floats:
    """Return the relative change of volume J − 1, where J = det F."""
    rr, rz, hoop, zr, zz = gradient.T
    return ((rr + zz + rr * zz - rz * zr) * (1 + hoop) + hoop).T


def cofactor_change(gradient: Floats) -> Floats:
    """Return ∂J/∂F − I, which is the cofactor of F less the identity."""
    rr, rz, hoop, zr, zz = gradient.T
    ring = 1 + hoop
    result = np.empty_like(gradient)
    parts = result.T
    parts[0], parts[4] = zz * ring + hoop, rr * ring + hoop
    parts[1], parts[3] = -zr * ring, -rz * ring
    parts[2] = rr + zz + rr * zz - rz * zr
    return result


def _third_derivative() -> Floats:
    """Return ∂³J/∂F³, which is constant because J = F_hoop (F_ρρ F_ZZ − F_ρZ F_Zρ)."""
    result = np.zeros((5, 5, 5))
    for (i, j), sign in (((0, 4), 1), ((4, 0), 1), ((1, 3), -1), ((3, 1), -1)):
        result[2, i, j] = result[i, 2, j] = result[i, j, 2] = sign
    return result.reshape(5, 25)


_THIRD_DERIVATIVE = _third_derivative()


def volume_curvature(gradient: Floats) -> Floats:
    """Return ∂²J/∂F², with the shape (…, 5, 5)."""
    return ((gradient + IDENTITY).reshape(-1, 5) @ _THIRD_DERIVATIVE).reshape(*gradient.shape, 5)


def sphere_displacement(points: Floats, stretch: float) -> Floats:
    """Return the displacement of `points` (n, 2) when the cavity grows as a sphere."""
    cubed = np.hypot(*points.T)[:, None] ** 3
    return points * np.expm1(np.log1p(np.expm1(3 * np.log(stretch)) / cubed) / 3)


class SphericalInflation:
    """The deformation at `points` (…, 2) of an incompressible solid around a growing sphere."""

    def __init__(self, points: Floats) -> None:
        rho, z = points[..., 0], points[..., 1]
        squared = (rho**2 + z**2)[..., None]
        self._cubed = squared * np.sqrt(squared)
        #: The unit tensor e_R ⊗ e_R.
        self.radial = np.stack([rho**2, rho * z, 0 * z, rho * z, z**2], axis=-1) / squared
        self._around = IDENTITY - self.radial

    def gradient(self, stretch: float) -> Floats:
        """Return the displacement gradient (…, 5) when the cavity has that stretch."""
        log_hoop = np.log1p(np.expm1(3 * np.log(stretch)) / self._cubed) / 3
        return np.expm1(log_hoop) * self._around + np.expm1(-2 * log_hoop) * self.radial
