"""Exact derivatives of what is measured, by one adjoint solve for each."""

from collections.abc import Callable

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.models.fe.assembly import Body, Residual, Tangent, equations_at
from cavityscope.models.fe.loads import SurfaceTension
from cavityscope.models.fe.stress import Hyperelastic

#: What the rows of `rates` are the derivatives of.
OBSERVED = ("eta", "a2", "a3", "pressure")
# The columns are those of ln G at each node, then b, c, m, d, e and the tension.


def rates(
    body: Body,
    stretch: float,
    state: Floats,
    lump: Callable[[Floats], Floats],
    tangent: Tangent | None = None,
) -> Floats:
    """Derivatives (observed, parameter) at an equilibrium. May raise `LinAlgError`.

    `lump` comes from `Body.lumping`. Without the `tangent` of this state, one is made.
    """
    assert isinstance(body.material, Hyperelastic)
    equations = equations_at(body, stretch, None)
    tangent, gradient = tangent or equations.linearise(state), equations.fields(state)[0]
    deviation, nothing = (
        body.wall_deviation(state),
        0 * tangent.springs * tangent.constraint[..., 0],
    )
    loads = [
        Residual(body.gather(body.edge_unknowns, on_wall), nothing, 0.0)
        for on_wall in body.wall.shape_gradients(stretch, deviation, degrees=(2, 3))
    ]
    loads.append(Residual(np.zeros(body.band.size), nothing, -1.0))
    adjoints = np.array([body.split(tangent.solution(load))[0] for load in loads])
    strains = np.array([body.gradient.of(adjoint[body.unknowns]) for adjoint in adjoints])
    strains *= body.volume[..., None]

    def work(stress: Floats) -> Floats:
        return np.einsum("oeqi,eqi->oeq", strains, stress).reshape(len(OBSERVED), -1)

    by_stiffness = lump(work(body.material.stress(gradient)).reshape(-1, *body.volume.shape))
    by_law = [work(rate) @ body.modulus.ravel() for rate in body.material.stress_rates(gradient)]
    pull = SurfaceTension(1.0).forces(body.wall, body.wall.sphere(stretch).moved(deviation))
    return np.column_stack(
        [by_stiffness, *by_law, adjoints @ body.gather(body.edge_unknowns, pull)]
    )
