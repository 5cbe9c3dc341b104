"""Follow one cavity from frame to frame."""

from contextlib import suppress
from dataclasses import replace

from cavityscope.segment.contour import Contour
from cavityscope.segment.find.choose_target import FADING, STILL, Target
from cavityscope.segment.find.frame_walls import Hints, find_walls, wall_near, why_empty
from cavityscope.segment.frame import Frame
from cavityscope.segment.locate.refine import trace_wall
from cavityscope.segment.wall import (
    NoWall,
    Wall,
    alike_in_size,
    coincide,
    is_jump,
    overlap,
    prominence,
)

_SMUDGE = 3.0  # times the blur of the cavity; a lost cavity does not return as so soft a blob
_STEADY = 0.05  # radii; a smaller change between frames is likely to be repeated
_WORSE = 0.1  # this much more hidden wall than before calls for a wider search


class Follower:
    """Takes neighbouring frames in turn. One without the cavity leaves it undisturbed."""

    def __init__(self, target: Target, start: int, hints: Hints) -> None:
        self._target, self._last = target, target.nearest(start)
        self._hints = replace(hints, kind=self._last.kind, point=None)
        self._faintest = FADING * min(wall.contrast for wall in target.sightings.values())
        self._blurriest = _SMUDGE * max(wall.plane_blur for wall in target.sightings.values())
        self._lost = False
        #: Where the wall should be if it goes on as it has, while that has proved right.
        self._expected: Contour | None = self._last.contour

    def find(self, frame: Frame) -> Wall:
        """The cavity's wall in the next frame. Raises `NoWall` if the frame does not show it."""
        last, expected, options = self._last, self._expected, []
        if expected:
            with suppress(NoWall):
                options.append(trace_wall(frame, expected, last.kind, last.blur, hurry=True))
            options = [wall for wall in options if _is_near(wall, expected)]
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
        steady = coincide(last.contour, wall.contour, _STEADY)
        self._last, self._expected = wall, _onward(last.contour, wall.contour) if steady else None
        return wall

    def _settles(self, options: list[Wall]) -> bool:
        return any(self._could_be_it(w) and w.hidden <= self._last.hidden + _WORSE for w in options)

    def _could_be_it(self, wall: Wall) -> bool:
        now, last, target = wall.contour, self._last, self._target
        if (
            wall.contrast <= self._faintest
            or not self._hints.allow(now)
            or any(coincide(now, fixture, STILL) for fixture in target.fixtures)
        ):
            return False
        if not (self._lost or is_jump(now, last.contour)):
            return True
        # After a gap or a jump, only a wall in plain view is believed.
        plain = wall.is_whole and wall.is_coherent and wall.hidden < _WORSE + last.hidden
        sharp = wall.is_convincing and wall.plane_blur <= self._blurriest
        if not plain or (self._lost and not sharp):
            return False
        if overlap(now, last.contour):
            return alike_in_size(now, last.contour) or bool(wall.seen.mean() > 0.5)
        return alike_in_size(now, last.contour) and not any(overlap(now, c) for c in target.others)


def _is_near(wall: Wall, expected: Contour) -> bool:
    return coincide(expected, wall.contour, wall.plane_blur / expected.radius)


def _onward(before: Contour, now: Contour) -> Contour:
    return Contour(now.centre + now.middle - before.middle, now.series * now.radius / before.radius)
