"""MATLAB's MAT files. Dimensions are named in MATLAB's order, whatever the version."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from cavityscope.errors import InputError
from cavityscope.io.stacks.arrays import any_array, hdf5, matlab_structs, matlab_tags
from cavityscope.io.stacks.refusals import listing, require
from cavityscope.io.stacks.source import Damaged, Request, Source

HDF5_MARK, HDF5_MARK_AT = b"\x89HDF", 512
NUMERIC = (
    "double",
    "single",
    "logical",
    *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)),
)
#: Of three sizes, the first or last stands out as the number of frames if its ratio to the middle
#: size is this many times the other's.
STANDS_OUT = 2.0


def read(path: Path, request: Request) -> Source:
    """Return the source for one numeric variable, or for the images in a struct or cell.

    The default is the largest.
    """
    with path.open("rb") as file:
        start = file.read(HDF5_MARK_AT + len(HDF5_MARK))
    notes: list[str] = []
    is_hdf5 = start.startswith(HDF5_MARK) or start.endswith(HDF5_MARK)
    found = _datasets(path, request) if is_hdf5 else _variables(path, request, notes)
    name = any_array.pick_array(found, request, notes)
    chosen = found[name]
    if isinstance(chosen, matlab_structs.Frames):
        source = chosen.source()
    else:
        source = (
            _reversed(chosen, path, request) if is_hdf5 else _loaded(name, chosen, path, request)
        )
        _name_axes(source, start, request)
    source.notes[:0], source.series_count = notes, len(found)
    return source


def _name_axes(source: Source, start: bytes, request: Request) -> None:
    """Set the source's axes from its shape and the file's first bytes, and add a note on them."""
    from_python = any(mark in start[:116] for mark in (b"Platform: posix", b"Platform: nt"))
    source.axes = _axes(source.shape, from_python=from_python)
    if len(source.shape) > 2 and request.axes is None and "X" in source.axes:
        sizes = " × ".join(map(str, source.shape))
        source.notes.append(
            f"The variable's dimensions, {sizes}, were read as {source.axes.replace('Q', 'T')}. "
            "Set axes if they are in another order."
        )


def _datasets(path: Path, request: Request) -> dict[str, Any]:
    """Return the possible images in a version 7.3 file, which is HDF5, by name.

    Names that begin with # are MATLAB's bookkeeping, and are left out.
    """
    file = hdf5.opened(path, request)
    plain = {name: data for name, data in hdf5.datasets(file).items() if not name.startswith("#")}
    return plain | matlab_structs.in_hdf5(file, require("h5py", "hdf5", request.label))


def _reversed(data: Any, path: Path, request: Request) -> Source:
    """Return the source for a version 7.3 dataset, with its dimensions back in MATLAB's order."""
    stored = hdf5.from_dataset(data, path, request)
    return replace(stored, shape=stored.shape[::-1], fetch=lambda key: stored.fetch(key[::-1]).T)


def _variables(path: Path, request: Request, notes: list[str]) -> dict[str, Any]:
    """Return the possible images in a file older than version 7.3, by name.

    A numeric variable is represented by its shape alone. Structs and cells are loaded, and the
    arrays or `Frames` in them are returned.
    """
    import scipy.io

    listed = scipy.io.whosmat(path)
    found: dict[str, Any] = {
        name: shape
        for name, shape, kind in listed
        if kind in NUMERIC and any_array.is_image(shape, float)
    }
    unreadable = []
    for name in (name for name, _, kind in listed if kind in ("struct", "cell")):
        try:
            found |= matlab_structs.in_loaded(name, _load(path, name, nested=True))
        except Exception:  # the other variables may be all that is wanted
            unreadable.append(name)
    trouble = f"structs or cells that are cut short, damaged or not numeric: {listing(unreadable)}"
    remedy = "Save any images in them as one array, as with cat(3, mov.cdata)."
    if unreadable and not found:
        raise InputError(f"{request.label} has only {trouble}. {remedy}")
    if unreadable:
        notes.append(f"The file also has {trouble}. {remedy}")
    return found


def _load(path: Path, name: str, *, nested: bool = False) -> Any:
    """Check one variable and return its value, which is a struct or cell if `nested`.

    Before version 7.3 a variable is compressed as a whole, so it is loaded as a whole.
    """
    import scipy.io

    position = [each[0] for each in scipy.io.whosmat(path)].index(name)
    matlab_tags.check_variable(path, position, nested=nested)
    return scipy.io.loadmat(path, variable_names=[name])[name]


def _loaded(name: str, array: Any, path: Path, request: Request) -> Source:
    """Return a source, as yet without axes, for `array`. If that is only a shape, load it first."""
    if isinstance(array, tuple):
        any_array.check_loadable(request.label, array)
        array = _load(path, name)
    if array.dtype.kind not in "buif":  # complex, in version 4
        raise Damaged("its pixels are not real numbers")
    return Source("", array.shape, array.__getitem__)


def _axes(shape: tuple[int, ...], *, from_python: bool) -> str:
    """Return the likely axes of a variable of this shape.

    MATLAB puts frames last, and Python puts them first. If the sizes contradict the writer's habit,
    all axes are Q, so that the user is asked.
    """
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
