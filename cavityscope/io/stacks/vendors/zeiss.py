"""Zeiss CZI files.

czifile lists the planes, but they are arranged here, so that a missing plane is reported and not
filled in.
"""

import math
import warnings
from pathlib import Path
from typing import IO, Any

import numpy as np

from cavityscope._arrays import Image
from cavityscope.io.stacks import markup
from cavityscope.io.stacks.calibration import METRE_UM
from cavityscope.io.stacks.memory_map import map_array
from cavityscope.io.stacks.refusals import check_size, require
from cavityscope.io.stacks.source import Damaged, Request, Source, by_planes, number

UNCOMPRESSED, ZSTD, ZSTD_WITH_HEADER = 0, 5, 6
#: The header of ZSTD_WITH_HEADER when all low bytes are stored before all high ones.
SPLIT_BYTES = b"\x03\x01\x01"
STAGE_TAGS = {"x": "StageXPosition", "y": "StageYPosition", "z": "FocusPosition"}

#: A position in the file, as pairs of a dimension's letter and its index.
Place = tuple[tuple[str, int], ...]


def read(path: Path, request: Request) -> Source:
    """Return the source for one scene, or for one tile of a mosaic."""
    with warnings.catch_warnings(record=True, action="always") as complaints:
        czifile = require("czifile", "czi", request.label)
        czi = request.resources.enter_context(czifile.CziFile(str(path), multifile=False))
        try:
            entries = [e for e in czi.subblock_directory if e.stored_shape == e.shape]  # no pyramid
            header = markup.parse(czi.metadata() or "<none/>")
        except czifile.czifile.SegmentNotFoundError as error:
            raise Damaged("it is cut short, and its list of planes is lost") from error
    if any(entry.file_part for entry in entries):
        raise Damaged("it is one part of a recording that is split over several files")
    series = _series(entries)
    places = sorted(series, key=lambda place: [p for p in place if p[0] not in "YX"] + list(place))
    notes: list[str] = []
    names = [" ".join(f"{axis}={at}" for axis, at in place if at) for place in places]
    planes = series[places[request.pick_series(names, notes)]]
    file = request.resources.enter_context(path.open("rb", buffering=0))
    source, ordered = _source(planes, file, request.label)
    source.notes, source.series_count = notes, len(places)
    if shift := int(np.ptp([_corner(entry) for entry in planes], axis=0).max()):
        notes.append(
            f"The file places its planes up to {shift} px apart, as when the stage moves. They "
            "were read as stored, not aligned, so measure the drift if the specimen shifts."
        )
    if any("not found" in str(complaint.message) for complaint in complaints):
        notes.append("The file was not closed properly, so its last planes may be lost.")
    for distance in header.iterfind(".//Scaling/Items/Distance"):
        if (axis := distance.get("Id")) in ("X", "Y", "Z"):
            source.set_step(axis, distance.findtext("Value"), METRE_UM, "CZI scaling")
    with warnings.catch_warnings(action="ignore"):
        _set_times(source, czi, ordered)
    tags = _tags(planes[0])
    stage = {axis: number(tags.get(tag)) for axis, tag in STAGE_TAGS.items()}
    source.stage_um = {axis: at for axis, at in stage.items() if math.isfinite(at)}
    return source


def _corner(entry: Any) -> tuple[int, int]:
    """Return the (x, y) in pixels at which the file places an entry's plane."""
    start = dict(zip(entry.axes, entry.start, strict=True))
    return start["X"], start["Y"]


def _series(entries: list[Any]) -> dict[Place, list[Any]]:
    """Return the file's directory entries, grouped by scene and tile.

    A tile's number is valid only within one plane, and its corner may shift between planes. The
    plane with the most tiles therefore defines them, and every other entry joins the nearest.
    """
    scenes: dict[Place, dict[Place, list[Any]]] = {}
    for entry in entries:
        place = [(d.dimension, d.start) for d in entry.dimension_entries]
        scene = scenes.setdefault(tuple(p for p in place if p[0] not in "TZCMYX"), {})
        scene.setdefault(tuple(p for p in place if p[0] in "TZC"), []).append(entry)
    series: dict[Place, list[Any]] = {}
    for name, scene in scenes.items():
        tiles = np.array([_corner(entry) for entry in max(scene.values(), key=len)])
        for plane in scene.values():
            corners = [_corner(entry) for entry in plane]
            nearest = [tuple(tiles[np.abs(tiles - c).sum(axis=1).argmin()]) for c in corners]
            tile_corners = nearest if len(set(nearest)) == len(plane) else corners
            for entry, (x, y) in zip(plane, tile_corners, strict=True):
                series.setdefault((*name, ("Y", int(y)), ("X", int(x))), []).append(entry)
    return series


