"""From a rough circle to a traced wall."""

from contextlib import suppress

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.segment.contour import Contour
from cavityscope.segment.edge.rays.outline import find_outline
from cavityscope.segment.edge.rays.refine import trace_wall
from cavityscope.segment.edge.rays.reject import widest_gap
from cavityscope.segment.frame import Frame
from cavityscope.segment.harmonics import FEATURE_ANGLE
from cavityscope.segment.wall import NoWall, Wall, WallKind

#: What stands in a wide gap of the wall may be a waisted cavity's nose up to this many radii high.
_NOSE_HEIGHT = 0.15
#: The first guess of the blur, in pixels, is typical of a microscope in focus.
_FIRST_BLUR = 1.5
#: A line's width, and its distance from its outer flank, in widths of that flank.
_FLANK = 1.5


def wall_near(frame: Frame, guess: Contour, kind: WallKind, reach: float = 1.0) -> Wall:
    """Return the wall of that `kind` near `guess`, or raise `NoWall`.

    It is sought within about a third of a radius, times `reach`.
    """
    outline = find_outline(frame, guess, kind, reach, skip_bumps=kind is not WallKind.SPECKLE)
    wall = _traced(frame, outline, kind)
    gap = widest_gap(wall.used | ~wall.seen, frame.dimensions)
    if kind is not WallKind.SPECKLE and reach == 1 and gap > 2 * FEATURE_ANGLE:
        # A sharp nose looks like a bump too, but unlike a satellite it can be followed all round.
        with suppress(NoWall):
            outline = find_outline(frame, guess, kind, reach, skip_bumps=False)
            whole = _traced(frame, outline, kind)
            low = wall.contour.height(whole.points[whole.used]).max() < _NOSE_HEIGHT * guess.radius
            return whole if low and whole.used.sum() > 0.97 * whole.seen.sum() else wall
    return wall


def retraced(frame: Frame, wall: Wall, kind: WallKind) -> Wall:
    """Return the same wall traced as another `kind`, such as a line in place of its outer flank."""
    inward = wall.plane_blur * (_FLANK * kind.is_rim - wall.kind.is_rim)
    blur = wall.blur * _FLANK ** (kind.is_rim - wall.kind.is_rim)
    rough = trace_wall(frame, wall.contour.grown(-inward), kind, blur)[0]
    with suppress(NoWall):  # a start so far off leaves a bias
        return trace_wall(frame, rough.contour, kind, rough.blur)[0]
    return rough


def _traced(frame: Frame, outline: Contour, kind: WallKind) -> Wall:
    """Trace the wall from a rough outline, with a first guess of the blur. May raise `NoWall`."""
    blur: Floats = max(_FIRST_BLUR, outline.radius / 80) * np.array([1, 1, max(frame.aspect, 1)])
    blur = blur[: frame.dimensions]
    try:
        return trace_wall(frame, outline.grown(-blur[0] * kind.is_rim), kind, blur)[0]
    except NoWall:
        # A wide line shows only by its flank.
        if kind in (WallKind.DARK_RIM, WallKind.BRIGHT_RIM):
            return retraced(frame, _traced(frame, outline, WallKind.of(kind.polarity)), kind)
        raise
