"""Calibration from OME-XML. Absent units are the schema's defaults, micrometres and seconds."""

import math

import numpy as np

from cavityscope.io.stacks.calibration import length_unit, note_unit_scales, time_unit
from cavityscope.io.stacks.markup import Element
from cavityscope.io.stacks.sequences.micro_manager import PLACEHOLDER_NOTE
from cavityscope.io.stacks.source import Source, number


def calibrate(source: Source, image: Element, *, micro_manager: bool) -> None:
    """Set the steps, time stamps and stage position of a source whose first axes are T, Z and C."""
    pixels = image.findall("Pixels")[0]
    for axis in "XYZ":
        key = f"PhysicalSize{axis}"
        unit = length_unit(pixels.get(f"{key}Unit", "um"))
        source.set_step(axis, pixels.get(key), unit, f"OME {key}")
    if micro_manager and "X" in source.steps and source.steps["X"].value == 1:
        source.steps.pop("X")
        source.steps.pop("Y", None)
        source.notes.append(PLACEHOLDER_NOTE)
    unit = time_unit(pixels.get("TimeIncrementUnit", "s"))
    source.set_step("T", pixels.get("TimeIncrement"), unit, "OME TimeIncrement (nominal)")

    planes = pixels.findall("Plane")
    stamps = np.full(source.shape[:3], np.nan)
    for plane in planes:
        position = tuple(int(plane.get(f"The{axis}", 0)) for axis in source.axes[:3])
        if all(0 <= i < size for i, size in zip(position, stamps.shape, strict=True)):
            unit = time_unit(plane.get("DeltaTUnit", "s"))
            stamps[position] = number(plane.get("DeltaT")) * (unit or math.nan)
    if not np.isnan(stamps).all():
        source.stamps, source.stamps_origin = source.per_plane(stamps), "OME DeltaT of each plane"
    written = {axis: pixels.get(f"PhysicalSize{axis}") for axis in "XZ"}
    note_unit_scales(source, written | {"T": pixels.get("TimeIncrement")})

    # A position's default unit is the "reference frame", which only Micro-Manager pins to µm.
    places = [(label, "") for label in image.findall("StageLabel")]
    for element, prefix in places + [(plane, "Position") for plane in planes[:1]]:
        for axis in "XYZ":
            unit = length_unit(element.get(f"{prefix}{axis}Unit", "um" * micro_manager))
            value = number(element.get(prefix + axis)) * (unit or math.nan)
            if math.isfinite(value):
                source.stage_um[axis.lower()] = value
