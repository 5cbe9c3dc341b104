"""Exact derivatives of η, a₂, a₃ and the pressure, by one adjoint solve for each."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.models.fe.assembly import Body, Residual, Tangent, equations_at
from cavityscope.models.fe.kinematics import IDENTITY
from cavityscope.models.fe.loads import SurfaceTension
from cavityscope.models.fe.memory import as_matrix, inverse_right_tensor
from cavityscope.models.fe.stress import Hyperelastic

#: The observables, in the order of the rows of `Derivatives`.
OBSERVED = ("eta", "a2", "a3", "pressure")


class Derivatives(NamedTuple):
    """The derivatives of the observables at one equilibrium."""

    #: The shape is (observable, input). The inputs are ln G at each node, then the material's b, c,
    #: m, d and e, and the surface tension.
    by_input: Floats
    #: The derivatives by the stress at each point, as (observable, element, point, component).
    by_stress: Floats
    #: The displacement gradient H there.
    gradient: Floats


def derivatives(
    body: Body,
    stretch: float,
    state: Floats,
    lump: Callable[[Floats], Floats],
    tangent: Tangent | None = None,
) -> Derivatives:
    """Return the derivatives of the observables at the equilibrium `state`.

    `lump` comes from `Body.lumping`. If this state's `tangent` is not given, it is computed, which
    raises `LinAlgError` if the state is unstable.
    """
    assert isinstance(body.material, Hyperelastic)
    equations = equations_at(body, stretch, None)
    tangent, gradient = tangent or equations.linearise(state), equations.fields(state)[0]
    deviation, no_dilatation = (
        body.wall_deviation(state),
        0 * tangent.springs * tangent.constraint[..., 0],
    )
    loads = [
        Residual(body.gather(body.edge_unknowns, on_wall), no_dilatation, 0.0)
        for on_wall in body.wall.shape_gradients(stretch, deviation, degrees=(2, 3))
    ]
    loads.append(Residual(np.zeros(body.band.size), no_dilatation, -1.0))
    adjoints = np.array([body.split(tangent.solution(load))[0] for load in loads])
    strains = np.array([body.gradient.of(adjoint[body.unknowns]) for adjoint in adjoints])
    strains *= body.volume[..., None]

    def work(stress: Floats) -> Floats:
        return np.einsum("oeqi,eqi->oeq", strains, stress).reshape(len(OBSERVED), -1)

    by_stiffness = lump(work(body.material.stress(gradient)).reshape(-1, *body.volume.shape))
    by_law = [
        work(change) @ body.modulus.ravel() for change in body.material.stress_derivatives(gradient)
    ]
    tension_forces = SurfaceTension(1.0).forces(
        body.wall, body.wall.sphere(stretch).moved(deviation)
    )
    by_tension = adjoints @ body.gather(body.edge_unknowns, tension_forces)
    return Derivatives(np.column_stack([by_stiffness, *by_law, by_tension]), strains, gradient)


def memory_kernel(body: Body, path: Sequence[Derivatives], nodes: Floats) -> Floats:
    """Return the first-order effect of a network that formed in one state and acts in another.

    The shape is (state observed, state formed, observable, node). The network's modulus is the
    solid's own times the hat function of that node. The states in which it forms are the resting
    one and then those of `path`. Only differences between those have a meaning, since the rest of
    the stress is a pressure.
    """
    formed = np.array([inverse_right_tensor(each.gradient) for each in path])
    formed = np.concatenate([np.broadcast_to(np.eye(3), formed[:1].shape), formed])
    seen = [
        as_matrix(r.gradient + IDENTITY).swapaxes(-1, -2) @ as_matrix(r.by_stress) for r in path
    ]
    points = body.volume.size
    work = np.reshape(seen, (-1, points, 9)).swapaxes(0, 1) @ (
        formed.reshape(-1, points, 9).transpose(1, 2, 0)
    )
    lumped = body.point_hats(nodes) @ work.reshape(points, -1)
    return lumped.reshape(len(nodes), len(path), len(OBSERVED), -1).transpose(1, 3, 2, 0)
