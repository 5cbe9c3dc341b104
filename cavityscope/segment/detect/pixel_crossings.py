"""From the outline of a binary object to a wall with one point for each ray.

A pixel is taken to be inside if its centre is. The wall therefore crosses each step from a pixel
inside to one outside, and is placed halfway. Those crossings are averaged along each ray's sector.
"""

import numpy as np
from scipy.spatial import ConvexHull, KDTree, QhullError

from cavityscope._arrays import Floats, Mask, norms
from cavityscope._robust import robust_std
from cavityscope.geometry.revolution_fit import fit_sphere
from cavityscope.segment.contour import OUTLIER, Contour, Rays
from cavityscope.segment.edge.rays.ray_pass import SECTOR
from cavityscope.segment.edge.rays.reject import LOWEST_BUMP
from cavityscope.segment.frame import Frame
from cavityscope.segment.harmonics import directions, harmonics, orders, spacing
from cavityscope.segment.wall import Wall, WallKind

# The fewest and the most rays, by dimension. A mirror-symmetric mask repeats each ray, and half the
# fewest must still exceed the 26 unknowns of the shape.
_RAYS = {2: (72, 360), 3: (100, 1500)}
# The outline is stiff until a needle has been left out. Then it follows a waisted cavity's modes.
_ORDERS = {2: (2, 4, 6, 8, 12, 12), 3: (2, 4, 6, 8, 8)}
_WAVINESS = 0.5  # harmonic k is about this many radii over k², as in the most waisted cavities
_WIDEST_NECK = 0.8  # of the body's width; the pixels alone narrow a thin needle nearly so much
_LEAST_SHARE = 0.25  # of the fewest rays; less than a quarter of a wall fixes no body
_BESIDE = 1.3  # spacings of the rays: this reaches the nearest neighbours, and not the next
_REACH = 0.5  # radii beyond the outline; no cavity departs so far from its first ball
_ROUGHNESS = 0.1  # pixels; no crossing is trusted more than this, however it meets the wall


def wall_through(frame: Frame, points: Floats, steps: Floats, contour: Contour) -> Wall | None:
    """Return the wall that grows from a first `contour`, or None if too little is found.

    `points` are the crossings, and `steps` the vectors between the two pixels that each one parts.
    """
    dimensions, coarsest = frame.dimensions, float(steps.max())
    fewest, most = _RAYS[dimensions]
    for order in _ORDERS[dimensions]:
        if not (contour.radius > 1 and frame.could_show(contour.middle, contour.radius)):
            return None
        around = 2 * np.pi * contour.radius / max(SECTOR, coarsest)
        count = int(np.clip(around if dimensions == 2 else around**2 / np.pi, fewest, most))
        rays = contour.rays(count)
        found, heights, weights = _gather(points, steps, contour, rays)
        seen = _margin(frame, rays.points) >= 0
        usable = seen & (weights > 0)
        usable &= ~_is_steep(found - contour.centre, usable, coarsest / 2)
        if usable.sum() < fewest * _LEAST_SHARE:
            return None
        tolerance = max(
            coarsest / 2 + LOWEST_BUMP * contour.radius, OUTLIER * robust_std(heights[usable])
        )
        used = usable & (np.abs(heights) <= tolerance)
        # Across a gap the contour keeps near the last, stiffer one, however ragged the rest is.
        ragged = max(robust_std((heights * np.sqrt(weights))[used]), 1)
        fit_weights = np.where(used, weights / ragged**2, tolerance**-2)
        contour = _smooth(np.where(used[:, None], found, rays.points), fit_weights, contour, order)
    covered = seen & ~used
    if covered.any():
        if not _has_neck(found - contour.centre, used, covered):
            return None
        # The foot of a needle lifts the rays beside it.
        units = directions(dimensions, count)
        used &= KDTree(units[covered]).query(units)[0] > _BESIDE * spacing(dimensions, count)
    if used.sum() < fewest * _LEAST_SHARE:
        return None
    return Wall(
        kind=WallKind.BRIGHT,
        contour=contour,
        points=found,
        seen=seen,
        used=used,
        weights=np.where(used, weights / weights[used].max(), 1.0),
        blur=np.array([1, 1, frame.aspect])[:dimensions] / np.sqrt(12),
        contrast=1.0,
        hidden=float(covered.sum() / seen.sum()),
        snr=np.inf,
    )


