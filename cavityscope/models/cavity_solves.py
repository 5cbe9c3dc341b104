"""Solve the inflation of one cavity of a specimen by finite elements, with its derivatives.

The specimen is described in µm and kPa. The solver works in units of the cavity's radius and of the
local modulus, and this module converts to them. The sensitivity kernel is the derivative of each
observable by ln G at nodes along z.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.models import forward
from cavityscope.models.domain import Domain
from cavityscope.models.fe.case import Case, Stiffness
from cavityscope.models.fe.inflation_path import Curves, InflationPath
from cavityscope.models.fe.loads import wall_loads
from cavityscope.models.fe.stress import Hyperelastic
from cavityscope.models.forward import History
from cavityscope.models.materials import General, Law
from cavityscope.models.stiffness_forms import Form

#: The constants of `materials.General`, in the order of its fields.
MATERIAL = ("b", "c", "m", "d", "e")
# The relative tolerance of Newton's method.
TOLERANCE = 1e-4
# A path has this many Chebyshev nodes in ln Λ, and as many again for each unit of ln Λ. The
# interpolated pressure is then good to 1e-4.
_NODES = 3.5
# A step narrower than this many radii needs the finest sampling of G within the elements.
_SHARP = 0.5
# If a path ends early, its last node stays this far from the end, in ln Λ.
_MARGIN = 0.03
# The nodes of the sensitivity kernel, in radii from the cavity and in step lengths from the
# midplane.
_AROUND_CAVITY = 0.8 * np.sinh(np.linspace(-9, 9, 241))
_AROUND_STEP = np.sinh(np.linspace(-4.5, 4.5, 91))


@dataclass(frozen=True)
class Path:
    """One solved inflation up to ln Λ = `top`, in units of the radius and the local modulus."""

    top: float
    #: Whether `top` falls short of the largest ln Λ in the cavity's history.
    ends_early: bool
    #: The resting cavity's a_V and centroid Z. They differ from 1 and 0 if a needle's tip cuts it.
    size: float
    height: float
    #: The Z of the sensitivity kernel's nodes.
    nodes: Floats
    #: ln G at the nodes, the material's constants and the surface tension.
    inputs: Floats
    #: Chebyshev coefficients (degree, observable, 1 + input) of the values and their derivatives.
    coefficients: Floats
    #: The solver's own states, from which the next solve starts.
    states: Floats
    #: For a gel that relaxes, the Chebyshev coefficients of `sensitivity.memory_kernel`.
    memory: Floats | None

    def heights(self, history: History) -> tuple[Floats, float]:
        """Return the z of the nodes in the specimen, and the unit of length, both in µm."""
        radius = history.radius / self.size
        return history.z + radius * (self.nodes - self.height), radius


def path_inputs(
    nodes: Floats, modulus: Floats, values: Mapping[str, float], radius: float
) -> tuple[Floats, float, Floats]:
    """Return a path's inputs, the local modulus in kPa, and the nodes' weights in its logarithm.

    `nodes` are in radii from the cavity, `modulus` is G/Ḡ at them, and `radius` is in µm. The local
    modulus is a weighted geometric mean of G around the cavity, and is the solver's unit of stress.
    The inputs are the dimensionless ln G at the nodes, the constants of `MATERIAL`, and the
    dimensionless surface tension.
    """
    weights = np.gradient(nodes) / (1 + nodes**2) ** 2
    weights /= weights.sum()
    log_mean = weights @ np.log(modulus)
    local = float(values["modulus_kpa"] * np.exp(log_mean))
    tension = values.get("surface_tension_mn_m", 0.0) / (local * radius)
    constants = [*(values.get(name, 0.0) for name in MATERIAL), tension]
    return np.append(np.log(modulus) - log_mean, constants), local, weights


@dataclass(frozen=True)
class Task:
    """All that a worker needs to solve one cavity."""

    form: Form
    #: The material, or None to take its constants from `values`.
    law: Law | None
    degree: int
    values: dict[str, float]
    domain: Domain
    history: History
    #: The same cavity's paths from the previous solve, if any. They are the initial guess.
    last: tuple[Path, ...]
    #: Whether to compute the memory kernel, which only a gel that relaxes needs.
    with_memory: bool = False

    def without_needle(self) -> "Task":
        return replace(self, domain=replace(self.domain, needle=None), last=self.last[1:])


def solve_cavity(task: Task) -> tuple[Path, ...] | None:
    """Return the cavity's path and, if it has a needle, a second path without the needle.

    Both end at the same stretch. Return None if such paths cannot be found.
    """
    bonded = _solve(task, task.history.top)
    if bonded is None or task.domain.needle is None:
        return (bonded,) if bonded else None
    no_needle = _solve(task.without_needle(), bonded.top)
    if no_needle and no_needle.top < bonded.top:
        bonded = _solve(task, no_needle.top)
    return (bonded, no_needle) if bonded and no_needle and bonded.top == no_needle.top else None


class ScaledProblem(NamedTuple):
    """A cavity's problem in units of its radius and of the local modulus."""

    case: Case
    #: Converts a function from z in µm to G/Ḡ into the same function in these units.
    scaled: Callable[[Callable[[Floats], Floats]], Callable[[Floats], Floats]]
    #: These four fields are as in `Path`.
    size: float
    height: float
    nodes: Floats
    inputs: Floats

    @property
    def is_sharp(self) -> bool:
        return self.case.stiffness.length < _SHARP


