"""Detections that the ray fit has confirmed, and how alike two of them are."""

import math
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.segment.contour import Contour
from cavityscope.segment.detect.network import Detection
from cavityscope.segment.edge.rays.search import wall_near
from cavityscope.segment.frame import Frame
from cavityscope.segment.results import Hints
from cavityscope.segment.wall import FAINT, NoWall, Wall, WallKind

#: A detection this probable can start a track, and can cover a neighbour's wall.
CONFIDENT = 0.5
#: A traced wall belongs to its detection if their centres and radii together differ by less than
#: this, in radii. Two walls that differ by under a third of it are the same edge.
_AGREES = 0.4
#: The scales of a wide search for a wall, and of a narrow one that clutter misleads less.
REACHES = (1.0, 0.4)


class Observation(NamedTuple):
    """An object in one frame: its traced wall, and the detector's probability."""

    wall: Wall
    probability: float

    @property
    def circle(self) -> Floats:
        """Its centre, then its radius."""
        return np.append(self.wall.contour.middle, self.wall.contour.radius)


def observe(frame: Frame, detections: list[Detection], hints: Hints) -> list[Observation]:
    """Trace the wall of each detection, and return those that have one, in the same order.

    A wall that a neighbour overlaps is traced again, without the rays that the neighbour covers.
    """
    detections = [each for each in detections if hints.allow(each.centre)]
    walls = [_traced(frame, each, hints.kind) for each in detections]
    circles = np.array([np.append(each.centre, each.radius) for each in detections])
    is_sure = np.array([each.probability > CONFIDENT for each in detections])
    signs = np.array([each.kind.polarity for each in detections])
    # One that could not be traced alone is taken to be as strong as its neighbours.
    contrasts = np.array([wall.contrast if wall else np.nan for wall in walls])
    found: list[Observation] = []
    for at, (detection, wall) in enumerate(zip(detections, walls, strict=True)):
        others = circles[is_sure & can_cover(signs, contrasts, signs[at], contrasts[at])]
        if (near := with_neighbours(frame, circles[at], others)) is not frame:
            wall = _traced(near, detection, hints.kind) or wall
        if wall and all(difference(wall.contour, o.wall.contour) > _AGREES / 3 for o in found):
            found.append(Observation(wall, detection.probability))
    return found


def can_cover(signs: Any, contrasts: Any, sign: int, contrast: float) -> Any:
    """Return which objects, by their polarities and contrasts, can hide a given wall.

    The wall has the polarity `sign` and the `contrast`. An object needs the same polarity, and at
    least half that contrast.
    """
    return (signs == sign) & np.logical_not(contrasts < contrast / 2)


def _traced(frame: Frame, detection: Detection, given: WallKind | None) -> Wall | None:
    """Return a detection's wall, as the kind that is `given` or else as the one that fits best."""
    guess = Contour.round(detection.centre, detection.radius)
    if given or detection.probability < CONFIDENT:
        return best_wall(frame, guess, [given or detection.kind])
    kinds = dict.fromkeys([*detection.kinds, WallKind.RELIEF])
    wall = best_wall(frame, guess, list(kinds))
    if detection.kind in (WallKind.DARK, WallKind.BRIGHT) and not (wall and wall.snr > FAINT):
        # A faint line shows better as a line than by its outer flank.
        line = best_wall(frame, guess, [WallKind.of(detection.kind.polarity, rim=True)])
        wall = line if line and (not wall or line.hidden < wall.hidden + _AGREES / 2) else wall
    return wall


def best_wall(frame: Frame, guess: Contour, kinds: list[WallKind]) -> Wall | None:
    """Return the wall near a detected circle that is most complete and agrees best with it.

    The `kinds` are traced in turn, from a wide search and a narrow one, until a wall is good.
    """

    def misfit(wall: Wall) -> float:
        # A volume's slabs tell a body's depth only roughly. Relief hides the wall at two points.
        apart = difference(wall.contour, guess) / (frame.dimensions - 1)
        unused = wall.hidden + (0 if wall.gains is None else np.mean(wall.gains == 0))
        return float(unused + apart) if apart < _AGREES else np.inf

    best, least = None, np.inf
    for kind, reach in product(kinds, REACHES):
        if least > _AGREES / 2 * (1 if kind is kinds[0] else 2):
            with suppress(NoWall):
                if (cost := misfit(wall := wall_near(frame, guess, kind, reach))) < least:
                    best, least = wall, cost
    return best


def difference(one: Contour, other: Contour) -> float:
    """Return how far the centres and the radii of two contours differ in sum, in radii."""
    apart = math.dist(one.middle, other.middle) + abs(one.radius - other.radius)
    return apart / max(one.radius, other.radius)


def with_neighbours(frame: Frame, circle: Floats, others: Floats) -> Frame:
    """Return the frame with its `neighbours` set to those `others` that can cover this wall.

    `circle` and each row of `others` are a centre and a radius. One that lies inside the circle or
    around it covers nothing.
    """
    apart, radii = np.linalg.norm(others[:, :-1] - circle[:-1], axis=1), others[:, -1]
    small, large = np.minimum(radii, circle[-1]), np.maximum(radii, circle[-1])
    near = (apart < (1 + _AGREES) * (radii + circle[-1])) & (apart > large - (1 - _AGREES) * small)
    return replace(frame, neighbours=others[near]) if near.any() else frame
