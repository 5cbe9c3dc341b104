"""A real gel as a forward model: finite elements, and a quick approximation near each solve.

A solve gives each observable with its derivatives by ln G at nodes along z, which together are the
sensitivity kernel. Near the solve, the observables are taken to be linear in ln G (the Rytov
approximation). They stay nonlinear in the profile's parameters, in Ḡ and in the stretch. One kernel
also serves every family of profiles, so another family can be tested without solving again.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from cavityscope._arrays import Floats
from cavityscope._parallel import Workers
from cavityscope.errors import InputError
from cavityscope.models import forward
from cavityscope.models.domain import Domain
from cavityscope.models.fe.case import Case, Stiffness
from cavityscope.models.fe.inflation_path import InflationPath
from cavityscope.models.fe.loads import wall_loads
from cavityscope.models.fe.stress import Hyperelastic
from cavityscope.models.forward import History, Prediction
from cavityscope.models.materials import General, Law
from cavityscope.models.stiffness_forms import Form

_MATERIAL = ("b", "c", "m", "d", "e")
_TOLERANCE = 1e-4  # of Newton's method, relative
# A path has this many nodes in ln Λ, and as many again for each unit. The pressure is then good to
# 1e-4.
_NODES = 3.5
_SHARP = 0.5  # radii; a narrower step needs the elements' finest sampling
_MARGIN = 0.03  # of ln Λ, kept from the end of a path that ends early
# The kernel's nodes: in radii from the cavity, and in step lengths from the midplane.
_AROUND_CAVITY = 0.8 * np.sinh(np.linspace(-9, 9, 241))
_AROUND_STEP = np.sinh(np.linspace(-4.5, 4.5, 91))
_NUDGE = 1e-4  # of a finite difference in z, in radii
_TILT_LENGTH = 2.0  # radii
# The model's own error, as shares of η, the modes and the pressure. It comes from the mesh, and
# from what the general energy misses of a Gent or Fung solid.
_MODEL_ERROR = np.array([1e-3, 3e-3, 3e-3, 5e-4])
# A needle's effect grows as about this power of its radius over A: 0.4 to 1.3 in solves from 0.1 to
# 0.6 A. It stands in for the derivative by the mesh's shape, without which a fit zigzags.
_NEEDLE_POWER = 0.7
# A needle from the side is taken to hold back up to this share of the migration, as a bonded one on
# the axis does.
_SIDE_HOLD = 0.6


@dataclass(frozen=True)
class Path:
    """One solved inflation up to ln Λ = `top`, in units of the radius and the local modulus."""

    top: float
    ends_early: bool
    #: The resting body's a_V and centroid, which differ from 1 and 0 if a needle cuts it.
    size: float
    height: float
    #: The Z of the kernel's nodes.
    nodes: Floats
    #: ln G at the nodes, the material's constants and the surface tension.
    inputs: Floats
    #: Chebyshev coefficients (degree, observable, 1 + input) of the values and their derivatives.
    coefficients: Floats
    #: The solver's own states, from which the next solve starts.
    states: Floats


@dataclass(frozen=True)
class RealGel:
    """A gel that stiffens, with surface tension, a dish and a needle. See `ForwardModel`.

    Its parameters are those of `form`, "modulus_kpa", the material's "b", "c", "m", "d" and "e"
    unless `law` is given, "surface_tension_mn_m" and the needle's "grip". All but Ḡ default to 0.
    """

    form: Form
    law: Law | None = None
    domain: Domain = field(default_factory=Domain)
    has_side_needle: bool = False
    #: Cubic elements are within 0.02 % of the exact curves, and quadratic ones within 0.5 %.
    degree: int = 3
    workers: Workers = field(default_factory=lambda: Workers(1))
    #: Called with 1 for each cavity that has been solved.
    done: Callable[[int], object] = lambda _: None
    #: By cavity: its path and, if there is a needle, the path without it.
    paths: Mapping[str, tuple[Path, ...]] = field(default_factory=dict)
    observables = forward.OBSERVABLES

    def solved_at(self, values: Mapping[str, float], histories: Sequence[History]) -> Self | None:
        try:
            for history in histories:
                self.domain.around(history.z, history.radius).check()
        except InputError:
            return None
        common, paths = (self.form, self.law, self.degree, dict(values)), {}
        tasks = [_Task(*common, self.domain, h, self.paths.get(h.name, ())) for h in histories]
        for index, outcome in self.workers.each(solve_cavity, tasks):
            # A cavity that cannot be meshed or factored, or whose process died, has no path.
            if isinstance(outcome, Exception) and not isinstance(outcome, ValueError):
                raise outcome
            if isinstance(outcome, tuple):
                paths[histories[index].name] = outcome
            self.done(1)
        return replace(self, paths=paths) if len(paths) == len(histories) else None

    def predict(
        self, values: Mapping[str, float], histories: Sequence[History]
    ) -> list[Prediction]:
        names = (*self.form.names, *_MATERIAL, "surface_tension_mn_m", "modulus_kpa")
        names += ("position", "tilt", "log_radius", "grip")
        grip, predictions = values.get("grip", 0.0), []
        for history in histories:
            paths = self.paths[history.name]
            held, *others = (self._approximate(path, values, history) for path in paths)
            if others:
                loose = others[0]
            else:
                loose = held.copy()
                held[:, 0] *= 1 - _SIDE_HOLD * self.has_side_needle
            # A needle that grips in part does that share of what a bonded one does.
            blend, by_grip = loose + grip * (held - loose), held[..., 0] - loose[..., 0]
            blend[..., -1] -= _NEEDLE_POWER * grip * by_grip * len(others)
            columns = [blend[..., 0], _MODEL_ERROR * blend[..., 0], blend[..., 1:], by_grip]
            top, ends_early = paths[0].top, paths[0].ends_early
            predictions.append(
                forward.interpolate(history, top, np.dstack(columns), names, ends_early=ends_early)
            )
        return predictions

    def _approximate(self, path: Path, values: Mapping[str, float], history: History) -> Floats:
        """Return the coefficients of the values and their derivatives, with pressures in kPa."""
        radius, count = history.radius / path.size, len(path.nodes)
        z = history.z + radius * (path.nodes - path.height)
        below, modulus, above = self.form.modulus(values, z + radius * _NUDGE * np.c_[[-1, 0, 1]])
        inputs, local, weights = _inputs(path.nodes, modulus, values, radius)
        kernel, material, by_tension = np.split(path.coefficients[..., 1:], [count, -1], axis=2)
        # The stress is linear in m and in (1 − m) b, and likewise for c, d and e.
        change, is_m = inputs - path.inputs, np.array(_MATERIAL) == "m"
        first_share = max(1 - float(path.inputs[count:-1] @ is_m), 1e-3)
        by_m = -material @ (change[count:-1] * ~is_m) / first_share
        ratio = np.where(is_m, 1, 1 - change[count:-1] @ is_m / first_share)
        material = material * ratio + by_m[..., None] * is_m
        change[count:-1] *= ratio
        found = path.coefficients @ np.append(1, change)
        # Scaling all of G scales the pressure, and otherwise acts only through the tension.
        by_log_tension, is_pressure = by_tension[..., 0] * inputs[-1], np.eye(4)[-1]
        by_scale = found * is_pressure - by_log_tension
        kernel = kernel + (by_scale - kernel.sum(axis=2))[..., None] * weights
        slope = np.log(above / below) / (2 * _NUDGE)
        of_form = [rate / modulus for rate in self.form.rates(values, z)]
        of_place = [slope / radius, np.tanh(path.nodes / _TILT_LENGTH), slope * path.nodes]
        by_form, by_place = np.split(kernel @ np.array(of_form + of_place).T, [-3], axis=2)
        by_place[..., -1] -= by_log_tension
        by_gel = material, by_tension / (local * radius), by_scale / values["modulus_kpa"]
        return (
            np.dstack([found, by_form, *by_gel, by_place])
            * np.where(is_pressure, local, 1)[:, None]
        )


def _inputs(
    nodes: Floats, modulus: Floats, values: Mapping[str, float], radius: float
) -> tuple[Floats, float, Floats]:
    """Return a path's inputs, the local modulus in kPa, and the nodes' weights in its logarithm.

    The local modulus is the geometric mean of G around the cavity, and the unit of stress.
    """
    weights = np.gradient(nodes) / (1 + nodes**2) ** 2
    weights /= weights.sum()
    log_mean = weights @ np.log(modulus)
    local = float(values["modulus_kpa"] * np.exp(log_mean))
    tension = values.get("surface_tension_mn_m", 0.0) / (local * radius)
    constants = [*(values.get(name, 0.0) for name in _MATERIAL), tension]
    return np.append(np.log(modulus) - log_mean, constants), local, weights


@dataclass(frozen=True)
class _Task:
    form: Form
    law: Law | None
    degree: int
    values: dict[str, float]
    domain: Domain
    history: History
    #: The same cavity's last paths, if there are any.
    last: tuple[Path, ...]


def solve_cavity(task: _Task) -> tuple[Path, ...] | None:
    """Return the cavity's paths with and without its needle, or None if one does not start."""
    bonded = _solve(task, task.history.top)
    if bonded is None or task.domain.needle is None:
        return (bonded,) if bonded else None
    free = replace(task, domain=replace(task.domain, needle=None), last=task.last[1:])
    loose = _solve(free, bonded.top)
    if loose and loose.top < bonded.top:
        bonded = _solve(task, loose.top)
    return (bonded, loose) if bonded and loose and bonded.top == loose.top else None