def scaled_problem(task: Task) -> ScaledProblem:
    """Return the task's problem in the solver's dimensionless units."""
    form, values, history = task.form, task.values, task.history
    size, height = task.domain.around(history.z, history.radius).closed_body
    radius = history.radius / size
    centre = history.z - height * radius
    length, midplane = form.front(values) or (radius, centre)
    length, offset = length / radius, (midplane - centre) / radius
    nodes = np.union1d(_AROUND_CAVITY, offset + length * _AROUND_STEP)
    at_nodes = form.modulus(values, centre + radius * nodes)
    inputs, local, _ = path_inputs(nodes, at_nodes, values, radius)

    def scaled(modulus: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
        return lambda z: values["modulus_kpa"] / local * modulus(centre + radius * z)

    stiffness = Stiffness(scaled(lambda z: form.modulus(values, z)), length, offset)
    material = Hyperelastic(task.law or General(*inputs[len(nodes) : -1]))
    case = Case(stiffness, material, wall_loads(inputs[-1]), task.domain.around(centre, radius))
    return ScaledProblem(case, scaled, size, height, nodes, inputs)


def observables_of(curves: Curves) -> Floats:
    """Return the curves as (row, observable), in the order of `forward.OBSERVABLES`."""
    return np.column_stack([curves.eta, curves.modes[:, 2:4], curves.pressure])


def _solve(task: Task, top: float) -> Path | None:
    """Return the path up to ln Λ = `top`, or as far as it goes. Return None if the solve fails."""
    case, _, size, height, nodes, inputs = problem = scaled_problem(task)

    def stretches(top: float) -> Floats:
        """Return the Λ of the Chebyshev nodes up to ln Λ = `top`, without the resting state."""
        return np.exp(forward.chebyshev_nodes(top, int(np.ceil(_NODES * (1 + top))))[1:])

    # Extreme trial parameters may overflow. That ends the path, and the trial is then rejected.
    with np.errstate(all="ignore"):
        path = InflationPath(
            case, degree=task.degree, tolerance=TOLERANCE, thin_layers=problem.is_sharp
        )
        solved = path.with_derivatives(
            stretches(top), nodes, task.last[0].states if task.last else None
        )
        if solved is None:
            top = float(np.log(path.last_stretch(np.exp(top)))) - _MARGIN
            solved = path.with_derivatives(stretches(top), nodes) if top > _MARGIN else None
    if solved is None:
        return None
    samples = np.dstack([observables_of(solved.curves), solved.derivatives])
    at_rest = np.zeros_like(samples[:1])
    at_rest[0, -1, [0, -1]] = 2 * inputs[-1], 2  # the Laplace pressure
    if not np.isfinite(samples).all():
        return None
    coefficients = forward.chebyshev_coefficients(np.concatenate([at_rest, samples]))
    memory = _memory_coefficients(solved.memory_kernel()) if task.with_memory else None
    ends_early = top < task.history.top
    return Path(top, ends_early, size, height, nodes, inputs, coefficients, solved.states, memory)


def _memory_coefficients(kernel: Floats) -> Floats:
    """Return the Chebyshev coefficients of `sensitivity.memory_kernel` along both stretches.

    The kernel has no row for a network that is observed in the resting state. So the polynomial in
    the observed stretch passes through one node fewer, and its degree is one less.
    """
    count = kernel.shape[1]
    basis = np.polynomial.chebyshev.chebvander(forward.chebyshev_nodes(2, count)[1:] - 1, count - 2)
    formed = forward.chebyshev_coefficients(kernel.swapaxes(0, 1))
    return np.tensordot(np.linalg.inv(basis), formed, (1, 1))
