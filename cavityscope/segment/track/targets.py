"""Prepare a selected track for measuring: choose its edge model once, and find its neighbours."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from statistics import fmean

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.segment.edge.profile.edge_model import EdgeModel, choose_edge_model, usual_grain
from cavityscope.segment.edge.profile.glancing_light import glancing_error
from cavityscope.segment.edge.profile.hypotheses import Family
from cavityscope.segment.edge.profile.mean_profile import mean_profile
from cavityscope.segment.edge.rays.search import retraced, wall_near
from cavityscope.segment.edge.rays.speckle import is_speckled
from cavityscope.segment.frame import Frame
from cavityscope.segment.track.key_frames import KEY_FRAMES
from cavityscope.segment.track.link import Track
from cavityscope.segment.track.observations import (
    CONFIDENT,
    Observation,
    can_cover,
    difference,
    with_neighbours,
)
from cavityscope.segment.wall import NoWall, Wall, WallKind

#: Tracing a wall as another kind may lose this share of the wall that was found before.
_LOST = 0.2


@dataclass(frozen=True)
class Target:
    """A cavity to measure in every frame."""

    #: Its observations, each traced as the kind that the edge model calls for.
    track: Track
    #: The edge model for each kind. There are two only if the wall's contrast changes its sign.
    models: dict[WallKind, EdgeModel]
    #: For each object that comes near it, rows of a frame number, the centre and the radius.
    neighbours: list[Floats]
    #: For a mask, the flag of each frame in which it gives no wall.
    failures: dict[int, str] = field(default_factory=dict)

    @property
    def kind(self) -> WallKind:
        """The kind of wall to report. A narrow band is an edge, though it is traced as a line."""
        kind, model = next(iter(self.models.items()))
        return (
            WallKind.of(kind.polarity) if kind.is_rim and model.family is not Family.LINE else kind
        )

    def in_context(self, frame: Frame, index: int, circle: Floats, *, old: bool = False) -> Frame:
        """Return the frame with the neighbours that may cover a wall near `circle`.

        With `old`, only those count that were there when the cavity was first seen.
        """
        first = min(self.track.observations) if old else index
        return _in_context([n for n in self.neighbours if n[0, 0] <= first], frame, index, circle)


def _in_context(neighbours: list[Floats], frame: Frame, index: int, circle: Floats) -> Frame:
    """Return the frame with the neighbours near `circle`, at their places in frame `index`."""
    present = [rows for rows in neighbours if rows[0, 0] <= index <= rows[-1, 0]]
    circles = [[np.interp(index, rows[:, 0], column) for column in rows.T[1:]] for rows in present]
    return with_neighbours(frame, circle, np.array(circles)) if circles else frame


def neighbours_of(cavities: list[Track], objects: list[Track]) -> list[list[Floats]]:
    """Return for each cavity the paths of the other objects that come near it."""
    paths = [np.column_stack([list(each.observations), each.circles]) for each in objects]
    if len(objects) < 2:
        return [[] for _ in cavities]
    boxes = np.array([_bounds(each) for each in objects])
    signs, contrasts = np.reshape([_appearance(each) for each in objects], (-1, 2)).T
    found = []
    for cavity in cavities:
        low, high = _bounds(cavity)
        near = np.all((boxes[:, 0] < high) & (low < boxes[:, 1]), axis=1)
        near &= can_cover(signs, contrasts, *_appearance(cavity))
        found.append([paths[at] for at in np.flatnonzero(near) if objects[at] is not cavity])
    return found


def _appearance(track: Track) -> tuple[int, float]:
    """Return the polarity and the contrast of a track's most probable observation."""
    wall = max(track.observations.values(), key=lambda each: each.probability).wall
    return wall.kind.polarity, wall.contrast


def _bounds(track: Track) -> Floats:
    """Return the two corners of a box that holds a track, with a margin of half a radius."""
    centres, reach = track.circles[:, :-1], 1.5 * track.circles[:, -1:]
    return np.array([(centres - reach).min(axis=0), (centres + reach).max(axis=0)])


