"""Measure a run of neighbouring frames: the unit of parallel work within a stack."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise

import numpy as np

from cavityscope._arrays import Floats
from cavityscope._progress import note_frame
from cavityscope.geometry.linear_refit import refit
from cavityscope.geometry.revolution_fit import Fit, fit_wall
from cavityscope.pipeline.stack.flags import frame_flags, is_hopeless
from cavityscope.pipeline.stack.judging.error_budget import RunningBudget
from cavityscope.pipeline.stack.opening import Frames, StackInput
from cavityscope.pipeline.stack.record import Sighting
from cavityscope.segment.find.choose_target import Target
from cavityscope.segment.find.frame_walls import why_empty
from cavityscope.segment.follow import Follower
from cavityscope.segment.frame import Frame
from cavityscope.segment.interpret.placing import Doubt, WallPlacer, no_doubt
from cavityscope.segment.lobes import find_lobes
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
    #: The first frame known to show the cavity: drift is counted from it, and lobes are new to it.
    anchor: int | None


def split(count: int, target: Target | None) -> list[range]:
    """Runs that each start at a frame where the cavity is known, whatever the number of workers."""
    known = list(target.cavity.sightings) if target else [0]
    forward = [range(start, stop) for start, stop in pairwise([*known, count])]
    return [span for span in (range(known[0] - 1, -1, -1), *forward) if span]


def measure_span(span: Span) -> list[Sighting]:
    with span.source.open() as frames:
        find, note_drift = _wall_finder(span, frames), _drift_recorder(span, frames)
        masks = frames.masks
        read = partial(masks.frame, aspect=frames.aspect) if masks else frames.read
        first = cache(lambda: read(span.anchor or 0))
        sightings, fitter, budget = [], _Fitter(span.axis), RunningBudget()
        for index, frame in zip(span.frames, _in_turn(frames, span.frames), strict=True):
            try:
                if isinstance(frame, NoWall):
                    raise frame
                wall, doubt = find(frame, index)
                fit = fitter.fit(wall)
                sighting = _sighting(wall, fit, doubt, budget.variances(wall, fit, doubt))
                sighting.lobes = find_lobes(
                    read(index) if masks else frame, wall, None if index == span.anchor else first
                )
                sightings.append(note_drift(sighting, frame))
            except NoWall as reason:
                sightings.append(Sighting([str(reason)]))
            note_frame()
    return sightings


def _wall_finder(span: Span, frames: Frames) -> Callable[[Frame, int], tuple[Wall, Doubt]]:
    def find_nothing(frame: Frame, _: int) -> tuple[Wall, Doubt]:
        raise NoWall(why_empty(frame.pixels))

    if masks := frames.masks:
        hints = span.source.hints
        return lambda frame, index: (
            masks.wall(index, frame.aspect, hints),
            no_doubt(frame.dimensions),
        )
    if span.target is None:
        return find_nothing
    follower = Follower(span.target, span.frames[0], span.source.hints, frames.read)
    placer = WallPlacer(span.target.look)
    return lambda frame, index: placer.place(frame, follower.find(frame, index))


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


class _Fitter:
    """Fits neighbouring walls in turn, each with the help of the last that was fitted in full."""

    def __init__(self, axis: Floats) -> None:
        self._axis = axis
        self._last: tuple[Fit, Floats] | None = None

    def fit(self, wall: Wall) -> Fit:
        points, last = wall.points[wall.used], self._last[0] if self._last else None
        # Walls share their weights only if they share their rays.
        if last and self._last and wall.weights is self._last[1] and (quick := refit(last, points)):
            return quick
        near = last is not None and abs(last.shape.a_v / wall.contour.radius - 1) < 0.1
        for like in (last, None) if near else (None,):
            with suppress(np.linalg.LinAlgError):
                fit = fit_wall(points, self._axis, wall.weights[wall.used], like=like)
                if fit and not is_hopeless(fit):
                    self._last = fit, wall.weights
                    return fit
        raise NoWall("no_shape")


def _sighting(wall: Wall, fit: Fit, doubt: Doubt, variances: Floats) -> Sighting:
    used = wall.used.copy()
    used[wall.used] = fit.kept
    return Sighting(
        flags=frame_flags(wall, fit, used) + doubt.flags,
        shape=fit.shape,
        used=wall.points[used].astype(np.float32),
        rejected=wall.points[wall.seen & ~used].astype(np.float32),
        quality={
            "asymmetry_rel": fit.asymmetry / fit.shape.a_v,
            "scatter_px": fit.scatter,
            "blur_px": wall.plane_blur,
            "hidden": float(wall.hidden),
            "contrast": wall.contrast,
            "clarity": wall.clarity,
            "floor": wall.floor,
            "broken": float(wall.is_broken),
        },
        variances=variances,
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
