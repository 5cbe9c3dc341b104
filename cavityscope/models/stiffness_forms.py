"""Families of G(z)/Ḡ with named parameters, and their derivatives. Lengths are in µm."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import special
from scipy.interpolate import BSpline, PchipInterpolator

from cavityscope._arrays import Floats
from cavityscope.models.profiles import Profile, alpha_of

Values = Mapping[str, float]
_NUDGE = 1e-5  # central differences of a step's shape are then good to ten digits
# A straight line would end below zero, so it levels out smoothly at this share of Ḡ.
_SOFTEST = 0.05
_FAR = 1e9  # step lengths from the midplane


class Form(Protocol):
    @property
    def names(self) -> tuple[str, ...]: ...

    def modulus(self, values: Values, z: Floats) -> Floats: ...

    def rates(self, values: Values, z: Floats) -> list[Floats]:
        """Return the derivative of `modulus` by each of `names`."""
        ...

    def front(self, values: Values) -> tuple[float, float] | None:
        """Return the width and the z of a step, which a mesh should follow."""
        ...


@dataclass(frozen=True)
class Uniform:
    names = ()

    def modulus(self, values: Values, z: Floats) -> Floats:
        return np.ones_like(z)

    def rates(self, values: Values, z: Floats) -> list[Floats]:
        return []

    def front(self, values: Values) -> tuple[float, float] | None:
        return None


@dataclass(frozen=True)
class Step:
    """1 + α f((z − midplane)/L), stiffer toward +z if `direction` is +1, or else mirrored."""

    profile: Profile
    direction: int
    names = ("gamma", "length_um", "midplane_um")

    def _place(self, values: Values, z: Floats) -> Floats:
        return self.direction * (z - values["midplane_um"]) / values["length_um"]

    def modulus(self, values: Values, z: Floats) -> Floats:
        return 1 + alpha_of(values["gamma"]) * self.profile(self._place(values, z))

    def rates(self, values: Values, z: Floats) -> list[Floats]:
        u, gamma = self._place(values, z), values["gamma"]
        slope = (self.profile(u + _NUDGE) - self.profile(u - _NUDGE)) / (2 * _NUDGE)
        slope *= -alpha_of(gamma) / values["length_um"]
        return [2 / (gamma + 1) ** 2 * self.profile(u), slope * u, slope * self.direction]

    def front(self, values: Values) -> tuple[float, float] | None:
        return values["length_um"], values["midplane_um"]

    def plateaus(self, values: Values) -> Floats:
        """Return a z on the soft plateau, and one on the stiff plateau."""
        return values["midplane_um"] + self.direction * values["length_um"] * _FAR * np.r_[-1, 1]


@dataclass(frozen=True)
class Line(Uniform):
    """1 + slope (z − `middle`)."""

    middle: float
    names = ("slope_per_um",)  # type: ignore[assignment]

    def _height(self, values: Values, z: Floats) -> Floats:
        return (1 + values["slope_per_um"] * (z - self.middle)) / _SOFTEST - 1

    def modulus(self, values: Values, z: Floats) -> Floats:
        return _SOFTEST * (1 + np.logaddexp(0, self._height(values, z)))

    def rates(self, values: Values, z: Floats) -> list[Floats]:
        return [special.expit(self._height(values, z)) * (z - self.middle)]


@dataclass(frozen=True)
class Tabulated(Uniform):
    """A table of G, level beyond its ends, moved along z and raised to a power."""

    z: tuple[float, ...]
    #: In any unit.
    moduli: tuple[float, ...]
    names = ("table_power", "table_shift_um")  # type: ignore[assignment]

    @cached_property
    def _curve(self) -> PchipInterpolator:
        return PchipInterpolator(self.z, np.log(self.moduli) - np.mean(np.log(self.moduli)))

    def _place(self, values: Values, z: Floats) -> Floats:
        return np.clip(z - values["table_shift_um"], self.z[0], self.z[-1])

    def modulus(self, values: Values, z: Floats) -> Floats:
        return np.exp(values["table_power"] * self._curve(self._place(values, z)))

    def rates(self, values: Values, z: Floats) -> list[Floats]:
        place, modulus = self._place(values, z), self.modulus(values, z)
        slope = self._curve(place, 1) * ((place > self.z[0]) & (place < self.z[-1]))
        return [modulus * self._curve(place), -values["table_power"] * modulus * slope]


@dataclass(frozen=True)
class Splined:
    """Another form times the exponential of a cubic spline, which is level beyond its knots."""

    base: Form
    knots: tuple[float, ...]

    @property
    def own_names(self) -> tuple[str, ...]:
        return tuple(f"spline_{index}" for index in range(len(self.knots) + 2))

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.base.names, *self.own_names)

    @cached_property
    def _padded(self) -> Floats:
        return np.pad(self.knots, 3, mode="edge")

    @property
    def places(self) -> Floats:
        """The z at which each coefficient is about the spline's value."""
        return np.convolve(self._padded, np.ones(3) / 3, "valid")[1:-1]

    def basis(self, z: Floats) -> Floats:
        """Return the basis functions at `z`, with the shape (coefficient, *z.shape)."""
        place = np.clip(z, self.knots[0], self.knots[-1]).ravel()
        return BSpline.design_matrix(place, self._padded, 3).T.toarray().reshape(-1, *z.shape)

    def _factor(self, values: Values, z: Floats) -> Floats:
        spline = BSpline(self._padded, [values[name] for name in self.own_names], 3)
        return np.exp(spline(np.clip(z, self.knots[0], self.knots[-1])))

    def modulus(self, values: Values, z: Floats) -> Floats:
        return self.base.modulus(values, z) * self._factor(values, z)

    def rates(self, values: Values, z: Floats) -> list[Floats]:
        factor = self._factor(values, z)
        own = self.basis(z) * (factor * self.base.modulus(values, z))
        return [*(rate * factor for rate in self.base.rates(values, z)), *own]

    def front(self, values: Values) -> tuple[float, float] | None:
        return self.base.front(values)
