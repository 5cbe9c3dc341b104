"""Measure some cavities in a run of neighbouring frames. This is the unit of parallel work."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from cavityscope._arrays import Floats, Image
from cavityscope._progress import note_frame
from cavityscope.geometry.linear_refit import refit
from cavityscope.geometry.revolution_fit import Fit, fit_wall
from cavityscope.segment.edge.profile.placing import WallPlacer, no_systematic_error
from cavityscope.segment.frame import Frame
from cavityscope.segment.quality.error_budget import RunningBudget
from cavityscope.segment.quality.flags import frame_flags, outlines_no_body
from cavityscope.segment.quality.lobes import find_lobes
from cavityscope.segment.results import Film, FrameResult, Frames, Hints
from cavityscope.segment.track.follow import Follower
from cavityscope.segment.track.targets import Target
from cavityscope.segment.wall import NoWall, Wall

#: Frames are kept in memory up to this many bytes, because video can only be decoded forward.
KEPT_BYTES = 2**26


@dataclass(frozen=True)
class Span:
    """One task for a worker: the cavities to measure, and the range of frames."""

    film: Film
    hints: Hints
    #: None stands for a cavity that was not found. Its frames only get the reason.
    targets: list[Target | None]
    axis: Floats
    frames: range
    #: The first frame that is known to show a cavity. Drift is counted from it.
    anchor: int | None


def measure_span(span: Span) -> list[list[FrameResult]]:
    """Return a list for each of the span's targets, with a result for each of its frames."""
    with span.film.open() as frames:
        measurers = [_CavityMeasurer(span, target, frames) for target in span.targets]
        record_drift = _drift_recorder(span, frames)
        rows = []
        for index, frame in zip(span.frames, _read_frames(frames, span.frames), strict=True):
            if isinstance(frame, NoWall):
                rows.append([FrameResult([str(frame)]) for _ in measurers])
            else:
                rows.append([measurer.measure(frame, index) for measurer in measurers])
                record_drift([result for result in rows[-1] if result.shape], frame)
            note_frame()
    return [list(column) for column in zip(*rows, strict=True)]


class _CavityMeasurer:
    """Measures one cavity in neighbouring frames, each with the help of the last."""

    def __init__(self, span: Span, target: Target | None, frames: Frames) -> None:
        self._axis, self._target, self._frames = span.axis, target, frames
        self._budget = RunningBudget()
        self._last: tuple[Fit, Floats] | None = None
        if target and target.track.observations:
            self._follower = Follower(target, span.frames[0], span.hints)
            self._placers = {kind: WallPlacer(model) for kind, model in target.models.items()}
            self._first_index = min(target.track.observations)
            self._first = cache(partial(self._picture, self._first_index))

    def measure(self, frame: Frame, index: int) -> FrameResult:
        """Return the cavity's result in frame `index`. A failure gives only the reason's flag."""
        try:
            return self._measure(frame, index)
        except NoWall as reason:
            return FrameResult(
                [_why_empty(frame.pixels) if str(reason) == "no_cavity" else str(reason)]
            )

    def _picture(self, index: int) -> Frame:
        """Return the frame in which lobes are sought: the image, or the mask as a bright body."""
        if not self._frames.mask_label:
            return self._frames.read(index)
        mask = self._frames.mask(index)
        return Frame((mask.pixels != 0).astype(np.uint8), mask.aspect)

    def _measure(self, frame: Frame, index: int) -> FrameResult:
        target = self._target
        if target is None:
            raise NoWall("no_cavity")
        if self._frames.mask_label:
            if index not in target.track.observations:
                raise NoWall(target.failures.get(index, "no_cavity"))
            wall, frame = target.track.observations[index].wall, self._picture(index)
            error = no_systematic_error(frame.dimensions)
        else:
            wall = self._follower.find(frame, index)
            wall, error = self._placers[wall.kind].place(frame, wall)
        fit = self._fit(wall)
        used = wall.used.copy()
        used[wall.used] = fit.kept
        near = target.in_context(
            frame, index, np.append(fit.shape.centroid, fit.shape.a_v), old=True
        )
        return FrameResult(
            flags=frame_flags(wall, fit, used) + error.flags,
            shape=fit.shape,
            used=wall.points[used].astype(np.float32),
            rejected=wall.points[wall.seen & ~used].astype(np.float32),
            quality={
                "asymmetry_rel": fit.asymmetry / fit.shape.a_v,
                "scatter_px": fit.scatter,
                "blur_px": wall.plane_blur,
                "hidden": float(wall.hidden),
                "missing": wall.missing,
                "contrast": wall.contrast * wall.kind.polarity,
                "snr": min(wall.snr, 1e6),
            },
            variances=self._budget.variances(wall, fit, error),
            lobes=find_lobes(near, wall, None if index == self._first_index else self._first),
        )

    def _fit(self, wall: Wall) -> Fit:
        """Fit the body of revolution, starting from the last frame that was fitted in full."""
        points, last = wall.points[wall.used], self._last[0] if self._last else None
        # Walls share their weights only if they share their rays.
        if last and self._last and wall.weights is self._last[1] and (quick := refit(last, points)):
            return quick
        near = last is not None and abs(last.shape.a_v / wall.contour.radius - 1) < 0.2
        for like in (last, None) if near else (None,):
            with suppress(np.linalg.LinAlgError):
                fit = fit_wall(points, self._axis, wall.weights[wall.used], like=like)
                if fit and not outlines_no_body(fit):
                    self._last = fit, wall.weights
                    return fit
        raise NoWall("no_shape")


def _why_empty(pixels: Image) -> str:
    """Return the flag for a frame in which no wall was found."""
    step = int((pixels.size / 10_000) ** (1 / pixels.ndim)) + 1
    sparse = pixels[(slice(None, None, step),) * pixels.ndim]
    values = sparse[np.isfinite(sparse)]
    if values.size < sparse.size / 10:
        return "blank"
    top = values.max()
    full_scale = top >= 255 and not int(top) & (int(top) + 1)
    if full_scale and np.mean(values == top) > 0.3:
        return "saturated"
    return "blank" if values.min() == top else "no_cavity"


def _read_frames(frames: Frames, indices: range) -> Iterator[Frame | NoWall]:
    """Yield each frame, or why it cannot be read. A backward range is read forward, in blocks."""

    def read(index: int) -> Frame | NoWall:
        try:
            return frames.read(index)
        except NoWall as reason:
            return reason

    block = 1 if indices.step > 0 else max(KEPT_BYTES // frames.frame_bytes, 1)
    for start in range(0, len(indices), block):
        yield from reversed([read(index) for index in indices[start : start + block][::-1]])


def _drift_recorder(span: Span, frames: Frames) -> Callable[[list[FrameResult], Frame], None]:
    """Return a function that measures a frame's drift, and stores it in that frame's results."""
    if span.hints.drift_region is None or span.anchor is None:
        return lambda *_: None
    from cavityscope.segment.track.drift import DriftMeter, Lost

    meter = DriftMeter(frames.read(span.anchor), span.hints.drift_region)

    def record(results: list[FrameResult], frame: Frame) -> None:
        try:
            drift = meter.measure(frame) if results else (None, None)
        except Lost:
            drift = None, None
        for result in results:
            result.drift, result.drift_covariance = drift
            result.flags += ["drift_lost"] * (result.drift is None)

    return record
