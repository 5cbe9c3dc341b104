"""Decide which object in a stack is the cavity, from the edges in a few of its frames.

An explanation follows one edge through the frames, and takes the edges nested in it for its own
parts. Explanations compete on one score: the prominence of what they show to grow or shrink.
"""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.segment.find.frame_walls import Hints
from cavityscope.segment.interpret.hypotheses import Family
from cavityscope.segment.interpret.stack_look import StackLook
from cavityscope.segment.wall import (
    CLEAR,
    UNLIKE,
    Wall,
    WallKind,
    coincide,
    is_twin,
    mismatch,
    overlap,
    prominence,
)

# What an edge that keeps its size counts for, beside one that grows: a window can be a hundred
# times as prominent as a faint cavity. One that comes and goes lies between the two.
_FIXED, _FLEETING = 0.002, 0.01
_GROWTH = 0.1  # of the radius; a change this large is beyond any doubt
#: Of the growth that leaves no doubt. Two unrelated edges that chance has joined show less.
SOME_GROWTH = 0.1
_SAME_PLACE = 0.5  # blur widths by which two tracings of one edge may differ
_PER_TWIN = 0.25  # on an edge's weight, for each other frame that shows it unchanged
_UNCLEAR = 0.2  # on the weight of an edge that could not pass for a cavity by itself
_MOST_GLARE = 30.0  # times an edge's score; its glare may far outshine a wall on a dark ground
_MOST_FLANK = 2.5  # times its contrast; the two flanks of a ring are more alike
_FLANK = 0.55  # of the outer radius; a smaller dark edge in a bright one is another object
_TELLING = 0.3  # of the radius; tracings of one flank differ by far less
_FIELD = 0.4  # of the frame's short side; a fixed bright disc of this radius is the field of view
# So is a smaller one, bright or dark, that is this soft in radii and in pixels: it is uneven light.
_SHADE, _SOFT, _SOFT_PIXELS = 0.25, 0.03, 2.5
_SHADE_GROWTH = 0.5  # of that which leaves no doubt
_DUST, _SPECK = 10.0, 0.07  # radii in pixels and in sides: nobody films a cavity so small
_AIMED = 0.12  # sides from the middle of the frame
_PAIR = 2  # frames; so few need not show a change
_MOSTLY = 2 / 3  # of its tracings: a true wall passes each time, and a doubtful one about half
_RIVAL = 0.6  # another explanation with this share of the best score makes the choice ambiguous
_VOUCH = 3  # smooth steps that prove growth, and make up for no sighting being convincing
_PER_LACKING_STEP = (
    0.15  # about the chance that a ring in texture finds a likeness in the next frame
)

Probes = dict[int, list[Wall]]


@dataclass(frozen=True)
class Explanation:
    #: The outer edge, in those of the frames that show it.
    sightings: dict[int, Wall]
    #: From 0 for an edge of one size to 1 for one that surely changes.
    growth: float
    score: float
    is_convincing: bool

    def nearest(self, frame: int) -> Wall:
        return self.sightings[min(self.sightings, key=lambda index: abs(index - frame))]

    @property
    def largest(self) -> Wall:
        return max(self.sightings.values(), key=lambda wall: wall.contour.radius)


@dataclass(frozen=True)
class Target:
    cavity: Explanation
    #: The edges seen beside it, which therefore are not it.
    others: tuple[Wall, ...]
    #: Another object that could as well be the cavity.
    rival: Wall | None
    look: StackLook = StackLook(Family.STEP)  # noqa: RUF009 (it is frozen)

    @property
    def kind(self) -> WallKind:
        """Where the wall is taken to lie. A narrow band is traced as a line, but is none."""
        traced = self.cavity.nearest(0).kind
        is_band = traced.is_rim and self.look.family is not Family.LINE
        return WallKind.of(traced.polarity) if is_band else traced


def explanations(
    probes: Probes, hints: Hints, extent: Floats, stays_in: dict[int, set[int]]
) -> list[Explanation]:
    """Every object that the frames may show, the likeliest to be the cavity first.

    `stays_in` holds, by a wall's id, the frames that are known to show it without a tracing.
    """
    twins = {
        id(wall): {i for i, each in probes.items() if any(is_twin(wall, w) for w in each)}
        | stays_in.get(id(wall), set())
        for walls in probes.values()
        for wall in walls
    }
    chains: list[dict[int, Wall]] = []
    every = [(index, wall) for index, walls in probes.items() for wall in walls]
    for index, wall in sorted(every, key=lambda entry: -prominence(entry[1])):
        if not any(chain.get(index) is wall for chain in chains):
            chains.append(_chain(probes, twins, index, wall))
    edges = [_scored(chain, twins, list(probes)) for chain in chains if chain]
    objects = [edge for edge in edges if not any(_is_part(edge, other) for other in edges)]
    found = []
    for outer in objects:
        parts = [edge for edge in edges if _is_part(edge, outer)]
        score = outer.score + max((part.score for part in parts), default=0)
        whole = replace(outer, is_convincing=any(e.is_convincing for e in (outer, *parts)))
        found.append(replace(whole, score=score * _prior(whole, parts, hints, extent, len(probes))))
    return sorted((each for each in found if each.score), key=lambda each: -each.score)


