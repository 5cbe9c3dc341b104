"""Places where the cavity reaches beyond its smooth wall: cracks, lobes, satellites and needles."""

from collections.abc import Callable

import numpy as np

from cavityscope._arrays import Floats, Mask
from cavityscope.segment.contour import SMOOTH_ORDER, fit_contour
from cavityscope.segment.edge.rays.edge_profile import EDGE_REACH
from cavityscope.segment.edge.rays.ray_pass import SHARPEST
from cavityscope.segment.edge.rays.reject import LOWEST_BUMP, WEAK, bumps, dilated_patches
from cavityscope.segment.frame import Frame
from cavityscope.segment.harmonics import FEATURE_ANGLE, directions
from cavityscope.segment.wall import Wall

#: Lobes are sought up to this many radii beyond the wall.
_REACH = 1.2
#: A fixed object may have moved by this many pixels since the earlier frame.
_SHAKE = 3.0


def find_lobes(frame: Frame, wall: Wall, earlier: Callable[[], Frame] | None) -> Floats | None:
    """Return a row for each lobe, with its height and the unit vector toward it, or None.

    What the `earlier` frame shows in the same place is a fixed object that the cavity has run into.
    """
    if wall.gains is not None:
        return None
    size, blur, suspect = wall.contour.radius, max(wall.plane_blur, SHARPEST), _suspect_rays(wall)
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
    units = directions(frame.dimensions, len(suspect))[suspect]
    steps = np.arange(-4 * blur, _REACH * size + 4 * blur, blur / 2)

    def rises(picture: Frame) -> Floats:
        """Return the rise of the grey value along each suspect ray, over the contrast."""
        values = wall.kind.polarity * picture.profiles(starts, units, steps, 1.0)
        return np.nan_to_num(values[:, 6:] - values[:, :-6]) / wall.contrast

    rise, places = rises(frame), steps[3:-3]
    crest = (rise[:, :-1] > WEAK) & (rise[:, :-1] >= rise[:, 1:])
    heights = np.where(crest.any(axis=1), places[crest.argmax(axis=1)], 0) - blur * wall.kind.is_rim
    if wall.grain:  # dark grains in a row are no lobe, since light shows between them
        is_lit = np.cumsum(rise, axis=1) / 6 > WEAK / 2
        heights[(is_lit & (places < heights[:, None] - 4 * blur)).any(axis=1)] = 0
    heights[frame.covered(starts, 4 * blur)] = 0
    high = heights > max(LOWEST_BUMP * size, EDGE_REACH * blur)
    if high.any() and earlier:
        near = np.abs(places - heights[:, None]) < _SHAKE + blur
        high &= (rises(earlier()) * near).max(axis=1) < WEAK / 2
    lobes: list[Floats] = []
    for ray in sorted(np.flatnonzero(high), key=lambda ray: -heights[ray]):
        if all(lobe[1:] @ units[ray] < np.cos(FEATURE_ANGLE) for lobe in lobes):
            lobes.append(np.append(heights[ray], units[ray]))
    return np.array(lobes) if lobes else None


def _suspect_rays(wall: Wall) -> Mask:
    """Return the rays that found no wall on the contour, or followed it over a bump."""
    contour, dimensions = wall.contour, wall.points.shape[1]
    suspect = dilated_patches(wall.seen & ~wall.used, dimensions, 0) & wall.seen
    ripples = contour.series[len(contour.smoothed().series) :]
    contour_order = 2 * SMOOTH_ORDER  # about this many harmonics add up to a bump
    if np.abs(ripples).max(initial=0) > LOWEST_BUMP * contour.radius / contour_order:
        suspect |= bumps(wall.points - contour.middle, wall.used, contour.radius)
    return suspect
