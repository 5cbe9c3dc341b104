"""What the user's hints, and what films are like, make of an object that may be the cavity."""

import math
from collections.abc import Callable

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.segment.find.explanation import Explanation, is_ring
from cavityscope.segment.find.frame_walls import Hints
from cavityscope.segment.frame import Frame
from cavityscope.segment.interpret.ground_step import holds_a_body
from cavityscope.segment.interpret.hypotheses import Family
from cavityscope.segment.interpret.stack_look import StackLook
from cavityscope.segment.wall import CLEAR, Wall, WallKind

#: Of the growth that leaves no doubt. Two unrelated edges that chance has joined show less.
SOME_GROWTH = 0.1
_FIELD = 0.4  # of the frame's short side; a fixed bright disc of this radius is the field of view
# So is a smaller one, bright or dark, that is this soft in radii and in pixels: it is uneven light.
_SHADE, _SOFT, _SOFT_PIXELS = 0.25, 0.03, 2.5
_SHADE_GROWTH = 0.5  # of that which leaves no doubt
_DUST, _SPECK = 10.0, 0.07  # radii in pixels and in sides: nobody films a cavity so small
_AIMED = 0.12  # sides from the middle of the frame
_PAIR = 2  # frames; so few need not show a change
_MOSTLY = 2 / 3  # of its tracings: a true wall passes each time, and a doubtful one about half
_WHOLE = 0.05  # of the wall may be hidden; what chance makes of texture is more broken
_LONE_FIELD = 0.01  # on the score of a field of view, in too few frames to tell


def prior(
    found: Explanation, parts: list[Explanation], hints: Hints, extent: Floats, frames: int
) -> float:
    """The factor on its score."""
    wall = found.largest
    size = wall.contour.radius
    if hints.point:
        # A click is as likely anywhere in the object meant, so it tells for the smaller one.
        return any(hints.point_at(w.contour) for w in found.sightings.values()) / size**2
    side = float(extent[:2].min())
    is_shade = size > _SHADE * side and wall.plane_blur > max(_SOFT * size, _SOFT_PIXELS)
    # A soft patch has several slopes, and two tracings may each take another.
    if found.growth > (_SHADE_GROWTH if is_shade else SOME_GROWTH) or hints.region:
        return 1.0
    is_field = wall.kind is WallKind.BRIGHT and size > _FIELD * side
    is_speck = size < min(_DUST, _SPECK * side)
    is_gap = wall.kind is WallKind.SPECKLE  # beads leave many by chance
    is_common = size < _DUST or is_gap or not wall.seen.all() or is_ring(found, parts)
    is_clutter = is_speck or (is_common and _is_aside(wall, extent))
    if frames > _PAIR and (is_field or is_shade or is_clutter):
        return 0.0
    return _LONE_FIELD if is_field else 1.0


def is_vouched_for(found: Explanation, hints: Hints, frames: int) -> bool:
    """Whether it grows, is named by the user, or has had no time to change."""
    return bool(found.growth > SOME_GROWTH or hints.point or hints.region or frames <= _PAIR)


def is_credible(
    found: Explanation,
    look: StackLook,
    read: Callable[[int], Frame],
    hints: Hints,
    extent: Floats,
    frames: int,
) -> bool:
    """Whether it may be the cavity, now that its kind is settled. It may have only its look."""
    is_thin = found.largest.kind.is_rim
    # Traced anew, an edge may prove to be only that of a patch of light.
    if not (hints.point or is_thin or prior(found, [], hints, extent, frames)):
        return False
    if found.is_vouched_for:
        return True
    is_aimed = not _is_aside(found.largest, extent)
    plain = [
        wall.is_convincing and (wall.clarity > CLEAR or (is_aimed and wall.hidden < _WHOLE))
        for wall in found.sightings.values()
    ]
    if np.mean(plain) <= _MOSTLY or (is_thin and not is_aimed):
        return False
    # Any other profile is lopsided, which shows a body by itself.
    if look.family is not Family.LINE or look.glows or hints.kind:
        return True
    return holds_a_body((read(index), wall) for index, wall in found.sightings.items())


def _is_aside(wall: Wall, extent: Floats) -> bool:
    """Nobody films a cavity that does nothing, unless it is what the camera is aimed at."""
    return math.dist(wall.contour.middle[:2], extent[:2] / 2) > _AIMED * float(extent[:2].min())