def choose_target(probes: Probes, ranked: list[Explanation]) -> Target | None:
    ranked = [each for each in ranked if each.is_convincing]
    if not ranked:
        return None
    best = ranked[0]
    rivals = [
        each.largest
        for each in ranked[1:]
        if each.score > _RIVAL * best.score
        and 3 * len(set(each.sightings) & set(best.sightings)) > len(best.sightings)
        and not any(overlap(w.contour, best.nearest(i).contour) for i, w in each.sightings.items())
    ]
    beside = [
        wall
        for index, mine in best.sightings.items()
        for wall in probes[index]
        if not overlap(wall.contour, mine.contour)
    ]
    return Target(best, tuple(beside), rivals[0] if rivals else None)


def is_credible(found: Explanation, hints: Hints, extent: Floats, frames: int) -> bool:
    """Whether it may be the cavity, now that its kind is settled.

    What neither grows nor is named by the user has only its own look to vouch for it.
    """
    if found.growth > SOME_GROWTH or hints.point or hints.region or frames <= _PAIR:
        return True
    plain = [wall.is_convincing and wall.clarity > CLEAR for wall in found.sightings.values()]
    is_stray_ring = found.largest.kind.is_rim and _is_aside(found.largest, extent)
    return bool(np.mean(plain) > _MOSTLY) and not is_stray_ring


def _is_aside(wall: Wall, extent: Floats) -> bool:
    """Nobody films a cavity that does nothing, unless it is what the camera is aimed at."""
    return math.dist(wall.contour.middle[:2], extent[:2] / 2) > _AIMED * float(extent[:2].min())


def _chain(probes: Probes, twins: dict[int, set[int]], start: int, seed: Wall) -> dict[int, Wall]:
    """The same edge in the other frames."""
    chain = {start: seed}
    for indices in ([i for i in probes if i > start], [i for i in reversed(probes) if i < start]):
        last = seed
        for index in indices:
            costs = [
                (mismatch(wall, last), wall)
                for wall in probes[index]
                if wall.kind.polarity == last.kind.polarity and overlap(wall.contour, last.contour)
            ]
            cost, wall = min(costs, key=lambda pair: pair[0], default=(UNLIKE, last))
            if cost < UNLIKE:
                chain[index] = last = wall
    # What another frame shows beside this edge only stands in for it where it is missing.
    return {
        index: wall
        for index, wall in sorted(chain.items())
        if all(i not in chain or _near_twin(wall, chain[i]) for i in twins[id(wall)])
    }


def _near_twin(wall: Wall, other: Wall) -> bool:
    return is_twin(wall, other) or abs(wall.contour.radius / other.contour.radius - 1) < _GROWTH


def _scored(chain: dict[int, Wall], twins: dict[int, set[int]], frames: list[int]) -> Explanation:
    walls = list(chain.values())
    # Chance rings differ in size too, but seldom follow each other from one frame to the next.
    steps = [(chain[a], chain[b]) for a, b in pairwise(frames) if a in chain and b in chain]
    smooth = sum(mismatch(now, then, any_size=True) < UNLIKE / 3 for then, now in steps)
    lacking = max(min(_VOUCH, len(frames) - 1) - smooth, 0)
    unbroken = len(chain) / (frames.index(max(chain)) - frames.index(min(chain)) + 1)
    growth = min(_change_of_size(walls) / _GROWTH, 1) * _PER_LACKING_STEP**lacking
    news = max(growth * unbroken**2, _FLEETING * (1 - len(walls) / len(frames)))
    score = sum(
        prominence(wall)
        * (1 if wall.is_convincing else _UNCLEAR)
        * (_FIXED + news * _PER_TWIN ** (len(twins[id(wall)]) - 1))
        for wall in walls
    )
    fresh = sum(len(twins[id(wall)]) == 1 and not wall.is_open for wall in walls)
    # A fixed thing is traced anew in each frame, so one lucky tracing says little for it.
    passes = sum(wall.is_convincing for wall in walls)
    convincing = passes > (0 if growth else len(walls) / 2) or (growth == 1 and fresh > _VOUCH)
    return Explanation(chain, growth, score, convincing)


def _change_of_size(walls: list[Wall]) -> float:
    """The share by which an edge surely grows or shrinks."""
    least = min(walls, key=lambda wall: wall.contour.radius + wall.size_doubt)
    most = max(walls, key=lambda wall: wall.contour.radius - wall.size_doubt)
    size = least.contour.radius + least.size_doubt
    # Outlines may differ only where one is hidden or closes wrongly, so most of the wall must move.
    moved = np.median(np.abs(most.contour.height(least.points[least.used])))
    grown = most.contour.radius - most.size_doubt - size
    return max(min(grown, float(moved) - _SAME_PLACE * least.plane_blur), 0) / size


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


def _is_part(inner: Explanation, outer: Explanation) -> bool:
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


def _prior(
    found: Explanation, parts: list[Explanation], hints: Hints, extent: Floats, frames: int
) -> float:
    """What the user's hints, and what films are like, make of an object."""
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
    is_aside = _is_aside(wall, extent)
    flanks = [p for p in parts if not all(_is_echo(*pair) for pair in _pairs(found, p))]
    is_ring = wall.kind.is_rim or any(p.largest.contour.radius > _FLANK * size for p in flanks)
    is_speck = size < min(_DUST, _SPECK * side)
    is_clutter = is_speck or (is_aside and (size < _DUST or not wall.seen.all() or is_ring))
    if frames > _PAIR and (is_field or is_shade or is_clutter):
        return 0.0
    return _FLEETING if is_field else 1.0
