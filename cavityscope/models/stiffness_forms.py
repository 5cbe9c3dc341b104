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

#: The value of each parameter, by its name.
Values = Mapping[str, float]
_DIFFERENCE_STEP = 1e-5  # central differences of a step's shape are then good to ten digits
# A straight line would end below zero, so it levels out smoothly at this share of Ḡ.
_SOFTEST = 0.05
_FAR = 1e9  # a point this many step lengths from the midplane lies on a plateau


class Form(Protocol):
    """A family of stiffness profiles, whose parameters have those `names`."""

    @property
    def names(self) -> tuple[str, ...]: ...

    def modulus(self, values: Values, z: Floats) -> Floats:
        """Return G/Ḡ at each z in µm."""
        ...

    def derivatives(self, values: Values, z: Floats) -> list[Floats]:
        """Return the derivative of `modulus` by each of `names`."""
        ...

    def front(self, values: Values) -> tuple[float, float] | None:
        """Return the length and the z of a step that a mesh should follow, or None without one."""
        ...


@dataclass(frozen=True)
class Uniform:
    """The `Form` of a gel with the same modulus everywhere."""

    names = ()

    def modulus(self, values: Values, z: Floats) -> Floats:
        return np.ones_like(z)

    def derivatives(self, values: Values, z: Floats) -> list[Floats]:
        return []

    def front(self, values: Values) -> tuple[float, float] | None:
        return None


@dataclass(frozen=True)
class Step:
    """The `Form` 1 + α f((z − midplane)/L), mirrored if `direction` is −1 instead of +1."""

    profile: Profile
    direction: int
    names = ("gamma", "length_um", "midplane_um")

    def _scaled_distance(self, values: Values, z: Floats) -> Floats:
        """Return the distance from the midplane toward the stiff side, in units of L."""
        return self.direction * (z - values["midplane_um"]) / values["length_um"]

    def modulus(self, values: Values, z: Floats) -> Floats:
        return 1 + alpha_of(values["gamma"]) * self.profile(self._scaled_distance(values, z))

    def derivatives(self, values: Values, z: Floats) -> list[Floats]:
        u, gamma = self._scaled_distance(values, z), values["gamma"]
        slope = (self.profile(u + _DIFFERENCE_STEP) - self.profile(u - _DIFFERENCE_STEP)) / (
            2 * _DIFFERENCE_STEP
        )
        slope *= -alpha_of(gamma) / values["length_um"]
        return [2 / (gamma + 1) ** 2 * self.profile(u), slope * u, slope * self.direction]

    def front(self, values: Values) -> tuple[float, float] | None:
        return values["length_um"], values["midplane_um"]

    def plateaus(self, values: Values) -> Floats:
        """Return a z on the soft plateau, and one on the stiff plateau."""
        return values["midplane_um"] + self.direction * values["length_um"] * _FAR * np.r_[-1, 1]


@dataclass(frozen=True)
class Line(Uniform):
    """The `Form` 1 + slope (z − `middle`), kept positive by a softplus function."""

    middle: float
    names = ("slope_per_um",)  # type: ignore[assignment]

    def _softplus_argument(self, values: Values, z: Floats) -> Floats:
        return (1 + values["slope_per_um"] * (z - self.middle)) / _SOFTEST - 1

    def modulus(self, values: Values, z: Floats) -> Floats:
        return _SOFTEST * (1 + np.logaddexp(0, self._softplus_argument(values, z)))

    def derivatives(self, values: Values, z: Floats) -> list[Floats]:
        return [special.expit(self._softplus_argument(values, z)) * (z - self.middle)]


@dataclass(frozen=True)
class Tabulated(Uniform):
    """The `Form` of a table of G, shifted along z and raised to a power.

    G is taken relative to the table's geometric mean, and is constant beyond the table's ends.
    """

    z: tuple[float, ...]
    #: The modulus at each z, in any unit.
    moduli: tuple[float, ...]
    names = ("table_power", "table_shift_um")  # type: ignore[assignment]

    @cached_property
    def _curve(self) -> PchipInterpolator:
        return PchipInterpolator(self.z, np.log(self.moduli) - np.mean(np.log(self.moduli)))

    def _table_z(self, values: Values, z: Floats) -> Floats:
        return np.clip(z - values["table_shift_um"], self.z[0], self.z[-1])

    def modulus(self, values: Values, z: Floats) -> Floats:
        return np.exp(values["table_power"] * self._curve(self._table_z(values, z)))

    def derivatives(self, values: Values, z: Floats) -> list[Floats]:
        table_z, modulus = self._table_z(values, z), self.modulus(values, z)
        slope = self._curve(table_z, 1) * ((table_z > self.z[0]) & (table_z < self.z[-1]))
        return [modulus * self._curve(table_z), -values["table_power"] * modulus * slope]


@dataclass(frozen=True)
class Splined:
    """A `base` form times the exponential of a cubic spline, which is constant beyond its knots."""

    base: Form
    knots: tuple[float, ...]

    @property
    def own_names(self) -> tuple[str, ...]:
        """The names of the spline's coefficients."""
        return tuple(f"spline_{index}" for index in range(len(self.knots) + 2))

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.base.names, *self.own_names)

    @cached_property
    def _padded(self) -> Floats:
        return np.pad(self.knots, 3, mode="edge")

    @property
    def places(self) -> Floats:
        """The z at which each coefficient is about the spline's value (the Greville abscissae)."""
        return np.convolve(self._padded, np.ones(3) / 3, "valid")[1:-1]

    def basis(self, z: Floats) -> Floats:
        """Return the basis functions at `z`, with the shape (coefficient, *z.shape)."""
        clipped = np.clip(z, self.knots[0], self.knots[-1]).ravel()
        return BSpline.design_matrix(clipped, self._padded, 3).T.toarray().reshape(-1, *z.shape)

    def _factor(self, values: Values, z: Floats) -> Floats:
        spline = BSpline(self._padded, [values[name] for name in self.own_names], 3)
        return np.exp(spline(np.clip(z, self.knots[0], self.knots[-1])))

    def modulus(self, values: Values, z: Floats) -> Floats:
        return self.base.modulus(values, z) * self._factor(values, z)

    def derivatives(self, values: Values, z: Floats) -> list[Floats]:
        factor = self._factor(values, z)
        by_coefficients = self.basis(z) * (factor * self.base.modulus(values, z))
        return [
            *(derivative * factor for derivative in self.base.derivatives(values, z)),
            *by_coefficients,
        ]

    def front(self, values: Values) -> tuple[float, float] | None:
        return self.base.front(values)
