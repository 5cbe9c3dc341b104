"""Estimate the axis of symmetry from a cavity's migration and shape in a few frames."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre

from cavityscope._arrays import Floats, norms, perpendiculars
from cavityscope.geometry.revolution_fit import Fit, fit_sphere, fit_wall

# Migration is used if it exceeds both this many times its scatter about steady motion, and this
# many pixels. That is ten times the false motion that a needle or uneven light can cause.
_MIGRATION_SNR, _LEAST_MIGRATION = 6.0, 0.3
# The shape is used if the best axis leaves less than this share of the median axis's misfit.
_SHAPE_MISFIT_RATIO = 0.4
# An axis with up to this many times the best misfit is as good as the best. Motion along a worse
# axis is drift, not migration.
_MISFIT_TOLERANCE = 1.5
# Hidden parts of the wall can bend the path of the spheres' centres by up to this angle.
_PARALLEL_COSINE = np.cos(np.radians(15))
_SCAN_DEGREE = 6  # the highest Legendre degree in the search over trial axes


@dataclass(frozen=True)
class Axis:
    """The direction of a cavity's axis of symmetry, and how it was found."""

    #: A unit vector. It points against the migration, or else lies as near to the default as the
    #: shape allows.
    direction: Floats
    #: "migration", "shape", "default" where neither shows the axis, or "given" by the user.
    source: str
    #: The standard error of the direction, in radians.
    error: float


def estimate_axis(walls: Sequence[tuple[Floats, Floats]], default: Floats) -> Axis:
    """Return the axis of symmetry that one cavity's `walls` in several frames share.

    Each wall is a pair of points (point, 2 or 3) and their weights. The points are in pixels, in
    coordinates that are fixed to the specimen. If neither the migration nor the shape shows an
    axis, the result is the unit vector `default`, with an error of π.
    """
    spheres = [fit_sphere(points) for points, _ in walls]
    centres, radii = np.array([s[0] for s in spheres]), np.array([s[1] for s in spheres])
    travel, scatter = _travel(centres, radii)
    length = float(np.linalg.norm(travel))
    migrates = length > max(_LEAST_MIGRATION, _MIGRATION_SNR * scatter)
    hint = -travel / length if migrates else default
    trials = np.vstack([hint, _trial_axes(len(default))])
    misfit = _misfits(walls, centres, trials)
    if misfit.min() > _SHAPE_MISFIT_RATIO * np.median(misfit):
        return _refine(walls, hint, "migration") if migrates else Axis(default, "default", np.pi)
    if migrates and misfit[0] < _MISFIT_TOLERANCE * misfit.min():
        return _refine(walls, hint, "migration")
    # An oval is as symmetric about its short side as its long one: take the nearer to the hint.
    candidates = trials[misfit <= _MISFIT_TOLERANCE * misfit.min()]
    direction = candidates[np.argmax(np.abs(candidates @ hint))]
    refined = _refine(walls, direction if direction @ hint >= 0 else -direction, "shape")
    return (
        replace(refined, source="migration")
        if migrates and refined.direction @ hint > _PARALLEL_COSINE
        else refined
    )


def _travel(centres: Floats, radii: Floats) -> tuple[Floats, float]:
    """Return the centre's displacement from the least radius to the greatest, and its error.

    It comes from a linear regression on the radius. If the radius hardly changes, the displacement
    is zero and its error infinite.
    """
    growth = radii - radii.mean()
    if np.ptp(growth) < 0.005 * radii.mean():
        return np.zeros(centres.shape[1]), np.inf
    local = centres - centres.mean(axis=0)
    slope = growth @ local / (growth @ growth)
    residuals = local - np.outer(growth, slope)
    # Migration need not be linear in the radius, so only its straightness is judged.
    sideways = residuals - np.outer(residuals @ slope, slope) / (slope @ slope + 1e-300)
    variance = (np.sum(sideways**2) + 0.05 * np.sum(residuals**2)) / max(len(radii) - 2, 1)
    return slope * np.ptp(growth), float(np.sqrt(variance / (growth @ growth)) * np.ptp(growth))


