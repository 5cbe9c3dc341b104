"""The named parameters of a real gel, as lmfit holds them, with their bounds and priors."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import lmfit
import numpy as np

from cavityscope._arrays import Floats
from cavityscope.errors import InputError
from cavityscope.recover.settings import Settings

#: Each effect on a bench, and the parameters that describe it.
EFFECTS = {
    "material": ("b", "c", "m", "d", "e"),
    "surface_tension": ("surface_tension_mn_m",),
    "drift": ("drift_um",),
    "not_at_rest": ("prestretch",),
    "edge": ("edge_offset",),
    "needle": ("grip",),
}
# Standard deviations of the priors, which are centred on the ideal gel.
# Fast bubbles in gels are fitted with b near 0.5, and c to e follow a Fung solid up to b = 0.3.
# Without d and e, precise pressures of such a solid put Ḡ outside its interval.
_MATERIAL = {"b": 0.5, "c": 0.05, "m": 0.4, "d": 0.003, "e": 0.0002}
# Water's tension is 72 mN/m. A cavity of any size is also allowed this share of Ḡ A.
TENSION, _TENSION_OVER_ELASTIC = 100.0, 0.5
_DRIFT = 0.2  # radii in one recording: as much as a strong gradient moves a cavity
_PRESTRETCH = 0.1  # more would be seen as a missing first frame
_GAMMAS = 1.0001, 200.0  # α is within 1 % of 1 at the second
_STRIDE = 0.7  # of ln ln Γ and ln L: a factor of two
#: Ḡ where no pressure gives it. It only turns the tension into a length.
NOMINAL_KPA = 2.0


class Scale(NamedTuple):
    """The coordinate in which a parameter's effect is nearly linear, and back."""

    to: Callable[[float], float]
    back: Callable[[float], float]
    #: The derivative of the value by the coordinate, given the value.
    rate: Callable[[float], float]


PLAIN = Scale(float, float, lambda _: 1.0)
LOG = Scale(np.log, np.exp, float)
# In ln ln Γ and ln L, the valley along which small cavities fix only α/L is straight.
LOG_LOG = Scale(lambda v: np.log(np.log(v)), lambda u: np.exp(np.exp(u)), lambda v: v * np.log(v))


class Traits(NamedTuple):
    """What lmfit does not hold of a parameter. All but `scale` are in its coordinate."""

    #: The longest step that a linear model is trusted for.
    stride: float
    scale: Scale = PLAIN
    mean: float = 0.0
    spread: float = np.inf


def add(
    parameters: lmfit.Parameters,
    name: str,
    value: float,
    traits: Traits,
    bounds: tuple[float, float] = (-np.inf, np.inf),
) -> None:
    parameters.add(lmfit.Parameter(name, value, min=bounds[0], max=bounds[1], user_data=traits))


def hold(parameters: lmfit.Parameters, name: str, value: float) -> None:
    parameter = parameters[name]
    if not parameter.min <= value <= parameter.max:
        raise InputError(
            f"{name} is fixed at {value:g}. Give a value from {parameter.min:.3g} to "
            f"{parameter.max:.3g}."
        )
    parameter.set(value=value, vary=False)


def gel_parameters(settings: Settings, radius: float, modulus: float | None) -> lmfit.Parameters:
    """All but the profile's, for cavities of that radius and a guess of Ḡ from their pressures."""
    parameters, fixed = lmfit.Parameters(), dict(settings.fixed)
    guess = fixed.get("modulus_kpa") or modulus or NOMINAL_KPA
    add(parameters, "modulus_kpa", guess, Traits(0.5, LOG), (1e-6 * guess, 1e6 * guess))
    for name, spread in _MATERIAL.items():
        add(parameters, name, 0, Traits(spread, spread=spread), (0, 1 if name == "m" else np.inf))
    spread = max(TENSION, _TENSION_OVER_ELASTIC * guess * radius)
    add(parameters, "surface_tension_mn_m", 0, Traits(guess * radius, spread=spread), (0, np.inf))
    add(parameters, "drift_um", 0, Traits(radius, spread=_DRIFT * radius))
    add(parameters, "prestretch", 0, Traits(2 * _PRESTRETCH, spread=_PRESTRETCH), (0, 2))
    add(parameters, "edge_offset", 0, Traits(5, spread=1))
    add(parameters, "grip", 0.5, Traits(1, mean=0.5, spread=0.5), (0, 1))

    has_scale = modulus is not None or "modulus_kpa" in fixed
    if modulus is None:
        fixed["modulus_kpa"] = guess
    if settings.law is not None:
        fixed |= dict.fromkeys(_MATERIAL, 0.0)
    if settings.surface_tension_mn_m == 0 or (settings.surface_tension_mn_m and has_scale):
        fixed["surface_tension_mn_m"] = settings.surface_tension_mn_m
    if settings.rest == "unknown":
        fixed["prestretch"] = 0.0
    if settings.needle_from is None:
        fixed["grip"] = 0.0
    for name in fixed.keys() & parameters.keys():
        hold(parameters, name, fixed[name])
    return parameters


def add_step(
    parameters: lmfit.Parameters, start: tuple[float, float, float], radius: float, bounds: Floats
) -> None:
    """Γ, L and the midplane, as the last three. `bounds` has a column for each of the last two."""
    gamma, length, midplane = start
    add(parameters, "gamma", gamma, Traits(_STRIDE, LOG_LOG), _GAMMAS)
    add(parameters, "length_um", length, Traits(_STRIDE, LOG), (bounds[0, 0], bounds[1, 0]))
    reach = min(bounds[0, 1], midplane), max(bounds[1, 1], midplane)
    add(parameters, "midplane_um", midplane, Traits(_STRIDE * max(length, radius)), reach)


@dataclass(frozen=True, eq=False)
class Space:
    """The free parameters as one vector of coordinates."""

    parameters: lmfit.Parameters

    @cached_property
    def names(self) -> list[str]:
        return [name for name, parameter in self.parameters.items() if parameter.vary]

    def traits(self, name: str) -> Traits:
        return self.parameters[name].user_data

    def each(self, trait: str) -> Floats:
        return np.array([getattr(self.traits(name), trait) for name in self.names], dtype=float)

    def coordinates(self, attribute: str = "value") -> Floats:
        """Those of each parameter's "value", "min" or "max"."""
        return np.array(
            [self.traits(n).scale.to(getattr(self.parameters[n], attribute)) for n in self.names]
        )

    def values(self, at: Floats) -> dict[str, float]:
        """Every parameter's, the fixed ones too."""
        free = {n: self.traits(n).scale.back(u) for n, u in zip(self.names, at, strict=True)}
        return self.parameters.valuesdict() | {name: float(value) for name, value in free.items()}

    def rates(self, values: dict[str, float]) -> Floats:
        return np.array([self.traits(name).scale.rate(values[name]) for name in self.names])

    def way(self, name: str) -> Floats:
        return (np.array(self.names, dtype=str) == name).astype(float)
