"""Hand each input to its reader, which is imported only then."""

import importlib
import os
from pathlib import Path
from typing import Any

from cavityscope.errors import InputError
from cavityscope.io.stacks.source import Request, Source

#: The module that reads each format.
_MODULES = {
    "tiff": "tiff.plain_tiff",
    "picture": "images.png_jpeg",
    "folder": "images.folder",
    "video": "video.decoding",
    "arrays": "arrays.any_array",
    "ngff": "arrays.ome_zarr",
    **{name: f"arrays.{name}" for name in ("hdf5", "matlab", "npy")},
    **{name: f"vendors.{name}" for name in ("cine", "mraw", "nikon", "zeiss", "leica")},
}
#: The format of each suffix.
READERS = {
    suffix: name
    for name, suffixes in {
        "tiff": ".tif .tiff .btf .tf2 .tf8 .lsm .stk",
        "picture": ".png .bmp .jpg .jpeg .gif .pgm .ppm .webp",
        "video": ".avi .mp4 .mov .m4v .mkv .webm .wmv .mpg .mpeg",
        "cine": ".cine",
        "mraw": ".mraw .cih .cihx",
        "nikon": ".nd2",
        "zeiss": ".czi",
        "leica": ".lif",
        "hdf5": ".h5 .hdf5 .hdf .he5",
        "matlab": ".mat",
        "npy": ".npy .npz",
    }.items()
    for suffix in suffixes.split()
}
#: A file's first bytes win over its suffix, which users and cameras sometimes get wrong.
SIGNATURES = {
    "tiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "picture": (b"\x89PNG", b"\xff\xd8\xff", b"GIF8"),
}
ZARR_MARKERS = ("zarr.json", ".zgroup", ".zarray")


def reader_of(path: Path) -> str | None:
    """The format of `path`, judged by its name, or None for a stray."""
    if path.name.startswith("."):
        return None
    if path.is_dir():
        return "ngff" if any((path / name).is_file() for name in ZARR_MARKERS) else None
    return READERS.get(path.suffix.lower())


def stack_name(path: Path) -> str:
    """A file's name without `.tif`, `.ome.tif` and the like."""
    name = path.absolute().stem
    return name[: -len(".ome")] if name.lower().endswith(".ome") else name


def _module(name: str) -> Any:
    return importlib.import_module(f"{__package__}.{_MODULES[name]}")


def open_source(source: Any, request: Request) -> Source:
    """The source behind a file, folder, glob or array."""
    if not isinstance(source, str | os.PathLike):
        return _module("arrays").read(source, request)
    if not request.label.strip():
        raise InputError("The stack's path is empty. Name a file, a folder or a glob.")
    path = Path(source).expanduser()
    if path.is_file() or (path.is_dir() and reader_of(path)):
        return open_file(path, request)
    return _module("folder").read(path, request)


def open_file(path: Path, request: Request) -> Source:
    """The source in one file or Zarr folder."""
    source: Source = _module("ngff" if path.is_dir() else _sniffed(path, request)).read(
        path, request
    )
    source.name = stack_name(path)
    source.files = tuple(dict.fromkeys(file.absolute() for file in source.files or [path]))
    return source


def _sniffed(path: Path, request: Request) -> str:
    with path.open("rb") as file:
        start = file.read(8)
    if not start:
        raise InputError(f"{request.label} is empty (0 bytes). Save or copy it again.")
    named = READERS.get(path.suffix.lower())
    signed = next((name for name, marks in SIGNATURES.items() if start.startswith(marks)), None)
    reader = named if named == "mraw" else signed or named  # raw pixels can begin with anything
    if reader is None:
        raise InputError(
            f"{request.label} is not in a format that is read here. "
            f"Export it as TIFF, or as one of: {' '.join(READERS)} .zarr."
        )
    return reader
