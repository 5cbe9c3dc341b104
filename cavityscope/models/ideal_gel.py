"""The paper's ideal gel as a forward model, with derivatives by finite differences."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.models import forward
from cavityscope.models.forward import History, Prediction
from cavityscope.models.materials import NEO_HOOKEAN, inflation_pressure
from cavityscope.models.profiles import alpha_of, gamma_of
from cavityscope.models.response import StepModel
from cavityscope.models.stiffness_forms import Step, Uniform
from cavityscope.models.table import MAX_GAMMA, MAX_STRETCH, Table

# The number of Chebyshev nodes on a path. The interpolation then errs less than the table does.
_NODES = 12
# The relative step of the finite differences, which is far above the models' rounding error.
_STEP = 1e-4
# The α, and the length in radii, of the weak step that gives the derivative by "tilt".
_WEAK_ALPHA, _TILT_LENGTH = 0.01, 2.0
_NAMES = ("modulus_kpa", *Step.names, "position", "log_radius")


@dataclass(frozen=True)
class IdealGel:
    """A `ForwardModel` of an unbounded neo-Hookean gel that is uniform or has one step."""

    form: Step | Uniform
    #: The dimensionless model that supplies the solutions, such as the table or RR2.
    steps: StepModel
    #: Called with the number of cavities whenever the model is solved.
    done: Callable[[int], object] = lambda _: None

    @property
    def observables(self) -> tuple[str, ...]:
        return forward.OBSERVABLES if isinstance(self.steps, Table) else ("eta",)

    def solved_at(self, values: Mapping[str, float], histories: Sequence[History]) -> Self:
        self.done(len(histories))
        return self

    def predict(
        self, values: Mapping[str, float], histories: Sequence[History]
    ) -> list[Prediction]:
        radius, z, tops = np.array([(h.radius, h.z, h.top) for h in histories]).T
        names: tuple[str, ...]
        if isinstance(self.form, Step):
            names, (tops, columns) = _NAMES, self._graded(values, radius, z, tops)
        else:
            names, columns = ("modulus_kpa", "tilt"), self._uniform(tops)
        is_pressure = np.array(self.observables) == "pressure_kpa"
        unit = np.where(is_pressure, values["modulus_kpa"], 1)
        samples = [column * unit for column in columns]
        samples.insert(2, columns[0] * is_pressure)
        coefficients = forward.chebyshev_coefficients(np.stack(samples, axis=-1))
        return [
            forward.interpolate(h, top, coefficients[:, i], names, ends_early=top < h.top)
            for i, (h, top) in enumerate(zip(histories, tops, strict=True))
        ]

    def _respond(
        self, gamma: float, length: Floats, offset: Floats, stretch: Floats
    ) -> tuple[Floats, Floats]:
        """Return the observables and their errors, each as (node, cavity, observable).

        `stretch` has the shape (node, cavity). The pressure is over Ḡ, and only η has an error.
        """
        rows = [np.broadcast_to(part, stretch.shape) for part in (length, offset, stretch)]
        response, sign = self.steps.respond(gamma, *rows), getattr(self.form, "direction", 1)
        values = sign * response.eta[:, None]
        errors = np.zeros((len(values), len(self.observables)))
        if response.modes is not None and response.pressure is not None:
            values = np.column_stack(
                [values, response.modes[:, 2:4] * [1, sign], response.pressure]
            )
            errors[:, 0] = response.eta_error
        return values.reshape(*stretch.shape, -1), errors.reshape(*stretch.shape, -1)

    def _uniform(self, tops: Floats) -> list[Floats]:
        """Return a uniform gel's values, their errors and their derivative by "tilt".

        `tops` is each cavity's largest ln Λ. Each array has the shape (node, cavity, observable).
        """
        stretch = np.exp(np.outer(forward.chebyshev_nodes(1, _NODES), tops))
        step = gamma_of(_WEAK_ALPHA), np.array(_TILT_LENGTH), np.array(0.0)
        tilt = self._respond(*step, np.minimum(stretch, MAX_STRETCH))[0] / _WEAK_ALPHA
        is_pressure = np.array(self.observables) == "pressure_kpa"
        values = inflation_pressure(NEO_HOOKEAN, stretch - 1)[..., None] * is_pressure
        return [values, 0 * values, tilt * ~is_pressure]

    def _graded(
        self, values: Mapping[str, float], radius: Floats, z: Floats, tops: Floats
    ) -> tuple[Floats, list[Floats]]:
        """Return the ln Λ at which each cavity's path ends, and arrays (node, cavity, observable).

        The arrays are the values, their errors, and their derivatives by Γ, L, the midplane, the
        cavity's position and the logarithm of its radius.
        """
        assert isinstance(self.form, Step)
        gamma, length = values["gamma"], values["length_um"] / radius
        offset = self.form.direction * (values["midplane_um"] - z) / radius
        if isinstance(self.steps, Table):
            gamma = min(gamma, MAX_GAMMA)
            tops = np.minimum(tops, np.log(self.steps.last_stretches(gamma, length, offset)))
        stretch = np.exp(np.outer(forward.chebyshev_nodes(1, _NODES), tops))
        observed, errors = self._respond(gamma, length, offset, stretch)

        def change(*arguments: float | Floats) -> Floats:
            # Where the perturbed path ends earlier, the derivative is taken to be 0.
            return np.nan_to_num(self._respond(*arguments, stretch)[0] - observed)  # type: ignore[arg-type, call-arg]

        weaker, shift = gamma_of(alpha_of(gamma) * (1 - _STEP)), _STEP * np.maximum(length, 1)
        by_gamma = change(weaker, length, offset) / (weaker - gamma)
        by_log_length = change(gamma, length * (1 + _STEP), offset) / _STEP
        by_offset = change(gamma, length, offset + shift) / shift[:, None]
        by_midplane = self.form.direction * by_offset / radius[:, None]
        by_length = by_log_length / values["length_um"]
        by_log_radius = -by_log_length - by_offset * offset[:, None]
        return tops, [
            observed,
            errors,
            by_gamma,
            by_length,
            by_midplane,
            -by_midplane,
            by_log_radius,
        ]
