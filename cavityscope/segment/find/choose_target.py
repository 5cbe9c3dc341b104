"""Decide which object in a stack is the cavity, from the edges in a few of its frames.

An explanation follows one edge through the frames, and takes the edges nested in it for its own
parts. Explanations compete on one score: the prominence of what they show to grow or shrink.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.segment.find.explanation import Explanation, is_part
from cavityscope.segment.find.frame_walls import Hints
from cavityscope.segment.find.plausibility import is_vouched_for, prior
from cavityscope.segment.interpret.hypotheses import Family
from cavityscope.segment.interpret.stack_look import StackLook
from cavityscope.segment.wall import (
    UNLIKE,
    Wall,
    WallKind,
    is_twin,
    mismatch,
    overlap,
    prominence,
)

# What an edge that keeps its size counts for, beside one that grows: a window can be a hundred
# times as prominent as a faint cavity. One that comes and goes lies between the two.
_FIXED, _FLEETING = 0.002, 0.01
_GROWTH = 0.1  # of the radius; a change this large is beyond any doubt
_SAME_PLACE = 0.5  # blur widths by which two tracings of one edge may differ
_PER_TWIN = 0.25  # on an edge's weight, for each other frame that shows it unchanged
_UNCLEAR = 0.2  # on the weight of an edge that could not pass for a cavity by itself
_RIVAL = 0.6  # another explanation with this share of the best score makes the choice ambiguous
_VOUCH = 3  # smooth steps that prove growth, and make up for no sighting being convincing
_PER_LACKING_STEP = (
    0.15  # about the chance that a ring in texture finds a likeness in the next frame
)

Probes = dict[int, list[Wall]]


@dataclass(frozen=True)
class Target:
    cavity: Explanation
    #: The edges seen beside it, which therefore are not it.
    others: tuple[Wall, ...]
    #: Another object that could as well be the cavity.
    rival: Wall | None
    look: StackLook = StackLook(Family.STEP)  # noqa: RUF009 (it is frozen)
    #: Edges, with their frames, that passed for the cavity until they were seen to outlast it.
    fixed: tuple[tuple[int, Wall], ...] = ()

    def is_fixed(self, wall: Wall) -> bool:
        return any(is_twin(wall, other) for _, other in self.fixed)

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
    stillness = {key: (len(frames) - 1) / len(probes) for key, frames in twins.items()}
    chains: list[dict[int, Wall]] = []
    every = [(index, wall) for index, walls in probes.items() for wall in walls]
    for index, wall in sorted(every, key=lambda entry: -prominence(entry[1])):
        if not any(chain.get(index) is wall for chain in chains):
            chains.append(_pruned(_chain(probes, stillness, index, wall), twins))
    edges = [_scored(chain, twins, list(probes)) for chain in chains if chain]
    objects = [edge for edge in edges if not any(is_part(edge, other) for other in edges)]
    found = []
    for outer in objects:
        parts = [edge for edge in edges if is_part(edge, outer)]
        score = outer.score + max((part.score for part in parts), default=0)
        whole = replace(
            outer,
            is_convincing=any(e.is_convincing for e in (outer, *parts)),
            is_vouched_for=is_vouched_for(outer, hints, len(probes)),
        )
        found.append(replace(whole, score=score * prior(whole, parts, hints, extent, len(probes))))
    return sorted((each for each in found if each.score), key=lambda each: -each.score)


def choose_target(
    probes: Probes, ranked: list[Explanation], stays_in: dict[int, set[int]]
) -> Target | None:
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
    fixed = [
        (index, wall)
        for index, walls in probes.items()
        for wall in walls
        if any(
            at in best.sightings and not _near_twin(wall, best.sightings[at])
            for at in stays_in.get(id(wall), ())
        )
    ]
    return Target(best, tuple(beside), rivals[0] if rivals else None, fixed=tuple(fixed))


def _chain(probes: Probes, stillness: dict[int, float], start: int, seed: Wall) -> dict[int, Wall]:
    """The same edge in the other frames."""
    chain = {start: seed}
    for indices in ([i for i in probes if i > start], [i for i in reversed(probes) if i < start]):
        at = start
        for index in indices:
            wall = _likest(probes[index], chain[at], stillness)
            # The likeness must hold both ways, or a satellite could grow into the cavity.
            if wall and not _belongs_to_another(wall, chain[at], probes[at]):
                chain[index], at = wall, index
    return chain


def _pruned(chain: dict[int, Wall], twins: dict[int, set[int]]) -> dict[int, Wall]:
    """What another frame shows beside this edge only stands in for it where it is missing."""
    kept = [
        index
        for index, wall in sorted(chain.items())
        if all(i not in chain or _near_twin(wall, chain[i]) for i in twins[id(wall)])
    ]
    slips = {
        index
        for before, index, after in zip(kept, kept[1:], kept[2:], strict=False)
        if _is_slip(chain[before], chain[index], chain[after])
    }
    return {index: chain[index] for index in kept if index not in slips}


def _likest(walls: list[Wall], like: Wall, stillness: dict[int, float]) -> Wall | None:
    """The longer an edge stands still, the less likely it is to leap in size."""
    costs = [
        (cost, wall)
        for wall in walls
        if wall.kind.polarity == like.kind.polarity
        and overlap(wall.contour, like.contour)
        and (cost := mismatch(wall, like)) < UNLIKE
    ]

    def leap(wall: Wall) -> float:
        return 0 if _near_twin(wall, like) else stillness.get(id(wall), 0) * UNLIKE / 3

    return min(costs, key=lambda pair: pair[0] + leap(pair[1]))[1] if costs else None


def _belongs_to_another(wall: Wall, last: Wall, beside_last: list[Wall]) -> bool:
    """Whether a body beside the last one is the likelier to have become this wall."""
    other = _likest(beside_last, wall, {})
    if other is None or overlap(other.contour, last.contour):
        return False
    return mismatch(other, wall) < mismatch(last, wall)


def _is_slip(before: Wall, wall: Wall, after: Wall) -> bool:
    """Whether it is a poor tracing that departs from two neighbours of one size."""
    return not wall.is_convincing and _near_twin(before, after) and not _near_twin(wall, before)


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
