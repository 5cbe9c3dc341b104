"""Whether a wall stands out from its background, or is a chance ring in the texture."""

import numpy as np

from cavityscope._arrays import Floats
from cavityscope._robust import median, robust_spread
from cavityscope.segment.contour import Rays
from cavityscope.segment.frame import Frame
from cavityscope.segment.locate.speckle import gel_level
from cavityscope.segment.wall import Wall, WallKind

_SPAN = 2.5  # blur widths over which a difference is taken
_AWAY = np.array([6.0, 9.0, 12.0])  # blur widths outside the wall at which the background is read
_CLOSE = np.array([3.0, 4.0, 5.0])  # the same, where there is no room for those
_ROOMY = 6.0  # blur widths of radius that leave a level middle
# The least contrast over the background's differences, for radii of so many blur widths. The best
# small ring in noise of any grain reaches about 4, but no large one comes near that.
_SIZES, _LEAST_RATIOS = (10, 25), (4.8, 2.8)
_ALONGSIDE = 1.5  # a small ring of coarse noise has a part of its texture in common all round


def standing(frame: Frame, wall: Wall, rays: Rays, sector: float) -> float:
    """The wall's contrast over the most that its background's texture could feign."""
    points, normals, blur = rays.points[wall.used], rays.normals[wall.used], wall.plane_blur
    speckled = wall.kind is WallKind.SPECKLE
    soft = blur > 0.2 * wall.contour.radius  # as every speck of a coarse noise is
    least = float(np.interp(wall.contour.radius / blur, _SIZES, _LEAST_RATIOS))
    if speckled:
        # A mere gap among the beads is as bright as the gel between them.
        inside = frame.profiles(points, normals, np.array([-4 * blur]), sector)[:, 0]
        if gel_level(frame, wall.contour) - median(inside) < 0.4 * wall.contrast:
            return 0.0
    # Where beads lie outside, or the frame ends there, the inside has to serve if it is roomy.
    inward = [-_AWAY / 2 - _SPAN] * (speckled or wall.contour.radius > _ROOMY * blur)
    spreads = (
        _texture(frame, points, normals, blur * away, blur * _SPAN, sector)
        for away in (inward if speckled else [_AWAY, *inward, _CLOSE])
    )
    known = (spread for spread in spreads if spread is not None)
    # A chance line has the same texture on both sides, so a true one needs only one that is clear.
    spread = min(known, default=0.0) if wall.kind.is_rim else next(known, 0.0)
    return wall.contrast / (least * (2 if speckled or soft else 1) * spread + 1e-300)


def _texture(
    frame: Frame, points: Floats, normals: Floats, away: Floats, span: float, sector: float
) -> float | None:
    """The spread of differences over `span`, or None if too few of them lie in the frame."""
    values = frame.profiles(points, normals, np.append(away, away + span), sector)
    differences = values[:, len(away) :] - values[:, : len(away)]
    known = np.isfinite(differences)
    if np.count_nonzero(known) <= differences.size / 3:
        return None
    # What runs alongside the wall, as a window does, is no texture.
    usual = [median(c[k]) if k.any() else 0 for c, k in zip(differences.T, known.T, strict=True)]
    grain = robust_spread((differences - usual)[known])
    return min(robust_spread(differences[known]), _ALONGSIDE * grain)
