"""Measure a run of neighbouring frames: the unit of parallel work within a stack."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.geometry.revolution_fit import Fit, fit_wall
from cavityscope.pipeline.stack.flags import frame_flags, is_hopeless
from cavityscope.pipeline.stack.opening import Frames, StackInput
from cavityscope.pipeline.stack.record import Sighting
from cavityscope.segment.find.choose_target import Target
from cavityscope.segment.find.frame_walls import why_empty
from cavityscope.segment.follow import Follower
from cavityscope.segment.frame import Frame
from cavityscope.segment.wall import NoWall, Wall

_BACKWARD_BYTES = (
    2**26
)  # video decodes only forward, so frames to visit backward are read in blocks


@dataclass(frozen=True)
class Span:
    source: StackInput
    target: Target | None
    axis: Floats
    frames: range
    #: The frame from which drift is counted, if it is measured.
    anchor: int | None


def split(count: int, target: Target | None) -> list[range]:
    """Runs that each start at a frame where the cavity is known, whatever the number of workers."""
    known = list(target.sightings) if target else [0]
    forward = [range(start, stop) for start, stop in pairwise([*known, count])]
    return [span for span in (range(known[0] - 1, -1, -1), *forward) if span]


def measure_span(span: Span) -> list[Sighting]:
    with span.source.open() as frames:
        follower = Follower(span.target, span.frames[0], span.source.hints) if span.target else None
        note_drift = _drift_recorder(span, frames)
        sightings, fit = [], None
        for frame in _in_turn(frames, span.frames):
            try:
                if isinstance(frame, NoWall):
                    raise frame
                if follower is None:
                    raise NoWall(why_empty(frame.pixels))
                wall = follower.find(frame)
                fit = _fit(wall, span.axis, fit)
                sightings.append(note_drift(_sighting(wall, fit), frame))
            except NoWall as reason:
                sightings.append(Sighting([str(reason)]))
    return sightings


def _in_turn(frames: Frames, indices: range) -> Iterator[Frame | NoWall]:
    def read(index: int) -> Frame | NoWall:
        try:
            return frames.read(index)
        except NoWall as reason:
            return reason

    stack = frames.stack
    size = 4 * stack.slices * stack.height * stack.width
    block = 1 if indices.step > 0 else max(_BACKWARD_BYTES // size, 1)
    for start in range(0, len(indices), block):
        yield from reversed([read(index) for index in indices[start : start + block][::-1]])


def _fit(wall: Wall, axis: Floats, last: Fit | None) -> Fit:
    points, weights = wall.points[wall.used], wall.weights[wall.used]
    near = last is not None and abs(last.shape.a_v / wall.contour.radius - 1) < 0.1
    for like in (last, None) if near else (None,):
        with suppress(np.linalg.LinAlgError):
            fit = fit_wall(points, axis, weights, like=like)
            if fit and not is_hopeless(fit):
                return fit
    raise NoWall("no_shape")


def _sighting(wall: Wall, fit: Fit) -> Sighting:
    used = wall.used.copy()
    used[wall.used] = fit.kept
    return Sighting(
        flags=frame_flags(wall, fit, used),
        shape=fit.shape,
        used=wall.points[used].astype(np.float32),
        rejected=wall.points[wall.seen & ~used].astype(np.float32),
        quality={
            "asymmetry_rel": fit.asymmetry / fit.shape.a_v,
            "scatter_px": fit.scatter,
            "blur_px": wall.plane_blur,
            "hidden": float(wall.hidden),
        },
    )


def _drift_recorder(span: Span, frames: Frames) -> Callable[[Sighting, Frame], Sighting]:
    region = span.source.options.drift_region
    if region is None or span.anchor is None:
        return lambda sighting, _: sighting
    from cavityscope.segment.drift import DriftMeter, Lost

    meter = DriftMeter(frames.read(span.anchor), region)

    def record(sighting: Sighting, frame: Frame) -> Sighting:
        try:
            sighting.drift, sighting.drift_covariance = meter.measure(frame)
        except Lost:
            sighting.flags.append("drift_lost")
        return sighting

    return record
