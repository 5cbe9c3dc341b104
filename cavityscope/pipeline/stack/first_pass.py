"""Look at a few frames of a stack, to choose the cavity and estimate its axis."""

from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np

from cavityscope._arrays import Floats
from cavityscope._parallel import Workers
from cavityscope.geometry.axis import Axis, estimate_axis
from cavityscope.io.options import axis_vector
from cavityscope.pipeline.stack.mask_stack import MaskStack
from cavityscope.pipeline.stack.opening import Frames, StackInput
from cavityscope.segment.backdrop import backdrop_of, flattened
from cavityscope.segment.find.choose_kind import with_one_kind
from cavityscope.segment.find.choose_target import Probes, Target
from cavityscope.segment.find.explanation import Explanation
from cavityscope.segment.find.fill_gaps import tested_target
from cavityscope.segment.find.frame_walls import find_walls
from cavityscope.segment.find.plausibility import SOME_GROWTH, is_credible
from cavityscope.segment.frame import Frame
from cavityscope.segment.wall import NoWall, Wall

# Frames searched at first, and if those show the cavity too seldom or show nothing change.
_PROBES = {2: (7, 49), 3: (3, 9)}
#: About as many spans can follow, each from a frame that was searched.
MOST_PROBES = max(map(max, _PROBES.values()))
_SUPPORTED = 4  # frames: most of those searched at first
_FEWEST_FOR_BACKDROP = 5  # frames; in fewer a wall leaves too little of its track clear
_KEPT_BYTES = 2**26  # of searched frames, so that a video need not be decoded again


def _probe(task: tuple[StackInput, list[int], list[int], bool, Floats | None]) -> Probes:
    source, indices, ends, only_changes, backdrop = task
    found = {}
    with source.open() as frames:
        others: dict[int, Frame] = {}
        for index in ends:
            with suppress(NoWall):
                others[index] = frames.read(index)
        for index in indices:
            # The frame farthest in time differs the most.
            far = max(set(others) - {index}, key=lambda end: abs(end - index), default=-1)
            with suppress(NoWall):
                found[index] = find_walls(
                    flattened(frames.read(index), backdrop),
                    source.hints,
                    others.get(far),
                    only_changes=only_changes and far >= 0,
                )
    return found


def find_target(source: StackInput, frames: Frames, workers: Workers) -> Target | None:
    usable = [index for index in range(frames.stack.frames) if index not in frames.excluded]
    if frames.masks:
        return _masked_target(source, frames, frames.masks, usable)
    target = _search(source, frames, workers, usable, None)
    # Sure growth vouches for faint sightings too.
    followed = len(target.cavity.sightings) if target and target.cavity.growth == 1 else 0
    if max(followed, _support(target)) >= _SUPPORTED:
        return target
    if (backdrop := _backdrop(frames, usable)) is None:
        return target
    # A solid body would leave its smallest self in the backdrop, so this is for rings alone.
    ring = _search(source, frames, workers, usable, backdrop)
    is_ring = ring and ring.cavity.growth == 1 and ring.look.is_thin
    return ring if is_ring and _support(ring) > max(_support(target), 2) else target


def _support(target: Target | None) -> int:
    """The number of frames that show a growing cavity beyond doubt."""
    walls = target.cavity.sightings.values() if target and _grows(target) else ()
    return sum(wall.is_convincing for wall in walls)


def _grows(target: Target | None) -> bool:
    return bool(target and target.cavity.growth > SOME_GROWTH and len(target.cavity.sightings) > 2)


def _spread(usable: list[int], count: int) -> set[int]:
    return {usable[round(at)] for at in np.linspace(0, len(usable) - 1, count)} if usable else set()


def _backdrop(frames: Frames, usable: list[int]) -> Floats | None:
    some = []
    for index in sorted(_spread(usable, _PROBES[2][0])) if frames.stack.slices == 1 else ():
        with suppress(NoWall):
            some.append(frames.read(index))
    return backdrop_of(some) if len(some) >= _FEWEST_FOR_BACKDROP else None


def _search(
    source: StackInput, frames: Frames, workers: Workers, usable: list[int], backdrop: Floats | None
) -> Target | None:
    stack = frames.stack
    size = 4 * stack.slices * stack.height * stack.width
    read = lru_cache(max(_KEPT_BYTES // size, 1))(lambda at: flattened(frames.read(at), backdrop))
    extent, is_flat = np.array([stack.width, stack.height]), stack.slices == 1
    probes: Probes = {}
    target = None
    for count in _PROBES[2 if is_flat else 3][: 2 if backdrop is None else 1]:
        if not (fresh := sorted(_spread(usable, count) - set(probes))):
            break
        ends = [usable[0], usable[-1]] * (is_flat and backdrop is None)
        # What stays put has been found by now, so a second search is only for what comes and goes.
        is_idle = bool(target and len(target.cavity.sightings) == len(probes))
        parts = [part.tolist() for part in np.array_split(fresh, 2) if len(part)]
        for _, found in workers.values(
            _probe, [(source, p, ends, is_idle, backdrop) for p in parts]
        ):
            probes |= found
        probes = dict(sorted(probes.items()))
        target = tested_target(probes, read, source.hints, extent)
        if _grows(target):
            break
    target = target and with_one_kind(target, read, source.hints)
    if not target or not is_credible(
        target.cavity, target.look, read, source.hints, extent, len(probes)
    ):
        return None
    return replace(target, look=replace(target.look, backdrop=backdrop))


def _masked_target(
    source: StackInput, frames: Frames, masks: MaskStack, usable: list[int]
) -> Target | None:
    """The mask has made the choice. A few of its walls still give the axis, and the spans."""
    sightings: dict[int, Wall] = {}
    few = _PROBES[2 if frames.stack.slices == 1 else 3][0]
    for part in np.array_split(usable, min(few, len(usable))) if usable else ():
        for index in part.tolist()[:: -1 if sightings else 1]:
            with suppress(NoWall):
                frames.read(index)
                sightings[index] = masks.wall(index, frames.aspect, source.hints)
                break
    return Target(Explanation(sightings, 1, 1, True), (), None) if sightings else None


def find_axis(source: StackInput, frames: Frames, target: Target | None) -> Axis:
    dimensions = 2 if frames.stack.slices == 1 else 3
    given = axis_vector(source.options.axis)
    if given is not None:
        return Axis(np.array(given[:dimensions]), "given", 0.0)
    default = np.array([0.0, -1.0] if dimensions == 2 else [0.0, 0.0, 1.0])
    if target is None:
        return Axis(default, "default", np.pi)
    walls = {i: (w.points[w.used], w.weights[w.used]) for i, w in target.cavity.sightings.items()}
    if source.options.drift_region:
        from cavityscope.segment.drift import DriftMeter, Lost

        meter = DriftMeter(frames.read(min(walls)), source.options.drift_region)
        for index, (points, weights) in walls.items():
            with suppress(Lost):
                walls[index] = points - meter.measure(frames.read(index))[0], weights
    return estimate_axis(list(walls.values()), default)
