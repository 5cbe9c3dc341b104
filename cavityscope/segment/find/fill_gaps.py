"""Put the best explanations of a stack to the test, in the frames that do not yet bear them out."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from cavityscope._arrays import Floats
from cavityscope._robust import median
from cavityscope.segment.contour import Contour
from cavityscope.segment.find.choose_target import Probes, Target, choose_target, explanations
from cavityscope.segment.find.explanation import Explanation
from cavityscope.segment.find.fixed_edges import stays
from cavityscope.segment.find.frame_walls import Hints, distinct, wall_like, wall_near
from cavityscope.segment.frame import Frame
from cavityscope.segment.locate.refine import trace_again
from cavityscope.segment.wall import WORSE, NoWall, Wall, coincide, is_twin

_TESTED = 3  # explanations; a true one that ranks lower has no sighting to start from
_HOPE = 0.001  # of the best score: what an edge gains by proving to grow
_ROUNDS = 6  # each carries an explanation one frame further, and most stacks need one
_WIDEST_BODY, _WIDEST_RING = 6.0, 1.8  # times the radius of a glare, and of a bright ring's hole
_RETURN, _AROUND = 0.35, 0.4  # of the contrast, on this share of the rays
_WITNESSES = 4  # frames in which a doubtful sighting is sought again


def tested_target(
    probes: Probes, read: Callable[[int], Frame], hints: Hints, extent: Floats
) -> Target | None:
    """The best explanation, once `probes` has gained the edges that the likelier ones predict."""
    tried: set[tuple[int, int]] = set()
    kept: list[Wall] = []  # so that no id in `tried` is used again
    stays_in: dict[int, set[int]] = {}
    ranked = explanations(probes, hints, extent, stays_in)
    for _ in range(_ROUNDS):
        close = [each for each in ranked[:_TESTED] if each.score > _HOPE * ranked[0].score]
        before = {id(wall) for walls in probes.values() for wall in walls}
        for index, wall in close[0].sightings.items() if close else ():
            if (-1, id(wall)) not in tried:
                tried.add((-1, id(wall)))
                kept += probes[index]
                probes[index] = distinct(
                    probes[index] + _around(read(index), wall, probes[index], hints)
                )
        for index, like, unchanged in _predictions(probes, close):
            if (index, id(like)) in tried:
                continue
            tried.add((index, id(like)))
            kept.append(like)
            with suppress(NoWall):
                frame = read(index)
                if unchanged:
                    wall = trace_again(frame, like.contour, like)[0]
                else:
                    wall = wall_like(frame, _fitted(like, probes[index]), like)
                if hints.allow(wall.contour):
                    kept += probes[index]
                    probes[index] = distinct([*probes[index], wall])
        if all(id(wall) in before for walls in probes.values() for wall in walls):
            break
        ranked = explanations(probes, hints, extent, stays_in)
    while ranked and (fixed := _fixed_sightings(ranked[0], read, stays_in)):
        for wall, index in fixed:
            stays_in.setdefault(id(wall), set()).add(index)
        ranked = explanations(probes, hints, extent, stays_in)
    return choose_target(probes, ranked, stays_in)


def _fixed_sightings(
    found: Explanation, read: Callable[[int], Frame], known: dict[int, set[int]]
) -> list[tuple[Wall, int]]:
    """Those that show also in the frame of its smallest or its largest wall, with that frame."""
    sightings = found.sightings
    ends = {pick(sightings, key=lambda at: sightings[at].contour.radius) for pick in (min, max)}
    return [
        (wall, end)
        for index, wall in sightings.items()
        for end in ends - {index} - known.get(id(wall), set())
        if stays(wall, read(index), read(end), sightings[end].contour)
    ]


def _around(frame: Frame, wall: Wall, known: list[Wall], hints: Hints) -> list[Wall]:
    """The edge at which the grey values come back, if this is only a glare or an inner flank."""
    polarity, contour = -wall.kind.polarity, wall.contour
    if hints.kind or wall.kind.is_rim:
        return []
    spokes = contour.rays(len(wall.used)).points[wall.used] - contour.middle
    widest = _WIDEST_BODY if polarity > 0 else _WIDEST_RING
    scales = np.arange(1, widest, max(wall.plane_blur / contour.radius, 0.01))
    values = polarity * frame.sample(
        *(contour.middle[:, None, None] + spokes.T[:, :, None] * scales)
    )
    returned = values - np.fmin.accumulate(values, axis=1) > _RETURN * wall.contrast
    if returned.any(axis=1).mean() < _AROUND:
        return []
    guess = contour.scaled(median(scales[returned.argmax(axis=1)][returned.any(axis=1)]))
    if any(w.kind.polarity == polarity and coincide(w.contour, guess, 0.15) for w in known):
        return []
    with suppress(NoWall):
        found = wall_near(frame, guess, polarity, None)
        return [found] if hints.allow(found.contour) else []
    return []


def _fitted(like: Wall, walls: list[Wall]) -> Contour:
    """That wall's shape, at the size of a poorer tracing of it in this frame if there is one."""
    shape = like.contour
    for wall in walls:
        if wall.kind.polarity == like.kind.polarity and coincide(shape, wall.contour, 0.6):
            return shape.scaled(wall.contour.radius / shape.radius)
    return shape


def _predictions(probes: Probes, ranked: list[Explanation]) -> list[tuple[int, Wall, bool]]:
    """Frames in which to look for a wall again, and whether to look for it only as it was."""
    order, wanted = list(probes), []
    for rank, each in enumerate(ranked):
        for at, index in enumerate(order):
            beside = [order[i] for i in (at - 1, at + 1) if 0 <= i < len(order)]
            hidden = each.sightings[index].hidden if index in each.sightings else np.inf
            likes = [each.sightings[i] for i in beside if i in each.sightings]
            wanted += [(index, like, False) for like in likes if like.hidden + WORSE < hidden]
        if rank == 0:
            # An empty frame at either end shows what the cavity outshone in the others.
            for end in (min(each.sightings), max(each.sightings)):
                wall = each.sightings[end]
                lacking = [
                    i for i in each.sightings if not any(is_twin(wall, w) for w in probes[i])
                ]
                wanted += [(i, wall, True) for i in lacking[:: len(lacking) // _WITNESSES + 1]]
    return wanted
