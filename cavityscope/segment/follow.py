"""Follow one cavity from frame to frame."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from cavityscope._arrays import Image
from cavityscope.segment import survey
from cavityscope.segment.wall import NoWall, Wall

_FADING = 0.2  # the least share of its last contrast that the cavity can keep
_SIZE_JUMP = 2.0  # a change of radius by this factor between frames is flagged


class Follower:
    """Takes a stack's frames in order. A frame without the cavity leaves it undisturbed."""

    def __init__(self, target: survey.Target) -> None:
        self._last = target.wall
        self._fixtures = target.fixtures
        self._started = False

    def find(self, image: Image) -> Wall:
        """The cavity's wall in the next frame. Raises `NoWall` if the frame does not show it."""
        survey.require_content(image)
        last, options = self._last, []
        with suppress(NoWall):
            near = survey.wall_near(image, last.contour, last.kind.polarity, last.kind)
            options = [near] if self._could_be_it(near) else []
        if not options or options[0].hidden > last.hidden + 0.1:
            options += filter(self._could_be_it, survey.find_walls(image, last.kind))
        if not options:
            raise NoWall("no_cavity")
        wall = max(options, key=lambda w: (survey.overlap(w, last), survey.prominence(w)))
        if self._started and not (survey.overlap(wall, last) and self._similar_in_size(wall)):
            wall = replace(wall, flags=("jump",))
        self._last, self._started = wall, True
        return wall

    def _could_be_it(self, wall: Wall) -> bool:
        return (
            wall.contrast > _FADING * self._last.contrast
            and (survey.overlap(wall, self._last) or self._similar_in_size(wall))
            and not any(survey.coincide(wall, fixture) for fixture in self._fixtures)
        )

    def _similar_in_size(self, wall: Wall) -> bool:
        ratio = wall.contour.radius / self._last.contour.radius
        return bool(abs(np.log(ratio)) < np.log(_SIZE_JUMP))
