"""A smooth closed curve or surface that guides the search for the wall. It has no symmetry."""

from dataclasses import dataclass
from math import isqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cavityscope._arrays import Floats, Mask, norms
from cavityscope._robust import median, robust_std
from cavityscope.segment.harmonics import harmonics, orders, stencil

# The prior size of harmonic k over the radius is _OVALITY (2/k)^_DECAY. It covers a waisted or
# pear-shaped cavity, and carries the curve smoothly across hidden wall.
_OVALITY, _DECAY = 0.12, 2.5
#: Points are outliers beyond this many robust standard deviations, which noise seldom reaches.
OUTLIER = 4.5
#: The harmonics up to this order hold nearly all of a cavity's own shape.
SMOOTH_ORDER = 5
#: Points on a textured background have correlated errors, so their scatter counts this many times.
_ROUGH = 4.0


class Rays(NamedTuple):
    """Points on a contour, with their outward normals."""

    points: Floats
    normals: Floats
    #: The curvature tensor at each point, positive where the contour is convex.
    curvature: Floats


@dataclass(frozen=True)
class Contour:
    """A closed curve or surface, whose radius about `centre` is a series of `harmonics`."""

    centre: Floats
    series: Floats

    @classmethod
    def round(cls, centre: ArrayLike, radius: float) -> "Contour":
        """Return a circle or a sphere."""
        middle = np.asarray(centre, dtype=float)
        return cls(middle, radius * np.eye(len(middle) + 1)[0])

    @property
    def radius(self) -> float:
        return float(self.series[0])

    @property
    def middle(self) -> Floats:
        """The point about which the first harmonic vanishes, to first order."""
        return self.centre + self.series[1 : len(self.centre) + 1]

    @property
    def _order(self) -> int:
        return len(self.series) // 2 if len(self.centre) == 2 else isqrt(len(self.series)) - 1

    def grown(self, distance: float) -> "Contour":
        """Return the contour moved outward by `distance` pixels."""
        return Contour(self.centre, np.append(self.radius + distance, self.series[1:]))

    def scaled(self, factor: float) -> "Contour":
        """Return the contour scaled about its middle."""
        return Contour(self.middle + factor * (self.centre - self.middle), factor * self.series)

    def smoothed(self) -> "Contour":
        """Return the contour without its harmonics above `SMOOTH_ORDER`."""
        return Contour(self.centre, self.series[: len(orders(len(self.centre), SMOOTH_ORDER))])

    def rays(self, count: int) -> Rays:
        """Return `count` rays, evenly spread in direction from the centre."""
        at = stencil(len(self.centre), count, self._order)
        r = np.maximum(at.values @ self.series, 0.05 * abs(self.radius))[:, None]
        slope, bend = (at.slopes @ self.series)[..., None], (at.bends @ self.series)[..., None]
        normals = r * at.units - (slope * at.tangents).sum(axis=0)
        speed = norms(normals)[:, None]
        normals /= speed
        # The gradients of the two angles along the surface, and its second fundamental form.
        dual = (at.tangents + slope * normals / speed) / r
        form = (2 * slope * slope[:, None] - r * bend) / speed
        bent = (form * dual).sum(axis=1) + r**2 / speed * dual
        curvature = np.einsum("tni,tnj->nij", dual, bent)
        return Rays(self.centre + r * at.units, normals, curvature)

    def height(self, points: Floats) -> Floats:
        """Return how far each point lies outside the contour, along its radius."""
        units, radius = _polar(points, self.centre)
        return radius - harmonics(units, self._order) @ self.series


def _polar(points: Floats, centre: Floats) -> tuple[Floats, Floats]:
    """Return the unit vector and the distance from `centre` to each point."""
    local = points - centre
    radius = norms(local) + 1e-12
    return local / radius[:, None], radius


def fit_contour(
    points: Floats,
    heights: Floats,
    usable: Mask,
    guess: Contour,
    *,
    order: int,
    tolerance: float,
    rough: Mask | None = None,
) -> tuple[Contour, Mask, Floats]:
    """Fit a contour by robust least squares, with a Gaussian prior on its harmonics.

    Returns the contour, which of the `usable` points it kept, and every point's radial residual.
    Outliers are first judged by their `heights` above `guess`, so the contour grows only through
    points that join it smoothly. Points within `tolerance` pixels are always kept. The `rough`
    points are judged by their own scatter.
    """
    centre = guess.middle
    units, radius = _polar(points, centre)
    design, k = harmonics(units, order), orders(len(centre), order)
    prior = np.where(k > 1, _OVALITY * (2 / np.maximum(k, 1)) ** _DECAY, 1.0) * guess.radius
    prior_precision = np.diag(np.where(k > 0, prior**-2, 1e-12))
    residual = heights - median(heights[usable])
    kept, groups = np.zeros_like(usable), [np.ones_like(usable)]
    if rough is not None and (usable & rough).any() and (usable & ~rough).any():
        groups = [rough, ~rough]
    inflation = 1 if rough is None else np.where(rough, _ROUGH, 1)
    for _ in range(4):
        scatter = np.empty(len(points))
        for group in groups:
            scatter[group] = max(robust_std(residual[usable & group]), tolerance / OUTLIER)
        near = usable & (np.abs(residual) <= OUTLIER * scatter)
        if np.array_equal(near, kept):
            break
        kept, noise = near, (np.maximum(scatter, tolerance) * inflation)[near]
        rows = design[near] / noise[:, None]
        series = np.linalg.solve(rows.T @ rows + prior_precision, rows.T @ (radius[kept] / noise))
        residual = radius - design @ series
    return Contour(centre, series), kept, residual
