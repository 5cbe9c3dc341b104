"""Whether a small, blurred body is only the end of a shaft.

Its few rays cannot show how wide its neck is. The shadow summed across it can, whatever the blur.
"""

import numpy as np

from cavityscope._arrays import Floats, across
from cavityscope.segment.contour import Contour
from cavityscope.segment.frame import Frame
from cavityscope.segment.harmonics import directions
from cavityscope.segment.locate.reject import WIDEST_NECK
from cavityscope.segment.wall import WallKind

_SMALL = 5.0  # blur widths of radius; on a larger body the shaft hides enough rays to show
_WAYS, _SAMPLES = 48, 31
_BEYOND = 3.0  # blur widths from the wall, where the body's own shadow has ended


def is_tip(frame: Frame, contour: Contour, kind: WallKind, blur: float) -> bool:
    if frame.dimensions == 3 or kind is not WallKind.DARK or contour.radius > _SMALL * blur:
        return False
    ways, middle = directions(2, _WAYS), contour.middle
    reach = contour.radius + _BEYOND * blur
    around = frame.profiles(middle + 0 * ways, ways, reach * np.array([1, 1.25, 1.5]), 1.0)
    if np.isnan(around[:, 0]).all():
        return False
    light = float(np.nanmedian(around[:, 0]))
    way = ways[np.nan_to_num(around, nan=light).max(axis=1).argmin()]
    aside = np.repeat(across(way[None])[0], 3, axis=0)
    places: Floats = middle + reach * np.outer([0, 1, 1.5], way)
    cuts = frame.profiles(places, aside, reach * np.linspace(-1, 1, _SAMPLES), blur)
    body, *shaft = (light - cuts).sum(axis=1)
    return bool(np.min(shaft) > WIDEST_NECK * body > 0)
