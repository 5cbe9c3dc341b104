"""NDTiff data sets, from Micro-Manager and Pycro-Manager: TIFF files and an index of them.

The index takes precedence over the TIFF tags, in which one writer states 16 bits for 8-bit data.
"""

import json
import math
import struct
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

import numpy as np

from cavityscope._arrays import Image
from cavityscope.errors import InputError
from cavityscope.io.stacks.memory_map import map_array, read_exactly
from cavityscope.io.stacks.refusals import check_size
from cavityscope.io.stacks.sequences import micro_manager, numbering
from cavityscope.io.stacks.source import Damaged, Request, Source, by_planes
from cavityscope.io.stacks.tiff.checked_pages import Pages, is_plain

INDEX = "NDTiff.index"
#: The format's signature, which is at byte 8 (or 32 in version 1), and the one before the summary.
MARK, SUMMARY_MARK = struct.pack("<I", 483729), struct.pack("<I", 2355492)
HEAD_BYTES = 48
#: The part of an index entry that follows its axes and file name: the pixels' offset, width,
#: height, type and compression, and the offset and length of the image's metadata record.
ENTRY = struct.Struct("<IiiiiIi4x")
EIGHT_BITS, COLOUR, LAST_TYPE = 0, 2, 6  # the other types take 16 bits
RECORD_TAG = 51123
#: NDTiff's names for each axis. Any other axis, such as position, row or column, separates series.
AXES = {"T": ("time", "t", "frame"), "Z": ("z",), "C": ("channel", "wavelength")}


class _Plane(NamedTuple):
    """One image: its position along the named `axes`, and where its pixels are stored."""

    axes: dict[str, Any]
    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: str
    #: The offset and length in bytes of its metadata record.
    record: tuple[int, int]

    @property
    def end(self) -> int:
        return self.offset + math.prod(self.shape) * np.dtype(self.dtype).itemsize


def is_ndtiff(path: Path) -> bool:
    """Return whether a TIFF file is part of an NDTiff data set."""
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    return MARK in (head[8:12], head[32:36]) and SUMMARY_MARK in head


def read(path: Path, request: Request) -> Source:
    """Return the source for one position of a data set.

    `path` is its folder, its index or one of its files.
    """
    if path.is_dir():
        path = path / INDEX if (path / INDEX).is_file() else path / "Full resolution" / INDEX
    index, notes = path.with_name(INDEX), list[str]()
    planes = list(_indexed(index, notes)) if index.is_file() else []
    if path != index and path not in {plane.path for plane in planes}:
        planes, notes = _unindexed(path, request), []
        notes.append(f"No {INDEX} lists this file, so any other files of its set were not read.")
    series: dict[str, list[_Plane]] = {}
    known = {name for names in AXES.values() for name in names}
    for plane in planes:
        place = [f"{name}={at}" for name, at in sorted(plane.axes.items()) if name not in known]
        series.setdefault(" ".join(place), []).append(plane)
    chosen = list(series.values())[request.pick_series(list(series), notes)]
    source = _source(chosen, request.label)
    source.notes[:0], source.series_count = notes, len(series)
    source.files += (index,) * index.is_file()
    return source


def _indexed(index: Path, notes: list[str]) -> Iterator[_Plane]:
    """Yield the planes that the index file lists. Stop with a note at a damaged entry."""
    with index.open("rb") as file:

        def text() -> str:
            length = int.from_bytes(read_exactly(file, file.tell(), 4), "little")
            return read_exactly(file, file.tell(), length).decode()

        # An index that was never closed ends in zeros.
        while any(file.peek(4)[:4]):
            try:
                axes, name = dict(json.loads(text())), PureWindowsPath(text()).name
                offset, width, height, kind, coding, *record = ENTRY.unpack(file.read(ENTRY.size))
            except (Damaged, ValueError, struct.error):
                notes.append(f"{INDEX} is cut short or damaged. Any later images are lost.")
                return
            if coding or not 0 <= kind <= LAST_TYPE:
                raise Damaged("its index gives an unknown type of pixel")
            shape = (height, width, 3) if kind == COLOUR else (height, width)
            dtype = "u1" if kind in (EIGHT_BITS, COLOUR) else "<u2"
            yield _Plane(axes, index.with_name(name), offset, shape, dtype, (record[0], record[1]))


