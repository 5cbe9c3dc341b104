"""Whether a ring bounds a body, or is only a mark on the ground, which runs on beneath it."""

from collections.abc import Iterable

import numpy as np

from cavityscope._arrays import Floats
from cavityscope._robust import median, robust_spread
from cavityscope.segment.frame import Frame
from cavityscope.segment.harmonics import spacing
from cavityscope.segment.interpret.mean_profile import DEEPEST
from cavityscope.segment.wall import Wall

_NEAREST, _FARTHEST = 3.5, 9.0  # the line's widths: beyond its own flanks, and short of clutter
_ARCS = 12  # stretches of the wall, each longer than a grain of the ground
_SURE = 3.5  # standard errors, since they rest on only a dozen arcs
_UNEVEN = 0.02  # of the line's depth: what a pool of light leaves once its slope is allowed for


def holds_a_body(sightings: Iterable[tuple[Frame, Wall]]) -> bool:
    """Whether the light surely steps across a ring, yet by less than the ring's depth.

    A larger step is an edge in its own right, as that of a window is.
    """
    step, error = _ground_step(sightings)
    return bool(_SURE * np.hypot(error, _UNEVEN) < abs(step) < 1)


def _ground_step(sightings: Iterable[tuple[Frame, Wall]]) -> tuple[float, float]:
    """The rise of the light across a ring, as a share of its depth, and the standard error."""
    # More frames lessen the noise, but show the same ground. Only the arcs tell of that.
    steps = np.ma.masked_invalid([_steps(frame, wall) for frame, wall in sightings])
    arcs = steps.mean(axis=0).compressed()
    if 3 * len(arcs) < _ARCS:
        return 0.0, np.inf
    step = median(arcs)
    # A median is a quarter less sure than a mean.
    return step, 1.25 * robust_spread(arcs - step) / np.sqrt(len(arcs) - 1)


def _steps(frame: Frame, wall: Wall) -> Floats:
    """One for each arc, or NaN. They are read away from the line, so its shape does not matter."""
    count, radius = len(wall.used), wall.contour.radius
    rays, sector = wall.contour.rays(count), radius * spacing(frame.dimensions, count)
    farthest = min(_FARTHEST, DEEPEST * radius / wall.plane_blur)
    away = np.linspace(min(_NEAREST, farthest), farthest, 12)
    outside, inside = (
        frame.profiles(rays.points, rays.normals, side * wall.plane_blur * away, sector)
        for side in (1, -1)
    )
    # A pool of light adds more with the distance, which too short a reach cannot show.
    degree = int(farthest > 2 * _NEAREST)
    rises = (outside - inside) @ np.linalg.pinv(np.vander(away, degree + 1))[-1] / wall.contrast
    known = wall.used & np.isfinite(rises)
    if not degree:  # a slope across the frame then still shows in the direction
        design = np.column_stack([rays.normals, np.ones(count)])
        rises -= rays.normals @ np.linalg.lstsq(design[known], rises[known])[0][:-1]
    arc_of = np.where(known, np.arange(count) * _ARCS // count, -1)
    arcs = (rises[arc_of == arc] for arc in range(_ARCS))
    return np.array([median(each) if len(each) else np.nan for each in arcs])
