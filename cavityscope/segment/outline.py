"""From a rough circle to an outline within a pixel or two of the wall."""

import numpy as np

from cavityscope._arrays import Image
from cavityscope.segment.contour import Contour, fit_contour
from cavityscope.segment.sampling import along
from cavityscope.segment.wall import NoWall

_RAYS = 96
_STEPS = np.linspace(-0.5, 0.5, 51)  # along each ray, in radii
# Harmonics allowed, and how far from the last curve an edge is sought, in radii. A stiff curve
# comes first, so that a needle or a satellite is left out before the curve could follow it.
_SCHEDULE = ((1, 0.3), (1, 0.2), (2, 0.2), (3, 0.15), (4, 0.12), (6, 0.1), (8, 0.08))
_FAINTEST = 0.3  # of the typical edge; anything weaker is not wall


def find_outline(image: Image, guess: Contour, polarity: int) -> Contour:
    """The closed edge of that polarity nearest to `guess`."""
    size = guess.radius
    start = Contour(guess.centre, guess.series).rays(_RAYS).points
    ways = start - guess.centre
    ways /= np.hypot(*ways.T)[:, None]
    steps = _STEPS * max(size, 8.0)
    smooth = max(0.025 * size, 0.7)
    slope = np.nan_to_num(polarity * np.gradient(along(image, start, ways, steps, smooth), axis=1))
    peak = np.zeros_like(slope)
    crest = (slope[:, 1:-1] >= slope[:, :-2]) & (slope[:, 1:-1] > slope[:, 2:])
    complete = (slope[:, :-2] != 0) & (slope[:, 2:] != 0)
    peak[:, 1:-1] = np.where(crest & complete, np.maximum(slope[:, 1:-1], 0), 0)

    contour, rows = guess, np.arange(_RAYS)
    for order, reach in _SCHEDULE:
        distance = (steps + contour.height(start)[:, None]) / max(reach * size, 1.5)
        best = np.argmax(peak * np.exp(-(distance**2) / 2), axis=1)
        strength = peak[rows, best] * (np.abs(distance[rows, best]) < 2.5)
        usable = strength > _FAINTEST * np.quantile(strength, 0.85)
        if usable.sum() < _RAYS / 8:
            raise NoWall("no_cavity")
        points = start + ways * steps[best, None]
        contour, _ = fit_contour(points, usable, contour, order=order, tolerance=2 * smooth)
        if not 0.4 < contour.radius / size < 2:
            raise NoWall("no_cavity")
    return contour
