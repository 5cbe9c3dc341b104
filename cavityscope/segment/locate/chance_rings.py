"""Whether a wall stands out from its background, or is a chance ring in the texture."""

import numpy as np

from cavityscope._robust import median, robust_spread
from cavityscope.segment.contour import Rays
from cavityscope.segment.frame import Frame
from cavityscope.segment.locate.speckle import gel_level
from cavityscope.segment.wall import Wall, WallKind

_SPAN = 2.5  # blur widths over which a difference is taken
_AWAY = np.array([6.0, 9.0, 12.0])  # blur widths outside the wall at which the background is read
# The least contrast over the background's differences, for radii of so many blur widths. The best
# small ring in noise of any grain reaches about 4, but no large one comes near that.
_SIZES, _LEAST_RATIOS = (10, 25), (4.8, 2.8)


def stands_out(frame: Frame, wall: Wall, rays: Rays, sector: float) -> bool:
    points, normals, blur = rays.points[wall.used], rays.normals[wall.used], wall.plane_blur
    speckled = wall.kind is WallKind.SPECKLE
    soft = blur > 0.2 * wall.contour.radius  # as every speck of a coarse noise is
    least = float(np.interp(wall.contour.radius / blur, _SIZES, _LEAST_RATIOS))
    if speckled:
        # A mere gap among the beads is as bright as the gel between them.
        inside = frame.profiles(points, normals, np.array([-4 * blur]), sector)[:, 0]
        if gel_level(frame, wall.contour) - median(inside) < 0.4 * wall.contrast:
            return False
    # Where beads lie outside, or the frame ends there, the inside has to serve.
    for away in [-_AWAY / 2 - _SPAN] if speckled else [_AWAY, -_AWAY / 2 - _SPAN]:
        values = frame.profiles(points, normals, blur * np.append(away, away + _SPAN), sector)
        differences = values[:, len(away) :] - values[:, : len(away)]
        known = differences[np.isfinite(differences)]
        if len(known) > differences.size / 3:
            return wall.contrast > least * (2 if speckled or soft else 1) * robust_spread(known)
    return True
