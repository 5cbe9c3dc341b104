"""Leica LIF files, through the liffile package."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from cavityscope._arrays import Image
from cavityscope.io.stacks.calibration import METRE_UM, SECTIONS_NOTE, length_unit, time_unit
from cavityscope.io.stacks.memory_map import first_planes_mask
from cavityscope.io.stacks.refusals import check_size, collect_warnings, require
from cavityscope.io.stacks.source import Damaged, Request, Source, by_planes, number

#: The axis of each DimID in the header.
DIMENSIONS = {"1": "X", "2": "Y", "3": "Z", "4": "T"}
#: Translates liffile's letters for emission and excitation wavelengths, angles and repeats in time
#: into those of `Source.axes`.
LETTERS = str.maketrans("λΛANL", "CCOQQ")
#: The stage's attributes, in metres.
STAGE = {"x": "StagePosX", "y": "StagePosY", "z": "ZPosition"}
#: Time stamps are whole milliseconds, so they are more accurate than the mean frame interval only
#: if that is above this many seconds.
STAMPS_ABOVE_S = 0.1


def read(path: Path, request: Request) -> Source:
    """Return the source for one image of the file, or for one tile of it."""
    liffile = require("liffile", "lif", request.label)
    with collect_warnings("liffile"):
        lif = request.resources.enter_context(liffile.LifFile(path))
        images = [image for image in lif.images if not image.is_flim and image.ndim >= 2]
    for image in images:
        check_size(request.label, image.sizes.get("M", 1), 1)
    choices = [(image, tile) for image in images for tile in range(image.sizes.get("M", 1))]
    notes: list[str] = []
    sizes = [_size(image.sizes) for image, _ in choices]
    image, tile = choices[request.pick_series([i.name for i, _ in choices], notes, (), sizes)]
    source = _source(image, path, request.label)
    source.notes[:0], source.series_count = notes, len(choices)
    settings = image.xml_element.find(".//*[@StagePosX]")
    if "M" in image.sizes:
        source = source.at(list(image.sizes).index("M"), tile)
        tiles = image.xml_element.findall(".//Attachment[@Name='TileScanInfo']/Tile")
        stage = {a: tiles[tile].get(f"Pos{a.upper()}") for a in STAGE} if tile < len(tiles) else {}
    else:
        stage = {} if settings is None else {a: settings.get(key) for a, key in STAGE.items()}
    source.stage_um = {a: number(at) * METRE_UM for a, at in stage.items() if at is not None}
    return source


def _size(sizes: dict[str, int]) -> tuple[int, int]:
    """Return the number of images, and the pixels in one."""
    *outer, rows, columns = [1, 1, *(size for name, size in sizes.items() if name not in "CSM")]
    return math.prod(outer), rows * columns


def _source(image: Any, path: Path, label: str) -> Source:
    """Return the calibrated source for one of liffile's images, with all of its tiles."""
    names = list(image.sizes)
    outer = len(names) - (3 if names[-1] == "S" else 2)
    leading = image.shape[:outer]
    check_size(label, math.prod(leading), math.prod(image.shape[outer : outer + 2]))
    if names[outer : outer + 2] not in (["Y", "X"], ["Z", "X"]):
        raise Damaged(
            f"its series {image.name} is a scan along {' and '.join(names)}, not an image"
        )
    try:
        block = image.memory_block
    except KeyError:
        raise Damaged(f"it is cut short before the series {image.name}") from None

    def plane(index: int) -> Image:
        place = map(int, np.unravel_index(index, leading))
        return image.frame(**dict(zip(names, place, strict=False)))

    # In a vertical section the rows run along z, and the slices, if any, along y.
    swap = {"Z": "Y", "Y": "Z"} if names[outer] == "Z" else {}
    axes = "".join(swap.get(name, name)[0] for name in names).translate(LETTERS)
    source = Source(
        axes, image.shape, by_planes(plane, leading), notes=[SECTIONS_NOTE] * bool(swap)
    )
    present = (path.stat().st_size - block.offset) * math.prod(leading) // max(block.size, 1)
    if present < math.prod(leading):
        source.stored = source.per_plane(first_planes_mask(present, leading))
    for dimension in image.xml_element.iterfind("./Data/Image/ImageDescription/Dimensions/*"):
        axis, count = DIMENSIONS.get(dimension.get("DimID")), int(dimension.get("NumberOfElements"))
        if axis and count > 1:  # Length runs from the first centre to the last
            unit = (time_unit if axis == "T" else length_unit)(dimension.get("Unit"))
            step = abs(number(dimension.get("Length"))) / (count - 1)
            source.set_step(swap.get(axis, axis), step, unit, f"LIF dimension {axis}")
    stamps = image.timestamps
    slow = "T" not in source.steps or source.steps["T"].value > STAMPS_ABOVE_S
    if slow and stamps is not None and stamps.size == math.prod(leading):
        seconds = (stamps - stamps[0]) / np.timedelta64(1, "s")
        source.stamps = source.per_plane(seconds.reshape(leading))
        source.stamps_origin = "LIF time stamps"
    return source
