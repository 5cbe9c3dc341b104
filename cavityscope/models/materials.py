"""Strain energies W(I₁, I₂) of incompressible gels, per unit of the small-strain shear modulus.

With x = I₁ − 3, each has 2 ∂W/∂I₁ = (1 − m)(1 + stiffening(x)) and 2 ∂W/∂I₂ = m.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.polynomial import legendre

from cavityscope._arrays import Floats
from cavityscope.errors import InputError, suggest

# In ln λ the pressure's integrand is smooth: this rule gives ten digits, and five at nine tenths
# of a Gent solid's limit.
_NODES, _WEIGHTS = legendre.leggauss(24)


class Law(Protocol):
    """A strain energy, given by its Mooney-Rivlin share m and its strain stiffening."""

    @property
    def m(self) -> float: ...

    def stiffening(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the stiffening at x = I₁ − 3, which is 0 at rest, and its derivative by x."""
        ...


@dataclass(frozen=True)
class General:
    """The law with the stiffening b x + c x² + d x³ + e x⁴ and the Mooney-Rivlin share m.

    It includes the neo-Hookean, quadratic and Mooney-Rivlin laws, and approximates Gent's and
    Fung's.
    """

    b: float = 0.0
    c: float = 0.0
    m: float = 0.0
    d: float = 0.0
    e: float = 0.0

    def stiffening(self, x: Floats) -> tuple[Floats, Floats]:
        b, c, d, e = self.b, self.c, self.d, self.e
        return x * (b + x * (c + x * (d + x * e))), b + x * (2 * c + x * (3 * d + 4 * e * x))


@dataclass(frozen=True)
class Gent:
    """Gent's law, W = −(J/2) ln(1 − x/J). Its stiffening is NaN from x = J, the `limit`."""

    limit: float
    m = 0.0

    def stiffening(self, x: Floats) -> tuple[Floats, Floats]:
        room = np.where(x < self.limit, self.limit - x, np.nan)
        return x / room, self.limit / room**2


@dataclass(frozen=True)
class Fung:
    """Fung's law, W = (exp(b x) − 1)/(2b)."""

    b: float
    m = 0.0

    def stiffening(self, x: Floats) -> tuple[Floats, Floats]:
        # The cap keeps a diverging Newton step from overflowing.
        value = np.expm1(np.minimum(self.b * x, 200))
        return value, self.b * (1 + value)


NEO_HOOKEAN = General()
#: How to make each law from its constant, and the constant's range.
_LAWS: dict[str, tuple[Callable[[float], Law], float, float]] = {
    "quadratic": (lambda b: General(b=b), 0, np.inf),
    "gent": (Gent, 1e-3, np.inf),
    "fung": (Fung, 0, np.inf),
    "mooney-rivlin": (lambda m: General(m=m), 0, 1),
}


def get_law(text: str) -> Law:
    """Return the law for a text like "neo-hookean" or "gent 40".

    Raise `InputError` if the name is unknown, or if its constant is missing or out of range.
    """
    parts = re.fullmatch(r"([^\d.,]*?)[\s=:]*(-?[\d.,].*)?", str(text).strip().lower(), re.DOTALL)
    assert parts
    name, number = re.sub(r"[\s_–]+", "-", parts[1]), parts[2]
    if name == "neo-hookean" and number is None:
        return NEO_HOOKEAN
    if name not in _LAWS:
        raise InputError(f"material is '{text}'. {suggest(name, ['neo-hookean', *_LAWS])}")
    make, low, high = _LAWS[name]
    try:
        constant = float((number or "").replace(",", "."))
    except ValueError:
        constant = np.nan
    if not (low <= constant <= high and np.isfinite(constant)):
        span = f"from {low:g}" + (f" to {high:g}" if np.isfinite(high) else " upward")
        raise InputError(
            f"material is '{text}'. Give the law's name and then its constant, as in \"gent 40\". "
            f"This law's constant may range {span}."
        )
    return make(constant)


def as_general(law: Law) -> General:
    """Return the `General` law with the first four terms of the Taylor series of the stiffening."""
    if isinstance(law, General):
        return law
    if isinstance(law, Gent):
        b, c, d, e = (law.limit**-power for power in range(1, 5))
    else:
        assert isinstance(law, Fung)
        b, c, d, e = (law.b**power / math.factorial(power) for power in range(1, 5))
    return General(b=b, c=c, d=d, e=e)


def wall_strain(stretch: Floats | float) -> Floats:
    """Return x = I₁ − 3 at the wall of a spherical cavity."""
    return 2 * np.square(stretch) + np.power(stretch, -4.0) - 3


def check_stretch(law: Law, stretch: float, what: str = "The cavity") -> None:
    """Raise `InputError` if a spherical cavity at that stretch would reach a Gent law's limit.

    `what` names the cavity in the message.
    """
    if isinstance(law, Gent) and wall_strain(stretch) >= law.limit:
        raise InputError(
            f"{what} reaches a stretch of {stretch:.3g}, which is past the Gent limit of "
            f"{law.limit:g}. Give a limit above {wall_strain(stretch):.3g}, or less stretch."
        )


def inflation_pressure(law: Law, strain: Floats) -> Floats:
    """Return the pressure, over G, of a cavity in a uniform solid at Λ = 1 + `strain`."""
    log = np.log1p(strain)
    # This is the neo-Hookean 5/2 − 2/Λ − 1/(2Λ⁴), in a form that is accurate at small strain.
    pressure = 2 * strain / (1 + strain) - np.expm1(-4 * log) / 2
    if law != General(m=law.m):
        hoop = np.exp(np.multiply.outer(log, (1 + _NODES) / 2))
        fourth = np.square(np.square(1 / hoop))
        stiffer = law.stiffening(2 * hoop * hoop + fourth - 3)[0] * (1 / hoop + fourth)
        pressure = pressure + log * (stiffer @ _WEIGHTS)
    return (1 - law.m) * pressure + law.m * (2 * strain - np.expm1(-2 * log))
