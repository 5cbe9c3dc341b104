"""Tell true wall from needles, debris and noise."""

import numpy as np

from cavityscope._arrays import Floats, Mask, norms
from cavityscope._robust import median, robust_spread
from cavityscope.segment.harmonics import directions, neighbours, spacing
from cavityscope.segment.locate.edge_profile import Edges
from cavityscope.segment.wall import NoWall

MIN_RADIUS = 3.6  # pixels; smaller objects are dust or noise
_FAINTEST = 0.4  # of the contrast expected at that place
# A ray is false wall if it fits this much worse than most, and worse than a share of the contrast
# that real optics' departure from a Gaussian blur can explain.
_WORST_MISFIT, _HARMLESS_MISFIT = 2.5, 0.02
# A cavity's curvature exceeds 1/radius by at most this many times that, at the tip of a nose. A
# bump's foot spreads this many radians beyond the part that stands clear.
_SHARPEST_BULGE, _BUMP_FOOT = 1.6, 0.2
_BUMP = 0.04  # radii; anything lower is within the error of a rough outline
_NEIGHBOURHOOD = np.radians(25)  # about the wall that a needle hides
# The contrast over the profiles' noise, on one ray and summed over all. The best of the many rings
# in pure noise reaches about half of the second.
_LEAST_CONTRAST, _LEAST_EVIDENCE = 3.0, 35.0
# An edge that varies by this share from ray to ray is clear only if it outlines a body to within
# this many radii, as the edge of a speckled gel does.
_ERRATIC, _ROUGH = 0.35, 0.02
_MOST_ONE_SIDED = 0.72  # the length of the mean normal: 0.64 for half a circle, 1 for a line
#: Of the body's width; the tip of a needle is open over all of it.
WIDEST_NECK = 0.88


def enough(rays: Mask) -> Mask:
    if np.count_nonzero(rays) < max(8, len(rays) / 8):
        raise NoWall("no_cavity")
    return rays


def screen_rays(edges: Edges, seen: Mask, normals: Floats) -> tuple[Mask, Mask]:
    """The rays that have the wall's contrast, and those of them that also have its profile."""
    found = enough(seen & (edges.contrast > 0))
    typical = median(edges.contrast[found])
    strong = found & (edges.contrast > _FAINTEST * typical)
    clean = found & (edges.contrast > 0.1 * typical + 6 * edges.misfit)
    if (clean & ~strong).any() and np.count_nonzero(clean) > 8:
        # Uneven light may leave one side of the wall far fainter than the other.
        place = np.column_stack([np.ones(len(seen)), normals])
        trend = np.linalg.lstsq(place[clean], np.log(edges.contrast[clean]))[0]
        strong |= found & (np.log(edges.contrast + 1e-300) > np.log(0.6) + place @ trend)
    relative = median(edges.misfit[enough(strong)] / edges.contrast[strong])
    # A microscope's blur along its depth has long tails.
    harmless = _HARMLESS_MISFIT * (1 + 3 * np.sum(normals[:, 2:] ** 2, axis=1))
    limit = np.maximum(
        _WORST_MISFIT * median(edges.misfit[strong]),
        np.maximum(harmless, _WORST_MISFIT * relative) * edges.contrast,
    )
    return strong, strong & (edges.misfit <= limit)


def widened(false: Mask, dimensions: int, angle: float) -> Mask:
    """The patches of false rays and all within `angle` of them. Single ones are only noise."""
    if np.count_nonzero(false) < 2:
        return np.zeros_like(false)
    units, step = directions(dimensions, len(false)), spacing(dimensions, len(false))
    nearness = units[false] @ units.T
    patch = np.count_nonzero(nearness[:, false] > np.cos(1.4 * step), axis=1) >= dimensions
    return np.any(nearness[patch] > np.cos(min(angle + 0.6 * step, np.pi)), axis=0)


def islands(used: Mask, seen: Mask, dimensions: int) -> Mask:
    """The used rays that lie amid false wall. They are far likelier to be a part of it."""
    if np.count_nonzero(seen & ~used) < 4:
        return np.zeros_like(used)
    near = neighbours(dimensions, len(used), _NEIGHBOURHOOD)
    true, every = ((near @ rays).astype(int) for rays in (used & seen, seen))
    return used & (true < 0.35 * every)


def bumps(local: Floats, known: Mask, size: float) -> Mask:
    """The points on or beside a bump, such as a satellite bubble, on a body of that radius.

    A ball rolled around the inside of the wall touches all of a cavity, but cannot enter a bump.
    """
    radius = norms(local[known])
    units = local[known] / radius[:, None]
    gap = _SHARPEST_BULGE * median(radius) * (1 - units @ units.T)
    # One point alone, perhaps on a glint, must not stop the ball.
    ball = np.partition(radius + gap, 1, axis=1)[:, 1]
    out = radius - (ball - gap).max(axis=1) > _BUMP * size + 0.5
    found = np.zeros_like(known)
    found[known] = np.any(units[out] @ units.T > np.cos(_BUMP_FOOT), axis=0)
    return found


def clarity(edges: Edges, used: Mask, roughness: float) -> float:
    """How far an edge stands above what noise can feign, which is below 1."""
    ratio = median((edges.contrast / (edges.misfit + 1e-300))[used].clip(max=1e6))
    above = ratio / max(_LEAST_CONTRAST, _LEAST_EVIDENCE / np.sqrt(np.count_nonzero(used)))
    if roughness * above <= _ROUGH:
        return above
    # A chance ring keeps neither its height nor its width all round, nor to a smooth line.
    height = np.log(edges.contrast[used])
    erratic = min(robust_spread(height - median(height)), robust_spread(edges.widening[used]))
    return min(above, max(_ROUGH / roughness, _ERRATIC / (erratic + 1e-300)))


def is_open(points: Floats, normals: Floats, used: Mask, covered: Mask) -> bool:
    mean = used @ normals / np.count_nonzero(used)
    return bool(mean @ mean > _MOST_ONE_SIDED**2) or _has_no_neck(points, ~covered)


def widest_gap(closed: Mask, dimensions: int) -> float:
    """The angle across the widest patch of rays that are not `closed`."""
    if closed.all():
        return 0.0
    units = directions(dimensions, len(closed))
    return 2 * float(np.arccos((units[~closed] @ units[closed].T).max(axis=1).min()))


def _has_no_neck(points: Floats, closed: Mask) -> bool:
    """Whether the wall is open over its whole width: the tip of a needle, or a mere corner."""
    if closed.all() or points.shape[1] == 3:
        return widest_gap(closed, points.shape[1]) > 2 * np.arcsin(WIDEST_NECK)
    index = np.flatnonzero(closed)
    last = np.argmax(np.diff(index, append=index[0] + len(closed)))
    chord = points[index[(last + 1) % len(index)]] - points[index[last]]
    return bool(chord @ chord > WIDEST_NECK * np.ptp(points[index] @ chord))
