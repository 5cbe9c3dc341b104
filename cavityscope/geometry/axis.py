"""Estimate the axis of symmetry from a cavity's migration and shape in a few frames."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre

from cavityscope._arrays import Floats, across, norms
from cavityscope.geometry.revolution_fit import Fit, fit_sphere, fit_wall

# Migration counts when it is this many times its scatter about steady motion, and this many pixels:
# ten times what a needle or uneven light can feign.
_CLEAR, _LEAST_MIGRATION = 6.0, 0.3
# Shape counts when the best axis leaves less than this share of the typical axis's misfit.
_CLEAR_SHAPE = 0.4
_AS_GOOD = 1.5  # times the best misfit. Migration along a worse axis than that is drift
_ALONG = np.cos(np.radians(15))  # hidden wall can bend the rough centres' path this much
_SCAN_DEGREE = 6


@dataclass(frozen=True)
class Axis:
    #: A unit vector: against the migration, or else as near to the default as the shape allows.
    way: Floats
    #: "migration", "shape", or "default" where neither tells.
    source: str
    #: In radians.
    error: float


def estimate_axis(walls: Sequence[tuple[Floats, Floats]], default: Floats) -> Axis:
    """Return the axis shared by the `walls`, each a pair of points and weights in the specimen's
    frame.
    """
    spheres = [fit_sphere(points) for points, _ in walls]
    centres, radii = np.array([s[0] for s in spheres]), np.array([s[1] for s in spheres])
    travel, scatter = _travel(centres, radii)
    length = float(np.linalg.norm(travel))
    migrates = length > max(_LEAST_MIGRATION, _CLEAR * scatter)
    hint = -travel / length if migrates else default
    trials = np.vstack([hint, _trials(len(default))])
    misfit = _misfits(walls, centres, trials)
    if misfit.min() > _CLEAR_SHAPE * np.median(misfit):
        return _refine(walls, hint, "migration") if migrates else Axis(default, "default", np.pi)
    if migrates and misfit[0] < _AS_GOOD * misfit.min():
        return _refine(walls, hint, "migration")
    # An oval is as symmetric about its short side as its long one: take the nearer to the hint.
    good = trials[misfit <= _AS_GOOD * misfit.min()]
    way = good[np.argmax(np.abs(good @ hint))]
    found = _refine(walls, way if way @ hint >= 0 else -way, "shape")
    return replace(found, source="migration") if migrates and found.way @ hint > _ALONG else found


def _travel(centres: Floats, radii: Floats) -> tuple[Floats, float]:
    """Return how far the centre moves from the least radius to the greatest, and the
    error of that.
    """
    growth = radii - radii.mean()
    if np.ptp(growth) < 0.005 * radii.mean():
        return np.zeros(centres.shape[1]), np.inf
    local = centres - centres.mean(axis=0)
    slope = growth @ local / (growth @ growth)
    off = local - np.outer(growth, slope)
    # Migration need not be linear in the radius, so only its straightness is judged.
    sideways = off - np.outer(off @ slope, slope) / (slope @ slope + 1e-300)
    variance = (np.sum(sideways**2) + 0.05 * np.sum(off**2)) / max(len(radii) - 2, 1)
    return slope * np.ptp(growth), float(np.sqrt(variance / (growth @ growth)) * np.ptp(growth))


def _trials(dimensions: int) -> Floats:
    """Lines through the origin, 4° apart in 2D and about 12° in 3D."""
    if dimensions == 2:
        turn = np.radians(np.arange(0, 180, 4))
        return np.column_stack([np.cos(turn), np.sin(turn)])
    grid = np.mgrid[-4:5, -4:5, 0:5].reshape(3, -1).T.astype(float)
    grid = grid[np.abs(grid).max(axis=1) == 4]
    return grid / norms(grid)[:, None]


def _misfits(walls: Sequence[tuple[Floats, Floats]], centres: Floats, trials: Floats) -> Floats:
    """Return, for each trial axis, the geometric mean over the walls of a low-degree fit's mean
    square.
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


def _refine(walls: Sequence[tuple[Floats, Floats]], way: Floats, source: str) -> Axis:
    error = np.pi
    for _ in range(5):
        fits = [fit for points, weights in walls if (fit := fit_wall(points, way, weights))]
        if not fits:
            break
        turns = [_turn_from_shape(fits)]
        if source == "migration" and len(fits) > 1:
            turns.append(_turn_from_migration(fits, way))
        weight = sum(1 / variance for _, variance in turns)
        turn = sum(change / variance for change, variance in turns) / weight
        size, error = float(np.linalg.norm(turn)), float(weight**-0.5)
        way = way + turn * min(1, 0.3 / (size + 1e-300))
        way = way / np.linalg.norm(way)
        if size < max(error, 1e-3):
            break
    return Axis(way, source, min(error, np.pi))


def _turn_from_shape(fits: list[Fit]) -> tuple[Floats, float]:
    weight = np.array([1 / (fit.tilt_err**2 + 1e-12) for fit in fits])
    tilts = np.array([fit.tilt for fit in fits])
    mean = weight @ tilts / weight.sum()
    excess = float(weight @ norms(tilts - mean) ** 2) / len(fits)
    return mean, max(excess, 1) / float(weight.sum())


def _turn_from_migration(fits: list[Fit], way: Floats) -> tuple[Floats, float]:
    centres = np.array([fit.shape.centroid for fit in fits])
    sideways = across(way[None])[:, 0]
    local = centres - centres.mean(axis=0)
    along, aside = local @ way, local @ sideways.T
    spread = float(along @ along) + 1e-300
    slope = along @ aside / spread
    scatter = np.sum((aside - np.outer(along, slope)) ** 2) / max(len(fits) - 2, 1)
    stated = np.mean([fit.shape.centroid_covariance.trace() for fit in fits]) / len(way)
    return slope @ sideways, float(max(scatter, stated) + 1e-12) / spread
