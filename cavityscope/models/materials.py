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
    @property
    def m(self) -> float: ...

    def stiffening(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the law's stiffening, which is 0 at rest, and its slope."""
        ...


@dataclass(frozen=True)
class General:
    """Stiffening b x + c x² + d x³ + e x⁴, which holds two of the laws and follows the others."""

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
    """W = −(J/2) ln(1 − x/J). NaN beyond the limit J."""

    limit: float
    m = 0.0

    def stiffening(self, x: Floats) -> tuple[Floats, Floats]:
        room = np.where(x < self.limit, self.limit - x, np.nan)
        return x / room, self.limit / room**2


@dataclass(frozen=True)
class Fung:
    """W = (exp(b x) − 1)/(2b)."""

    b: float
    m = 0.0

    def stiffening(self, x: Floats) -> tuple[Floats, Floats]:
        value = np.expm1(np.minimum(self.b * x, 200))  # a wild Newton step must not overflow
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
    """Return the law named like "neo-hookean" or "gent 40"."""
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
        span = f"from {low:g}" + (f" to {high:g}" if np.isfinite(high) else "")
        raise InputError(
            f"material is '{text}'. Follow the law with its constant, {span}, as in \"gent 40\"."
        )
    return make(constant)


def as_general(law: Law) -> General:
    """Return the first four terms of the law's series."""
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
    """Refuse an inflation that the law cannot reach."""
    if isinstance(law, Gent) and wall_strain(stretch) >= law.limit:
        raise InputError(
            f"{what} reaches a stretch of {stretch:.3g}, which is past the Gent limit of "
            f"{law.limit:g}. Give a limit above {wall_strain(stretch):.3g}, or less stretch."
        )


def inflation_pressure(law: Law, strain: Floats) -> Floats:
    """Return the pressure that holds a cavity in the uniform solid at Λ = 1 + `strain`."""
    log = np.log1p(strain)
    # 5/2 − 2/Λ − 1/(2Λ⁴)
    pressure = 2 * strain / (1 + strain) - np.expm1(-4 * log) / 2
    if law != General(m=law.m):
        hoop = np.exp(np.multiply.outer(log, (1 + _NODES) / 2))
        fourth = np.square(np.square(1 / hoop))
        stiffer = law.stiffening(2 * hoop * hoop + fourth - 3)[0] * (1 / hoop + fourth)
        pressure = pressure + log * (stiffer @ _WEIGHTS)
    return (1 - law.m) * pressure + law.m * (2 * strain - np.expm1(-2 * log))
