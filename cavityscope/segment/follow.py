"""Follow one cavity from frame to frame."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

from cavityscope.segment.backdrop import flattened
from cavityscope.segment.contour import Contour
from cavityscope.segment.find.choose_target import Target
from cavityscope.segment.find.fixed_edges import stays
from cavityscope.segment.find.frame_walls import Hints, find_walls, wall_like, why_empty
from cavityscope.segment.frame import Frame
from cavityscope.segment.locate.refine import trace_again
from cavityscope.segment.locate.steady import SteadyWall
from cavityscope.segment.wall import UNLIKE, WORSE, NoWall, Wall, coincide, mismatch, overlap

_STEADY = 0.05  # radii; a smaller change between frames is likely to be repeated
_ALIKE = 2.0  # a wall with no more mismatch ends the search
_SHAKY = 2.5  # added to a mismatch after a frame without the cavity, and for a poor wall
_SPURT = 1.5  # times the radius; an outline is found from up to half this far off


class Follower:
    """Takes neighbouring frames in turn. One without the cavity leaves it undisturbed."""

    def __init__(
        self, target: Target, start: int, hints: Hints, read: Callable[[int], Frame]
    ) -> None:
        self._read = lru_cache(2)(lambda index: flattened(read(index), target.look.backdrop))
        self._target, self._last = target, target.cavity.nearest(start)
        self._hints = replace(hints, kind=self._last.kind, point=None)
        self._is_lost = False
        self._steady: SteadyWall | None = None
        #: Where the wall should be if it goes on as it has, while that has proved right.
        self._expected: Contour | None = self._last.contour

    def find(self, frame: Frame, index: int) -> Wall:
        """The cavity's wall in the next frame. Raises `NoWall` if the frame does not show it."""
        best, least = None, UNLIKE
        if known := self._target.cavity.sightings.get(index):
            self._last, self._expected = known, known.contour
        last = self._last
        even = flattened(frame, self._target.look.backdrop)
        for wall in self._options(even, self._target.cavity.nearest(index)):
            if (cost := self._cost(wall, index)) < least and not self._is_fixed(wall, even, index):
                best, least = wall, cost
            if known or (best and least < _ALIKE and best.hidden <= last.hidden + WORSE):
                break
        best = best if not known or least < _ALIKE else known
        self._is_lost = best is None
        if best is None:
            raise NoWall(why_empty(frame.pixels))
        steady = coincide(last.contour, best.contour, _STEADY)
        self._last, self._expected = best, _onward(last.contour, best.contour) if steady else None
        return best

    def _options(self, frame: Frame, known: Wall) -> Iterator[Wall]:
        """Walls from ever wider searches."""
        last, expected = self._last, self._expected
        steady, self._steady = self._steady, None
        if expected and steady and (quick := steady.locate(frame, expected)):
            self._steady = steady
            yield quick
        elif expected:
            with suppress(NoWall):
                wall, cast = trace_again(frame, expected, last)
                if coincide(expected, wall.contour, wall.plane_blur / expected.radius):
                    self._steady = SteadyWall.of(wall, cast)
                    yield wall
        self._steady = None
        guesses = [last.contour] + [known.contour] * (known is not last)
        guesses += [last.contour.scaled(_SPURT**k) for k in (1, -1)]
        for guess in guesses:
            with suppress(NoWall):
                yield wall_like(frame, guess, last)
        yield from find_walls(frame, self._hints)

    def _cost(self, wall: Wall, index: int) -> float:
        """Its mismatch with the cavity as last seen, or as the stack's choice saw it nearby."""
        sightings, last = self._target.cavity.sightings, self._last
        known = min(sightings, key=lambda at: abs(at - index))
        cost = min(mismatch(wall, last), mismatch(wall, sightings[known]))
        if not self._hints.allow(wall.contour):
            return UNLIKE
        if cost < _ALIKE or cost >= UNLIKE:
            return cost
        cost += _SHAKY * (self._is_lost + (last.is_convincing and not wall.is_convincing))
        is_stray = not overlap(wall.contour, last.contour)
        is_other = any(
            overlap(wall.contour, other.contour) and mismatch(wall, other) < cost
            for other in self._target.others
        )
        return UNLIKE if is_stray and (is_other or not wall.is_convincing) else cost

    def _is_fixed(self, wall: Wall, frame: Frame, index: int) -> bool:
        """What the stack shows together with the cavity, somewhere else, is another thing."""
        if self._target.is_fixed(wall):
            return True
        if coincide(self._last.contour, wall.contour, _STEADY):
            return False
        sightings = self._target.cavity.sightings
        nearest = min(sightings, key=lambda at: abs(at - index))
        largest = max(sightings, key=lambda at: sightings[at].contour.radius)
        return any(
            stays(wall, frame, self._read(at), sightings[at].contour)
            for at in sorted({nearest, largest} - {index})
        )


def _onward(before: Contour, now: Contour) -> Contour:
    return Contour(now.centre + now.middle - before.middle, now.series * now.radius / before.radius)
