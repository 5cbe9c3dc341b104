"""Fit a body of revolution to points on its wall."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from cavityscope._arrays import Floats, Mask
from cavityscope._robust import robust_spread
from cavityscope.errors import InputError
from cavityscope.geometry.shape import (
    DERIVATIVE,
    MAX_DEGREE,
    Shape,
    shift_rate,
    volume_moments,
)
from cavityscope.geometry.shrinkage import choose_penalty

FEWEST_POINTS = 8
_CUTOFF = 5.0  # robust standard deviations
_HARMLESS = 0.002  # radii; a point this near the surface is never an outlier
_LARGEST_MODE = 0.2  # radii; twice the largest that a cavity shows
_MOST_CORRELATION = 0.9


@dataclass(frozen=True)
class Fit:
    """A shape, and how well the points agree with it."""

    shape: Shape
    kept: Mask
    #: Root-mean-square distance of the kept points from the surface.
    scatter: float
    #: The turn of the axis from +x toward +y, in radians, that would fit better, and its error.
    tilt: float
    tilt_err: float


class _View(NamedTuple):
    """The points as seen from a trial centre."""

    radius: Floats
    cosine: Floats
    #: Signed: positive on the side that a turn from +x toward +y brings the axis to.
    sine: Floats
    basis: Floats

    @classmethod
    def of(cls, points: Floats, centre: Floats, frame: Floats) -> "_View":
        along, across = frame @ (points - centre).T
        radius = np.hypot(along, across)
        cosine = along / radius
        return cls(radius, cosine, across / radius, legendre.legvander(cosine, MAX_DEGREE))

    def turning(self, modes: Floats) -> Floats:
        """How the radius at each point grows as the axis turns."""
        return self.sine * (self.basis @ (DERIVATIVE @ modes))

    def design(self, modes: Floats) -> Floats:
        """Columns: a move of the centre across the axis, then the modes."""
        sideways = self.sine + self.cosine * self.turning(modes) / self.radius
        return np.column_stack([sideways, self.basis])


def fit_circle(points: Floats) -> tuple[Floats, float]:
    """The centre and radius of the algebraic least-squares circle."""
    mean = points.mean(axis=0)
    local = points - mean
    design = np.column_stack([2 * local, np.ones(len(local))])
    solution = np.linalg.lstsq(design, np.sum(local**2, axis=1))[0]
    return mean + solution[:2], float(np.sqrt(solution[2] + solution[:2] @ solution[:2]))


def fit_shape(points: ArrayLike, axis: ArrayLike, *, weights: ArrayLike | None = None) -> Shape:
    """The body of revolution whose meridian passes through `points`.

    `points` holds rows of (x, y) from one or both flanks, `axis` is a vector toward +z in the same
    coordinates, and `weights` are relative inverse variances. Outliers are left out. Standard
    errors come from the points' scatter.
    """
    wall, way = np.asarray(points, dtype=float), np.asarray(axis, dtype=float)
    if wall.ndim != 2 or wall.shape[1] != 2 or len(wall) < FEWEST_POINTS:
        raise InputError(
            f"points has shape {wall.shape}. Give {FEWEST_POINTS} or more rows of x, y."
        )
    weight = np.ones(len(wall)) if weights is None else np.asarray(weights, dtype=float)
    if not np.isfinite(wall).all() or weight.shape != (len(wall),) or not np.all(weight > 0):
        raise InputError("Give finite points, and one positive weight for each.")
    if way.shape != (2,) or not np.hypot(*way) > 0:
        raise InputError(f"axis is {axis!r}. Give a non-zero vector (x, y).")
    fit = fit_wall(wall, way / np.hypot(*way), weight)
    if fit is None:
        raise InputError("The points outline no closed body about that axis. Check both.")
    return fit.shape


def fit_wall(points: Floats, axis: Floats, weights: Floats) -> Fit | None:
    """`fit_shape` for a unit `axis`, with diagnostics. None if the points outline no body."""
    frame = np.array([axis, [-axis[1], axis[0]]])
    centre, size = fit_circle(points)
    modes = size * np.eye(MAX_DEGREE + 1)[0]
    kept, root = np.ones(len(points), dtype=bool), np.sqrt(weights)
    inflation = 1.0
    for round_ in range(12):
        view = _View.of(points, centre, frame)
        full = view.design(modes)
        design, values = (full * root[:, None])[kept], (view.radius * root)[kept]
        if round_ < 4:
            # Correlated points count as fewer, so their roughness does not pass for shape.
            penalty = inflation * choose_penalty(design, values, 3, _LARGEST_MODE * size)
        gram = design.T @ design
        inverse = _inverse(gram + np.diag(penalty))
        solution = inverse @ (design.T @ values)
        residual = (view.radius - full @ solution) * root
        modes, spent = solution[1:], float(np.sum(inverse * gram))
        a_v, height, d_radius, d_height = volume_moments(modes)
        if not (0.5 < a_v / size < 2 and abs(height) < size):
            return None
        move = np.array([height, solution[0]])
        centre = centre + move @ frame
        inflation = _inflation(residual[kept], np.arctan2(view.sine, view.cosine)[kept], spent)
        near = np.abs(residual) <= max(_CUTOFF * robust_spread(residual), _HARMLESS * size)
        if round_ > 0 and np.hypot(*move) < 1e-4 * size and np.array_equal(near, kept):
            break
        kept = near if round_ < 6 else kept & near
    else:
        if np.hypot(*move) > 1e-2 * size:
            return None

    variance = inflation * np.sum(residual[kept] ** 2) / max(kept.sum() - spent, 1.0)
    covariance = variance * inverse
    d_centroid = frame.T @ np.array([[0, *d_height], np.eye(len(solution))[0]])
    rate = shift_rate(modes)
    d_modes = np.eye(len(modes)) + np.outer(rate, d_height)
    shape = Shape(
        centroid=centre,
        centroid_covariance=d_centroid @ covariance @ d_centroid.T,
        axis=axis,
        a_v=a_v,
        a_v_err=float(np.sqrt(d_radius @ covariance[1:, 1:] @ d_radius)),
        modes=modes + height * rate,
        modes_covariance=d_modes @ covariance[1:, 1:] @ d_modes.T,
    )
    turning = (view.turning(modes) * root)[kept]
    leverage = max(turning @ turning - turning @ design @ inverse @ design.T @ turning, 1e-200)
    return Fit(
        shape=shape,
        kept=kept,
        scatter=float(np.sqrt(np.mean((residual / root)[kept] ** 2))),
        tilt=float(turning @ residual[kept] / leverage),
        tilt_err=float(np.sqrt(variance / leverage)),
    )


def _inverse(matrix: Floats) -> Floats:
    """The inverse of a positive matrix whose diagonal spans many decades."""
    scale = np.outer(*2 * [np.maximum(np.diag(matrix), 1e-200) ** -0.5])
    return np.linalg.inv(matrix * scale + 1e-13 * np.eye(len(matrix))) * scale


def _inflation(residual: Floats, angle: Floats, spent: float) -> float:
    """The factor on the variance from the correlation of neighbouring points' errors."""
    ordered = residual[np.argsort(angle)]
    # A fit with `spent` parameters takes about that share of correlation out of its residuals.
    correlation = ordered[1:] @ ordered[:-1] / (ordered @ ordered + 1e-300) + spent / len(ordered)
    correlation = float(np.clip(correlation, 0, _MOST_CORRELATION))
    return (1 + correlation) / (1 - correlation)
