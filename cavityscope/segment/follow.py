"""Follow one cavity from frame to frame."""

from contextlib import suppress
from dataclasses import replace

from cavityscope.segment.frame import Frame
from cavityscope.segment.search import Hints, find_walls, wall_near, why_empty
from cavityscope.segment.survey import FADING, STILL, Target
from cavityscope.segment.trace import trace_wall
from cavityscope.segment.wall import (
    NoWall,
    Wall,
    alike_in_size,
    coincide,
    is_jump,
    overlap,
    prominence,
)

_LEAP = 3.0  # a change of size by this factor is believed only of a wall in plain view
_WORSE = 0.08  # this much more hidden wall than before calls for a wider search


class Follower:
    """Takes neighbouring frames in turn. One without the cavity leaves it undisturbed."""

    def __init__(self, target: Target, start: int, hints: Hints) -> None:
        self._target, self._last = target, target.nearest(start)
        self._hints = replace(hints, kind=self._last.kind, point=None)
        self._faintest = FADING * min(wall.contrast for wall in target.sightings.values())
        self._slow, self._lost = True, False

    def find(self, frame: Frame) -> Wall:
        """The cavity's wall in the next frame. Raises `NoWall` if the frame does not show it."""
        last, options = self._last, []
        if self._slow:
            with suppress(NoWall):
                options.append(trace_wall(frame, last.contour, last.kind, last.blur, hurry=True))
            options = [wall for wall in options if self._has_barely_moved(wall)]
        if not self._settles(options):
            with suppress(NoWall):
                options.append(wall_near(frame, last.contour, last.kind.polarity, last.kind))
        if not self._settles(options):
            options += find_walls(frame, self._hints)
        options = [wall for wall in options if self._could_be_it(wall)]
        self._lost = not options
        if self._lost:
            raise NoWall(why_empty(frame.pixels))
        wall = max(options, key=lambda w: (overlap(w.contour, last.contour), prominence(w)))
        self._slow, self._last = self._has_barely_moved(wall), wall
        return wall

    def _has_barely_moved(self, wall: Wall) -> bool:
        last = self._last
        return coincide(last.contour, wall.contour, last.sharpness / last.contour.radius)

    def _settles(self, options: list[Wall]) -> bool:
        return any(self._could_be_it(w) and w.hidden <= self._last.hidden + _WORSE for w in options)

    def _could_be_it(self, wall: Wall) -> bool:
        now, before = wall.contour, self._last.contour
        growth = max(now.radius / before.radius, before.radius / now.radius)
        plain = (
            wall.is_coherent and wall.hidden < _WORSE + self._last.hidden and wall.seen.mean() > 0.5
        )
        leap = alike_in_size(now, before) and not any(overlap(now, c) for c in self._target.others)
        return (
            wall.contrast > self._faintest
            and (wall.is_convincing or not (self._lost or is_jump(now, before)))
            and (growth < _LEAP or plain)
            and self._hints.allow(now)
            and (overlap(now, before) or leap)
            and not any(coincide(now, fixture, STILL) for fixture in self._target.fixtures)
        )
