"""How far inside the wall a dark body's edge may lie under a wide condenser.

A cavity less dense than its gel reflects glancing light wholly. With a condenser of half angle δ
that lights the rim in to R cos(δ/2), and leaves an edge as sharp as the wall's own. The only trace
is the condenser's image: an evenly bright middle, which in a gas ends at about 1.15 δ radii.
"""

import numpy as np

from cavityscope.segment.frame import Frame
from cavityscope.segment.wall import Wall

_RINGS = np.linspace(0, 1, 41)  # radii
_MIDDLE_PER_ANGLE = 1.15
_WIDEST = 0.45  # radians in the gel, a numerical aperture of 0.6; a liquid's middle is wider still
# The middle's brightness over the gel's, from that of a mere glint to that of the condenser's
# image, which loses only the few per cent that two surfaces reflect.
_GLINT, _IMAGE = 0.85, 0.92
_SPARED = 0.75  # the quantile of the spokes at which it is read
_ERRORS = 2.5  # the shift is the most that the look allows, so it stands for this many errors


def glancing_error(frame: Frame, wall: Wall) -> float:
    """The standard error of the radius from this cause, as a share of it."""
    if frame.dimensions == 3:
        return 0.0
    rays, middle = wall.contour.rays(len(wall.used)), wall.contour.middle
    spokes = (rays.points - middle)[wall.used]
    rings = np.append(_RINGS, 1 + 3 * wall.plane_blur / wall.contour.radius)
    values = frame.sample(*(middle[:, None, None] + spokes.T[:, :, None] * rings))
    values = values[np.isfinite(values).all(axis=1)]
    if not len(values):
        return 0.0
    profile = np.median(values, axis=0)
    # A needle may cover the centre, so the darkest ring is sought in the outer half.
    bottom = len(_RINGS) // 2 + int(profile[len(_RINGS) // 2 : -1].argmin())
    if profile[-1] <= profile[bottom]:
        return 0.0
    lit = (profile[: bottom + 1] - profile[bottom]) / (profile[-1] - profile[bottom])
    if not (lit > 0.5).any():
        return 0.0
    edge = int(np.flatnonzero(lit > 0.5)[-1])
    # A needle may cross the middle, so its brightness is that of the spokes that it spares.
    upper = np.quantile(values, _SPARED, axis=0) - profile[bottom]
    brightness = np.sort(upper[edge // 3 : edge + 1])[-2:].mean() / upper[-1]
    evenness = np.interp(brightness, [_GLINT, _IMAGE], [0, 1])
    angle = min((_RINGS[edge] + _RINGS[1] / 2) / _MIDDLE_PER_ANGLE, _WIDEST)
    # The lit rim is no wider than about the dark band that is left.
    band = (1 - _RINGS[edge]) * min(wall.contrast / max(abs(profile[-1]), wall.contrast), 1)
    return float(evenness * min(1 - np.cos(angle / 2), band) / _ERRORS)
