"""A relaxation spectrum: how G(z, t) follows from the profile G(z) at one reference time.

    G(z, t) = G(z) [1 + Σ sᵢ(z) (exp(−t/τᵢ) − exp(−t₀/τᵢ))]

The relaxation times τᵢ are fixed, and the shares sᵢ are fitted. Each share has one value on the
soft side and another on the stiff side. Between them it changes in proportion to 1/G, which gives
every network a step of the same shape as G's, with plateaus of its own.

A third share for each τᵢ acts on the pressure alone, as in quasi-linear viscoelasticity. It stands
for gels whose law of relaxation is not that of transient networks.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from cavityscope._arrays import Floats
from cavityscope.models.stiffness_forms import Form, Splined, Step, Values

SIDES = ("soft", "stiff")
KINDS = (*SIDES, "pressure")
#: The parameters that `Permanent` adds: the share of G(z) that never relaxes, on each side.
LASTING = tuple(f"lasting_{side}" for side in SIDES)
_LEAST_LASTING = 0.05  # a gel without a permanent network would be a liquid
# A profile with less relative contrast than this has no soft and stiff side.
_FLAT = 1e-4
_SPAN_POINTS = 65


@dataclass(frozen=True)
class Spectrum:
    """The relaxation times τᵢ and the reference time t₀, which is `at_time`, in seconds."""

    times: tuple[float, ...]
    at_time: float
    #: The range of z within which the softest and the stiffest place of a free profile are sought.
    span: tuple[float, float]

    def names(self, *kinds: str) -> list[str]:
        """Return the names of the shares of those kinds: "soft", "stiff" or "pressure"."""
        return [f"{kind}_share_{index}" for kind in kinds for index in range(len(self.times))]

    def shares(self, values: Values, *kinds: str) -> Floats:
        """Return the shares as (kind, τ). One that `values` lacks is 0."""
        return np.reshape([values.get(name, 0.0) for name in self.names(*kinds)], (len(kinds), -1))

    def unrelaxed_at(self, time: Floats | float) -> Floats:
        """Return exp(−t/τ) as (τ, *time.shape)."""
        return np.exp(-np.multiply.outer(1 / np.array(self.times), time))

    @cached_property
    def unrelaxed(self) -> Floats:
        """The share exp(−t₀/τ) of each network that has not yet relaxed at the reference time."""
        return self.unrelaxed_at(self.at_time)

    def lasting(self, values: Values) -> tuple[Floats, Floats]:
        """Return the share that never relaxes on each side, and its derivatives by that side's sᵢ.

        The derivatives have the shape (side, τ). A softplus function keeps the share positive.
        """
        excess = (1 - self.shares(values, *SIDES) @ self.unrelaxed) / _LEAST_LASTING - 1
        lasting = _LEAST_LASTING * (1 + np.logaddexp(0, excess))
        return lasting, -np.outer(special.expit(excess), self.unrelaxed)

    def with_lasting(self, values: Values) -> dict[str, float]:
        """Return `values` with the parameters of `LASTING` added, which `Permanent` needs."""
        return {**values, **dict(zip(LASTING, self.lasting(values)[0], strict=True))}

    def factors(self, values: Values, time: Floats) -> tuple[Floats, Floats]:
        """Return G(t)/G(t₀) as (side, time), and what the pressure's shares add at each time."""
        change = self.unrelaxed_at(time) - self.unrelaxed[:, None]
        lasting = self.lasting(values)[0].mean()
        return 1 + self.shares(values, *SIDES) @ change, (
            lasting * self.shares(values, "pressure")[0] @ change
        )

    def _sides(self, form: Form, values: Values) -> tuple[Form, Floats]:
        """Return the form that tells the sides apart, and the z of its soft and its stiff end."""
        form = form.base if isinstance(form, Splined) and form.base.names else form
        if isinstance(form, Step):
            return form, form.plateaus(values)
        z = np.linspace(*self.span, _SPAN_POINTS)
        modulus = form.modulus(values, z)
        return form, z[[modulus.argmin(), modulus.argmax()]]

    def stiff_weight(self, form: Form, values: Values, z: Floats) -> Floats:
        """Return the weight of the stiff side's shares at each z, from 0 (soft) to 1 (stiff)."""
        form, ends = self._sides(form, values)
        return _weight(1 / form.modulus(values, np.append(z, ends)))[0].reshape(z.shape)

    def stiff_weight_derivatives(self, form: Form, values: Values, z: Floats) -> Floats:
        """Return the derivatives of `stiff_weight` by the form's parameters, as (name, z)."""
        derivatives, (form, ends) = np.zeros((len(form.names), len(z))), self._sides(form, values)
        compliance = 1 / form.modulus(values, heights := np.append(z, ends))
        weight, slope = _weight(compliance)
        of_compliance = (
            -np.reshape(form.derivatives(values, heights), (-1, len(heights))) * compliance**2
        )
        change = of_compliance[:, -2:] @ [1 - weight, weight] - of_compliance[:, :-2]
        derivatives[: len(of_compliance)] = slope * change * (abs(weight - 0.5) < 0.5)
        return derivatives


def _weight(compliance: Floats) -> tuple[Floats, float]:
    """Return the stiff side's weight at each compliance 1/G, and its derivative by −1/G.

    The last two compliances are those of the soft and the stiff side, and get no weight.
    """
    soft, stiff = compliance[-2:]
    slope = (soft - stiff) / ((soft - stiff) ** 2 + (_FLAT * soft) ** 2)
    return np.clip(0.5 + slope * ((soft + stiff) / 2 - compliance[:-2]), 0, 1), slope


@dataclass(frozen=True)
class Permanent:
    """The `Form` of the network that never relaxes, over the Ḡ of the reference time."""

    form: Form
    spectrum: Spectrum

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.form.names, *LASTING)

    def modulus(self, values: Values, z: Floats) -> Floats:
        weight, (soft, stiff) = self._parts(values, z)
        return self.form.modulus(values, z) * (soft + weight * (stiff - soft))

    def derivatives(self, values: Values, z: Floats) -> list[Floats]:
        (weight, (soft, stiff)), modulus = self._parts(values, z), self.form.modulus(values, z)
        of_weight = self.spectrum.stiff_weight_derivatives(self.form, values, z)
        of_form = np.reshape(self.form.derivatives(values, z), of_weight.shape)
        of_form = of_form * (soft + weight * (stiff - soft)) + of_weight * modulus * (stiff - soft)
        return [*of_form, modulus * (1 - weight), modulus * weight]

    def front(self, values: Values) -> tuple[float, float] | None:
        return self.form.front(values)

    def _parts(self, values: Values, z: Floats) -> tuple[Floats, list[float]]:
        """Return the stiff side's weight at each z, and the two sides' shares that never relax."""
        return self.spectrum.stiff_weight(self.form, values, z), [values[name] for name in LASTING]
