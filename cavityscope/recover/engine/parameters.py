"""Named parameters with their bounds and priors, and the coordinates in which they are fitted."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.errors import InputError


class Transform(NamedTuple):
    """A map from a parameter's value to a coordinate in which its effect is nearly linear."""

    to_coordinate: Callable[[float], float]
    to_value: Callable[[float], float]
    #: Takes a value to the derivative of the value by the coordinate.
    derivative: Callable[[float], float]


def shifted_log(shift: float) -> Transform:
    """Return the transform ln(value + `shift`), which is linear for values well below `shift`."""
    return Transform(lambda v: np.log(v + shift), lambda u: np.exp(u) - shift, lambda v: v + shift)


IDENTITY, LOG = Transform(float, float, lambda _: 1.0), shifted_log(0.0)
LOG_LOG = Transform(
    lambda v: np.log(np.log(v)), lambda u: np.exp(np.exp(u)), lambda v: v * np.log(v)
)


class Parameter(NamedTuple):
    """One parameter. Its trust radius and its Gaussian prior refer to its coordinate."""

    value: float
    #: The longest step for which an approximation of the model is trusted.
    trust_radius: float
    low: float = -np.inf
    high: float = np.inf
    transform: Transform = IDENTITY
    prior_mean: float = 0.0
    prior_sd: float = np.inf
    vary: bool = True


@dataclass(frozen=True, eq=False)
class Parameters:
    """An immutable set of parameters. Every vector has one entry for each name in `free`."""

    by_name: Mapping[str, Parameter]

    def __getitem__(self, name: str) -> Parameter:
        return self.by_name[name]

    @cached_property
    def free(self) -> list[str]:
        """The names of the parameters that are fitted."""
        return [name for name, parameter in self.by_name.items() if parameter.vary]

    @cached_property
    def values(self) -> dict[str, float]:
        """The value of every parameter, the fixed ones too."""
        return {name: parameter.value for name, parameter in self.by_name.items()}

    def vector(self, attribute: str) -> Floats:
        """Return that attribute of the free parameters."""
        return np.array([getattr(self[name], attribute) for name in self.free], dtype=float)

    def coordinates(self, attribute: str = "value") -> Floats:
        """Return the coordinates of the free parameters' "value", "low" or "high"."""
        free = [self[name] for name in self.free]
        return np.array([each.transform.to_coordinate(getattr(each, attribute)) for each in free])

    @cached_property
    def derivatives(self) -> Floats:
        """The derivative of each free value by its coordinate."""
        return np.array([self[name].transform.derivative(self[name].value) for name in self.free])

    def direction(self, *names: str) -> Floats:
        """Return the vector that is 1 for those parameters and 0 for the others."""
        return np.array([name in names for name in self.free], dtype=float)

    def moved(self, step: Floats) -> "Parameters":
        """Return the parameters after a step in their coordinates, kept within their bounds."""
        moved = {}
        for name, coordinate in zip(self.free, self.coordinates() + step, strict=True):
            each = self[name]
            value = min(max(float(each.transform.to_value(coordinate)), each.low), each.high)
            moved[name] = each._replace(value=value)
        return self.plus(moved)

    def plus(self, parameters: Mapping[str, Parameter]) -> "Parameters":
        """Return the set with those parameters added or replaced."""
        return Parameters({**self.by_name, **parameters})

    def without(self, names: Iterable[str]) -> "Parameters":
        """Return the set without the named parameters."""
        dropped = set(names)
        return Parameters({name: p for name, p in self.by_name.items() if name not in dropped})

    def changed(self, *names: str, **attributes: Any) -> "Parameters":
        """Return the set with new attributes for the named parameters."""
        return self.plus({name: self[name]._replace(**attributes) for name in names})

    def holding(self, values: Mapping[str, float]) -> "Parameters":
        """Return the set with the parameters that `values` names fixed at those values.

        Names that are not in the set are ignored. A value outside its bounds raises `InputError`.
        """
        held = {}
        for name in values.keys() & self.by_name.keys():
            if not self[name].low <= values[name] <= self[name].high:
                raise InputError(
                    f"{name} is fixed at {values[name]:g}, which is outside its range. Give a "
                    f"value from {self[name].low:.3g} to {self[name].high:.3g}."
                )
            held[name] = self[name]._replace(value=values[name], vary=False)
        return self.plus(held)


class JointPrior(NamedTuple):
    """A Gaussian prior on several parameters, which adds |rows @ (coordinates, 1)|² to χ²."""

    names: tuple[str, ...]
    rows: Floats

    @classmethod
    def from_steps(cls, rows: Floats, parameters: Parameters) -> "JointPrior":
        """Return the prior that adds |rows @ (step, 1)|² for a step from these parameters."""
        constant = rows[:, -1] - rows[:, :-1] @ parameters.coordinates()
        return cls(tuple(parameters.free), np.column_stack([rows[:, :-1], constant]))

    def in_steps(self, parameters: Parameters) -> Floats:
        """Return its rows over (step, 1), for a step from these parameters."""
        rows = np.zeros((len(self.rows), len(parameters.free) + 1))
        rows[:, [*map(parameters.free.index, self.names), -1]] = self.rows
        rows[:, -1] += rows[:, :-1] @ parameters.coordinates()
        return rows
