"""HDF5 files, through h5py. Each dataset that could be an image is a series."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from cavityscope.io.stacks.arrays import any_array
from cavityscope.io.stacks.memory_map import mapped
from cavityscope.io.stacks.refusals import require
from cavityscope.io.stacks.source import Damaged, Request, Source


def read(path: Path, request: Request) -> Source:
    """Return the source for one dataset, by default the largest."""
    found, notes = datasets(opened(path, request)), list[str]()
    source = from_dataset(found[any_array.pick_array(found, request, notes)], path, request)
    source.notes[:0], source.series_count = notes, len(found)
    return source


def opened(path: Path, request: Request) -> Any:
    """Return the open file, which is closed together with the stack."""
    h5py = require("h5py", "hdf5", request.label)
    return request.resources.enter_context(h5py.File(path, "r", locking=False))


def datasets(file: Any) -> dict[str, Any]:
    """Return the datasets that could be images, by name. Links to other files are not followed."""
    found = {}

    def collect(name: str, item: Any) -> None:
        if hasattr(item, "shape") and any_array.is_image(item.shape or (), item.dtype):
            found[name] = item

    file.visititems(collect)
    return found


def from_dataset(data: Any, path: Path, request: Request) -> Source:
    """Return the source for a dataset of the file `path`, memory-mapped if it is stored plainly."""
    h5py = require("h5py", "hdf5", request.label)
    notes: list[str] = []
    if data.is_virtual or data.external:
        raise Damaged("its pixels are kept in other files")
    fetch = data.__getitem__
    if data.id.get_storage_size() == 0:
        raise Damaged("its pixels were never written")
    if data.chunks:
        any_array.note_absent_chunks(data.id.get_num_chunks(), data.shape, data.chunks, notes)
    elif data.id.get_offset() and data.id.get_type() == h5py.h5t.py_create(data.dtype):
        raw = request.resources.enter_context(path.open("rb", buffering=0))
        fetch = mapped(raw, data.id.get_offset(), data.shape, data.dtype)
    source = Source(any_array.named_axes(_names(data), data.shape), data.shape, fetch, notes=notes)
    # Fiji's HDF5 plug-in and ilastik write this, as z, y, x.
    sizes = np.ravel(data.attrs.get("element_size_um", []))
    for axis, size in zip("XYZ", sizes[::-1], strict=False):
        source.set_step(axis, size, 1.0, "HDF5 attribute element_size_um")
    if "X" in source.steps and all(math.isclose(s.value, 1) for s in source.steps.values()):
        source.steps.clear()
        notes.append("The file's element size of exactly 1 is a placeholder, so it was not used.")
    return source


def _names(data: Any) -> list[str]:
    """Return the dimensions' names, from ilastik's tags, an `axes` attribute or HDF5's labels."""
    if "axistags" in data.attrs:
        names = [axis["key"] for axis in json.loads(data.attrs["axistags"])["axes"]]
    else:
        words = np.ravel(data.attrs.get("axes", ""))
        names = [w.decode(errors="replace") if isinstance(w, bytes) else str(w) for w in words]
        names = list(names[0]) if len(names) == 1 else names
    return names if len(names) == data.ndim else [dimension.label for dimension in data.dims]
