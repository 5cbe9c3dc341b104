"""One cavity's path through the solver, as polynomials in ln Λ with their derivatives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import chebyshev

from cavityscope._arrays import Floats
from cavityscope._parallel import Workers
from cavityscope.models.domain import Domain
from cavityscope.models.fe.case import Case, Stiffness
from cavityscope.models.fe.inflation_path import InflationPath
from cavityscope.models.fe.loads import wall_loads
from cavityscope.models.fe.stress import Hyperelastic
from cavityscope.models.materials import General, Law
from cavityscope.models.stiffness_forms import Form

# Cubic elements are within 0.02 % of the exact curves, at half the cost of the default ones.
_DEGREE, _TOLERANCE = 3, 1e-4
# Nodes in ln Λ: this many, and as many again for each unit. The pressure is then good to 1e-4.
_NODES = 3.5
_SHARP = 0.5  # radii; a narrower step needs the elements' finest sampling
_MARGIN = 0.03  # of ln Λ, kept from the end of a path that ends early
_NUDGE = 1e-4  # radii
#: The derivatives that follow those of the form. `tilt` is a step as wide as the inflated cavity.
OWN = (
    "modulus_kpa",
    "position",
    "log_radius",
    "tilt",
    "b",
    "c",
    "m",
    "d",
    "e",
    "surface_tension_mn_m",
)
_TILT_WIDTH = 2.0
# A needle's effect grows as about this power of its radius over A: 0.4 to 1.3 in solves from 0.1 to
# 0.6 A. It stands in for the derivative by the mesh's shape, without which the steps zigzag.
_NEEDLE_POWER = 0.7


@dataclass(frozen=True)
class Task:
    """A cavity of stress-free `radius` at `z`, to be inflated to ln Λ = `top`."""

    form: Form
    values: dict[str, float]
    law: Law | None
    domain: Domain
    radius: float
    z: float
    top: float
    #: The `states` of the same cavity's last path.
    near: tuple[Floats, ...] = ()
    #: Quadratic elements err by up to 0.5 % in η, which a plan can bear.
    is_rough: bool = False


@dataclass(frozen=True)
class SolvedPath:
    """η, a₂, a₃ and the pressure in kPa, up to ln Λ = `top`."""

    top: float
    names: tuple[str, ...]
    #: (degree, observed, 1 + name): Chebyshev coefficients of the values and their derivatives.
    coefficients: Floats
    #: The solver's own states, from which the next solve starts.
    states: tuple[Floats, ...]

    def at(self, levels: Floats) -> tuple[Floats, Floats, dict[str, Floats]]:
        """The values (row, observed), their slopes in ln Λ, and their derivatives by name."""
        basis = chebyshev.chebvander(2 * levels / self.top - 1, len(self.coefficients) - 1)
        found = np.tensordot(basis, self.coefficients, 1)
        slopes = basis[:, :-1] @ chebyshev.chebder(self.coefficients[..., 0]) * 2 / self.top
        return found[..., 0], slopes, dict(zip(self.names, found.T[1:].swapaxes(1, 2), strict=True))

    @property
    def error(self) -> Floats:
        """That of the interpolation, which is about what the next coefficient would be."""
        last, before = abs(self.coefficients[-1, :, 0]), abs(self.coefficients[-2, :, 0])
        return last * np.minimum(last / (before + 1e-300), 1)


Solve = Callable[[Sequence[Task]], list[SolvedPath | None]]


def solve_paths(
    tasks: Sequence[Task], workers: Workers, done: Callable[[int], object]
) -> list[SolvedPath | None]:
    paths: list[SolvedPath | None] = [None] * len(tasks)
    for index, outcome in workers.each(solve_path, tasks):
        if isinstance(outcome, Exception) and not isinstance(outcome, ValueError):
            raise outcome
        # A cavity that cannot be meshed or factored, or whose process died, has no path.
        paths[index] = None if isinstance(outcome, Exception) else outcome
        done(1)
    return paths


def solve_path(task: Task) -> SolvedPath | None:
    """None if the path does not start. One that ends early has a lower `top` than its task."""
    if task.domain.needle is None:
        return _solve(task)
    # A needle that grips in part does that share of what a bonded one does.
    bonded = _solve(task)
    free = replace(task, domain=replace(task.domain, needle=None), near=task.near[1:])
    loose = bonded and _solve(replace(free, top=bonded.top))
    if bonded and loose and loose.top < bonded.top:
        bonded = _solve(replace(task, top=loose.top))
    if not (bonded and loose and bonded.top == loose.top):
        return None
    change = bonded.coefficients - loose.coefficients
    blend = loose.coefficients + task.values["grip"] * change
    blend[..., 1 + loose.names.index("log_radius")] -= (
        _NEEDLE_POWER * task.values["grip"] * change[..., 0]
    )
    coefficients = np.dstack([blend, change[..., 0]])
    return SolvedPath(loose.top, (*loose.names, "grip"), coefficients, bonded.states + loose.states)


def _nodes(top: float) -> Floats:
    return -np.cos(np.linspace(0, np.pi, int(np.ceil(_NODES * (1 + top)))))


def _stretches(top: float) -> Floats:
    return np.exp(top * (1 + _nodes(top)[1:]) / 2)


def _solve(task: Task) -> SolvedPath | None:
    form, values = task.form, task.values
    size, height = task.domain.around(task.z, task.radius).closed_body
    radius = task.radius / size
    centre, mean = task.z - height * radius, values["modulus_kpa"]

    def modulus(z: Floats) -> Floats:
        return mean * form.modulus(values, centre + radius * z)

    def changes(z: Floats) -> Floats:
        here, slope = modulus(z), (modulus(z + _NUDGE) - modulus(z - _NUDGE)) / (2 * _NUDGE)
        of_form = [mean * rate for rate in form.rates(values, centre + radius * z)]
        tilt = here * np.tanh(z / _TILT_WIDTH)
        return np.array([*of_form, here / mean, slope / radius, slope * z, tilt])

    length, midplane = form.front(values) or (radius, centre)
    tension = values["surface_tension_mn_m"] / radius
    case = Case(
        Stiffness(modulus, length / radius, (midplane - centre) / radius),
        Hyperelastic(task.law or General(*(values[name] for name in "bcmde"))),
        wall_loads(tension),
        task.domain.around(centre, radius),
    )
    with np.errstate(all="ignore"):  # a wild trial ends its path, and is then refused
        sharp = length < _SHARP * radius
        path = InflationPath(
            case, degree=_DEGREE - task.is_rough, tolerance=_TOLERANCE, thin_layers=sharp
        )
        top = task.top
        solved = path.with_rates(_stretches(top), changes, task.near[0] if task.near else None)
        if solved is None:
            top = float(np.log(path.last_stretch(np.exp(top)))) - _MARGIN
            solved = path.with_rates(_stretches(top), changes) if top > _MARGIN else None
    if solved is None:
        return None
    (curves, rates, states), nodes = solved, _nodes(top)
    found = np.dstack([np.column_stack([curves.eta, curves.modes[:, 2:4], curves.pressure]), rates])
    at_rest = np.zeros_like(found[:1])
    at_rest[0, -1, [0, -1]] = 2 * tension, 2
    found, names = np.concatenate([at_rest, found]), (*form.names, *OWN)
    if not np.isfinite(found).all():
        return None
    found[..., 1 + names.index("log_radius")] -= tension * found[..., -1]
    found[..., -1] /= radius
    to_coefficients = np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1))
    return SolvedPath(top, names, np.tensordot(to_coefficients, found, 1), (states,))