def _source(entries: list[Any], file: IO[bytes], label: str) -> tuple[Source, dict[int, Any]]:
    """Return the source for one series, and its entries by their row-major plane numbers."""
    starts = [dict(zip(entry.axes, entry.start, strict=True)) for entry in entries]
    places = np.array([[start.get(axis, 0) for axis in "TZC"] for start in starts], np.int64)
    places -= places.min(axis=0)
    leading = [int(size) for size in places.max(axis=0) + 1]
    sizes = dict(zip(entries[0].axes, entries[0].shape, strict=True))
    shape = (sizes["Y"], sizes["X"], sizes["0"])  # czifile's 0 is the colours
    check_size(label, math.prod(leading), shape[0] * shape[1])
    if math.prod(sizes.values()) != math.prod(shape):
        raise Damaged("its blocks are not single planes")
    ordered = dict(
        zip(np.ravel(np.ravel_multi_index(places.T, leading)).tolist(), entries, strict=True)
    )

    def plane(index: int) -> Image:
        if index not in ordered or ordered[index].shape != entries[0].shape:
            raise Damaged("it is missing, or its size differs from the first image's")
        return _decode(ordered[index], file, shape)

    source = Source("TZCYXS", (*leading, *shape[:2], min(shape[2], 3)), by_planes(plane, leading))
    if len(ordered) < math.prod(leading):
        present = np.isin(np.arange(math.prod(leading)), list(ordered))
        source.stored = source.per_plane(present.reshape(leading))
    return source, ordered


def _decode(entry: Any, file: IO[bytes], shape: tuple[int, int, int]) -> Image:
    """Return one entry's pixels as (Y, X, colours), with the colours in RGB order and no alpha."""
    block, dtype = entry.data_segment(), np.dtype(entry.dtype).base
    if dtype.kind not in "uif":
        raise Damaged("its pixels are not real numbers")
    if entry.compression == UNCOMPRESSED:
        if block.data_size < math.prod(shape) * dtype.itemsize:
            raise Damaged("it has fewer bytes than its size needs")
        pixels = map_array(file, block.data_offset, shape, dtype)
    elif entry.compression in (ZSTD, ZSTD_WITH_HEADER):  # ZEN's default, which czifile lacks
        import imagecodecs

        data = block.data(raw=True)
        header = data[: data[0]] if entry.compression == ZSTD_WITH_HEADER else b""
        size = math.prod(shape) * dtype.itemsize
        octets = np.frombuffer(imagecodecs.zstd_decode(data[len(header) :], out=size), np.uint8)
        if header == SPLIT_BYTES:
            octets = octets.reshape(2, -1).T.ravel()
        pixels = octets.view(dtype).reshape(shape)
    else:
        return block.data(resize=False).reshape(shape)[..., :3]
    return pixels[..., :3][..., ::-1]  # stored as blue, green, red


def _tags(entry: Any) -> dict[str, Any]:
    """Return the metadata tags of one entry's plane, or an empty dict."""
    try:
        return dict(entry.data_segment().metadata()["Tags"])
    except Exception:
        # Tags are optional, and a damaged plane is reported when it is read.
        return {}


def _set_times(source: Source, czi: Any, ordered: dict[int, Any]) -> None:
    """Set the source's time stamps from the file's list of them, or from the planes' own tags.

    The planes' tags are preferred if the list is unusable or the file has several series.
    """
    frames, per_frame = source.shape[0], math.prod(source.shape[1:3])
    try:
        lists = [
            e.data_segment().data() for e in czi.attachment_directory if e.name == "TimeStamps"
        ]
    except Exception:
        # The list is damaged, but the planes' own times may still be there.
        lists = []
    listed = np.asarray(lists[0], float) if lists and len(lists[0]) == frames else None
    if listed is None or source.series_count > 1:
        clock = [_tags(ordered.get(t * per_frame)).get("AcquisitionTime") for t in range(frames)]
        moments = np.array([str(c or "NaT").removesuffix("Z") for c in clock], "datetime64[ns]")
        if not np.isnat(moments[0]):
            source.stamps = source.per_plane((moments - moments[0]) / np.timedelta64(1, "s"))
            source.stamps_origin = "CZI acquisition times"
            return
    if listed is not None:
        source.stamps, source.stamps_origin = source.per_plane(listed), "CZI time stamps"
