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
from cavityscope.models.cavity_solves import MATERIAL, Path, Task, path_inputs, solve_cavity
from cavityscope.models.domain import Domain
from cavityscope.models.forward import History, Prediction
from cavityscope.models.materials import Law
from cavityscope.models.stiffness_forms import Form

_DIFFERENCE_STEP = 1e-4  # the step of a finite difference in z, in radii
_TILT_LENGTH = 2.0  # the length, in radii, of the weak step that gives the derivative by "tilt"
# The model's own error, as shares of η, the modes and the pressure. It comes from the mesh, and
# from what the general energy misses of a Gent or Fung solid.
_MODEL_ERROR = np.array([1e-3, 3e-3, 3e-3, 5e-4])
# A needle's effect grows as about this power of its radius over A: 0.4 to 1.3 in solves from 0.1 to
# 0.6 A. It stands in for the derivative by the mesh's shape, without which a fit zigzags.
_NEEDLE_POWER = 0.7
# A needle from the side is taken to hold back up to this share of the migration, as a bonded one on
# the axis does.
_SIDE_HOLD = 0.6


def column_names(form: Form) -> tuple[str, ...]:
    """Return the names of the derivatives that a real gel with that form predicts, in order."""
    of_gel = (*MATERIAL, "surface_tension_mn_m", "modulus_kpa")
    return (*form.names, *of_gel, "position", "tilt", "log_radius", "grip")


@dataclass(frozen=True)
class RealGel:
    """A `ForwardModel` of a gel that stiffens with strain, with tension, a dish and a needle.

    Its parameters are those of `form`, "modulus_kpa", the material's "b", "c", "m", "d" and "e"
    unless `law` is given, "surface_tension_mn_m" and the needle's "grip". Those after "modulus_kpa"
    default to 0. `domain` is in µm.
    """

    form: Form
    law: Law | None = None
    domain: Domain = field(default_factory=Domain)
    has_side_needle: bool = False
    #: The elements' degree. Cubic ones are within 0.02 % of the exact curves, and quadratic ones
    #: within 0.5 %.
    degree: int = 3
    workers: Workers = field(default_factory=lambda: Workers(1))
    #: Called with 1 for each cavity that has been solved.
    done: Callable[[int], object] = lambda _: None
    #: For each cavity's name, its path and, if there is a needle, the path without the needle.
    paths: Mapping[str, tuple[Path, ...]] = field(default_factory=dict)
    observables = forward.OBSERVABLES

    def solved_at(self, values: Mapping[str, float], histories: Sequence[History]) -> Self | None:
        try:
            for history in histories:
                self.domain.around(history.z, history.radius).check()
        except InputError:
            return None
        paths, tasks = {}, [self._task(values, history) for history in histories]
        for index, outcome in self.workers.each(solve_cavity, tasks):
            # A cavity that cannot be meshed or factored, or whose process died, has no path.
            if isinstance(outcome, Exception) and not isinstance(outcome, ValueError):
                raise outcome
            if isinstance(outcome, tuple):
                paths[histories[index].name] = outcome
            self.done(1)
        return replace(self, paths=paths) if len(paths) == len(histories) else None

    def _task(self, values: Mapping[str, float], history: History) -> Task:
        last = self.paths.get(history.name, ())
        return Task(self.form, self.law, self.degree, dict(values), self.domain, history, last)

    def predict(
        self, values: Mapping[str, float], histories: Sequence[History]
    ) -> list[Prediction]:
        return [
            self._at_frames(self.form, h, self._elastic(self.form, values, h)) for h in histories
        ]

    def _at_frames(self, form: Form, history: History, coefficients: Floats) -> Prediction:
        """Return the prediction at the history's frames, from the coefficients of `_elastic`."""
        path = self.paths[history.name][0]
        return forward.interpolate(
            history, path.top, coefficients, column_names(form), ends_early=path.ends_early
        )

    def _elastic(self, form: Form, values: Mapping[str, float], history: History) -> Floats:
        """Return the coefficients that `forward.interpolate` takes, for an elastic solid."""
        parts = [
            self._approximate(path, form, values, history) for path in self.paths[history.name]
        ]
        blend, by_grip = self._blend_by_grip(parts, values)
        blend[..., -1] -= _NEEDLE_POWER * values.get("grip", 0.0) * by_grip * (len(parts) - 1)
        return np.dstack([blend[..., 0], _MODEL_ERROR * blend[..., 0], blend[..., 1:], by_grip])

    def _blend_by_grip(
        self, parts: list[Floats], values: Mapping[str, float]
    ) -> tuple[Floats, Floats]:
        """Blend the arrays (row, observable, column) of the paths with and without the needle.

        A needle that grips in part has that share of a bonded needle's effect. Return the blend,
        and the derivative of its first column by the grip.
        """
        bonded, no_needle = parts[0].copy(), parts[-1]
        bonded[:, 0] *= 1 - _SIDE_HOLD * (self.has_side_needle and len(parts) == 1)
        return no_needle + values.get("grip", 0.0) * (bonded - no_needle), bonded[
            ..., 0
        ] - no_needle[..., 0]

    @staticmethod
    def _approximate(
        path: Path, form: Form, values: Mapping[str, float], history: History
    ) -> Floats:
        """Return one path's Chebyshev coefficients at parameters near those of its solve.

        The shape is (degree, observable, column). The columns are the values, and their derivatives
        by all of `column_names` but "grip". Pressures are in kPa.
        """
        (z, radius), count = path.heights(history), len(path.nodes)
        below, modulus, above = form.modulus(
            values, z + radius * _DIFFERENCE_STEP * np.c_[[-1, 0, 1]]
        )
        inputs, local, weights = path_inputs(path.nodes, modulus, values, radius)
        kernel, material, by_tension = np.split(path.coefficients[..., 1:], [count, -1], axis=2)
        # The stress is linear in m and in (1 − m) b, and likewise for c, d and e.
        change, is_m = inputs - path.inputs, np.array(MATERIAL) == "m"
        first_share = max(1 - float(path.inputs[count:-1] @ is_m), 1e-3)
        by_m = -material @ (change[count:-1] * ~is_m) / first_share
        ratio = np.where(is_m, 1, 1 - change[count:-1] @ is_m / first_share)
        material = material * ratio + by_m[..., None] * is_m
        change[count:-1] *= ratio
        predicted = path.coefficients @ np.append(1, change)
        # Scaling all of G scales the pressure, and otherwise acts only through the tension.
        by_log_tension, is_pressure = by_tension[..., 0] * inputs[-1], np.eye(4)[-1]
        by_scale = predicted * is_pressure - by_log_tension
        kernel = kernel + (by_scale - kernel.sum(axis=2))[..., None] * weights
        slope = np.log(above / below) / (2 * _DIFFERENCE_STEP)
        log_g_by_form = [derivative / modulus for derivative in form.derivatives(values, z)]
        log_g_by_position = [slope / radius, np.tanh(path.nodes / _TILT_LENGTH), slope * path.nodes]
        by_form, by_position = np.split(
            kernel @ np.array(log_g_by_form + log_g_by_position).T, [-3], axis=2
        )
        by_position[..., -1] -= by_log_tension
        by_gel = material, by_tension / (local * radius), by_scale / values["modulus_kpa"]
        return (
            np.dstack([predicted, by_form, *by_gel, by_position])
            * np.where(is_pressure, local, 1)[:, None]
        )
