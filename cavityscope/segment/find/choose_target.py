"""Decide which object in a stack is the cavity, from the walls in a few of its frames."""

from dataclasses import dataclass

from cavityscope.segment.contour import Contour
from cavityscope.segment.find.frame_walls import Hints
from cavityscope.segment.wall import Wall, WallKind, alike_in_size, coincide, overlap, prominence

_FIXED_PENALTY = 0.02  # a cavity changes size; dust, logos and apertures do not
_SEEDS = 12  # the most prominent walls, from each of which an object is followed
_RIVAL = 0.6  # another changing object this prominent makes the choice ambiguous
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

    @property
    def kind(self) -> WallKind:
        """The commonest kind of its wall. A line counts double, being the harder to recognise."""
        kinds = [wall.kind for wall in self.sightings.values()]
        return max(kinds, key=lambda kind: kinds.count(kind) * (1 + kind.is_rim))

    def nearest(self, frame: int) -> Wall:
        return self.sightings[min(self.sightings, key=lambda index: abs(index - frame))]


def choose_target(probes: dict[int, list[Wall]], hints: Hints) -> Target | None:
    """The object that is most prominent over all the frames, and changes from one to the next."""
    every = [(index, wall) for index, walls in probes.items() for wall in walls]
    still = {id(wall) for _, wall in every if _is_still(wall, probes)}

    def score(wall: Wall) -> float:
        return prominence(wall) * (_FIXED_PENALTY if id(wall) in still else 1)

    def is_eligible(wall: Wall) -> bool:
        return wall.is_convincing and hints.point_at(wall.contour)

    seeds = sorted((entry for entry in every if is_eligible(entry[1])), key=lambda e: -score(e[1]))
    if not seeds:
        return None
    chains = [_chain(probes, *seed) for seed in seeds[:_SEEDS]]
    sightings = max(chains, key=lambda chain: sum(map(score, chain.values())))
    beside = [
        (wall, sightings[index])
        for index, wall in every
        if index in sightings and not overlap(wall.contour, sightings[index].contour)
    ]
    rivals = [
        wall.contour
        for wall, mine in beside
        if is_eligible(wall) and score(wall) > _RIVAL * score(mine)
    ]
    return Target(
        sightings=sightings,
        others=tuple(wall.contour for wall, _ in beside),
        fixtures=tuple(
            wall.contour
            for _, wall in every
            if id(wall) in still
            and not any(coincide(wall.contour, mine.contour, 0.2) for mine in sightings.values())
        ),
        is_still=all(id(wall) in still for wall in sightings.values()),
        rival=rivals[0] if len(rivals) > len(sightings) / 3 else None,
    )


def _is_still(wall: Wall, probes: dict[int, list[Wall]]) -> bool:
    again = sum(
        any(coincide(wall.contour, w.contour, STILL) for w in each) for each in probes.values()
    )
    return again > max(len(probes) / 2, 1)


def _chain(probes: dict[int, list[Wall]], start: int, seed: Wall) -> dict[int, Wall]:
    """The same object in the other frames."""
    chain = {start: seed}
    for indices in ([i for i in probes if i > start], [i for i in reversed(probes) if i < start]):
        last = seed
        for index in indices:
            if same := [wall for wall in probes[index] if _continues(last, wall)]:
                chain[index] = last = max(same, key=prominence)
    return dict(sorted(chain.items()))


def _continues(last: Wall, wall: Wall) -> bool:
    return (
        wall.is_convincing
        and wall.kind.polarity == last.kind.polarity
        and wall.contrast > FADING * last.contrast
        and overlap(wall.contour, last.contour)
        and (alike_in_size(wall.contour, last.contour) or wall.hidden < last.hidden + 0.05)
    )
