"""Link the observations of several frames into tracks, by linear assignment.

The cost of a link is the negative log-likelihood of the changes in position, size and contrast,
under Student's t-distributions. Their long tails let any one of the three change suddenly.
"""

from dataclasses import dataclass, field

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.segment.track.observations import CONFIDENT, Observation

#: Usual changes between frames: of the position in radii, and of the log radius and log contrast.
_MOVE, _GROWTH, _FADING = 0.15, 0.25, 0.3
#: A link must cost less than this. A gap in time, a change of polarity and a jump of the whole
#: field each add a third of it.
MOST_COST = 7.5


@dataclass(eq=False)
class Track:
    """One object, with its observations by frame number, in rising order."""

    observations: dict[int, Observation] = field(default_factory=dict)

    def nearest(self, frame: int) -> Observation:
        """Return the observation that is nearest in time."""
        return self.observations[min(self.observations, key=lambda index: abs(index - frame))]

    @property
    def circles(self) -> Floats:
        """A row for each observation: its centre, then its radius."""
        return np.array([each.circle for each in self.observations.values()])


def link_costs(before: list[Observation], after: list[Observation], moves: Floats) -> Floats:
    """Return the cost of linking each of `before` (rows) to each of `after` (columns).

    `moves` are the expected displacements: one for all, or a row for each of `before`.
    """
    old, new = (np.array([each.circle for each in side]) for side in (before, after))
    size = np.maximum.outer(old[:, -1], new[:, -1])
    moved = np.linalg.norm((old[:, :-1] + moves)[:, None] - new[:, :-1], axis=2) / size
    contrasts = (np.log([each.wall.contrast for each in side]) for side in (before, after))
    polarities = ([each.wall.kind.polarity for each in side] for side in (before, after))
    grown = np.log(np.divide.outer(old[:, -1], new[:, -1])) / _GROWTH
    faded = np.subtract.outer(*contrasts) / _FADING
    costs = np.log1p((moved / _MOVE) ** 2) + 2 * np.log1p(grown**2 / 2)
    # The contrast seldom changes its sign, and hardly ever together with the size or position.
    costs = np.where(np.not_equal.outer(*polarities), 4 * costs + MOST_COST / 3, costs)
    return costs + 2 * np.log1p(faded**2 / 2)


def link(frames: dict[int, list[Observation]]) -> list[Track]:
    """Return the tracks through the observations of these frames."""
    tracks: list[Track] = []
    previous = None
    for index, found in sorted(frames.items()):
        pairs = _links(tracks, found, index, previous) if tracks and found else {}
        for column, observation in enumerate(found):
            if column in pairs:
                tracks[pairs[column]].observations[index] = observation
        tracks += [Track({index: each}) for at, each in enumerate(found) if at not in pairs]
        previous = index
    return [_trimmed(track) for track in tracks]


def _trimmed(track: Track) -> Track:
    """Drop the unsure observations before the first sure one and after the last, if it has any."""
    sure = [at for at, each in track.observations.items() if each.probability > CONFIDENT]
    if not sure:
        return track
    return Track({at: each for at, each in track.observations.items() if sure[0] <= at <= sure[-1]})


def _links(
    tracks: list[Track], found: list[Observation], index: int, previous: int | None
) -> dict[int, int]:
    """Return the number of the track that each observation continues, if it continues one."""
    ends = [next(reversed(track.observations.items())) for track in tracks]
    last = [observation for _, observation in ends]
    is_current = np.array([frame == previous for frame, _ in ends])
    still = np.zeros(len(last[0].circle) - 1)
    steady = np.array([_steady_move(track, index) for track in tracks])
    costs = np.minimum(link_costs(last, found, still), link_costs(last, found, steady))
    # The field may have jumped by the offset between any two like objects. The likeliest are tried.
    rows = sorted(np.flatnonzero(is_current), key=lambda row: -last[row].probability)[:3]
    offsets = [each.circle[:-1] - last[row].circle[:-1] for row in rows for each in found[:12]]
    choices = [(costs, 0.0)] + [(link_costs(last, found, o), MOST_COST / 3) for o in offsets]

    def gain(choice: tuple[Floats, float]) -> float:
        best = choice[0][is_current].min(axis=0, initial=MOST_COST)
        return float(np.sum(MOST_COST - best)) - choice[1]

    costs, penalty = max(choices, key=gain)
    costs = costs - np.log(np.outer([o.probability for o in last], [o.probability for o in found]))
    costs = costs + penalty / len(found) + ~is_current[:, None] * MOST_COST / 3
    return assign(costs)


def _steady_move(track: Track, index: int) -> Floats:
    """Return how far the object will have moved by frame `index`, if it keeps its velocity."""
    frames = list(track.observations)[-2:]
    first, last = (track.observations[frames[at]].circle[:-1] for at in (0, -1))
    return (last - first) * (index - frames[-1]) / max(frames[-1] - frames[0], 1)


def assign(costs: Floats) -> dict[int, int]:
    """Return the row for each column in the cheapest assignment. A column may stay without one."""
    columns = np.flatnonzero(costs.min(axis=0) < MOST_COST)
    rows = costs.argmin(axis=0)[columns]
    if len(set(rows)) < len(rows):  # two columns want one row
        rows = np.flatnonzero(costs.min(axis=1) < MOST_COST)
        columns = costs.argmin(axis=1)[rows]
    if len(set(columns)) < len(columns):  # and two rows want one column
        from scipy.optimize import linear_sum_assignment  # slow to import, and often not needed

        rows, columns = linear_sum_assignment(np.minimum(costs, MOST_COST))
    pairs = zip(rows.tolist(), columns.tolist(), strict=True)
    return {column: row for row, column in pairs if costs[row, column] < MOST_COST}
