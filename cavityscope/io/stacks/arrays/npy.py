"""NumPy's .npy and .npz files. Arrays of objects are refused, so nothing is unpickled."""

import math
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from cavityscope.io.stacks.arrays import any_array
from cavityscope.io.stacks.memory_map import file_size, first_planes_mask, mapped, row_major
from cavityscope.io.stacks.refusals import check_size
from cavityscope.io.stacks.source import Request, Source


def read(path: Path, request: Request) -> Source:
    """Return the source for an .npy file, or for one array of an .npz file.

    The first is memory-mapped a frame at a time, and the second is loaded whole.
    """
    file = request.resources.enter_context(path.open("rb", buffering=0))
    if path.suffix.lower() == ".npz":
        return _archived(request.resources.enter_context(zipfile.ZipFile(file)), request)
    shape, fortran, dtype = _header(file)
    start = file.tell()
    strides = row_major(shape[::-1], dtype)[::-1] if fortran else ()
    fetch = mapped(file, start, shape, dtype, strides)
    source = any_array.array_source(any_array.guess_axes(shape), shape, dtype, fetch, request.label)
    request.pick_series([""], source.notes)
    slowest = len(shape) - 1 if fortran else 0
    check_size(request.label, min(shape), 1)
    present = (file_size(file) - start) * shape[slowest] // (math.prod(shape) * dtype.itemsize)
    if present < shape[slowest]:
        check_size(request.label, shape[slowest], 1)
        source.stored = source.along(slowest, first_planes_mask(present, [shape[slowest]]))
    return source


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, Any]:
    """Read an NPY header, and return the shape, whether the order is Fortran's, and the dtype."""
    form = np.lib.format
    first = form.read_magic(file) == (1, 0)
    return form.read_array_header_1_0(file) if first else form.read_array_header_2_0(file)


def _archived(archive: zipfile.ZipFile, request: Request) -> Source:
    """Return the source for one array of an .npz file, by default the largest."""
    found = {}
    for name in archive.namelist():
        if name.endswith(".npy"):
            with archive.open(name) as member:
                shape, _, dtype = _header(member)
            if any_array.is_image(shape, dtype):
                found[name.removesuffix(".npy")] = shape
    notes: list[str] = []
    name = any_array.pick_array(found, request, notes)
    any_array.check_loadable(request.label, found[name])
    with archive.open(f"{name}.npy") as member:
        array = np.lib.format.read_array(member, allow_pickle=False)
    source = Source(any_array.guess_axes(array.shape), array.shape, array.__getitem__, notes=notes)
    source.series_count = len(found)
    return source
