"""The discrete equilibrium of the solid and its cavity.

The energy ∫G W dV is stationary under two constraints: J = 1, whose multiplier is the pressure in
the solid, and the cavity's volume, whose multiplier is the cavity pressure. Every unknown is a
deviation from the exact inflation of a homogeneous solid with the wall's mean modulus. In a solid
without bounds, that solution's own discrete residual is subtracted, so that the error of the mesh
scales with α.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from cavityscope._arrays import Floats
from cavityscope.models.fe import kinematics, loads
from cavityscope.models.fe.banded import Band, Factors
from cavityscope.models.fe.case import Case
from cavityscope.models.fe.cavity_surface import CavitySurface, Meridian
from cavityscope.models.fe.memory import TransientStress
from cavityscope.models.fe.meshing.element import square
from cavityscope.models.fe.meshing.mesh import Indices, Mesh
from cavityscope.models.fe.strain_operator import StrainOperator

# The constraints enter the Newton matrix, but not the residual, as penalty springs this many times
# stiffer than the solid. Stiffer springs would make the factorisation less accurate, and softer
# ones would need more iterations.
_PENALTY = 1e3


class Body:
    """The discretised solid: all that stays the same while its cavity is inflated.

    A state of it is one vector of length `size`, which `split` takes apart. With `thin_layers`, G
    is sampled finely enough for a step that is much thinner than the elements.
    """

    def __init__(self, case: Case, mesh: Mesh, *, thin_layers: bool = True) -> None:
        self._element = element = square(mesh.degree, thin_layers)
        self.material, self.loads, modulus = case.material, case.loads, case.stiffness.modulus
        self.wall = CavitySurface(mesh)
        nodes = mesh.elements[:, element.order]
        nodal = mesh.points[nodes]
        points = element.shape @ nodal
        self.inflation = kinematics.SphericalInflation(points)
        jacobian = element.slopes @ nodal[:, None]
        rho, self._point_heights = points[..., 0], points[..., 1]
        #: The volume that each quadrature point stands for, as (element, point).
        self.volume = 2 * np.pi * rho * abs(np.linalg.det(jacobian)) * element.weights

        self._heights = element.sample(mesh.points[mesh.elements, 1])
        self._samples = samples = modulus(self._heights)
        # Fitted moments can undershoot beside a thin layer, at contrasts in the hundreds.
        floor = samples.min(axis=(1, 2))[:, None] / 4
        self.modulus = np.maximum(element.fit_moments(samples), floor)
        rest = self.wall.undeformed
        self.wall_modulus = self.wall.integral(modulus(rest.z) * rest.z_slope) / 2

        self.gradient = StrainOperator(element, jacobian, rho)
        self.unknowns: Indices = np.stack([2 * nodes, 2 * nodes + 1], -1).reshape(len(nodes), -1)
        self.edge_unknowns = np.hstack([2 * mesh.wall, 2 * mesh.wall + 1])

        root = np.sqrt(self.volume)[..., None]
        #: The pressure's basis functions as (element, point, mode), orthonormal over each element.
        self.pressure_modes = np.linalg.qr(root * element.pressure)[0] / root

        fixed = np.zeros(mesh.points.shape, bool)
        fixed[:, 0] = mesh.points[:, 0] == 0
        self.is_bounded, self._points = mesh.bonded is not None, mesh.points
        if mesh.bonded is not None and mesh.bonded.any():
            fixed[mesh.bonded] = True
        else:
            fixed[np.argmax(mesh.points[:, 0]), 1] = True
        inner = 2 * (mesh.degree - 1) ** 2
        self.band = Band(self.unknowns, inner, self.edge_unknowns, fixed.ravel())
        self.size = fixed.size + len(rho) * element.pressure.shape[1] + 1

    def split(self, state: Floats) -> tuple[Floats, Floats, float]:
        """Return a state's nodal displacements, pressures (element, mode) and cavity pressure.

        The displacements are flat, with the ρ and the Z of each node in turn. All three parts are
        deviations from the spherical inflation of a homogeneous solid.
        """
        count = self.band.size
        return state[:count], state[count:-1].reshape(len(self.volume), -1), state[-1]

    def at_points(self, field: Callable[[Floats], Floats]) -> Floats:
        """Return a modulus, given as a function of Z, at the quadrature points (element, point)."""
        return np.maximum(self._element.fit_moments(field(self._heights)), 0)

    def lumping(self, nodes: Floats) -> Callable[[Floats], Floats]:
        """Return the chain rule from G at the quadrature points to ln G at rising `nodes` of Z.

        The returned function takes derivatives (observable, element, point) to (observable, node).
        A change of ln G is taken to be linear between the nodes, and constant beyond them.
        """
        hats = _hats(nodes, self._heights, self._samples)
        return lambda derivatives: np.array(
            [hats @ self._element.to_samples(r).ravel() for r in derivatives]
        )

    def point_hats(self, nodes: Floats) -> sparse.csc_array:
        """Return a coarser `lumping` as a matrix (node, point), by plain quadrature."""
        return _hats(nodes, self._point_heights, self.modulus)

    def carried(self, stretch: float) -> Floats:
        """Return what must be added to a state to give the whole displacement in a bounded solid.

        Beside a bonded face, the whole displacement is the better quantity to extrapolate. In an
        unbounded solid the state itself is extrapolated, and this returns zeros.
        """
        state = np.zeros(self.size)
        if self.is_bounded:
            state[: self.band.size] = kinematics.sphere_displacement(self._points, stretch).ravel()
        return state

    def wall_forces(self, wall: Meridian, pressure: float) -> Floats:
        """Return the forces that push the wall outward, with the shape (edge, unknown)."""
        forces = pressure * loads.volume_gradient(self.wall, wall)
        return forces - sum(load.forces(self.wall, wall) for load in self.loads)

    def sphere_pressure(self, stretch: float) -> float:
        """Return the cavity's pressure in the homogeneous solid from which states deviate."""
        elastic = self.wall_modulus * float(self.material.inflation_pressure(np.array(stretch - 1)))
        return elastic + sum(load.sphere_pressure(stretch) for load in self.loads)

    def wall_deviation(self, state: Floats) -> Meridian:
        """Return the displacement of the cavity's wall from the inflated sphere."""
        return self.wall.trace(self.split(state)[0].reshape(-1, 2))

    def gather(self, unknowns: Indices, values: Floats) -> Floats:
        """Return the global vector that sums `values` at the indices `unknowns`."""
        return np.bincount(unknowns.ravel(), values.ravel(), self.band.size).astype(float)

    def nodal_forces(self, stress: Floats) -> Floats:
        """Return the global vector of internal forces for a stress (element, point, 5)."""
        return self.gather(self.unknowns, self.gradient.forces(stress, self.volume[:, None]))