def make_target(
    track: Track, neighbours: list[Floats], read: Callable[[int], Frame], given: WallKind | None
) -> Target | None:
    """Return the track with its edge model, or None if its wall cannot be traced with that."""
    seen = track.observations

    def context(index: int) -> Frame:
        return _in_context(neighbours, read(index), index, seen[index].circle)

    # Relief has both polarities, so one frame of it may be taken for a wall of either.
    is_relief = 2 * sum(each.wall.kind is WallKind.RELIEF for each in seen.values()) > len(seen)
    signs = {
        index: (WallKind.RELIEF if is_relief else each.wall.kind).polarity
        for index, each in seen.items()
    }
    votes: Counter[int] = Counter()
    for index, each in seen.items():
        votes[signs[index]] += 1 + (each.probability > CONFIDENT)
    models: dict[WallKind, EdgeModel] = {}
    observations: dict[int, Observation] = {}
    for polarity, _ in votes.most_common():
        walls = {i: each.wall for i, each in seen.items() if signs[i] == polarity}
        kind, model = _choose_model(walls, context, given)
        traced = _as_kind(walls, context, kind)
        if model.is_thin and not given and _share_found(traced, walls) < 1 - _LOST:
            # A ring that cannot be followed as a line is a band, and is traced by its outer flank.
            kind, model = WallKind.of(polarity), replace(model, family=Family.BAND, is_thin=False)
            traced = _as_kind(walls, context, kind)
        models[kind] = model
        observations |= {i: Observation(wall, seen[i].probability) for i, wall in traced.items()}
    if not observations:
        return None
    return Target(Track(dict(sorted(observations.items()))), models, neighbours)


def _choose_model(
    walls: dict[int, Wall], read: Callable[[int], Frame], given: WallKind | None
) -> tuple[WallKind, EdgeModel]:
    """Return the kind as which these walls of one polarity are to be traced, and their model."""
    special = (WallKind.SPECKLE, WallKind.RELIEF)
    classes = {i: wall.kind if wall.kind in special else None for i, wall in walls.items()}
    usual = Counter(classes.values()).most_common(1)[0][0]
    some = [i for i in walls if classes[i] is usual]
    some = [i for i in some if walls[i].snr > 1 and walls[i].hidden < 1 / 3] or some
    some = some[:: (len(some) - 1) // KEY_FRAMES[2][0] + 1]  # more would add little
    chosen = [walls[index] for index in some]
    # The network sees a large cavity on a coarse level, where the beads have blurred away.
    is_dark = not (given or usual) and chosen[0].kind is WallKind.DARK
    if is_dark and 2 * sum(is_speckled(read(index), walls[index]) for index in some) > len(some):
        before = {index: walls[index] for index in some}
        traced = _as_kind(before, read, WallKind.SPECKLE)
        if _share_found(traced, before) > 1 - _LOST:
            usual, chosen = WallKind.SPECKLE, list(traced.values())
    kind: WallKind
    if usual is WallKind.SPECKLE:
        kind, model = usual, EdgeModel(Family.STEP, grain=usual_grain(chosen))
    else:
        profiles = [mean_profile(read(index), walls[index]) for index in some]
        model = choose_edge_model(chosen, profiles, given=bool(given or usual))
        kind = given or usual or WallKind.of(chosen[0].kind.polarity, rim=model.is_thin)
    if kind.polarity > 0 and model.family is not Family.LINE:
        # A needle, a waist and blur each dim the middle, so the two frames that show it best count.
        errors = sorted(glancing_error(read(index), walls[index]) for index in some)
        model = replace(model, glancing=max(model.glancing, fmean(errors[-2:])))
    return kind, model


def _as_kind(
    walls: dict[int, Wall], read: Callable[[int], Frame], kind: WallKind
) -> dict[int, Wall]:
    """Trace the walls as `kind`: from their contours, and afresh if that leaves some hidden."""
    traced = {}
    for index, wall in walls.items():
        options = [wall] if wall.kind is kind else []
        if not options:
            with suppress(NoWall):
                options.append(retraced(read(index), wall, kind))
            if not options or options[0].hidden:
                with suppress(NoWall):
                    options.append(wall_near(read(index), wall.contour, kind))
        # A line lies a few blur widths inside its flank. What lies farther off is another edge.
        reach = _LOST + 2 * wall.plane_blur / wall.contour.radius
        if options := [o for o in options if difference(o.contour, wall.contour) < reach]:
            traced[index] = min(options, key=lambda option: option.hidden)
    return traced


def _share_found(traced: dict[int, Wall], before: dict[int, Wall]) -> float:
    """Return how much of the free wall the `traced` ones show, over how much they did `before`."""
    new, old = (
        sum((1 - wall.hidden) / (1 - wall.blocked) for wall in each.values())
        for each in (traced, before)
    )
    return new / old
