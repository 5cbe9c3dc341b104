"""The stress of transient networks within one time step, and their memory from step to step.

C⁻¹ is taken to be linear in time within a step, for which M is integrated exactly. The part of the
new M that is proportional to the new C⁻¹ adds only a pressure. The rest is known, so the step is an
elastic problem with one more potential, ½ tr(F S Fᵀ) for a known tensor S.
"""

from dataclasses import dataclass

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.models.fe.kinematics import IDENTITY, cofactor_change, volume_curvature

#: Where the five components lie in a 3 × 3 tensor over (ρ, Z, hoop).
_ROWS, _COLUMNS = np.array([[0, 0, 2, 1, 1], [0, 1, 2, 0, 1]])


def as_matrix(components: Floats) -> Floats:
    """Return the 3 × 3 tensors of those five components."""
    matrix = np.zeros((*components.shape[:-1], 3, 3))
    matrix[..., _ROWS, _COLUMNS] = components
    return matrix


def inverse_right_tensor(gradient: Floats) -> Floats:
    """Return C⁻¹ = F⁻¹ F⁻ᵀ of an incompressible solid with the displacement gradient H."""
    cofactor = as_matrix(cofactor_change(gradient) + IDENTITY)
    return cofactor.swapaxes(-1, -2) @ cofactor


@dataclass(frozen=True, eq=False)
class TransientStress:
    """The stress of the transient networks in one time step, and its tangent.

    Its potential is ½ tr(F S Fᵀ) − s (J − 1). The second term frees a resting solid of stress.
    """

    #: The constant second derivative of the first term, as (element, point, 5, 5).
    stiffness: Floats
    #: The factor s, as (element, point, 1).
    modulus: Floats

    def stress(self, gradient: Floats) -> Floats:
        stretched = np.einsum("eqij,eqj->eqi", self.stiffness, gradient + IDENTITY)
        return stretched - self.modulus * (cofactor_change(gradient) + IDENTITY)

    def tangent(self, gradient: Floats) -> Floats:
        return self.stiffness - self.modulus[..., None] * volume_curvature(gradient)


@dataclass(frozen=True, eq=False)
class Memory:
    """The state of the networks at the end of a step. Tensors end in (element, point, 3, 3)."""

    #: Each network's modulus at the quadrature points, and its relaxation time.
    moduli: Floats
    times: Floats
    #: The tensor M of each network, and the solid's inverse right Cauchy-Green tensor C⁻¹.
    remembered: Floats
    inverse: Floats

    @classmethod
    def at_rest(cls, moduli: Floats, times: Floats) -> "Memory":
        """Return the memory of an undeformed gel. `moduli` is (network, element, point)."""
        identity = np.broadcast_to(np.eye(3), (*moduli.shape, 3, 3))
        return cls(moduli, times, identity, identity[0])

    def _known(self, duration: float) -> tuple[Floats, Floats]:
        """Return the known part of each M after a step of that duration, and its share of M."""
        age = np.maximum(duration / self.times, 1e-300)[:, None, None, None, None]
        kept, share = np.exp(-age), -np.expm1(-age) / age
        return kept * self.remembered + (share - kept) * self.inverse, share

    def stress_in(self, duration: float) -> TransientStress:
        """Return the stress that the networks add in a next step of that duration."""
        known, share = self._known(duration)
        summed = np.einsum("neq,neqij->eqij", self.moduli, known)
        stiffness = summed[..., _COLUMNS[:, None], _COLUMNS] * (_ROWS[:, None] == _ROWS)
        return TransientStress(stiffness, np.tensordot(share.ravel(), self.moduli, 1)[..., None])

    def after(self, duration: float, gradient: Floats) -> "Memory":
        """Return the memory after a step that ends at the displacement gradient H."""
        known, share = self._known(duration)
        inverse = inverse_right_tensor(gradient)
        return Memory(self.moduli, self.times, known + (1 - share) * inverse, inverse)
