"""Measure the cavities in all frames of a stack, and record them with pictures and notes."""

import math

import numpy as np

from cavityscope._parallel import Workers
from cavityscope._progress import progress_bar
from cavityscope.errors import InputError
from cavityscope.geometry.axis import Axis
from cavityscope.io.options import describe_axis
from cavityscope.pipeline.stack.needles import needle_in
from cavityscope.pipeline.stack.opening import Frames, StackInput
from cavityscope.pipeline.stack.record import Record
from cavityscope.pipeline.stack.thumbnails import take_overview, take_pictures
from cavityscope.segment.cavities import measure_cavities
from cavityscope.segment.results import FrameResult, MeasuredCavity

# A stack with fewer planes is measured before a second process would have started.
_MIN_PLANES_FOR_WORKERS = 40


def record_stack(source: StackInput, workers: Workers, *, progress: bool = False) -> list[Record]:
    """Measure a stack, and return a record for each of its cavities.

    If no cavity is found, there is one record whose frames have all failed. Raises `InputError` if
    the stack cannot be opened, or if `exclude` or `reference` names a frame beyond its end.
    """
    with source.open() as frames:
        stack, options = frames.stack, source.options
        for key in ("exclude", "reference"):
            for frame in getattr(options, key, ())[-1:]:
                if frame >= stack.frames:
                    raise InputError(
                        f"{source.label} has frames 0 to {stack.frames - 1}, but {key} names "
                        f"frame {frame}. Count frames from 0."
                    )
        is_small = stack.frames * stack.slices < _MIN_PLANES_FOR_WORKERS and not options.all
        # An array would have to be copied to each worker.
        workers = Workers(1) if is_small or not source.is_file else workers
        with (
            workers.persistent(_MIN_PLANES_FOR_WORKERS) as pool,
            progress_bar(stack.frames, stack.name, "frame", show=progress) as bar,
        ):
            measured = measure_cavities(source, source.hints, pool, bar.update)
            cavities, axis = measured.cavities, measured.axis
            for result in (result for cavity in cavities for result in cavity.results):
                result.flags += ["no_slice_step"] * bool(result.shape and frames.lacks_slice_step)
            pictures = take_pictures(source, [c.results for c in cavities], frames.dimensions, pool)
        sides = np.array([stack.width, stack.height, stack.slices])
        middle = ((sides - 1) / 2 * [1, 1, frames.aspect])[: frames.dimensions]
        records = [
            Record(
                name=stack.name,
                middle=middle.tolist(),
                aspect=frames.aspect,
                pixel_size_um=stack.pixel_size_um,
                times_s=None if stack.times_s is None else stack.times_s.tolist(),
                axis=axis.direction.tolist(),
                axis_source=axis.source,
                axis_error=axis.error,
                wall=cavity.kind.value if cavity.kind else None,
                notes=_notes(source, frames, axis, cavity) + measured.notes,
                warnings=_warnings(source, frames, axis, cavity.results)
                + measured.warnings
                + stack.notes,
                results=cavity.results,
                pictures=cavity_pictures,
                anchor_variance=cavity.anchor_variance,
            )
            for cavity, cavity_pictures in zip(cavities, pictures, strict=True)
        ]
        if options.all:
            records[0].overview = take_overview(frames, [cavity.results for cavity in cavities])
        else:
            records[0].needle = needle_in(frames, cavities[0].results)
        return records


def _notes(source: StackInput, frames: Frames, axis: Axis, cavity: MeasuredCavity) -> list[str]:
    """Return the report's sentences on how the stack was read, calibrated and segmented."""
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
    elif cavity.kind:
        how = "chosen from the images" if options.wall == "auto" else "as given"
        notes.append(f"Wall kind: {cavity.kind.value}, {how}.")
    if options.camera_gamma:
        notes.append(f"Grey values are decoded for a camera gamma of {options.camera_gamma}.")
    origin = {"given": "as given", "default": "by default"}.get(
        axis.source, f"estimated from the {axis.source} to {math.degrees(axis.error):.1g}°"
    )
    notes.append(f"+z points {describe_axis(axis.direction.tolist())}, {origin}.")
    if options.drift_region:
        notes.append(f"Drift is corrected from the region {list(options.drift_region)}.")
    return notes


def _warnings(
    source: StackInput, frames: Frames, axis: Axis, results: list[FrameResult]
) -> list[str]:
    """Return warnings about the voxel size, unreadable frames, the axis and the drift region."""
    shapes = [result.shape for result in results if result.shape]
    warnings = []
    if frames.lacks_slice_step:
        warnings.append(
            "The voxel's proportions are unknown, so it was taken to be a cube, and every size and "
            "shape may be wrong. Give pixel_size and slice_step."
        )
    for index in [i for i, result in enumerate(results) if "unreadable" in result.flags][:1]:
        try:
            frames.stack.read(index)
        except InputError as error:
            warnings.append(str(error))
    if not shapes:
        return warnings
    if axis.source == "default":
        warnings.append("Neither the migration nor the shape shows the axis. Give it with axis.")
    elif axis.source == "shape":
        warnings.append(
            "The cavity shows no steady migration along its line of symmetry, so the axis was "
            "estimated from its shape alone. It may point the wrong way, and for an oval cavity it "
            "may be off by 90°. Give axis."
        )
    if box := source.options.drift_region:
        distances = [
            np.linalg.norm(s.centroid[:2] - np.clip(s.centroid[:2], box[:2], box[2:])) / s.a_v
            for s in shapes
        ]
        if min(distances) < 2:
            warnings.append(
                f"The drift region comes within {min(distances):.1f} radii of the cavity's centre, "
                "where the inflation itself moves the gel. Choose fixed marks, or texture farther "
                "away."
            )
    return warnings
