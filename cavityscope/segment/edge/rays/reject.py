"""Tell true wall from needles, debris and noise."""

import numpy as np

from cavityscope._arrays import Floats, Mask, norms
from cavityscope._robust import median
from cavityscope.segment.edge.rays.edge_profile import NEGLIGIBLE, Edges
from cavityscope.segment.harmonics import FEATURE_ANGLE, directions, neighbours, spacing
from cavityscope.segment.wall import NoWall

#: Smaller objects are dust or noise, in pixels.
MIN_RADIUS = 3.6
#: An edge with less than this share of the wall's contrast is not the wall.
WEAK = 0.4
#: A ray is false wall if the model fits it this many times worse than the median ray.
_WORST_MISFIT = 2.5
#: A cavity's curvature exceeds one over its radius by at most this many times that.
_SHARPEST_BULGE = 1.6
#: A lower bump than this, in radii, is within the error of a rough outline.
LOWEST_BUMP = 0.04
#: The contrast over the noise that one ray needs, and that all rays need in quadrature. The best of
#: the many rings in pure noise reaches about half of the second.
_LEAST_CONTRAST, _LEAST_EVIDENCE = 3.0, 35.0


def require_enough(rays: Mask) -> Mask:
    """Return `rays`, or raise `NoWall` if they are too few to fix a contour."""
    if np.count_nonzero(rays) < max(8, len(rays) / 8):
        raise NoWall("no_cavity")
    return rays


def screen_rays(edges: Edges, seen: Mask, normals: Floats) -> tuple[Mask, Mask]:
    """Return the rays that have the wall's contrast, and those that also have its profile."""
    found = require_enough(seen & (edges.contrast > 0))
    typical = median(edges.contrast[found])
    strong = found & (edges.contrast > WEAK * typical)
    clean = found & (edges.contrast > 0.1 * typical + 6 * edges.misfit)
    if (clean & ~strong).any() and np.count_nonzero(clean) > 8:
        # Uneven light may leave one side of the wall far fainter than the other.
        place = np.column_stack([np.ones(len(seen)), normals])
        trend = np.linalg.lstsq(place[clean], np.log(edges.contrast[clean]))[0]
        strong |= found & (np.log(edges.contrast + 1e-300) > np.log(0.6) + place @ trend)
    relative = median(edges.misfit[require_enough(strong)] / edges.contrast[strong])
    # A microscope's blur along its depth has long tails.
    harmless = NEGLIGIBLE * (1 + 3 * np.sum(normals[:, 2:] ** 2, axis=1))
    limit = np.maximum(
        _WORST_MISFIT * median(edges.misfit[strong]),
        np.maximum(harmless, _WORST_MISFIT * relative) * edges.contrast,
    )
    return strong, strong & (edges.misfit <= limit)


def dilated_patches(false: Mask, dimensions: int, angle: float) -> Mask:
    """Return the patches of `false` rays, dilated by `angle`. A single false ray is only noise."""
    if np.count_nonzero(false) < 2:
        return np.zeros_like(false)
    units, step = directions(dimensions, len(false)), spacing(dimensions, len(false))
    nearness = units[false] @ units.T
    patch = np.count_nonzero(nearness[:, false] > np.cos(1.4 * step), axis=1) >= dimensions
    return np.any(nearness[patch] > np.cos(min(angle + 0.6 * step, np.pi)), axis=0)


def islands(used: Mask, seen: Mask, dimensions: int) -> Mask:
    """Return the used rays that lie amid false wall, and so are likely to be a part of it."""
    if np.count_nonzero(seen & ~used) < 4:
        return np.zeros_like(used)
    near = neighbours(dimensions, len(used), FEATURE_ANGLE)
    true, every = ((near @ rays).astype(int) for rays in (used & seen, seen))
    return used & (true < 0.35 * every)


def bumps(local: Floats, known: Mask, size: float) -> Mask:
    """Return which points lie on or beside a bump, such as a satellite bubble.

    `local` are the points as seen from the centre of a body of radius `size`. The test is a
    morphological opening: a ball that is rolled around the inside of the wall touches all of a
    cavity, but cannot enter a bump.
    """
    radius = norms(local[known])
    units = local[known] / radius[:, None]
    gap = _SHARPEST_BULGE * median(radius) * (1 - units @ units.T)
    # One point alone, perhaps on a glint, must not stop the ball.
    ball = np.partition(radius + gap, 1, axis=1)[:, 1]
    out = radius - (ball - gap).max(axis=1) > LOWEST_BUMP * size + 0.5
    found = np.zeros_like(known)
    found[known] = np.any(units[out] @ units.T > np.cos(FEATURE_ANGLE / 2), axis=0)
    return found


def signal_to_noise(edges: Edges, used: Mask) -> float:
    """Return the edge's contrast over its noise, scaled so that rings in noise stay below 1."""
    ratio = median((edges.contrast / (edges.misfit + 1e-300))[used].clip(max=1e6))
    return ratio / max(_LEAST_CONTRAST, _LEAST_EVIDENCE / np.sqrt(np.count_nonzero(used)))


def widest_gap(closed: Mask, dimensions: int) -> float:
    """Return the angle across the widest patch of rays that are not `closed`, in radians."""
    if closed.all():
        return 0.0
    units = directions(dimensions, len(closed))
    return 2 * float(np.arccos((units[~closed] @ units[closed].T).max(axis=1).min()))
