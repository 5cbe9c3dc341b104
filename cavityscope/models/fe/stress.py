"""Stress and its tangent, per unit of the local shear modulus."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.models import materials
from cavityscope.models.fe.kinematics import IDENTITY, cofactor_change, volume_curvature
from cavityscope.models.materials import General, Law

_CURVATURE_AT_REST = volume_curvature(np.zeros(5))


class Material(Protocol):
    """An isotropic energy W(F), free of stress at F = I. The assembly holds J at 1."""

    def stress(self, gradient: Floats) -> Floats:
        """Return ∂W/∂F at the displacement gradients (…, 5)."""
        ...

    def tangent(self, gradient: Floats) -> Floats:
        """Return ∂²W/∂F², with the shape (…, 5, 5)."""
        ...

    def inflation_pressure(self, strain: Floats) -> Floats:
        """Return the pressure that holds a cavity in the homogeneous solid at Λ = 1 + `strain`."""
        ...


def _strain(gradient: Floats) -> Floats:
    """Return x = I₁ − 3, with the shape (…, 1)."""
    return np.einsum("...i,...i->...", gradient, gradient + 2 * IDENTITY)[..., None]


def _second_stress(gradient: Floats) -> Floats:
    """Return the stress of the energy (I₂ − 3)/2 − 2 (J − 1), where I₂ = |cof F|²."""
    change = cofactor_change(gradient)
    turned = np.einsum("...ij,...j->...i", volume_curvature(gradient), change)
    return turned + gradient @ _CURVATURE_AT_REST - 2 * change


@dataclass(frozen=True)
class Hyperelastic:
    """A law as a `Material`: its energy, less the multiple of J − 1 that cancels stress at rest."""

    law: Law

    @property
    def _stiffens(self) -> bool:
        return self.law != General(m=self.law.m)

    def stress(self, gradient: Floats) -> Floats:
        stress, m = self._first_stress(gradient), self.law.m
        return (1 - m) * stress + m * _second_stress(gradient) if m else stress

    def _first_stress(self, gradient: Floats) -> Floats:
        """Return the stress of the energy's term in I₁, before it is weighted by 1 − m."""
        stress = gradient - cofactor_change(gradient)
        if self._stiffens:
            stress += self.law.stiffening(_strain(gradient))[0] * (gradient + IDENTITY)
        return stress

    def tangent(self, gradient: Floats) -> Floats:
        curvature, m = volume_curvature(gradient), self.law.m
        tangent = np.eye(5) - curvature
        if self._stiffens:
            value, slope = self.law.stiffening(_strain(gradient))
            whole = gradient + IDENTITY
            tangent += (2 * slope * whole)[..., None] * whole[..., None, :]
            np.einsum("...ii->...i", tangent)[...] += value
        if m:
            second = curvature @ curvature + volume_curvature(cofactor_change(gradient))
            tangent = (1 - m) * tangent + m * (second - 2 * curvature)
        return tangent

    def inflation_pressure(self, strain: Floats) -> Floats:
        return materials.inflation_pressure(self.law, strain)

    def stress_derivatives(self, gradient: Floats) -> list[Floats]:
        """Return the derivatives of the stress by the general law's b, c, m, d and e."""
        x = _strain(gradient)
        by_b = (1 - self.law.m) * x * (gradient + IDENTITY)
        return [
            by_b,
            x * by_b,
            _second_stress(gradient) - self._first_stress(gradient),
            x**2 * by_b,
            x**3 * by_b,
        ]


NEO_HOOKEAN = Hyperelastic(materials.NEO_HOOKEAN)
