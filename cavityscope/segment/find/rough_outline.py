"""From a rough circle or sphere to an outline within a pixel or two of the wall."""

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.segment.contour import Contour, fit_contour
from cavityscope.segment.frame import Frame
from cavityscope.segment.harmonics import directions, spacing
from cavityscope.segment.locate.reject import bumps
from cavityscope.segment.wall import NoWall

_RAYS = {2: 96, 3: 256}
_STEPS = np.linspace(-0.5, 0.5, 51)  # along each ray, in radii
# Harmonics allowed, and how far from the last contour an edge is sought, in radii. A stiff contour
# comes first, so that a needle or a satellite is left out before the contour could follow it.
_SCHEDULE = ((1, 0.3), (1, 0.2), (2, 0.2), (3, 0.15), (4, 0.12), (6, 0.1), (8, 0.08))
_WIDE = 0.2  # radii; only a search this wide sees the top of a bump
_FAINTEST = 0.15  # of the strong edges; anything weaker is not wall


def find_outline(
    frame: Frame,
    guess: Contour,
    polarity: int,
    *,
    ceiling: float = np.inf,
    skip_bumps: bool = False,
) -> Contour:
    """The closed edge of that polarity nearest to `guess`, among grey values up to `ceiling`."""
    size, count = guess.radius, _RAYS[frame.dimensions]
    start, ways = guess.rays(count).points, directions(frame.dimensions, count)
    steps, smooth = _STEPS * max(size, 8.0), max(0.025 * size, 0.7)
    fine = np.linspace(steps[0], steps[-1], int(np.clip(size, 30, 160)))
    width = min(size * spacing(frame.dimensions, count), 4 * smooth)
    peak = _crests(
        polarity * frame.profiles(start, ways, fine, width, ceiling), fine, steps, smooth
    )

    contour, rows, smooth_wall = guess, np.arange(count), np.ones(count, dtype=bool)
    for order, reach in _SCHEDULE:
        heights = steps + contour.height(start)[:, None]
        distance = heights / max(reach * size, 1.5)
        best = np.argmax(peak * np.exp(-(distance**2) / 2), axis=1)
        strength = peak[rows, best] * (np.abs(distance[rows, best]) < 2.5)
        usable = strength > _FAINTEST * np.sort(strength)[int(0.85 * count)]
        if usable.sum() < count / 8:
            raise NoWall("no_cavity")
        points = start + ways * steps[best, None]
        if skip_bumps and reach >= _WIDE:
            smooth_wall = ~bumps(points - contour.middle, usable, size)
        if np.count_nonzero(usable & smooth_wall) > count / 4:
            usable &= smooth_wall
        contour = fit_contour(
            points, heights[rows, best], usable, contour, order=order, tolerance=2 * smooth
        )[0]
        if not 0.4 < contour.radius / size < 2:
            raise NoWall("no_cavity")
    return contour


def _crests(values: Floats, fine: Floats, steps: Floats, smooth: float) -> Floats:
    """The smoothed slope of each row at `steps` where it is a local maximum, and 0 elsewhere."""
    rise = np.diff(values, axis=1)
    kernel = np.exp(-((((fine[1:] + fine[:-1]) / 2)[:, None] - steps) ** 2) / (2 * smooth**2))
    slope = np.nan_to_num(rise) @ kernel
    known = np.isnan(rise) @ kernel < 0.2 * kernel.sum(axis=0)
    crest = (slope[:, 1:-1] >= slope[:, :-2]) & (slope[:, 1:-1] > slope[:, 2:])
    peak = np.zeros_like(slope)
    peak[:, 1:-1] = np.maximum(slope[:, 1:-1], 0) * (crest & known[:, 1:-1])
    return peak
