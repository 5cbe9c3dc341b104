"""Look at a few frames of a stack, to choose the cavity and estimate its axis."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from cavityscope._parallel import Workers
from cavityscope.geometry.axis import Axis, estimate_axis
from cavityscope.io.options import axis_vector
from cavityscope.pipeline.stack.opening import Frames, StackInput
from cavityscope.segment.find.choose_target import Target, choose_target
from cavityscope.segment.find.frame_walls import find_walls
from cavityscope.segment.wall import NoWall, Wall

# Frames searched at first, and if those show the cavity too seldom or show nothing change.
_PROBES = {2: (7, 49), 3: (3, 9)}


def _probe(task: tuple[StackInput, list[int]]) -> dict[int, list[Wall]]:
    source, indices = task
    found = {}
    with source.open() as frames:
        for index in indices:
            with suppress(NoWall):
                found[index] = find_walls(frames.read(index), source.hints)
    return found


def find_target(source: StackInput, frames: Frames, workers: Workers) -> Target | None:
    usable = [index for index in range(frames.stack.frames) if index not in frames.excluded]
    probes: dict[int, list[Wall]] = {}
    target = None
    for count in _PROBES[2 if frames.stack.slices == 1 else 3] if usable else ():
        spread = {usable[round(at)] for at in np.linspace(0, len(usable) - 1, count)}
        fresh = sorted(spread - set(probes))
        tasks = [(source, part.tolist()) for part in np.array_split(fresh, 4) if len(part)]
        for _, found in workers.values(_probe, tasks):
            probes |= found
        target = choose_target(dict(sorted(probes.items())), source.hints)
        if target and not target.is_still and len(target.sightings) >= 3:
            break
    if target and any(wall.kind is not target.kind for wall in target.sightings.values()):
        # Each kind puts the wall somewhere else, so one must serve all the frames.
        options = source.options.model_copy(update={"wall": target.kind.value})
        return find_target(replace(source, options=options), frames, workers)
    return target


def find_axis(source: StackInput, frames: Frames, target: Target | None) -> Axis:
    dimensions = 2 if frames.stack.slices == 1 else 3
    given = axis_vector(source.options.axis)
    if given is not None:
        return Axis(np.array(given[:dimensions]), "given", 0.0)
    default = np.array([0.0, -1.0] if dimensions == 2 else [0.0, 0.0, 1.0])
    if target is None:
        return Axis(default, "default", np.pi)
    walls = {index: (w.points[w.used], w.weights[w.used]) for index, w in target.sightings.items()}
    if source.options.drift_region:
        from cavityscope.segment.drift import DriftMeter, Lost

        meter = DriftMeter(frames.read(min(walls)), source.options.drift_region)
        for index, (points, weights) in walls.items():
            with suppress(Lost):
                walls[index] = points - meter.measure(frames.read(index))[0], weights
    return estimate_axis(list(walls.values()), default)