def _has_neck(local: Floats, used: Mask, covered: Mask) -> bool:
    """Return whether the wall narrows toward its widest gap, as a needle's tip does not."""
    units = directions(local.shape[1], len(local))
    middle = units[covered][np.argmax(KDTree(units[used]).query(units[covered])[0])]
    width = norms(local[used] - np.outer(local[used] @ middle, middle))
    return bool(width[np.argmax(units[used] @ middle)] < _WIDEST_NECK * width.max())


def _is_steep(local: Floats, known: Mask, slack: float) -> Mask:
    """Return where the outline runs outward more than around, as on the side of a needle."""
    radius = norms(local)
    units = directions(local.shape[1], len(local))
    angle, beside = KDTree(units).query(units, 3 if local.shape[1] == 2 else 7)
    rise = np.abs(radius[beside] - radius[:, None]) - slack
    return np.any(known[beside] & (rise > angle * np.median(radius)), axis=1)


def _smooth(points: Floats, weights: Floats, guess: Contour, order: int) -> Contour:
    """Return the contour through `points`, with a prior on its harmonics.

    `weights` are in pixels⁻².
    """
    local = points - guess.middle
    radius, k = norms(local) + 1e-12, orders(points.shape[1], order)
    design = harmonics(local / radius[:, None], order)
    prior = guess.radius * np.where(k > 1, _WAVINESS / np.maximum(k, 1) ** 2, 1)
    gram = (design.T * weights) @ design + np.diag(prior**-2)
    rest = np.linalg.solve(gram, (design.T * weights) @ (radius - guess.radius))
    return Contour(guess.middle, rest).grown(guess.radius)


def _gather(
    points: Floats, steps: Floats, contour: Contour, rays: Rays
) -> tuple[Floats, Floats, Floats]:
    """Return for each ray the mean of its outermost crossings, its height and its weight."""
    count, dimensions = rays.points.shape
    heights = contour.height(points)
    near = heights < _REACH * contour.radius + steps.max()
    points, steps, heights = points[near], steps[near], heights[near]
    units, local = directions(dimensions, count), points - contour.centre
    ray = KDTree(units).query(local / (norms(local)[:, None] + 1e-12))[1]
    # A step is a chord, whose middle lies inside a curved wall.
    heights += np.einsum("ni,nij,nj->n", steps, rays.curvature[ray], steps) / 8
    # On a small body there are more rays than crossings, and a ray without one borrows the nearest.
    lacking = np.setdiff1d(np.arange(count), ray)
    apart, nearest = KDTree(points).query(rays.points[lacking])
    borrowed = nearest[apart < steps.max()]
    ray = np.append(ray, lacking[apart < steps.max()])
    heights, steps = (np.concatenate([part, part[borrowed]]) for part in (heights, steps))
    outermost = np.full(count, -np.inf)
    np.maximum.at(outermost, ray, heights)
    band = steps.max() + contour.radius * spacing(dimensions, count)
    # The wall is anywhere along a step, so a step that nearly follows the wall places it best.
    rise, length = np.abs(np.einsum("ij,ij->i", steps, rays.normals[ray])), norms(steps)
    # Between distant slices, a whole terrace of steps shares one error.
    terrace = rise / np.sqrt(np.maximum(1 - (rise / length) ** 2, length / (2 * contour.radius)))
    variance = (rise**2 / 12 + _ROUGHNESS**2) * np.where(length > 1, np.maximum(terrace, 1) ** 2, 1)
    shares = (heights > outermost[ray] - band) / variance
    weights = np.bincount(ray, shares, count).astype(float)
    mean = np.bincount(ray, shares * heights, count) / np.maximum(weights, 1e-12)
    return rays.points + mean[:, None] * units, mean, weights


def _margin(frame: Frame, points: Floats) -> Floats:
    """Return how far each point lies within the outermost pixels' centres."""
    last = frame.extent - frame.extent / frame.pixels.shape[::-1]
    return np.minimum(points, last - points).min(axis=1)


def ball_around(frame: Frame, points: Floats) -> Contour | None:
    """Return the ball through the corners of the convex hull, which skip any open hole."""
    try:
        corners = points[ConvexHull(points).vertices]
    except QhullError:  # the points lie in a line or a plane
        return None
    corners = corners[_margin(frame, corners) > 1]
    return Contour.round(*fit_sphere(corners)) if len(corners) > 2 * frame.dimensions else None