def _trial_axes(dimensions: int) -> Floats:
    """Return unit vectors of trial axes, 4° apart in 2D and about 12° apart in 3D."""
    if dimensions == 2:
        angle = np.radians(np.arange(0, 180, 4))
        return np.column_stack([np.cos(angle), np.sin(angle)])
    grid = np.mgrid[-4:5, -4:5, 0:5].reshape(3, -1).T.astype(float)
    grid = grid[np.abs(grid).max(axis=1) == 4]
    return grid / norms(grid)[:, None]


def _misfits(walls: Sequence[tuple[Floats, Floats]], centres: Floats, trials: Floats) -> Floats:
    """Return, for each trial axis, how badly a body of revolution of low degree fits the walls.

    The misfit is the mean square of the relative residuals, averaged geometrically over the walls.
    """
    logarithms = []
    for (points, _), centre in zip(walls, centres, strict=True):
        local = (points - centre)[:: len(points) // 200 + 1]
        radius = norms(local)
        units = local / radius[:, None]
        even = legendre.legvander(trials @ units.T, _SCAN_DEGREE)
        design = np.concatenate([even, np.broadcast_to(units, (len(trials), *units.shape))], axis=2)
        gram = design.swapaxes(1, 2) @ design + 1e-9 * np.eye(design.shape[2])
        fitted = design @ np.linalg.solve(gram, (radius @ design)[..., None])
        logarithms.append(np.log(np.mean((fitted[..., 0] / radius - 1) ** 2, axis=1) + 1e-12))
    return np.exp(np.mean(logarithms, axis=0))


def _refine(walls: Sequence[tuple[Floats, Floats]], direction: Floats, source: str) -> Axis:
    """Return the axis after up to five rounds of fitting the walls and correcting `direction`.

    The correction comes from the shapes and, if `source` is "migration", from the centroids' path
    too. The two are weighted by their inverse variances.
    """
    error = np.pi
    for _ in range(5):
        fits = [fit for points, weights in walls if (fit := fit_wall(points, direction, weights))]
        if not fits:
            break
        corrections = [_correction_from_shape(fits)]
        if source == "migration" and len(fits) > 1:
            corrections.append(_correction_from_migration(fits, direction))
        weight = sum(1 / variance for _, variance in corrections)
        correction = sum(change / variance for change, variance in corrections) / weight
        size, error = float(np.linalg.norm(correction)), float(weight**-0.5)
        direction = direction + correction * min(1, 0.3 / (size + 1e-300))
        direction = direction / np.linalg.norm(direction)
        if size < max(error, 1e-3):
            break
    return Axis(direction, source, min(error, np.pi))


def _correction_from_shape(fits: list[Fit]) -> tuple[Floats, float]:
    """Return the weighted mean of the fits' corrections to the axis, and its variance in rad²."""
    weight = np.array([1 / (fit.tilt_err**2 + 1e-12) for fit in fits])
    tilts = np.array([fit.tilt for fit in fits])
    mean = weight @ tilts / weight.sum()
    excess = float(weight @ norms(tilts - mean) ** 2) / len(fits)
    return mean, max(excess, 1) / float(weight.sum())


def _correction_from_migration(fits: list[Fit], direction: Floats) -> tuple[Floats, float]:
    """Return the correction that aligns the axis with the centroids' path, and its variance."""
    centres = np.array([fit.shape.centroid for fit in fits])
    sideways = perpendiculars(direction[None])[:, 0]
    local = centres - centres.mean(axis=0)
    along, lateral = local @ direction, local @ sideways.T
    sum_of_squares = float(along @ along) + 1e-300
    slope = along @ lateral / sum_of_squares
    scatter = np.sum((lateral - np.outer(along, slope)) ** 2) / max(len(fits) - 2, 1)
    stated = np.mean([fit.shape.centroid_covariance.trace() for fit in fits]) / len(direction)
    return slope @ sideways, float(max(scatter, stated) + 1e-12) / sum_of_squares