def _unindexed(path: Path, request: Request) -> list[_Plane]:
    """Return the planes of one TIFF file that no index lists.

    Most writers repeat each image's axes in its metadata record, from which they are taken.
    """
    planes = []
    with ExitStack() as resources:
        pages = Pages(path, resources)
        for number in range(len(pages.offsets)):
            page = pages.page(number)
            if (tag := page.tags.get(RECORD_TAG)) is None or not is_plain(page):
                raise Damaged(f"it is cut short or damaged, and {INDEX} is missing")
            place = tag.valueoffset, tag.count
            record = micro_manager.record(read_exactly(pages.file, *place).rstrip(b"\0"))
            axes = record.get("Axes") or record.get("AxesPositions")
            if not axes and len(pages.offsets) > 1 and request.axes is None:
                raise InputError(
                    f"{request.label} is an NDTiff file without its {INDEX}, which orders its "
                    "images. Copy that beside it or, if they are all frames, set axes to TYX."
                )
            dtype = "u1" if page.databytecounts[0] == page.size else "<u2"
            start = page.dataoffsets[0]
            planes.append(_Plane(axes or {"time": number}, path, start, page.shape, dtype, place))
    return planes


def _places(planes: list[_Plane], names: tuple[str, ...]) -> list[int]:
    """Return each plane's index along the axis that has one of these `names`.

    Numbered positions keep their gaps. Named ones are in the order of their first appearance.
    """
    values = [next((p.axes[name] for name in names if name in p.axes), 0) for p in planes]
    kinds = list(dict.fromkeys(values))
    places = None
    if not any(isinstance(kind, str) for kind in kinds):
        kinds.sort()
        places = numbering.places(kinds)
    place = dict(zip(kinds, places or range(len(kinds)), strict=True))
    return [place[value] for value in values]


def _source(planes: list[_Plane], label: str) -> Source:
    """Return the calibrated source for the planes of one series."""
    places = [_places(planes, names) for names in AXES.values()]
    leading, template = [max(each) + 1 for each in places], planes[0]
    check_size(label, math.prod(leading), max(template.shape[0], 0) * max(template.shape[1], 0))
    sizes = {path: path.stat().st_size for path in {p.path for p in planes} if path.is_file()}
    numbers = np.ravel(np.ravel_multi_index(places, leading)).tolist()
    present = {n: p for n, p in zip(numbers, planes, strict=True) if p.end <= sizes.get(p.path, 0)}
    if not present:
        raise Damaged("all the images that its index lists are missing")

    def plane(number: int) -> Image:
        if (found := present.get(number)) is None or found.dtype != template.dtype:
            raise Damaged("it is missing, or its pixel type differs from the first image's")
        with found.path.open("rb", buffering=0) as file:
            return map_array(file, found.offset, found.shape, found.dtype)

    axes = "TZCYXS"[: len(leading) + len(template.shape)]
    source = Source(axes, (*leading, *template.shape), by_planes(plane, leading))
    source.files = tuple(sorted(sizes))
    if len(present) < math.prod(leading):
        source.stored = source.per_plane(
            np.isin(range(math.prod(leading)), list(present)).reshape(leading)
        )
    # Times need only each volume's first slice, and the slice step only the first volume.
    records = [
        _record(present[n]) if n in present and not (t and z) else {}
        for n, (t, z, _) in enumerate(np.ndindex(*leading))
    ]
    micro_manager.calibrate(source, _summary(source.files[0]), records, leading)
    return source


def _record(plane: _Plane) -> micro_manager.Record:
    """Return the calibration keys of a plane's metadata record, or nothing if it is damaged."""
    with suppress(Damaged), plane.path.open("rb") as file:
        found = micro_manager.record(read_exactly(file, *plane.record).rstrip(b"\0"))
        return {key: value for key, value in found.items() if key.startswith(micro_manager.KEYS)}
    return {}


def _summary(path: Path) -> micro_manager.Record:
    """Return the acquisition's summary from the start of a file, or nothing if it is damaged."""
    with suppress(Damaged, ValueError), path.open("rb") as file:
        at = file.read(HEAD_BYTES).index(SUMMARY_MARK) + len(SUMMARY_MARK)
        length = int.from_bytes(read_exactly(file, at, 4), "little")
        return micro_manager.record(read_exactly(file, at + 4, length))
    return {}
