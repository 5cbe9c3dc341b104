"""How far the texture behind a wall moves it, judged by the texture that shows around it.

The points' own scatter cannot tell: on a small cavity a few grains pass for its shape. So the
wall's profile is laid over the background beside it, and its place read off as tracing would.
"""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cavityscope._arrays import Floats
from cavityscope._robust import robust_std
from cavityscope.segment.contour import Rays
from cavityscope.segment.edge.rays.edge_profile import STEPS, template
from cavityscope.segment.frame import Frame
from cavityscope.segment.harmonics import spacing
from cavityscope.segment.wall import Wall

_BESIDE = np.arange(3, 20.1, 0.5)  # blur widths outside the wall, at the pitch of `STEPS`
#: Samples that are this many steps along a ray apart, or this many rays, see different grains.
_APART = 4
# Correlations of neighbouring rays: that of interpolated pixel noise, that of the finest grain,
# and the largest, which is that of a grain as wide as a small cavity.
_NOISE, _GRAIN, _MOST = 0.2, 0.4, 0.9


@cache
def _shift_response(rim: bool) -> Floats:
    """Return the derivative of the edge's shift, in blur widths, by each background sample."""
    shape = template(STEPS, rim)
    slope = np.gradient(shape, STEPS)
    sides = [template(STEPS, False), np.minimum(STEPS, 0) ** 2] * rim
    columns = [-slope, np.ones_like(shape), shape, *sides]
    shift = np.linalg.pinv(np.column_stack(columns))[0]
    # A body hides the background before the blur acts, and a line lets it through.
    change = np.gradient(np.eye(len(STEPS)), STEPS, axis=0)
    return shift if rim else shift * shape + (shift * slope) @ change


def texture_variance(frame: Frame, wall: Wall, rays: Rays) -> Floats | None:
    """Return the variance that texture gives to each ray's position in pixels², or None.

    It is inflated for the correlation of neighbouring rays, so that they can be taken as
    independent.
    """
    if frame.dimensions == 3:
        return None
    count, blur = len(wall.used), wall.plane_blur
    sector = wall.contour.radius * spacing(2, count)
    aside = sector / 2 * rays.normals[:, ::-1] * [1, -1]
    values = [
        frame.profiles(rays.points + a, rays.normals, blur * _BESIDE, sector)
        for a in (aside, -aside)
    ]
    trials = sliding_window_view(np.array(values), len(STEPS), axis=2)[:, :, ::_APART]
    shifts = trials @ _shift_response(wall.kind.is_rim) * blur / wall.contrast
    known = np.isfinite(shifts).all(axis=0) & wall.used[:, None]
    if np.count_nonzero(known) < count:
        return None
    # What runs alongside the wall, as the light's slope and a window do, is no texture.
    shifts = np.ma.array(shifts, mask=[~known] * 2)
    shifts -= np.ma.median(shifts, axis=(0, 1))
    alike, unlike = (
        robust_std((shifts[0] + sign * shifts[1]).compressed()) ** 2 for sign in (1, -1)
    )
    correlation = min((alike - unlike) / (alike + unlike + 1e-300), _MOST)
    if correlation <= _NOISE:
        return None
    near = (np.arange(count)[:, None] + np.arange(-_APART, _APART + 1)) % count
    sizes = np.abs(shifts).swapaxes(0, 1)[near].reshape(count, -1)
    spread = 1.4826 * np.ma.median(sizes, axis=1).filled(np.ma.median(sizes))
    # The rays that share a grain, if the correlation falls off as a Gaussian.
    sharing = max(np.sqrt(-np.pi / np.log(correlation)), 1)
    return np.interp(correlation, [_NOISE, _GRAIN], [0, 1]) * sharing * spread**2
