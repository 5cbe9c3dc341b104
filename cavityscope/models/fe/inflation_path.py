"""The inflation of one cavity on one mesh."""

from typing import NamedTuple

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.models.fe.assembly import Body
from cavityscope.models.fe.cavity_surface import MAX_DEGREE
from cavityscope.models.fe.continuation import Continuation
from cavityscope.models.fe.material import NEO_HOOKEAN, Material
from cavityscope.models.fe.mesh import build_mesh
from cavityscope.models.profiles import Profile, alpha_of, tanh

# Beyond this Λ the mesh's near field and its outer boundary are too close to the cavity.
_LARGEST_STRETCH = 20.0
# A gradient this wide or this far away moves the cavity by less than rounding error. Larger ones
# are scaled down to it, which keeps the cavity's own modulus and a mesh of finite size.
_LARGEST_SCALE = 1e16


class Curves(NamedTuple):
    """One row for each stretch; NaN past the end of the path."""

    eta: Floats
    pressure: Floats
    modes: Floats


class InflationPath:
    """Solves as far as it is asked to, and remembers."""

    def __init__(
        self,
        gamma: float,
        length: float,
        offset: float,
        *,
        degree: int,
        tolerance: float,
        refinement: float = 1.0,
        profile: Profile = tanh,
        material: Material = NEO_HOOKEAN,
    ) -> None:
        alpha = alpha_of(gamma)
        shrink = max(length / _LARGEST_SCALE, abs(offset) / _LARGEST_SCALE, 1.0)
        length, offset = length / shrink, offset / shrink
        mesh = build_mesh(length, offset, degree, refinement)
        self._body = Body(mesh, lambda z: 1 + alpha * profile((z - offset) / length), material)
        self._steps = Continuation(self._body, tolerance)

    def last_stretch(self, up_to: float) -> float:
        """`up_to`, or the smaller Λ at which the path ends."""
        return self._steps.reach(min(up_to, _LARGEST_STRETCH))

    def at(self, stretches: Floats) -> Curves:
        body = self._body
        eta, pressure = np.full((2, len(stretches)), np.nan)
        modes = np.full((len(stretches), MAX_DEGREE + 1), np.nan)
        for row, stretch in enumerate(stretches):
            if stretch > _LARGEST_STRETCH:
                continue
            state = self._steps.state_at(stretch)
            if state is not None:
                deviation = body.wall_deviation(state)
                eta[row] = body.wall.migration(stretch, deviation)
                pressure[row] = body.sphere_pressure(stretch) + body.split(state)[2]
                modes[row] = body.wall.modes(stretch, deviation, eta[row])
        return Curves(eta, pressure, modes)