def _hats(nodes: Floats, heights: Floats, modulus: Floats) -> sparse.csc_array:
    """Return the nodes' hat functions times the modulus, as a matrix (node, height)."""
    index = np.interp(heights.ravel(), nodes, np.arange(len(nodes)))
    below = np.minimum(index.astype(int), len(nodes) - 2)
    shares = np.column_stack([below + 1 - index, index - below]) * modulus.reshape(-1, 1)
    columns, starts = (below[:, None] + [0, 1]).ravel(), 2 * np.arange(len(index) + 1)
    return sparse.csr_array((shares.ravel(), columns, starts), (len(index), len(nodes))).T


@dataclass(frozen=True)
class Residual:
    """How far a state is from satisfying the equations."""

    #: The unbalanced force on each displacement unknown.
    force: Floats
    #: The integral of J − 1 against each pressure mode, as (element, mode).
    dilatation: Floats
    #: The cavity's volume less the prescribed one.
    volume: float


class Equilibrium:
    """The equations at one stretch. `transient` is what a relaxing gel adds in this time step."""

    def __init__(self, body: Body, stretch: float, transient: TransientStress | None) -> None:
        self.body, self._transient = body, transient
        material, scale = body.material, body.wall_modulus
        self._sphere = body.wall.sphere(stretch)
        self._gradient = body.inflation.gradient(stretch)
        hoop = self._gradient[..., 2]
        stress = material.stress(self._gradient)
        # Each shell bears the pressure that would hold a cavity at the shell's own stretch.
        radial_stress = np.einsum("eqi,eqi->eq", stress, body.inflation.radial) / (1 + hoop) ** 2
        self._pressure = scale * (radial_stress + material.inflation_pressure(hoop))
        self._cavity = body.sphere_pressure(stretch)
        cofactor = kinematics.cofactor_change(self._gradient) + kinematics.IDENTITY
        subtracted = not body.is_bounded
        self._stress = subtracted * (scale * stress - self._pressure[..., None] * cofactor)
        self._load = subtracted * body.wall_forces(self._sphere, self._cavity)

    def fields(self, state: Floats) -> tuple[Floats, Floats, float]:
        """Return the displacement gradient H, the solid's pressure and the cavity's pressure.

        The first two are at the quadrature points, as (element, point, 5) and (element, point).
        """
        body = self.body
        displacement, modes, cavity = body.split(state)
        gradient = self._gradient + body.gradient.of(displacement[body.unknowns])
        pressure = self._pressure + (body.pressure_modes @ modes[..., None])[..., 0]
        return gradient, pressure, self._cavity + cavity

    def residual(self, state: Floats) -> Residual:
        body = self.body
        gradient, pressure, cavity = self.fields(state)
        dilatation = kinematics.dilatation(gradient)
        cofactor = kinematics.cofactor_change(gradient) + kinematics.IDENTITY
        stress = body.modulus[..., None] * body.material.stress(gradient)
        if self._transient:
            stress += self._transient.stress(gradient)
        stress -= pressure[..., None] * cofactor + self._stress
        deviation = body.wall_deviation(state)
        load = body.wall_forces(self._sphere.moved(deviation), cavity) - self._load
        return Residual(
            body.nodal_forces(stress) - body.gather(body.edge_unknowns, load),
            ((dilatation * body.volume)[:, None] @ body.pressure_modes)[:, 0],
            loads.volume_excess(body.wall, self._sphere, deviation),
        )

    def linearise(self, state: Floats) -> "Tangent":
        """Return the factored Newton matrix at that state.

        Raise `LinAlgError` if the state is unstable at constant volume.
        """
        body = self.body
        gradient, pressure, cavity = self.fields(state)
        cofactor = kinematics.cofactor_change(gradient) + kinematics.IDENTITY
        moduli = body.modulus[..., None, None] * body.material.tangent(gradient)
        if self._transient:
            moduli += self._transient.tangent(gradient)
        mean_diagonal = np.einsum("eqii->eq", moduli) / 5
        moduli *= body.volume[..., None, None]
        moduli -= (pressure * body.volume)[..., None, None] * kinematics.volume_curvature(gradient)
        stiffness = body.gradient.stiffness(moduli)
        test_functions = body.pressure_modes.transpose(0, 2, 1) * body.volume[:, None]
        constraint = body.gradient.forces(cofactor, test_functions)
        springs = _PENALTY * mean_diagonal.mean(axis=1)[:, None]
        stiffness += constraint.transpose(0, 2, 1) @ (springs[..., None] * constraint)

        wall = self._sphere.moved(body.wall_deviation(state))
        volume_gradient = body.gather(body.edge_unknowns, loads.volume_gradient(body.wall, wall))
        spring = (
            _PENALTY
            * max(body.wall_modulus, cavity / 2.5)
            / body.wall.integral(wall.rho**2 * wall.z_slope)
        )
        on_wall = volume_gradient[body.band.wall]
        edges = -cavity * loads.volume_hessian(body.wall, wall)
        edges += sum(load.stiffness(body.wall, wall) for load in body.loads)
        factors = body.band.factor(stiffness, edges, spring * np.outer(on_wall, on_wall))
        return Tangent(body, factors, constraint, springs, volume_gradient, spring)


