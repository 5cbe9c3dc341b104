"""Tell a ring that bounds a body from a mere mark on an otherwise continuous background."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from cavityscope._arrays import Floats
from cavityscope._robust import median, robust_std
from cavityscope.segment.edge.profile.mean_profile import DEEPEST
from cavityscope.segment.edge.rays.edge_profile import NEGLIGIBLE
from cavityscope.segment.edge.rays.search import retraced
from cavityscope.segment.frame import Frame
from cavityscope.segment.harmonics import spacing
from cavityscope.segment.wall import NoWall, Wall, WallKind

#: The background is read this many blur widths to either side of the ring.
_BESIDE = (3.5, 9.0)
#: The step is read on this many arcs of the wall, each longer than a grain of the background.
_ARCS = 12


def step_across(walls: Iterable[tuple[Frame, Wall]]) -> tuple[float, float]:
    """Return the step of the grey value from inside a wall to outside it, and its standard error.

    Both are shares of the contrast. The step is 1 for a solid body, and 0 for a bare ring.
    """
    arcs = np.ma.masked_invalid([_steps(*pair) for pair in walls]).mean(axis=0).compressed()
    if 3 * len(arcs) < _ARCS:
        return 0.0, np.inf
    # More frames lessen the noise but show the same background, so the arcs give the error.
    step = median(arcs)
    noise = robust_std(arcs - step) * np.sqrt(np.pi / 2 / (len(arcs) - 1))
    return step, float(np.hypot(noise, NEGLIGIBLE))


def _steps(frame: Frame, wall: Wall) -> Floats:
    """Return the rise across the wall, as a share of its contrast, on each arc, or NaN."""
    if wall.kind in (WallKind.DARK, WallKind.BRIGHT):
        with suppress(NoWall):  # a ring's sides are read from its crest, and not from its flank
            line = retraced(frame, wall, WallKind.of(wall.kind.polarity, rim=True))
            wall = line if line.snr > wall.snr / 2 else wall
    count, radius = len(wall.used), wall.contour.radius
    rays, sector = wall.contour.rays(count), radius * spacing(frame.dimensions, count)
    farthest = min(_BESIDE[1], DEEPEST * radius / wall.plane_blur)
    away = np.linspace(min(_BESIDE[0], farthest), farthest, 12)
    outside, inside = (
        frame.profiles(rays.points, rays.normals, side * wall.plane_blur * away, sector)
        for side in (1, -1)
    )
    # A pool of light adds more with the distance, so the rise is extrapolated to the wall.
    degree = int(farthest > 2 * _BESIDE[0])
    rises = (
        (outside - inside)
        @ np.linalg.pinv(np.vander(away, degree + 1))[-1]
        / wall.contrast
        * wall.kind.polarity
    )
    known = wall.used & np.isfinite(rises)
    if not degree:  # a slope across the frame then still shows as a change with the direction
        design = np.column_stack([rays.normals, np.ones(count)])
        rises -= rays.normals @ np.linalg.lstsq(design[known], rises[known])[0][:-1]
    arcs = np.array_split(np.where(known, rises, np.nan), _ARCS)
    return np.array([np.nanmedian(arc) if np.isfinite(arc).any() else np.nan for arc in arcs])
