"""A smooth closed curve that guides the search for the wall. It assumes no symmetry."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cavityscope._arrays import Floats, Mask
from cavityscope._robust import robust_spread

# The prior size of harmonic k over the radius is _OVALITY (2/k)^_DECAY. It covers a waisted or
# pear-shaped cavity, and carries the curve smoothly across hidden wall.
_OVALITY, _DECAY = 0.12, 2.5
# Points are dropped beyond this many robust standard deviations: rarely by chance.
_CUTOFF = 4.5


class Rays(NamedTuple):
    """Points (x, y) on a contour, with outward normals and curvature (positive where convex)."""

    points: Floats
    normals: Floats
    curvature: Floats


def _harmonics(angle: Floats, order: int) -> Floats:
    """Columns 1, cos φ, sin φ, cos 2φ, …"""
    waves = np.cumprod(np.repeat(np.exp(1j * angle)[:, None], order, axis=1), axis=1)
    return np.column_stack([np.ones(len(angle)), waves.view(np.float64)])


@lru_cache(maxsize=64)
def _even_waves(count: int, order: int) -> np.ndarray:
    return np.exp(2j * np.pi / count * np.outer(np.arange(count), np.arange(1, order + 1)))


@dataclass(frozen=True)
class Contour:
    """The radius about `centre` as a Fourier series, in the column order of `_harmonics`."""

    centre: Floats
    series: Floats

    @classmethod
    def circle(cls, x: float, y: float, radius: float) -> "Contour":
        return cls(np.array([x, y], dtype=float), np.array([radius, 0.0, 0.0]))

    @property
    def radius(self) -> float:
        return float(self.series[0])

    @property
    def middle(self) -> Floats:
        """The point about which the first harmonic vanishes, to first order."""
        return self.centre + self.series[1:3]

    def rays(self, count: int) -> Rays:
        """`count` rays at even angles about the centre."""
        k = np.arange(1, len(self.series) // 2 + 1)
        waves = _even_waves(count, len(k))
        amplitude = self.series[1::2] - 1j * self.series[2::2]
        r, slope, bend = (waves @ (amplitude * [k**0, 1j * k, -(k**2)]).T).real.T
        r = r + self.radius
        speed = np.hypot(r, slope)
        points, normals = r * waves[:, 0], (r - 1j * slope) / speed * waves[:, 0]
        return Rays(
            points.view(np.float64).reshape(-1, 2) + self.centre,
            normals.view(np.float64).reshape(-1, 2),
            (r**2 + 2 * slope**2 - r * bend) / speed**3,
        )

    def height(self, points: Floats) -> Floats:
        """How far each point lies outside the curve, along its radius."""
        angle, radius = polar(points, self.centre)
        return radius - _harmonics(angle, len(self.series) // 2) @ self.series


def polar(points: Floats, centre: Floats) -> tuple[Floats, Floats]:
    x, y = (points - centre).T
    return np.arctan2(y, x), np.hypot(x, y)


def fit_contour(
    points: Floats, usable: Mask, guess: Contour, *, order: int, tolerance: float
) -> tuple[Contour, Mask]:
    """The contour through the usable points that lie near it, and which those are.

    The first choice is by distance from `guess`, so the curve grows only through points that join
    it smoothly. Points within `tolerance` pixels of it are always kept.
    """
    centre = guess.middle
    angle, radius = polar(points, centre)
    design = _harmonics(angle, order)
    k = np.repeat(np.arange(1, order + 1), 2)
    prior = np.where(k > 1, _OVALITY * (2 / k) ** _DECAY, 1.0) * guess.radius
    stiffness = np.diag(np.concatenate([[1e-12], prior**-2]))
    residual = guess.height(points)
    residual = residual - np.median(residual[usable])
    kept = np.zeros_like(usable)
    for _ in range(4):
        scatter = max(robust_spread(residual[usable]), tolerance / _CUTOFF)
        near = usable & (np.abs(residual) <= _CUTOFF * scatter)
        if np.array_equal(near, kept):
            break
        kept, rows = near, design[near]
        noise = max(scatter, tolerance)
        series = np.linalg.solve(rows.T @ rows + noise**2 * stiffness, rows.T @ radius[kept])
        residual = radius - design @ series
    return Contour(centre, series), kept
