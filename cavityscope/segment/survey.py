"""Decide which object in a stack is the cavity, from the walls in a few of its frames."""

from dataclasses import dataclass

from cavityscope.segment.contour import Contour
from cavityscope.segment.search import Hints
from cavityscope.segment.wall import Wall, coincide, overlap, prominence

_FIXED_PENALTY = 0.02  # a cavity changes size; dust, logos and apertures do not
_RIVAL = 0.5  # another changing object this prominent makes the choice ambiguous
#: The share of the radius within which an object counts as unchanged.
STILL = 0.01
#: The least share of its contrast that the cavity keeps from one sighting to the next.
FADING = 0.3


@dataclass(frozen=True)
class Target:
    #: The cavity in those of the frames that show it.
    sightings: dict[int, Wall]
    #: The objects seen beside it, and the objects that never change.
    others: tuple[Contour, ...]
    fixtures: tuple[Contour, ...]
    #: Whether it does not change either.
    is_still: bool
    #: Another object that could as well be the cavity.
    rival: Contour | None

    def nearest(self, frame: int) -> Wall:
        return self.sightings[min(self.sightings, key=lambda index: abs(index - frame))]


def choose_target(probes: dict[int, list[Wall]], hints: Hints) -> Target | None:
    """The most prominent object that changes from frame to frame."""

    def is_still(wall: Wall) -> bool:
        again = [
            any(coincide(wall.contour, w.contour, STILL) for w in each) for each in probes.values()
        ]
        return sum(again) > max(len(probes) / 2, 1)

    def score(wall: Wall) -> float:
        return prominence(wall) * (_FIXED_PENALTY if id(wall) in still else 1)

    every = [(index, wall) for index, walls in probes.items() for wall in walls]
    still = {id(wall) for _, wall in every if is_still(wall)}
    eligible = [
        (index, wall)
        for index, wall in every
        if wall.is_convincing and hints.point_at(wall.contour)
    ]
    if not eligible:
        return None
    found_in, best = max(eligible, key=lambda entry: score(entry[1]))
    sightings = {found_in: best}
    order = sorted(probes)
    start = order.index(found_in)
    for indices in (order[start + 1 :], order[:start][::-1]):
        last = best
        for index in indices:
            same = [wall for wall in probes[index] if _continues(last, wall)]
            if same:
                sightings[index] = last = max(same, key=prominence)

    kinds = [wall.kind for wall in sightings.values()]
    kind = max(kinds, key=kinds.count)
    sightings = {index: wall for index, wall in sightings.items() if wall.kind is kind}

    def is_other(wall: Wall) -> bool:
        return not any(coincide(wall.contour, mine.contour, 0.2) for mine in sightings.values())

    beside = [
        (wall, sightings[index])
        for index, wall in every
        if index in sightings and not overlap(wall.contour, sightings[index].contour)
    ]
    rivals = [
        wall.contour
        for wall, mine in beside
        if wall.is_convincing
        and hints.point_at(wall.contour)
        and score(wall) > _RIVAL * score(mine)
    ]
    return Target(
        sightings=dict(sorted(sightings.items())),
        others=tuple(wall.contour for wall, _ in beside),
        fixtures=tuple(wall.contour for _, wall in every if id(wall) in still and is_other(wall)),
        is_still=all(id(wall) in still for wall in sightings.values()),
        rival=rivals[0] if len(rivals) > len(sightings) / 3 else None,
    )


def _continues(last: Wall, wall: Wall) -> bool:
    return (
        wall.is_convincing
        and wall.kind.polarity == last.kind.polarity
        and wall.contrast > FADING * last.contrast
        and overlap(wall.contour, last.contour)
    )
