"""TIFF files whose dimensions tifffile works out: Zeiss LSM, FluoView and appended arrays."""

import math
from typing import Any

import numpy as np

from cavityscope._arrays import Image
from cavityscope.io.stacks.calibration import METRE_UM, SECTIONS_NOTE
from cavityscope.io.stacks.refusals import collect_warnings
from cavityscope.io.stacks.source import Damaged, Request, Source, by_planes
from cavityscope.io.stacks.tiff import resolution_tags
from cavityscope.io.stacks.tiff.checked_pages import Pages, area, check_page, page_source

#: tifffile's letters for stage positions, mosaic tiles and regions, each of which is a series here.
POSITIONS = "PMR"
#: Translates tifffile's letters for wavelengths and for an unlabelled sequence into those of
#: `Source.axes`.
LETTERS = str.maketrans("EI", "CQ")


def read(pages: Pages, request: Request) -> Source:
    """Return the source for one series, or for one position of it."""
    with collect_warnings("tifffile") as complaints:
        found = [series for series in pages.tiff.series if not series.keyframe.is_reduced]
    if complaints:
        raise Damaged("its images do not match its header")
    choices = [
        (series, position)
        for series in found
        for position in range(
            math.prod(n for n, a in zip(series.shape, series.axes, strict=True) if a in POSITIONS)
        )
    ]
    notes: list[str] = []
    sizes = [(s.size // s.keyframe.size, area(s.keyframe)) for s, _ in choices]
    names, stacks = [s.name for s, _ in choices], [count > 1 for count, _ in sizes]
    series, position = choices[request.pick_series(names, notes, stacks, sizes)]
    source = _series_source(pages, series)
    for dimension in reversed(range(len(source.axes))):
        if source.axes[dimension] in POSITIONS:
            position, index = divmod(position, source.shape[dimension])
            source = source.at(dimension, index)
    source.axes = source.axes.translate(LETTERS)
    source.notes += notes
    source.series_count = len(choices)
    if pages.tiff.is_lsm:
        _calibrate_lsm(source, pages.tiff.lsm_metadata)
    elif series.kind == "shaped":
        resolution_tags.from_tags(source, series.keyframe)
    else:
        source.z_is_default = True
        source.notes.append("The calibration in this vendor's TIFF header is not read.")
    return source


def _series_source(pages: Pages, series: Any) -> Source:
    """Return the uncalibrated source for one of tifffile's series, with all of its positions."""
    template = series.keyframe
    outer = len(series.shape) - len(template.shape)
    axes, leading = series.axes[:outer], series.shape[:outer]
    if tuple(series.shape[outer:]) != template.shape:
        raise Damaged("its images do not match its header")
    check_page(pages.path, template, leading)
    if series.is_truncated:
        return pages.contiguous(axes, leading)

    def plane(index: int) -> Image:
        with collect_warnings("tifffile"):
            page = series[index]
        if page is None:
            raise Damaged("it is missing from the file")
        return pages.pixels(page, template)

    source = page_source(template, axes, leading, by_planes(plane, leading))
    if "Q" not in series.axes[outer:]:
        source.axes = series.axes + source.axes[len(series.axes) :]
    return source


def _calibrate_lsm(source: Source, header: dict[str, Any]) -> None:
    """Set the steps and time stamps from an LSM header. In a vertical section, Z becomes Y."""
    rows = "Y" if "Y" in source.axes else "Z"
    if rows == "Z":
        source.axes = source.axes.replace("Z", "Y")
        source.notes.append(SECTIONS_NOTE)
    for axis, stored in zip("XYZ", ("X", rows, "Z"), strict=True):
        source.set_step(axis, header.get(f"VoxelSize{stored}"), METRE_UM, "LSM voxel size")
    source.set_step("T", header.get("TimeIntervall"), 1.0, "LSM time interval (nominal)")
    stamps = np.asarray(header.get("TimeStamps", ()), float)
    if "T" in source.axes and stamps.size == source.shape[source.axes.index("T")]:
        source.stamps = source.along(source.axes.index("T"), stamps)
        source.stamps_origin = "LSM time stamps"
