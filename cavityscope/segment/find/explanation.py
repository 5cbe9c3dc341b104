"""One edge through the frames, and whether another is only a part of the same object."""

import math
from dataclasses import dataclass

import numpy as np

from cavityscope.segment.wall import Wall, WallKind, coincide

_MOST_GLARE = 30.0  # times an edge's score; its glare may far outshine a wall on a dark ground
_MOST_FLANK = 2.5  # times its contrast; the two flanks of a ring are more alike
_FLANK = 0.55  # of the outer radius; a smaller dark edge in a bright one is another object
_TELLING = 0.3  # of the radius; tracings of one flank differ by far less


@dataclass(frozen=True)
class Explanation:
    #: The outer edge, in those of the frames that show it.
    sightings: dict[int, Wall]
    #: From 0 for an edge of one size to 1 for one that surely changes.
    growth: float
    score: float
    is_convincing: bool
    #: Whether more than its look speaks for it.
    is_vouched_for: bool = True

    def nearest(self, frame: int) -> Wall:
        return self.sightings[min(self.sightings, key=lambda index: abs(index - frame))]

    def before_proof(self, doubted: set[int]) -> list[int]:
        """Those of the frames that lie beyond the small end of the ones that surely show it."""
        passed = {index for index, wall in self.sightings.items() if wall.is_convincing}
        if not (sure := passed - doubted or passed):
            return []
        first, last = (self.sightings[pick(passed)].contour.radius for pick in (min, max))
        return [at for at in doubted if (at < min(sure) if first <= last else at > max(sure))]

    @property
    def largest(self) -> Wall:
        return max(self.sightings.values(), key=lambda wall: wall.contour.radius)


def _encloses(outer: Wall, inner: Wall) -> bool:
    around, within = outer.contour, inner.contour
    reach = math.dist(around.middle, within.middle) + within.radius
    return within.radius < around.radius and reach < 1.05 * around.radius


def _is_attached(outer: Wall, inner: Wall) -> bool:
    around, lobe = outer.contour, inner.contour
    return (
        inner.kind.polarity == outer.kind.polarity
        and lobe.radius < around.radius / 2
        and abs(math.dist(around.middle, lobe.middle) - around.radius) < lobe.radius
    )


def _is_echo(edge: Wall, line: Wall) -> bool:
    """Whether a line is only what a far stronger step leaves over when it is fitted."""
    is_faint = line.kind.is_rim and _MOST_FLANK * line.contrast < edge.contrast
    return is_faint and coincide(edge.contour, line.contour, edge.plane_blur / edge.contour.radius)


def _pairs(outer: Explanation, inner: Explanation) -> list[tuple[Wall, Wall]]:
    return [(outer.sightings[i], w) for i, w in inner.sightings.items() if i in outer.sightings]


def _keeps_pace(outer: Explanation, inner: Explanation) -> bool:
    """A ring's two flanks grow together. A window does not, whatever its tracings make of it."""
    radii = sorted((w.contour.radius, around.contour.radius) for around, w in _pairs(outer, inner))
    inside, outside = np.subtract(radii[-1], radii[0])
    is_as_sure = outer.growth >= inner.growth / 2
    if inside <= _TELLING * radii[0][0]:
        return is_as_sure
    # A dark edge may be traced in fewer frames than its glare. Any other may be a mere halo.
    return bool(outside > inside / 2) and (is_as_sure or outer.largest.kind is WallKind.DARK)


def is_part(inner: Explanation, outer: Explanation) -> bool:
    """Whether `inner` is only the glare in `outer`, the other flank of its ring, or its lobe."""
    pairs = _pairs(outer, inner)
    if not pairs or inner.score > _MOST_GLARE * outer.score:
        return False
    if all(_is_attached(*pair) or _is_echo(*pair) for pair in pairs):
        return True
    if sum(_encloses(*pair) for pair in pairs) <= len(pairs) / 2:
        return False
    around, within = pairs[len(pairs) // 2]
    is_opposite = within.kind.polarity != around.kind.polarity
    if within.contour.radius > _FLANK * around.contour.radius:
        # A halo is far fainter than the edge that it surrounds.
        is_alike = within.contrast < _MOST_FLANK * around.contrast
        return is_opposite and is_alike and _keeps_pace(outer, inner)
    return around.kind.polarity > 0 and (is_opposite or outer.growth == 1)


def is_ring(outer: Explanation, parts: list[Explanation]) -> bool:
    """Whether it is a line, or has an inner flank among its parts."""
    wall = outer.largest
    flanks = [p for p in parts if not all(_is_echo(*pair) for pair in _pairs(outer, p))]
    least = _FLANK * wall.contour.radius
    return wall.kind.is_rim or any(p.largest.contour.radius > least for p in flanks)
