"""One problem for the solver. Lengths are in resting radii from the cavity's resting centre."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.models.domain import Domain
from cavityscope.models.fe.loads import WallLoad
from cavityscope.models.fe.meshing.boxed import boxed_mesh
from cavityscope.models.fe.meshing.mesh import Mesh
from cavityscope.models.fe.meshing.polar import polar_mesh
from cavityscope.models.fe.stress import NEO_HOOKEAN, Material
from cavityscope.models.profiles import Profile, alpha_of

# A gradient this wide or this far away moves the cavity by less than rounding error. Larger ones
# are scaled down to it, which keeps the cavity's own modulus and a mesh of finite size.
_LARGEST_SCALE = 1e16


@dataclass(frozen=True)
class Stiffness:
    """G as a function of Z, with the length and the Z of its step, which the mesh follows."""

    modulus: Callable[[Floats], Floats] = np.ones_like
    length: float = 1.0
    offset: float = 0.0

    @classmethod
    def step(cls, gamma: float, length: float, offset: float, profile: Profile) -> "Stiffness":
        """Return the step G/Ḡ = 1 + α f((Z − offset)/length) of contrast Γ and shape `profile`."""
        alpha = alpha_of(gamma)
        shrink = max(length / _LARGEST_SCALE, abs(offset) / _LARGEST_SCALE, 1.0)
        length, offset = length / shrink, offset / shrink
        return cls(lambda z: 1 + alpha * profile((z - offset) / length), length, offset)


@dataclass(frozen=True)
class Case:
    """The gel around one cavity: its stiffness, material and boundaries, and the wall's loads."""

    stiffness: Stiffness
    material: Material = NEO_HOOKEAN
    #: What acts on the wall besides the cavity's pressure.
    loads: tuple[WallLoad, ...] = ()
    domain: Domain = field(default_factory=Domain)

    def mesh(self, degree: int, refinement: float) -> Mesh:
        """Return a mesh of that degree. `refinement` multiplies the elements in each direction."""
        front = self.stiffness.length, self.stiffness.offset
        if self.domain.is_unbounded:
            return polar_mesh(*front, degree, refinement)
        return boxed_mesh(self.domain, *front, degree, refinement)
