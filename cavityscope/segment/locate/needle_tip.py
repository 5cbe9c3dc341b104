"""Whether a dark body is only the end of a shaft.

Its rays cannot show how wide its neck is, as those beside the shaft are blurred or lost. Cuts
across the shaft can.
"""

import numpy as np

from cavityscope._arrays import Floats, Mask, across
from cavityscope.segment.frame import Frame
from cavityscope.segment.harmonics import directions
from cavityscope.segment.locate.reject import WIDEST_NECK
from cavityscope.segment.wall import Wall, WallKind

_SMALL = 5.0  # blur widths of radius; a smaller body's edges say little of its width
_HIDDEN = 0.08  # of a larger one's wall; a shaft as wide as the body hides more
_WAYS, _ACROSS = 48, np.linspace(-1, 1, 61)
_BEYOND = 3.0  # blur widths from the wall, where the body's own shadow has ended
_SOLID = 0.7  # of the outline's width; a needle inside a ring fills less


def is_tip(frame: Frame, wall: Wall) -> bool:
    contour, blur = wall.contour, wall.plane_blur
    is_small = contour.radius <= _SMALL * blur and wall.kind is WallKind.DARK
    is_broken = wall.hidden + 1 - wall.seen.mean() > _HIDDEN
    is_dark = wall.kind in (WallKind.DARK, WallKind.SPECKLE)
    if frame.dimensions == 3 or not (is_small or (is_dark and is_broken)):
        return False
    ways, reach = directions(2, _WAYS), contour.radius + _BEYOND * blur
    around = frame.profiles(contour.middle + 0 * ways, ways, reach * np.array([1, 1.25, 1.5]), 1.0)
    if np.isnan(around[:, 0]).all():
        return False
    light = float(np.nanmedian(around[:, 0]))
    brightest = np.nan_to_num(np.fmax.reduce(around, axis=1), nan=light)
    # Several ways lie within a wide shaft, and the middle one is its own.
    nearby = np.sum([np.roll(brightest, k) / (1 + abs(k)) for k in range(-4, 5)], axis=0)
    way = ways[nearby.argmin()]
    aside = across(way[None])[0]

    def cuts(*places: float) -> Floats:
        middles = contour.middle + np.outer(places, way)
        return frame.profiles(middles, aside + 0 * middles, reach * _ACROSS, blur)

    if is_small:  # blur keeps the sum of a shadow
        body, *shaft = (light - cuts(0, reach, 1.5 * reach)).sum(axis=1)
        return bool(np.min(shaft) > WIDEST_NECK * body > 0)
    along = cuts(0, contour.radius / 2, contour.radius, reach, 1.5 * reach)
    along = along[np.isfinite(along[:, len(_ACROSS) // 2])]
    if len(along) < 3:
        return False
    widths = reach * _dark_widths(along < np.nanmin(along[0]) + wall.contrast / 2)
    is_solid = widths[0] > _SOLID * np.ptp(contour.rays(_WAYS).points @ aside[0])
    return bool(is_solid and np.abs(widths / widths.mean() - 1).max() < 1 - WIDEST_NECK)


def _dark_widths(dark: Mask) -> Floats:
    """Of the dark stretch in the middle of each cut; 0 if it runs to the cut's end."""
    middle = len(_ACROSS) // 2
    halves = [
        np.logical_and.accumulate(h, 1) for h in (dark[:, middle:], dark[:, middle - 1 :: -1])
    ]
    is_bounded = ~(halves[0][:, -1] | halves[1][:, -1])
    return is_bounded * np.hstack(halves).sum(axis=1) * (_ACROSS[1] - _ACROSS[0])
