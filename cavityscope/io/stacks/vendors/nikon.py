"""Nikon ND2 files, through the nd2 package."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from cavityscope._arrays import Image
from cavityscope.io.stacks.memory_map import first_planes_mask
from cavityscope.io.stacks.refusals import check_size, require
from cavityscope.io.stacks.source import Damaged, Request, Source, by_planes


def read(path: Path, request: Request) -> Source:
    """Return the source for one stage position."""
    nd2 = require("nd2", "nd2", request.label)
    with warnings.catch_warnings(action="ignore"):  # what it warns of is checked here
        try:
            file = request.resources.enter_context(nd2.ND2File(path))
            sizes = dict(file.sizes)
        except ValueError as error:
            raise Damaged("it is cut short, or is not an ND2 file") from error
        return _position(file, sizes, request)


def _position(file: Any, sizes: dict[str, int], request: Request) -> Source:
    """Return the source for the requested stage position of an open ND2 file."""
    loops = {axis: size for axis, size in sizes.items() if axis not in "CYXS"}
    leading, total = list(loops.values()), math.prod(loops.values())
    check_size(request.label, total, sizes["Y"] * sizes["X"])

    def plane(index: int) -> Image:
        return np.array(file.read_frame(index))  # a view would crash Python once the file closes

    source = Source("".join(sizes), tuple(sizes.values()), by_planes(plane, leading))
    saved = min(file.attributes.sequenceCount, total)
    if saved < total:
        source.stored = source.per_plane(first_planes_mask(saved, leading))
    points = [loop.parameters.points for loop in file.experiment if loop.type == "XYPosLoop"]
    names = [point.name or "" for point in points[0]] if points else []
    source.series_count = loops.get("P", 1)
    names = names if len(names) == source.series_count else [""] * source.series_count
    position = request.pick_series(names, source.notes)
    numbers: Image = np.arange(total).reshape(leading)
    if "P" in loops:
        source = source.at(source.axes.index("P"), position)
        numbers = numbers.take(position, list(loops).index("P"))
    if file.is_legacy:
        source.notes.append("The calibration in this old kind of ND2 file is not read.")
    else:
        _calibrate(source, file, numbers, saved)
    return source


def _calibrate(source: Source, file: Any, numbers: Image, saved: int) -> None:
    """Set the source's steps, time stamps and stage position from the file's metadata.

    `numbers` holds the file's sequence number for each of the source's planes, and `saved` is the
    number of planes that the file really has.
    """
    volume = file.metadata.channels[0].volume
    for axis, known, step in zip("XYZ", volume.axesCalibrated, volume.axesCalibration, strict=True):
        if known:  # the others hold a placeholder of 1
            source.set_step(axis, step, 1.0, "ND2 calibration")
    for loop in file.experiment:
        if loop.type == "TimeLoop":
            source.set_step("T", loop.parameters.periodMs, 1e-3, "ND2 period (nominal)")
    if "T" in source.axes and "Z" in source.axes:  # a volume needs only its first slice's time
        numbers = numbers.take([0], source.axes.index("Z"))
    try:
        records = [
            file.frame_metadata(int(n)).channels[0] if n < saved else None for n in numbers.flat
        ]
    except IndexError:  # the file has no times
        return
    stamps = [record.time.relativeTimeMs / 1e3 if record else np.nan for record in records]
    source.stamps = source.per_plane(np.reshape(stamps, numbers.shape))
    source.stamps_origin = "ND2 time stamps"
    if records[0] and any(stage := records[0].position.stagePositionUm):
        source.stage_um = dict(zip("xyz", stage, strict=True))
