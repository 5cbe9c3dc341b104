"""From a stack to its track."""

import math

import numpy as np

from cavityscope._parallel import Workers
from cavityscope._progress import progress_bar
from cavityscope.errors import InputError
from cavityscope.geometry.axis import Axis
from cavityscope.io.options import describe_axis
from cavityscope.pipeline.stack.first_pass import MOST_PROBES, find_axis, find_target
from cavityscope.pipeline.stack.flags import add_stack_flags, fail_strangers
from cavityscope.pipeline.stack.judging.chance_walls import fail_unproved
from cavityscope.pipeline.stack.judging.error_budget import settle_drift, share_what_persists
from cavityscope.pipeline.stack.opening import Frames, StackInput
from cavityscope.pipeline.stack.record import Sighting, Track
from cavityscope.pipeline.stack.spans import Span, measure_span, split
from cavityscope.pipeline.stack.thumbnails import take_pictures
from cavityscope.segment.find.choose_target import Target

_WORTH_WORKERS = 40  # planes; fewer are measured before a second process would have started


def track_stack(source: StackInput, workers: Workers, *, progress: bool = False) -> Track:
    with source.open() as frames:
        stack = frames.stack
        for key in ("exclude", "reference"):
            for frame in getattr(source.options, key, ())[-1:]:
                if frame >= stack.frames:
                    raise InputError(
                        f"{source.label} has frames 0 to {stack.frames - 1}, but {key} names "
                        f"frame {frame}. Count frames from 0."
                    )
        # An array would have to be copied to each worker.
        alone = not source.is_file or stack.frames * stack.slices < _WORTH_WORKERS
        workers = Workers(1) if alone else workers
        with (
            workers.lasting(min(stack.frames, MOST_PROBES)) as pool,
            progress_bar(stack.frames, stack.name, "frame", show=progress) as bar,
        ):
            target = find_target(source, frames, pool)
            axis = find_axis(source, frames, target)
            anchor = min(target.cavity.sightings) if target else None
            spans = [
                Span(source, target, axis.way, part, anchor) for part in split(stack.frames, target)
            ]
            found: dict[int, Sighting] = {}
            for index, measured in pool.values(measure_span, spans):
                found.update(zip(spans[index].frames, measured, strict=True))
                bar.update(len(measured))
            sightings = [found[index] for index in range(stack.frames)]
            anchor_variance = _judge(sightings, frames, target, anchor, axis)
            pictures = take_pictures(source, sightings, len(axis.way), pool)
        middle = [
            (stack.width - 1) / 2,
            (stack.height - 1) / 2,
            (stack.slices - 1) / 2 * frames.aspect,
        ]
        return Track(
            name=stack.name,
            middle=middle[: len(axis.way)],
            aspect=frames.aspect,
            pixel_size_um=stack.pixel_size_um,
            times_s=None if stack.times_s is None else stack.times_s.tolist(),
            axis=axis.way.tolist(),
            axis_source=axis.source,
            axis_error=axis.error,
            wall=target.kind.value if target and not frames.masks else None,
            notes=_notes(source, frames, axis, target),
            warnings=stack.notes + _warnings(source, frames, axis, target, sightings),
            sightings=sightings,
            pictures=pictures,
            anchor_variance=anchor_variance,
        )


def _judge(
    sightings: list[Sighting], frames: Frames, target: Target | None, anchor: int | None, axis: Axis
) -> float | None:
    """Add what only the whole stack can tell of each frame. Returns the anchor's variance."""
    if target and not frames.masks:
        fail_unproved(sightings, target.cavity)
    fail_strangers(sightings)
    anchor_variance = settle_drift(sightings, anchor, axis.way)
    share_what_persists(sightings, axis.way)
    add_stack_flags(sightings)
    for sighting in sightings:
        if sighting.shape:
            sighting.flags += ["ambiguous"] * bool(target and target.rival)
            sighting.flags += ["no_slice_step"] * frames.lacks_slice_step
    return anchor_variance


def _notes(source: StackInput, frames: Frames, axis: Axis, target: Target | None) -> list[str]:
    stack, options = frames.stack, source.options
    size = " × ".join(map(str, [stack.slices] * (stack.slices > 1) + [stack.height, stack.width]))
    notes = [f"{stack.frames} frame(s) of {size} pixels."]
    for label, key in (("Pixel size", "pixel_size_um"), ("Slice step", "slice_step_um")):
        if getattr(stack, key):
            notes.append(f"{label} {getattr(stack, key):.6g} µm ({stack.sources.get(key)}).")
    if stack.slices > 1:
        notes.append(f"The slice step is multiplied by {options.refraction:g} for refraction.")
    if frames.masks:
        notes.append(f"The wall is that of the mask ({frames.masks.stack.name}).")
    elif target:
        how = "chosen from the images" if options.wall == "auto" else "as given"
        notes.append(f"Wall kind: {target.kind.value}, {how}.")
    if target and target.look.backdrop is not None:
        notes.append("The fixed background was divided out, since it hid the wall.")
    if options.camera_gamma:
        notes.append(f"Grey values are decoded for a camera gamma of {options.camera_gamma}.")
    origin = {"given": "as given", "default": "by default"}.get(
        axis.source, f"estimated from the {axis.source} to {math.degrees(axis.error):.1g}°"
    )
    notes.append(f"+z points {describe_axis(axis.way.tolist())}, {origin}.")
    if options.drift_region:
        notes.append(f"Drift is corrected from the region {list(options.drift_region)}.")
    return notes


def _warnings(
    source: StackInput, frames: Frames, axis: Axis, target: Target | None, sightings: list[Sighting]
) -> list[str]:
    shapes = [s.shape for s in sightings if s.shape]
    warnings = []
    if frames.lacks_slice_step:
        warnings.append(
            "The voxel's proportions are unknown, so it was taken to be a cube, and every size and "
            "shape may be wrong. Give pixel_size and slice_step."
        )
    for index in [i for i, s in enumerate(sightings) if "unreadable" in s.flags][:1]:
        try:
            frames.stack.read(index)
        except InputError as error:
            warnings.append(str(error))
    if target is None or not shapes:
        return warnings
    if target.rival:
        x, y = target.rival.contour.middle[:2]
        warnings.append(
            f"Another object, near x = {x:.0f}, y = {y:.0f}, could as well be the cavity. "
            "Name the right one with point or region."
        )
    if axis.source == "default":
        warnings.append("Neither the migration nor the shape shows the axis. Give it with axis.")
    elif axis.source == "shape":
        warnings.append(
            "The cavity shows no steady migration along its line of symmetry, so the axis rests on "
            "its shape alone. That tells neither its sign nor, for an oval, its long from its "
            "short side. Give axis."
        )
    if not target.cavity.growth and len(target.cavity.sightings) > 1:
        warnings.append("The object keeps its size. Check that it is the cavity, and not dust.")
    if box := source.options.drift_region:
        gaps = [
            np.linalg.norm(s.centroid[:2] - np.clip(s.centroid[:2], box[:2], box[2:])) / s.a_v
            for s in shapes
        ]
        if min(gaps) < 2:
            warnings.append(
                f"The drift region comes within {min(gaps):.1f} radii of the cavity's centre, "
                "where the inflation itself moves the gel. Choose fixed marks, or texture farther "
                "away."
            )
    return warnings
