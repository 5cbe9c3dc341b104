"""Variables in which the solutions are nearly linear, and finite in every limit.

The coordinates are ln Γ, a logarithm of L* that saturates at both ends, an angle that grows with
the offset, and ln Λ. The values are ratios to closed forms that hold in the limits.
"""

from typing import NamedTuple

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.models.fe.stress import NEO_HOOKEAN

#: The highest degree of the modes in the table.
MAX_DEGREE = 8
# The solutions are about linear in L* below the first, and in 1/L* above the second.
_STEEP, _GRADUAL = 0.04, 8.0
# The distance at which the angle is 45°. It lies just past the front, the steep rise of η on the
# stiff side, at the largest Γ and Λ.
_FAR = 3.0


def width_coordinate(length: Floats) -> Floats:
    """Return the spline's coordinate for L*: a logarithm that stays finite at 0 and at infinity."""
    return np.log1p((_STEEP - _GRADUAL) / (length + _GRADUAL))


def distance_of(gamma: float, length: Floats, offset: Floats) -> Floats:
    """Return the offset from the steepest point of ln G, in units of the larger of A and L.

    The front on the stiff side stays between −1 and −3 of these for every Γ and L*.
    """
    scale = np.hypot(1, length)
    return offset / scale - length / scale * np.log(gamma) / 4


def offset_at(gamma: float, length: float, distance: float) -> float:
    """Return the offset in resting radii for that distance. This inverts `distance_of`."""
    return float(distance * np.hypot(1, length) + length * np.log(gamma) / 4)


def angle_coordinate(distance: Floats) -> Floats:
    """Return the spline's coordinate for a distance: an angle from −π/2 to π/2."""
    return np.arctan(distance / _FAR)


class Scales(NamedTuple):
    """Approximate closed forms of η and the pressure, relative to which the table stores them."""

    alpha: float
    eta: Floats
    pressure: Floats

    def encode(self, eta: Floats, pressure: Floats, modes: Floats) -> Floats:
        """Return the values to store, as (row, 2 + modes). All tend to 0 far from the midplane."""
        shape = (modes[:, : MAX_DEGREE + 1] - np.eye(1, MAX_DEGREE + 1)) / eta[:, None]
        stiffening = np.log(pressure / self.pressure) / self.alpha
        return np.column_stack([np.log(eta / self.eta), stiffening, shape])

    def decode(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Return η, the pressure and the modes from stored values. This undoes `encode`."""
        eta = self.eta * np.exp(values[:, 0])
        modes = values[:, 2:] * eta[:, None]
        modes[:, 0] += 1
        return eta, self.pressure * np.exp(self.alpha * values[:, 1]), modes


def scales(gamma: float, length: Floats, distance: Floats, stretch: Floats) -> Scales:
    """Return the closed forms for cavities at those L*, `distance_of` and Λ.

    That of η is the sum of its two asymptotes, each capped where it would pass 1. In a gradual
    gradient η follows the slope of ln G. Far from the midplane the cavity is a point source beside
    a bonded interface, whose image moves it by η = α (Λ³ − 1)/(4 Λ Z²) at the offset Z.
    """
    alpha = (gamma - 1) / (gamma + 1)
    inverse = 1 / np.hypot(1, length)
    decay = np.exp(-2 * abs(distance))
    slope = 2 * decay / (decay + np.sqrt(gamma) / (gamma + 1) * (1 + decay**2))
    # This is within 5 % of the gradual limit's factor Υᵍʳ, which is 2 at Λ = 1.
    gain = (2 + 4 * stretch) / 3 * inverse
    image = (stretch**2 + stretch + 1) / 4 * (inverse / np.hypot(1, distance)) ** 2
    eta = alpha * (stretch - 1) / stretch * (slope * gain / (1 + gain) + image / (1 + image))
    modulus = 1 - alpha * np.tanh(distance + np.log(gamma) / 4)
    return Scales(alpha, eta, modulus * NEO_HOOKEAN.inflation_pressure(stretch - 1))
