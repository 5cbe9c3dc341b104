"""Smooth functions of direction: Fourier series on the circle, spherical harmonics on the sphere.

In both, column 0 is constant and the next columns are the direction's own components.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cavityscope._arrays import Floats, norms, perpendiculars

#: A needle, a lobe or a patch of texture takes up about this angle to either side, in radians.
FEATURE_ANGLE = np.radians(25)
_STEP = 1e-3  # radians; central differences are then good to 1e-5 at the highest order used


def harmonics(units: Floats, order: int) -> Floats:
    """Return every harmonic up to `order`, at each row of unit vectors."""
    waves = np.cumprod(np.repeat(units[:, :1] + 1j * units[:, 1:2], order, axis=1), axis=1)
    if units.shape[1] == 2:
        return np.concatenate([np.ones((len(units), 1)), waves.view(np.float64)], axis=1)
    # Schmidt's recurrences, with the factor sinᵐ θ carried by the waves.
    table, z, top = np.empty(((order + 1) ** 2, len(units))), units[:, 2], 1.0
    for m in range(order + 1):
        top *= np.sqrt((2 * m - 1) / (2 * m)) if m > 1 else 1.0
        before, now = np.zeros(len(z)), np.full(len(z), top)
        for k in range(m, order + 1):
            if m:
                table[k * k + 2 * m - 2] = now * waves[:, m - 1].real
                table[k * k + 2 * m - 1] = now * waves[:, m - 1].imag
            else:
                table[k * k + 2 * k] = now
            after = (2 * k + 1) * z * now - np.sqrt(k * k - m * m) * before
            before, now = now, after / np.sqrt((k + 1) ** 2 - m * m)
    return table.T


@lru_cache
def orders(dimensions: int, order: int) -> np.ndarray:
    """Return the order of each column of `harmonics`."""
    k = np.arange(order + 1)
    return np.repeat(k, np.minimum(2 * k + 1, 2) if dimensions == 2 else 2 * k + 1)


@lru_cache
def directions(dimensions: int, count: int) -> Floats:
    """Return evenly spread unit vectors: in order around the circle, or a Fibonacci spiral."""
    index = np.arange(count)
    if dimensions == 2:
        return np.column_stack([f(2 * np.pi * index / count) for f in (np.cos, np.sin)])
    z, azimuth = 1 - (2 * index + 1) / count, np.pi * (3 - np.sqrt(5)) * index
    return np.column_stack(
        [np.sqrt(1 - z**2) * np.cos(azimuth), np.sqrt(1 - z**2) * np.sin(azimuth), z]
    )


def spacing(dimensions: int, count: int) -> float:
    """Return the angle between neighbouring `directions`."""
    return 2 * np.pi / count if dimensions == 2 else float(np.sqrt(4 * np.pi / count))


@lru_cache(maxsize=16)
def neighbours(dimensions: int, count: int, angle: float) -> Floats:
    """Return a matrix of ones where two `directions` lie within `angle` of each other."""
    units = directions(dimensions, count)
    return (units @ units.T > np.cos(angle)).astype(np.float32)


class Stencil(NamedTuple):
    """The harmonics at `directions`, and their derivatives along the tangents there."""

    units: Floats
    tangents: Floats
    values: Floats
    slopes: Floats
    bends: Floats


@lru_cache(maxsize=24)
def stencil(dimensions: int, count: int, order: int) -> Stencil:
    """Return the harmonics up to `order` at `count` directions, with their derivatives."""
    units = directions(dimensions, count)
    tangents = perpendiculars(units)

    def at(step: Floats) -> Floats:
        moved = units + _STEP * step
        return harmonics(moved / norms(moved)[:, None], order)

    slopes = np.array([at(e) - at(-e) for e in tangents]) / (2 * _STEP)
    bends = [[at(e + f) + at(-e - f) - at(e - f) - at(f - e) for f in tangents] for e in tangents]
    values = harmonics(units, order)
    return Stencil(units, tangents, values, slopes, np.array(bends) / (2 * _STEP) ** 2)
