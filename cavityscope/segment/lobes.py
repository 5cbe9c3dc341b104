"""Places where the cavity reaches beyond its smooth wall: cracks, lobes, satellites and needles."""

from collections.abc import Callable

import numpy as np

from cavityscope._arrays import Floats, Mask
from cavityscope.segment.contour import SMOOTH_ORDER, fit_contour
from cavityscope.segment.frame import Frame
from cavityscope.segment.harmonics import directions
from cavityscope.segment.locate.reject import bumps, widened
from cavityscope.segment.wall import Wall

_RIPPLE = 0.004  # radii; higher harmonics all below this hide no bump
_REACH = 1.2  # radii beyond the wall
_LOWEST_RADII, _LOWEST_BLURS = 0.04, 1.5  # a lower lobe is within the error of a smooth wall
_EDGE = 0.4  # of the wall's contrast, within three blur widths
_SHARPEST = 0.7  # pixels of blur; a mask has less, but its edge takes a pixel to cross
_SHAKE = 3.0  # pixels that a fixed thing may have moved
_APART = np.cos(np.radians(25))  # tips nearer than this belong to one lobe


def find_lobes(frame: Frame, wall: Wall, earlier: Callable[[], Frame] | None) -> Floats | None:
    """A row for each lobe: its height, then the unit vector toward it. None if there is none.

    What the `earlier` frame shows in the same place is something that the cavity has run into.
    """
    size, blur, suspect = wall.contour.radius, max(wall.plane_blur, _SHARPEST), _suspect_rays(wall)
    smooth = wall.used & ~suspect
    if not suspect.any() or np.count_nonzero(smooth) < len(smooth) / 4:
        return None
    base = fit_contour(
        wall.points,
        0 * wall.weights,
        smooth,
        wall.contour,
        order=SMOOTH_ORDER,
        tolerance=size / 40,
    )[0]
    starts = base.rays(len(suspect)).points[suspect]
    ways = directions(frame.dimensions, len(suspect))[suspect]
    steps = np.arange(-4 * blur, _REACH * size + 4 * blur, blur / 2)

    def rises(of: Frame) -> Floats:
        values = wall.kind.polarity * of.profiles(starts, ways, steps, 1.0)
        return np.nan_to_num(values[:, 6:] - values[:, :-6]) / wall.contrast

    rise, places = rises(frame), steps[3:-3]
    crest = (rise[:, :-1] > _EDGE) & (rise[:, :-1] >= rise[:, 1:])
    heights = np.where(crest.any(axis=1), places[crest.argmax(axis=1)], 0) - blur * wall.kind.is_rim
    high = heights > max(_LOWEST_RADII * size, _LOWEST_BLURS * blur)
    if high.any() and earlier:
        near = np.abs(places - heights[:, None]) < _SHAKE + blur
        high &= (rises(earlier()) * near).max(axis=1) < _EDGE / 2
    lobes: list[Floats] = []
    for ray in sorted(np.flatnonzero(high), key=lambda ray: -heights[ray]):
        if all(lobe[1:] @ ways[ray] < _APART for lobe in lobes):
            lobes.append(np.append(heights[ray], ways[ray]))
    return np.array(lobes) if lobes else None


def _suspect_rays(wall: Wall) -> Mask:
    """Those that found no wall where the contour runs, and those that followed it over a bump."""
    contour, dimensions = wall.contour, wall.points.shape[1]
    suspect = widened(wall.seen & ~wall.used, dimensions, 0) & wall.seen
    ripples = contour.series[len(contour.smoothed().series) :]
    if np.abs(ripples).max(initial=0) > _RIPPLE * contour.radius:
        suspect |= bumps(wall.points - contour.middle, wall.used, contour.radius)
    return suspect
