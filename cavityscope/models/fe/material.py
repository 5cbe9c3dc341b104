"""Strain energies, per unit of the local shear modulus."""

from typing import Protocol

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.models.fe.kinematics import cofactor_change, volume_curvature


class Material(Protocol):
    """An isotropic energy W(F), free of stress at F = I. The assembly holds J at 1."""

    def stress(self, gradient: Floats) -> Floats:
        """∂W/∂F at the displacement gradients (…, 5)."""
        ...

    def tangent(self, gradient: Floats) -> Floats:
        """∂²W/∂F², (…, 5, 5)."""
        ...

    def inflation_pressure(self, strain: Floats) -> Floats:
        """The pressure that holds a cavity in the homogeneous solid at Λ = 1 + `strain`."""
        ...


class NeoHookean:
    """W = (I₁ − 3)/2 − (J − 1)."""

    def stress(self, gradient: Floats) -> Floats:
        return gradient - cofactor_change(gradient)

    def tangent(self, gradient: Floats) -> Floats:
        return np.eye(5) - volume_curvature(gradient)

    def inflation_pressure(self, strain: Floats) -> Floats:
        # 5/2 − 2/Λ − 1/(2Λ⁴)
        return 2 * strain / (1 + strain) - np.expm1(-4 * np.log1p(strain)) / 2


NEO_HOOKEAN = NeoHookean()
