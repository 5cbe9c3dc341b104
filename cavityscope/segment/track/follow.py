"""Follow a cavity through the frames between its key frames."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from cavityscope.segment.contour import Contour
from cavityscope.segment.detect.search import detect
from cavityscope.segment.edge.rays.outline import moved_outline
from cavityscope.segment.edge.rays.refine import trace_wall
from cavityscope.segment.edge.rays.search import wall_near
from cavityscope.segment.edge.rays.steady import SteadyWall
from cavityscope.segment.frame import Frame
from cavityscope.segment.results import Hints
from cavityscope.segment.track.link import MOST_COST, link_costs
from cavityscope.segment.track.observations import REACHES, Observation, best_wall, difference
from cavityscope.segment.track.targets import Target
from cavityscope.segment.track.unchanged import Fingerprint
from cavityscope.segment.wall import NoWall, Wall

#: A wall that is traced from the last one needs no detection if its link costs less than this, and
#: if no more than this share of it has become hidden.
_ALIKE, _NEWLY_HIDDEN = 1.2, 0.1


class Follower:
    """Follows one cavity from frame to frame. A frame without it does not lose the track."""

    def __init__(self, target: Target, start: int, hints: Hints) -> None:
        self._target, self._hints = target, hints
        self._last = target.track.nearest(start)
        self._steady: SteadyWall | None = None
        #: Where the wall will be if it goes on as it has, while it changes slowly.
        self._expected: Contour | None = self._last.wall.contour
        #: The last frame, if no cavity was found in it.
        self._empty: Fingerprint | None = None

    def find(self, frame: Frame, index: int) -> Wall:
        """Return the cavity's wall in the next frame. Raises `NoWall` if it does not show."""
        last, known = self._last, self._target.track.observations.get(index)
        if self._empty and not known and self._empty.matches(frame):
            raise NoWall("no_cavity")
        found = self._find(frame, index, known)
        self._empty = None if found else Fingerprint(frame, last.wall.contour.radius / 2)
        if found is None:
            raise NoWall("no_cavity")
        before, now = last.wall.contour, found.wall.contour
        is_slow = difference(before, now) * now.radius < found.wall.plane_blur
        onward = Contour(
            now.centre + now.middle - before.middle, now.series * now.radius / before.radius
        )
        self._last, self._expected = found, onward if is_slow else None
        return found.wall

    def _find(self, frame: Frame, index: int, known: Observation | None) -> Observation | None:
        """Return the cavity in this frame, or None. `known` is its key-frame observation, if any.

        The wall is traced from the last one if possible, and the detector runs only if that fails.
        """
        last = self._last
        if known and known.wall.hidden <= last.wall.hidden + _NEWLY_HIDDEN:
            self._steady = None
            return known
        near = self._target.in_context(frame, index, (known or last).circle)
        usual = min(last.wall.hidden, self._target.track.nearest(index).wall.hidden)
        walls = []
        for wall in self._from_last(near, known):
            found = Observation(wall, last.probability)
            is_whole = wall.hidden <= usual + _NEWLY_HIDDEN
            if self._cost(found, index) < _ALIKE and self._hints.allow(wall.contour.middle):
                if is_whole:
                    return found
                walls.append(found)
        self._steady = None
        if detected := known or self._detected(frame, index):
            walls.append(detected)
            return min(walls, key=lambda each: each.wall.hidden)
        return None

    def _from_last(self, frame: Frame, known: Observation | None) -> Iterator[Wall]:
        """Yield walls that are traced from the last one, by ever slower methods."""
        last, expected = self._last.wall, self._expected
        steady, self._steady = self._steady, None
        for guess in (expected, None) if expected else (None,):
            with suppress(NoWall):
                start = guess or moved_outline(frame, last)
                if steady and (wall := steady.locate(frame, start)):
                    self._steady = steady
                    yield wall
                wall, cast = trace_wall(frame, start, last.kind, last.blur, passes=3)
                if cast.settled:
                    self._steady = SteadyWall.of(wall, cast)
                    yield wall
        self._steady = None
        size = (known or self._last).wall.contour.radius
        guess = last.contour.scaled(size / last.contour.radius)
        for reach in REACHES:
            with suppress(NoWall):
                yield wall_near(frame, guess, last.kind, reach)

    def _detected(self, frame: Frame, index: int) -> Observation | None:
        """Run the detector around the cavity's last place, and then on the whole frame."""
        references = (self._last, self._target.track.nearest(index))
        (x, y, *_), radii = self._last.circle, [each.circle[-1] for each in references]
        reach = 3 * max(radii)
        box = (int(x - reach), int(y - reach), math.ceil(x + reach), math.ceil(y + reach))
        covers_all = min(box[:2]) <= 0 and np.all(box[2:] >= frame.extent[:2])
        for part in (None,) if covers_all else (box, None):
            options = []
            for detection in detect(frame, part, (min(radii) / 1.5, max(radii) * 1.5)):
                guess = Contour.round(detection.centre, detection.radius)
                kinds = [k for k in self._target.models if k.polarity == detection.kind.polarity]
                circle = np.append(detection.centre, detection.radius)
                if not self._hints.allow(detection.centre) or self._is_another(circle, index):
                    continue
                near = self._target.in_context(frame, index, circle)
                if wall := best_wall(near, guess, kinds or [self._last.wall.kind]):
                    found = Observation(wall, detection.probability)
                    options.append(
                        (self._cost(found, index) - 2 * math.log(found.probability), found)
                    )
            cost, best = min(options, key=lambda option: option[0], default=(MOST_COST, None))
            if cost < 2 / 3 * MOST_COST:
                return best
        return None

    def _is_another(self, circle: np.ndarray, index: int) -> bool:
        """Return whether a circle is that of an object which has a track of its own."""
        for rows in self._target.neighbours:
            other = rows[np.abs(rows[:, 0] - index).argmin(), 1:]
            if len(rows) > 1 and np.abs(other - circle).sum() < 0.3 * circle[-1]:
                return True
        return False

    def _cost(self, found: Observation, index: int) -> float:
        """Return the lower cost of linking to the last wall or to the nearest key frame's."""
        references = [self._last, self._target.track.nearest(index)]
        return float(link_costs(references, [found], np.zeros(len(found.circle) - 1)).min())
