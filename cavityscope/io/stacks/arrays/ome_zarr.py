"""OME-Zarr images and plain Zarr arrays, through the zarr package."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cavityscope.errors import InputError
from cavityscope.io.stacks.arrays import any_array
from cavityscope.io.stacks.calibration import length_unit, note_unit_scales, time_unit
from cavityscope.io.stacks.refusals import check_size, require
from cavityscope.io.stacks.source import Damaged, Request, Source

#: Images lie at most this deep in a store: a plate's row, column and field.
MAX_DEPTH = 3
#: Codecs that turn bytes into Python objects, the first by running what the file says.
OBJECT_CODECS = ("pickle", "msgpack", "json2")
#: Where a Blosc chunk gives its own length in bytes.
BLOSC_LENGTH = slice(12, 16)
METADATA = ("zarr.json", ".zattrs", ".zarray", ".zgroup")


def read(path: Path, request: Request) -> Source:
    """Return the source for one image of the store, at its full resolution."""
    zarr = require("zarr", "zarr", request.label)
    found = list(_images(path, MAX_DEPTH))
    notes: list[str] = []
    names = [group.relative_to(path).as_posix() for group, _ in found]
    group, scales = found[request.pick_series(names, notes)]
    folder = group / scales["datasets"][0]["path"] if scales else group
    if not folder.resolve().is_relative_to(path.resolve()):
        raise Damaged("its header points outside its folder")
    data = _open_array(zarr, folder, request.label)
    axes = [a if isinstance(a, dict) else {"name": a} for a in scales.get("axes", [])]
    if scales and not axes and data.ndim == 5:  # the fixed order before version 0.3
        axes = [{"name": name} for name in "tczyx"]
    labels = [axis.get("name", "") for axis in axes] or _dimension_names(data)
    letters = any_array.named_axes(labels or [""] * data.ndim, data.shape)
    letters = _by_type(axes, letters) if axes else letters
    source = any_array.array_source(
        letters, data.shape, data.dtype, data.__getitem__, request.label
    )
    check_size(request.label, 1, math.prod(data.chunks[-2:]), math.prod(data.chunks[:-2]))
    chunks = sorted(f for f in folder.rglob("*") if f.name not in METADATA and f.is_file())
    headers = [place / name for place in (group, folder) for name in METADATA]
    source.files = (*(file for file in headers if file.is_file()), *chunks)
    any_array.note_absent_chunks(len(chunks), data.shape, data.shards or data.chunks, notes)
    source.notes, source.series_count = notes, len(found)
    if axes:
        _calibrate(source, scales, axes)
    return source


def _by_type(axes: list[dict[str, Any]], named: str) -> str:
    """Return the axes' letters, judged by their types, since an axis may have any name.

    `named` has the letters that the names suggest. Spatial axes are taken to run z, y, x unless
    their names give another order.
    """
    types = [str(axis.get("type") or "").lower() for axis in axes]
    space = [d for d, kind in enumerate(types) if kind == "space"]
    order = "ZYX"[max(3 - len(space), 0) :]
    names = [any_array.axis_of(axes[d].get("name")) for d in space]
    letters = dict(zip(space, names if sorted(names) == sorted(order) else order, strict=False))
    for d, kind in enumerate(types):
        if kind and d not in letters:
            letter = any_array.axis_of(kind)
            letters[d] = letter if letter in "TC" else "C" if named[d] == "C" else "O"
        elif named[d] == "Q" and time_unit(axes[d].get("unit")):
            letters.setdefault(d, "T")
    return "".join(letters.get(d, letter) for d, letter in enumerate(named))


def _open_array(zarr: Any, folder: Path, label: str) -> Any:
    """Return the Zarr array in `folder`, read-only, with a check for truncated chunks.

    Raises `InputError` if its codecs would build Python objects.
    """
    headers = [{**_json(folder / name), "attributes": None} for name in ("zarr.json", ".zarray")]
    coding = json.dumps(headers).lower()
    if any(codec in coding for codec in OBJECT_CODECS):
        raise InputError(f"{label} holds Python objects, not pixels. Save it as numbers.")
    # Shards and checksums wrap Blosc's bytes, and detect truncation themselves.
    bare_blosc = "blosc" in coding and "sharding" not in coding and "crc32c" not in coding

    class Checked(zarr.storage.LocalStore):
        """A store that raises `Damaged` for a truncated Blosc chunk.

        Blosc itself would read past the end of the chunk, and return whatever lies there.
        """

        async def get(self, key: str, *arguments: Any, **options: Any) -> Any:
            chunk = await super().get(key, *arguments, **options)
            if chunk is not None and bare_blosc and not key.startswith((".z", "zarr.json")):
                claimed = chunk.as_numpy_array()[BLOSC_LENGTH].tobytes()
                if len(claimed) < 4 or int.from_bytes(claimed, "little") != len(chunk):
                    raise Damaged(f"its chunk {key} is cut short or damaged")
            return chunk

    return zarr.open_array(Checked(folder, read_only=True), mode="r")


def _json(path: Path) -> dict[str, Any]:
    return json.loads(path.read_bytes()) if path.is_file() else {}


def _images(folder: Path, depth: int) -> Iterator[tuple[Path, dict[str, Any]]]:
    """Yield each image's folder and multiscale header, which is empty for a plain array."""
    node = _json(folder / "zarr.json")
    attributes = node.get("attributes") or _json(folder / ".zattrs")
    if scales := attributes.get("ome", attributes).get("multiscales"):
        yield folder, scales[0]
    elif node.get("node_type") == "array" or (folder / ".zarray").is_file():
        if depth == MAX_DEPTH or len((node or _json(folder / ".zarray"))["shape"]) > 1:
            yield folder, {}
    elif depth:
        for child in sorted(folder.iterdir(), key=lambda each: (len(each.name), each.name)):
            if child.is_dir() and child.name != "labels":
                yield from _images(child, depth - 1)


def _dimension_names(data: Any) -> list[str]:
    names = getattr(data.metadata, "dimension_names", None) or data.attrs.get("_ARRAY_DIMENSIONS")
    return list(names or [])


def _calibrate(source: Source, scales: dict[str, Any], axes: list[dict[str, Any]]) -> None:
    """Set the source's steps to the full-resolution level's scale times the whole image's scale.

    An axis without a unit is not calibrated.
    """
    factors = [
        step["scale"]
        for holder in (scales["datasets"][0], scales)
        for step in holder.get("coordinateTransformations") or []
        if step["type"] == "scale"
    ]
    if not factors:
        return
    steps = dict(zip(source.axes, map(math.prod, zip(*factors, strict=True)), strict=True))
    for letter, axis in zip(source.axes, axes, strict=True):
        unit = (time_unit if letter == "T" else length_unit)(axis.get("unit"))
        source.set_step(letter, steps[letter], unit, "OME-Zarr scale")
    if steps.get("X") and steps.get("Y"):
        source.aspect = steps["Y"] / steps["X"]
    note_unit_scales(source, steps)