#: `Equilibrium` with its last result cached, because a solve and its derivatives need the same
#: equations, one after the other.
equations_at = lru_cache(maxsize=1)(Equilibrium)


@dataclass(frozen=True)
class Tangent:
    """The factored Newton matrix, with the multipliers eliminated by an augmented Lagrangian."""

    body: Body
    factors: Factors
    #: The gradient of `Residual.dilatation` as (element, mode, unknown), and each element's
    #: penalty.
    constraint: Floats
    springs: Floats
    #: The gradient of the cavity's volume, and the penalty on that volume.
    volume_gradient: Floats
    spring: float

    def correction(self, residual: Residual) -> Floats:
        """Return the Newton step for that residual, as a vector to add to the state."""
        body = self.body
        penalty_force = (self.springs * residual.dilatation)[:, None] @ self.constraint
        force = residual.force + body.gather(body.unknowns, penalty_force)
        step = self.factors.solve(-force - self.spring * residual.volume * self.volume_gradient)
        dilatation = residual.dilatation + (self.constraint @ step[body.unknowns, None])[..., 0]
        cavity = -self.spring * (residual.volume + self.volume_gradient @ step)
        return np.concatenate([step, -(self.springs * dilatation).ravel(), [cavity]])

    def solution(self, residual: Residual) -> Floats:
        """Return a more exact solution of the linear equations than `correction` gives.

        The penalty springs leave a small violation of the constraints, which a second correction
        reduces.
        """
        first = self.correction(residual)
        step = self.body.split(first)[0]
        dilatation = (
            residual.dilatation + (self.constraint @ step[self.body.unknowns, None])[..., 0]
        )
        volume = residual.volume + float(self.volume_gradient @ step)
        return first + self.correction(Residual(0 * step, dilatation, volume))
