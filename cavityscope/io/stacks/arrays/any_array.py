"""NumPy, Dask and xarray arrays, and the arrays inside general-purpose files."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cavityscope.errors import InputError
from cavityscope.io.stacks.calibration import length_unit, time_unit
from cavityscope.io.stacks.refusals import MAX_FRAME_VOXELS
from cavityscope.io.stacks.source import Fetch, Key, Request, Source

#: The axis that each known name of a dimension stands for.
AXIS_NAMES = {
    name: letter
    for letter, names in {
        "T": "t time times frame frames timepoint",
        "Z": "z slice slices depth plane planes",
        "C": "c ch channel channels band wavelength wavelengths lambda λ wl spectral spectrum",
        "O": "angle angles view phase lifetime position positions tile tiles scene well",
        "S": "s rgb color colour samples",
        "Y": "y row rows height",
        "X": "x col cols column columns width",
    }.items()
    for name in names.split()
}
#: Coordinates are evenly spaced if their steps vary by less than this share, which allows for
#: single precision.
EVEN_WITHIN = 1e-3
#: In a file of several arrays, one with a side shorter than this is a table, not an image.
MIN_IMAGE_SIDE = 8
#: A last dimension that is shorter than NARROW, and NARROW_RATIO times shorter than the two before
#: it, may count frames.
NARROW, NARROW_RATIO = 32, 4


def is_image(shape: Sequence[int], dtype: Any) -> bool:
    """Return whether an array in a file could be an image or a stack."""
    return np.dtype(dtype).kind in "buif" and sum(n >= MIN_IMAGE_SIDE for n in shape) >= 2


def guess_axes(shape: Sequence[int]) -> str:
    """Return the likely axes of an unlabelled array, with Q for each unknown one.

    Rows and columns come last, unless a last dimension of 1, 3 or 4 holds colours: no image is that
    narrow. If the last dimension is short enough to count frames, all axes are Q.
    """
    last = "YXS" if len(shape) > 2 and shape[-1] in (1, 3, 4) else "YX"
    if (
        last == "YX"
        and len(shape) > 2
        and shape[-1] < min(NARROW, min(shape[-3:-1]) / NARROW_RATIO)
    ):
        last = ""
    return last.rjust(len(shape), "Q")


def axis_of(name: object) -> str:
    """Return the axis that a dimension's name begins with, as in `time (s)` or `z_um`, or Q."""
    return AXIS_NAMES.get(re.split(r"[\W_]", str(name).lower())[0], "Q")


def named_axes(names: Sequence[object], shape: Sequence[int]) -> str:
    """Return the axes of dimensions with these names, guessed where the names say nothing."""
    letters = "".join(axis_of(name) for name in names)
    if "X" in letters or "Y" in letters:
        return letters
    return "".join(g if a == "Q" else a for a, g in zip(letters, guess_axes(shape), strict=True))


def pick_array(arrays: Mapping[str, Any], request: Request, notes: list[str]) -> str:
    """Return the name of the array to read as the series, which by default is the largest.

    `arrays` may hold just the shape of one that is not loaded.
    """
    names = list(arrays)
    sizes = [math.prod(getattr(each, "shape", each)) for each in arrays.values()]
    return names[request.pick_series(names, notes, sizes)]


def check_loadable(label: str, shape: Sequence[int]) -> None:
    """Raise `InputError` if an array of this shape is too large to be loaded at once."""
    if math.prod(shape) > MAX_FRAME_VOXELS:
        raise InputError(
            f"{label} claims {math.prod(shape):,} values that can only be loaded together, and "
            f"the limit is {MAX_FRAME_VOXELS:,}. Save the stack as TIFF, NPY or HDF5."
        )


def note_absent_chunks(
    stored: int, shape: Sequence[int], chunk: Sequence[int], notes: list[str]
) -> None:
    """Add a note if fewer chunks are `stored` than the array needs.

    `chunk` is the shape of one. Missing chunks are read as a fill value, without any error.
    """
    expected = math.prod(-(-size // step) for size, step in zip(shape, chunk, strict=True))
    if stored < expected:
        notes.append(
            f"Only {stored} of the array's {expected} chunks are stored. Unless the others were "
            "blank, the recording is incomplete, and frames may have blank parts."
        )


def array_source(axes: str, shape: Sequence[int], dtype: Any, fetch: Fetch, label: str) -> Source:
    """Return a source for an array, or raise `InputError` unless it can hold real images."""
    if len(shape) < 2 or np.dtype(dtype).kind not in "buif":
        raise InputError(
            f"{label} holds {np.dtype(dtype).name} values in the shape {tuple(shape)}, which is "
            "not an image. Give real numbers in two or more dimensions."
        )
    return Source(axes, tuple(int(size) for size in shape), fetch)


def read(array: Any, request: Request) -> Source:
    """Return the source for an array in memory.

    Of a lazy array, only the frames asked for are computed.
    """
    if not (hasattr(array, "shape") and hasattr(array, "dtype")):
        array = np.asarray(array)
    dims = getattr(array, "dims", None) if hasattr(array, "coords") else None
    axes = named_axes(dims, array.shape) if dims else guess_axes(array.shape)

    def fetch(key: Key) -> Any:
        part = array[key]
        return (
            np.ma.filled(part.astype(float), np.nan)
            if isinstance(part, np.ma.MaskedArray)
            else part
        )

    source = array_source(axes, array.shape, array.dtype, fetch, request.label)
    request.pick_series([""], source.notes)
    if dims:
        source.name = str(array.name or source.name)
        for dimension, name in enumerate(dims):
            if name in array.coords and array.shape[dimension] > 1:
                _use_coordinate(source, dimension, array.coords[name])
    return source


def _use_coordinate(source: Source, dimension: int, coordinate: Any) -> None:
    """Calibrate from an xarray coordinate, if it has a unit."""
    letter, values = source.axes[dimension], np.asarray(coordinate)
    unit = coordinate.attrs.get("units", coordinate.attrs.get("unit"))
    origin = f"the coordinate '{coordinate.name}'"
    if letter == "Q" and (values.dtype.kind in "mM" or time_unit(unit) or length_unit(unit)):
        letter = "O" if length_unit(unit) else "T"  # a length may be a wavelength or a depth
        source.axes = source.axes[:dimension] + letter + source.axes[dimension + 1 :]
    if letter == "T" and values.dtype.kind in "mM":
        values, unit = (values - values[0]) / np.timedelta64(1, "s"), "s"
    if letter not in "TZYX" or values.dtype.kind not in "uif":
        return
    scale = time_unit(unit) if letter == "T" else length_unit(unit)
    steps = np.diff(values.astype(float))
    if scale is None:
        source.notes.append(f"No calibration comes from {origin}: it has no known 'units'.")
    elif letter == "T":
        source.stamps = source.along(dimension, values * scale)
        source.stamps_origin = origin
    elif np.allclose(steps, steps.mean(), rtol=EVEN_WITHIN, atol=0):
        source.set_step(letter, abs(steps.mean()), scale, origin)
    else:
        raise InputError(f"The array is unevenly spaced along {origin}. Resample it evenly.")
