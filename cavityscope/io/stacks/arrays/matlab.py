"""MATLAB's MAT files. Dimensions are named in MATLAB's order, whatever the version."""

import math
from dataclasses import replace
from pathlib import Path

from cavityscope.io.stacks.arrays import any_array, hdf5, matlab_tags
from cavityscope.io.stacks.source import Damaged, Request, Source

HDF5_MARK, HDF5_MARK_AT = b"\x89HDF", 512
NUMERIC = (
    "double",
    "single",
    "logical",
    *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)),
)
#: An end of three sizes stands out if its ratio to the middle is this many times the other's.
STANDS_OUT = 2.0


def read(path: Path, request: Request) -> Source:
    """One numeric variable, by default the largest."""
    with path.open("rb") as file:
        start = file.read(HDF5_MARK_AT + len(HDF5_MARK))
    if start.startswith(HDF5_MARK) or start.endswith(HDF5_MARK):
        stored = hdf5.read(path, request, skip="#")  # MATLAB's bookkeeping; axes are reversed
        source = replace(
            stored, shape=stored.shape[::-1], fetch=lambda key: stored.fetch(key[::-1]).T
        )
    else:
        source = _variable(path, request)
    from_python = any(mark in start[:116] for mark in (b"Platform: posix", b"Platform: nt"))
    source.axes = _axes(source.shape, from_python=from_python)
    if len(source.shape) > 2 and request.axes is None and "X" in source.axes:
        sizes = " × ".join(map(str, source.shape))
        source.notes.append(
            f"The variable's dimensions, {sizes}, were read as {source.axes.replace('Q', 'T')}. "
            "Set axes if they are in another order."
        )
    return source


def _variable(path: Path, request: Request) -> Source:
    """Before version 7.3 a variable is compressed as a whole, so it is loaded as a whole."""
    import scipy.io

    listed = scipy.io.whosmat(path)
    found = {
        name: shape
        for name, shape, kind in listed
        if kind in NUMERIC and any_array.is_image(shape, float)
    }
    notes: list[str] = []
    name = any_array.pick_array(found, request, notes)
    any_array.check_whole(request.label, found[name])
    matlab_tags.check_variable(path, [each[0] for each in listed].index(name))
    array = scipy.io.loadmat(path, variable_names=[name])[name]
    if array.dtype.kind not in "buif":  # complex, in version 4
        raise Damaged("its pixels are not real numbers")
    return Source("", array.shape, array.__getitem__, notes=notes, series_count=len(found))


def _axes(shape: tuple[int, ...], *, from_python: bool) -> str:
    """MATLAB puts frames last, and Python first. Where the sizes speak against that, ask."""
    if len(shape) == 2:
        return "YX"
    if len(shape) == 4 and shape[2] in (1, 3):
        return "YXSQ"
    if len(shape) > 3:
        return "Q" * len(shape)
    first, last = (abs(math.log(max(shape[1], 1) / max(end, 1))) for end in shape[::2])
    margin = math.log(STANDS_OUT) if first and last else 0.0
    if first - last > margin:
        return "QYX" if from_python else "QQQ"
    return "QQQ" if from_python and last - first <= margin else "YXQ"
