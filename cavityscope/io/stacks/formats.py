"""Recognise an input's format and call its reader, which is imported only when it is needed."""

import importlib
import os
from pathlib import Path
from typing import Any

from cavityscope.errors import InputError
from cavityscope.io.stacks import unread
from cavityscope.io.stacks.images import orientation
from cavityscope.io.stacks.source import Request, Source

#: The module that reads each format.
_MODULES = {
    "tiff": "tiff.plain_tiff",
    "dng": "tiff.plain_tiff",
    "ndtiff": "tiff.ndtiff",
    "picture": "images.png_jpeg",
    "folder": "sequences.folder",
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
        "dng": ".dng",
        "picture": ".png .bmp .jpg .jpeg .gif .pgm .ppm .pnm .webp",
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
#: The files that make a folder one recording.
MARKERS = {
    "ngff": ("zarr.json", ".zgroup", ".zarray"),
    "ndtiff": ("NDTiff.index", "Full resolution/NDTiff.index"),
}


def reader_of(path: Path) -> str | None:
    """Return the format of `path`, judged by its name, or None if it is no stack."""
    if path.name.startswith("."):
        return None
    if path.is_dir():
        marked = (
            kind for kind, names in MARKERS.items() if any((path / n).is_file() for n in names)
        )
        return next(marked, None)
    return READERS.get(path.suffix.lower())


def stack_name(path: Path) -> str:
    """Return a file's name without `.tif`, `.ome.tif` and the like."""
    name = path.absolute().stem
    return name[: -len(".ome")] if name.lower().endswith(".ome") else name


def _module(name: str) -> Any:
    return importlib.import_module(f"{__package__}.{_MODULES[name]}")


def open_source(source: Any, request: Request) -> Source:
    """Return the source behind a file, folder, glob or array."""
    if not isinstance(source, str | os.PathLike):
        return _module("arrays").read(source, request)
    if not request.label.strip():
        raise InputError("The stack's path is empty. Name a file, a folder or a glob.")
    path = Path(source).expanduser()
    if path.is_file() or (path.is_dir() and (reader_of(path) or unread.by_name(path))):
        return open_file(path, request)
    return _module("folder").read(path, request)


def open_file(path: Path, request: Request) -> Source:
    """Return the source in one file, or in a folder that is one recording."""
    source: Source = _module(_detect_format(path, request)).read(path, request)
    orientation.apply(source)
    source.name = stack_name(path)
    source.files = tuple(dict.fromkeys(file.absolute() for file in source.files or [path]))
    return source


def _detect_format(path: Path, request: Request) -> str:
    """Return the format of `path`, judged by its name and its first bytes.

    Raises `InputError` if the file is empty or in an unsupported format.
    """
    by_suffix = reader_of(path) if path.is_dir() else READERS.get(path.suffix.lower())
    if path.name in MARKERS["ndtiff"]:
        return "ndtiff"
    if path.is_dir() and by_suffix:
        return by_suffix
    if refusal := unread.by_name(path):  # several of these are TIFF files that hold a preview
        raise InputError(f"{request.label} {refusal}")
    with path.open("rb") as file:
        start = file.read(unread.HEAD_BYTES)
    if not start:
        raise InputError(f"{request.label} is empty (0 bytes). Save or copy it again.")
    by_signature = next(
        (name for name, marks in SIGNATURES.items() if start.startswith(marks)), None
    )
    reader = (
        by_suffix if by_suffix == "mraw" else by_signature or by_suffix
    )  # raw pixels can begin with anything
    refusal = None if reader else unread.by_name(path, unread.OTHERS)
    if by_suffix not in ("mraw", "npy"):  # an NPZ file is an archive
        refusal = refusal or unread.by_content(start)
    if refusal:
        raise InputError(f"{request.label} {refusal}")
    if reader is None:
        raise InputError(
            f"{request.label} is not in a format that cavityscope reads. "
            f"Export it as TIFF, or as one of: {' '.join(READERS)} .zarr."
        )
    return reader
