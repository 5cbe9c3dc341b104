"""The entry point of measuring: frames in, and the walls of the cavities with their quality out."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import pairwise

import numpy as np

from cavityscope._arrays import Floats
from cavityscope._parallel import Workers
from cavityscope.geometry.axis import Axis, estimate_axis
from cavityscope.segment.filters import (
    FilteredFilm,
    background_of,
    flat_fielded,
    without_hot_pixels,
)
from cavityscope.segment.quality.error_budget import settle_drift, share_persistent_errors
from cavityscope.segment.quality.flags import add_stack_flags
from cavityscope.segment.results import (
    Film,
    FrameResult,
    Frames,
    Hints,
    MeasuredCavity,
    MeasuredStack,
)
from cavityscope.segment.spans import KEPT_BYTES, Span, measure_span
from cavityscope.segment.track.from_masks import mask_targets
from cavityscope.segment.track.key_frames import KEY_FRAMES, find_cavities
from cavityscope.segment.track.link import Track
from cavityscope.segment.track.select import Selection
from cavityscope.segment.track.targets import Target, make_target, neighbours_of
from cavityscope.segment.wall import NoWall, WallKind

#: The most cavities in one task. They share it so that each frame is decoded once for all of them.
_PER_TASK = 16


@dataclass(frozen=True)
class Plan:
    """The cavities of a stack and their axis, as the key frames show them."""

    film: Film
    hints: Hints
    targets: list[Target | None]
    axis: Axis
    selection: Selection
    notes: tuple[str, ...] = ()

    @property
    def anchor(self) -> int | None:
        """The first frame that is known to show a cavity."""
        return min((i for t in self.targets if t for i in t.track.observations), default=None)

    def span(self, numbers: list[int], frames: range) -> Span:
        """Return the task of measuring the targets with these `numbers` in `frames`."""
        targets = [self.targets[number] for number in numbers]
        return Span(self.film, self.hints, targets, self.axis.direction, frames, self.anchor)


def measure_cavities(
    film: Film, hints: Hints, workers: Workers, done: Callable[[float], object] = lambda _: None
) -> MeasuredStack:
    """Find the cavities that `hints` ask for, and measure them in every frame of `film`.

    `done` is told how many frames have been measured since it was last called. The results do not
    depend on the number of `workers`.
    """
    with film.open() as frames:
        plan, count = make_plan(film, frames, hints, workers), frames.count
    sharing: dict[range, list[int]] = {}
    for number, target in enumerate(plan.targets):
        for run in _runs(count, target):
            sharing.setdefault(run, []).append(number)
    tasks = [
        (numbers[start : start + _PER_TASK], run)
        for run, numbers in sharing.items()
        for start in range(0, len(numbers), _PER_TASK)
    ]
    found: list[dict[int, FrameResult]] = [{} for _ in plan.targets]
    for index, columns in workers.values(measure_span, [plan.span(*task) for task in tasks]):
        numbers, run = tasks[index]
        for number, column in zip(numbers, columns, strict=True):
            found[number].update(zip(run, column, strict=True))
        done(len(run) * len(numbers) / len(plan.targets))
    cavities = [
        _compare_frames([results[index] for index in range(count)], target, plan)
        for results, target in zip(found, plan.targets, strict=True)
    ]
    cavities = [each for each in cavities if any(r.shape for r in each.results)] or cavities[:1]
    warnings = list(plan.selection.warnings)
    tracks = plan.selection.cavities
    if tracks and not plan.selection.grows and len(tracks[0].observations) > 1:
        warnings.append("The object keeps its size. Check that it is the cavity, and not dust.")
    return MeasuredStack(cavities, plan.axis, list(plan.notes), warnings)


def make_plan(film: Film, frames: Frames, hints: Hints, workers: Workers) -> Plan:
    """Search the key frames of `film`, which is open as `frames`, and select the cavities.

    If nothing grows, the search is repeated for a thin ring with the fixed background divided out.
    """
    if frames.mask_label:
        targets = mask_targets(film, frames, hints, workers)
        axis = _find_axis([t.track for t in targets if t.track.observations], frames, hints)
        return Plan(film, hints, list(targets), axis, Selection([], []))
    notes = []
    if _has_hot_pixels(frames):
        film = FilteredFilm(film, without_hot_pixels)
        notes.append("Hot pixels were replaced by the median of their neighbours.")
    selection, targets = _search(film, hints, workers)
    if not selection.grows and (background := _background(film)) is not None:
        flat = FilteredFilm(film, partial(flat_fielded, background=background))
        other, rings = _search(flat, hints, workers, thorough=False)
        # A solid body would leave its smallest self in the background, so this is for rings alone.
        models = [model for ring in rings for model in ring.models.values()]
        if other.grows and models and all(model.is_thin for model in models):
            film, selection = flat, other
            targets = [
                replace(r, models={k: replace(m, is_flattened=True) for k, m in r.models.items()})
                for r in rings
            ]
            notes.append("The fixed background was divided out, since it hid the wall.")
    axis = _find_axis([target.track for target in targets], frames, hints)
    return Plan(film, hints, [*targets] or [None], axis, selection, tuple(notes))


def _search(
    film: Film, hints: Hints, workers: Workers, *, thorough: bool = True
) -> tuple[Selection, list[Target]]:
    """Return the selection among the key frames' tracks, and a target for each traceable one."""
    with film.open() as frames:
        read = lru_cache(max(KEPT_BYTES // frames.frame_bytes, 1))(frames.read)
        selection = find_cavities(film, frames, read, hints, workers, thorough=thorough)
    tracks = selection.cavities
    pairs = list(zip(tracks, neighbours_of(tracks, selection.objects), strict=True))
    tasks = [
        (film, pairs[at : at + _PER_TASK], hints.kind) for at in range(0, len(pairs), _PER_TASK)
    ]
    made = dict(workers.values(_make_targets, tasks))
    return selection, [target for index in sorted(made) for target in made[index] if target]


def _background(film: Film) -> Floats | None:
    """Return the fixed background of a film of images, or None if it has too few frames."""
    images, count = [], KEY_FRAMES[2][0]
    with film.open() as frames:
        for index in np.unique(np.linspace(0, frames.count - 1, count).round().astype(int)):
            with suppress(NoWall):
                images += [frames.read(index).pixels] if frames.dimensions == 2 else []
    return background_of(images) if len(images) >= count - 2 else None


def _make_targets(
    task: tuple[Film, list[tuple[Track, list[Floats]]], WallKind | None],
) -> list[Target | None]:
    """Return the target of each (track, neighbours) pair. This runs in a worker process."""
    film, pairs, kind = task
    with film.open() as frames:
        read = lru_cache(max(KEPT_BYTES // frames.frame_bytes, 1))(frames.read)
        return [make_target(track, neighbours, read, kind) for track, neighbours in pairs]


def _runs(count: int, target: Target | None) -> list[range]:
    """Split the frames into ranges that each start at a frame in which the cavity is known.

    Any frames before the first such frame form a range that runs backward.
    """
    known = list(target.track.observations if target else ()) or [0]
    starts = known[:: (len(known) - 1) // KEY_FRAMES[2][0] + 1]
    forward = [range(start, stop) for start, stop in pairwise([*starts, count])]
    return [run for run in (range(known[0] - 1, -1, -1), *forward) if run]


def _compare_frames(
    results: list[FrameResult], target: Target | None, plan: Plan
) -> MeasuredCavity:
    """Add the errors and the flags that only a comparison of the frames can give."""
    anchor_variance = settle_drift(results, plan.anchor, plan.axis.direction)
    share_persistent_errors(results, plan.axis.direction)
    add_stack_flags(results)
    for result in results:
        result.flags += ["ambiguous"] * bool(result.shape and plan.selection.is_ambiguous)
    return MeasuredCavity(
        results, target.kind if target and target.models else None, anchor_variance
    )


def _find_axis(tracks: list[Track], frames: Frames, hints: Hints) -> Axis:
    """Return the given axis, or else the best estimate from the cavities that move farthest."""
    if hints.axis is not None:
        return Axis(np.array(hints.axis[: frames.dimensions]), "given", 0.0)
    default = np.array([0.0, -1.0] if frames.dimensions == 2 else [0.0, 0.0, 1.0])
    estimates = [Axis(default, "default", np.pi)]
    for track in sorted(tracks, key=lambda t: -np.ptp(t.circles[:, :-1], axis=0).max())[:3]:
        known = list(track.observations)
        some = {
            known[round(at)]
            for at in np.linspace(0, len(known) - 1, KEY_FRAMES[frames.dimensions][0])
        }
        walls = {index: track.observations[index].wall for index in sorted(some)}
        points = {index: wall.points[wall.used] for index, wall in walls.items()}
        if hints.drift_region:
            from cavityscope.segment.track.drift import DriftMeter, Lost

            meter = DriftMeter(frames.read(known[0]), hints.drift_region)
            for index in points:
                with suppress(Lost):
                    points[index] = points[index] - meter.measure(frames.read(index))[0]
        weighted = [(points[index], wall.weights[wall.used]) for index, wall in walls.items()]
        estimates.append(estimate_axis(weighted, default))
    return min(estimates, key=lambda axis: (axis.source != "migration", axis.error))


def _has_hot_pixels(frames: Frames) -> bool:
    """Return whether the first readable frame, or a volume's middle slice, has hot pixels."""
    for index in range(frames.count):
        with suppress(NoWall):
            pixels = frames.read(index).pixels
            plane = pixels if pixels.ndim == 2 else pixels[len(pixels) // 2]
            return without_hot_pixels(plane) is not plane
    return False