def _solve(task: _Task, top: float) -> Path | None:
    form, values, history = task.form, task.values, task.history
    size, height = task.domain.around(history.z, history.radius).closed_body
    radius = history.radius / size
    centre = history.z - height * radius
    length, midplane = form.front(values) or (radius, centre)
    length, offset = length / radius, (midplane - centre) / radius
    nodes = np.union1d(_AROUND_CAVITY, offset + length * _AROUND_STEP)

    inputs, local, _ = _inputs(nodes, form.modulus(values, centre + radius * nodes), values, radius)

    def modulus(z: Floats) -> Floats:
        return values["modulus_kpa"] / local * form.modulus(values, centre + radius * z)

    def stretches(top: float) -> Floats:
        return np.exp(forward.chebyshev_nodes(top, int(np.ceil(_NODES * (1 + top))))[1:])

    material = Hyperelastic(task.law or General(*inputs[len(nodes) : -1]))
    domain = task.domain.around(centre, radius)
    case = Case(Stiffness(modulus, length, offset), material, wall_loads(inputs[-1]), domain)
    with np.errstate(all="ignore"):  # an extreme trial ends its path, and is then refused
        is_sharp = length < _SHARP
        path = InflationPath(case, degree=task.degree, tolerance=_TOLERANCE, thin_layers=is_sharp)
        solved = path.with_rates(stretches(top), nodes, task.last[0].states if task.last else None)
        if solved is None:
            top = float(np.log(path.last_stretch(np.exp(top)))) - _MARGIN
            solved = path.with_rates(stretches(top), nodes) if top > _MARGIN else None
    if solved is None:
        return None
    curves, rates, states = solved
    found = np.dstack([np.column_stack([curves.eta, curves.modes[:, 2:4], curves.pressure]), rates])
    at_rest = np.zeros_like(found[:1])
    at_rest[0, -1, [0, -1]] = 2 * inputs[-1], 2  # the Laplace pressure
    if not np.isfinite(found).all():
        return None
    coefficients = forward.chebyshev_coefficients(np.concatenate([at_rest, found]))
    return Path(top, top < history.top, size, height, nodes, inputs, coefficients, states)
