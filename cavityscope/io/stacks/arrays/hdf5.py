"""HDF5 files, through h5py. Each dataset that could be an image is a series."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from cavityscope.io.stacks.arrays import any_array
from cavityscope.io.stacks.memory_map import mapped
from cavityscope.io.stacks.source import Damaged, Request, Source, require


def read(path: Path, request: Request, *, skip: str = "\0") -> Source:
    """One dataset, by default the largest. Names that begin with `skip` are passed over."""
    h5py = require("h5py", "hdf5", request.label)
    file = request.resources.enter_context(h5py.File(path, "r", locking=False))
    found: dict[str, tuple[int, ...]] = {}

    def collect(name: str, item: Any) -> None:  # links to other files are not followed
        if isinstance(item, h5py.Dataset) and any_array.is_image(item.shape or (), item.dtype):
            found[name] = item.shape

    file.visititems(collect)
    found = {name: shape for name, shape in found.items() if not name.startswith(skip)}
    notes: list[str] = []
    data = file[any_array.pick_array(found, request, notes)]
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
    source.series_count = len(found)
    # Fiji's HDF5 plug-in and ilastik write this, as z, y, x.
    sizes = np.ravel(data.attrs.get("element_size_um", []))
    for axis, size in zip("XYZ", sizes[::-1], strict=False):
        source.set_step(axis, size, 1.0, "HDF5 attribute element_size_um")
    if "X" in source.steps and all(math.isclose(s.value, 1) for s in source.steps.values()):
        source.steps.clear()
        notes.append("The file's element size of exactly 1 is a placeholder, so unused.")
    return source


def _names(data: Any) -> list[str]:
    """The dimensions' names, from ilastik's tags, an `axes` attribute or HDF5's own labels."""
    if "axistags" in data.attrs:
        names = [axis["key"] for axis in json.loads(data.attrs["axistags"])["axes"]]
    else:
        text = data.attrs.get("axes", "")
        text = text.decode(errors="replace") if isinstance(text, bytes) else text
        names = list(text) if isinstance(text, str) else []
    return names if len(names) == data.ndim else [dimension.label for dimension in data.dims]
