"""How far inside the wall a dark body's edge may lie under a wide condenser.

A cavity less dense than its gel reflects glancing light wholly. Between a condenser and an
objective of half angles c and o, that lights the rim to a depth of R (c² − o²) / 8, and leaves an
edge as sharp as the wall's own. The only trace is the condenser's image: a middle as bright as the
gel, which in a gas ends at about 1.15 c radii.
"""

import math

import cv2
import numpy as np

from cavityscope._arrays import Floats
from cavityscope.segment.frame import Frame
from cavityscope.segment.harmonics import harmonics
from cavityscope.segment.wall import Wall

_RINGS = np.linspace(0, 1, 41)  # radii
_MIDDLE_PER_ANGLE = 1.15
_WIDEST = 0.45  # radians in the gel, a numerical aperture of 0.6; a liquid's middle is wider still
# The middle's brightness over the gel's, from that of a mere glint to that of the condenser's
# image, which loses only the few per cent that two surfaces reflect.
_GLINT, _IMAGE = 0.85, 0.92
_SPARED, _SMOOTHING = 0.9, (3, 5)  # the quantile of the spokes, once so many samples are averaged
_PLATEAU = 0.8  # the quantile of its area that gives its brightness: the rest is its soft edge
_SMALLEST = 2.0  # blur widths; the half height of a smaller disc no longer tells its radius
# The root mean square of the depth over the most that the image allows. Where the middle gives c,
# the depth is anywhere up to that. A middle too wide for a gas leaves c itself anywhere.
_MIDDLES, _SHARES = (0.6, 0.7), (3**-0.5, 5**-0.5)


def glancing_error(frame: Frame, wall: Wall) -> float:
    """Return the standard error of the radius from this cause, as a share of the radius."""
    if frame.dimensions == 3:
        return 0.0
    rays, middle = wall.contour.rays(len(wall.used)), wall.contour.middle
    spokes = (rays.points - middle)[wall.used]
    rings = np.append(_RINGS, 1 + 3 * wall.plane_blur / wall.contour.radius)
    values = frame.sample(*(middle[:, None, None] + spokes.T[:, :, None] * rings))
    whole = np.isfinite(values).all(axis=1)
    if not whole.any():
        return 0.0
    values = values[whole]
    profile = np.median(values, axis=0)
    # A needle may cover the centre, so the darkest ring is sought in the outer half.
    bottom = len(_RINGS) // 2 + int(profile[len(_RINGS) // 2 : -1].argmin())
    values, profile = values - profile[bottom], profile - profile[bottom]
    # A needle may cross the middle and a waist split it, so it is read on its best spokes.
    smooth = cv2.blur(values, _SMOOTHING)
    spared = np.quantile(smooth, _SPARED, axis=0)
    lit = np.flatnonzero(spared[: bottom + 1] > profile[-1] / 2)
    if profile[-1] <= 0 or not len(lit):
        return 0.0
    width = _RINGS[lit[-1]] + _RINGS[1] / 2
    middle_light = smooth[:, : lit[-1] + 1]
    areas = (middle_light > profile[-1] / 2) * (_RINGS[: lit[-1] + 1] + _RINGS[1] / 4)
    brightness = np.quantile(middle_light, _PLATEAU, weights=areas, method="inverted_cdf")
    size = wall.contour.radius * math.sqrt(2 * _RINGS[1] * areas.sum() / len(areas))
    brightness /= _kept_by_blur(size / wall.plane_blur)
    gel = _dimmest_gel(cv2.blur(values[:, -1:], _SMOOTHING)[:, 0], rays.normals[wall.used][whole])
    evenness = np.interp(brightness, [_GLINT * gel, _IMAGE * gel], [0, 1])
    angle = min(width / _MIDDLE_PER_ANGLE, _WIDEST)
    # The lit rim is no wider than about the dark band that is left.
    band = max(1 - width, _RINGS[1] / 2) * min(wall.contrast / profile[-1], 1)
    return float(evenness * min(angle**2 / 8, band) * np.interp(width, _MIDDLES, _SHARES))


def _kept_by_blur(size: float) -> float:
    """Return the share of its light that a blurred disc keeps. `size` is in blur widths."""
    if size < _SMALLEST:
        return 1.0
    depth = size * (1 - math.sqrt(1 - _PLATEAU)) - 1 / (2 * size)
    return (1 + math.erf(depth / math.sqrt(2))) / 2


def _dimmest_gel(around: Floats, normals: Floats) -> float:
    """Return the light behind the middle, lowered by the scatter that texture gives to it."""
    design = harmonics(normals, 1)
    series = np.linalg.lstsq(design, around)[0]
    return max(float(around.mean() - np.std(around - design @ series)), 1e-300)
