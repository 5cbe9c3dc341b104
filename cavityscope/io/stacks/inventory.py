"""Find the stacks in a folder: files, series within them, and sequences of numbered images."""

import glob
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path

from cavityscope.errors import InputError
from cavityscope.io.stacks import formats
from cavityscope.io.stacks.calibration import UserCalibration
from cavityscope.io.stacks.refusals import as_input_error
from cavityscope.io.stacks.sequences import folder, numbering
from cavityscope.io.stacks.source import Request, Source, UnknownAxes
from cavityscope.io.stacks.stack import Stack

#: The depth to which folders are searched. It is enough for day/specimen/position, and ends any
#: loop of symbolic links.
MAX_DEPTH = 3


@dataclass(frozen=True)
class Entry:
    """One stack that was found, already closed.

    If its axes are unknown, `stack` is None and `axes_message` asks the user for them.
    """

    name: str
    path: Path
    series: int | None
    stack: Stack | None
    files: tuple[Path, ...]
    stage_um: dict[str, float] = field(default_factory=dict)
    axes_message: str = ""


def take_inventory(root: Path) -> tuple[list[Entry], list[str]]:
    """Return the stacks in and below `root`, and a message for each that cannot be read.

    The stacks are in natural order, in which `img_2` comes before `img_10`.
    """
    entries: dict[object, Entry] = {}
    refusals: list[str] = []
    for path, series in _candidates(root, MAX_DEPTH, refusals):
        for entry in _entries(path, series, refusals):
            # Every file of an OME set gives the same series again.
            entries.setdefault((frozenset(entry.files), entry.series), entry)
    return list(entries.values()), list(dict.fromkeys(refusals))


def _peek(path: Path, series: int | None = None) -> Source:
    """Return the source at `path` with its files closed again, for the sake of its metadata."""
    with as_input_error(str(path)), ExitStack() as resources:
        return formats.open_source(path, Request(str(path), None, None, series, resources))


def _candidates(place: Path, depth: int, refusals: list[str]) -> Iterator[tuple[Path, int | None]]:
    """Yield each path that may be a stack, with its series if only one of them is meant."""
    if formats.reader_of(place):
        yield place, None
        return
    try:
        children = sorted(place.iterdir(), key=numbering.natural)
    except OSError as error:
        refusals.append(f"{place} cannot be listed: {error.strerror}.")
        return
    refusals += [f"{path} {why}" for path, why in folder.unread_among(children).items()]
    for family in folder.sequences(folder.members(children)):
        if len(family) > 1 and (address := _path_for_family(family)):
            yield address
        else:
            yield from ((path, None) for path in family)
    for child in children:
        hidden = child.name.startswith((".", "__MACOSX"))
        if depth and child.is_dir() and not hidden and not formats.reader_of(child):
            yield from _candidates(child, depth - 1, refusals)


def _path_for_family(family: list[Path]) -> tuple[Path, int | None] | None:
    """Return the path and series that open all the files of `family` as one stack, or None.

    The path is a folder, a glob, or the first file of an OME set.
    """
    names = [path.name for path in family]
    prefix = "".join(
        c for c, *_ in takewhile(lambda at: len(set(at)) == 1, zip(*names, strict=False))
    )
    place, wanted = family[0].parent, {path.absolute() for path in family}
    with suppress(InputError):
        first = _peek(family[0])
        if wanted <= set(first.files) and first.own_series is None:  # an OME set
            return family[0], None
        if first.own_series or len(first.files) > 1:
            return None
    pattern = place / f"{glob.escape(prefix.rstrip('0123456789'))}*"
    alone = len(folder.members(list(place.iterdir()))) == len(family)
    for path in [place] if alone else [pattern, place]:
        with suppress(InputError):
            count = _peek(path).series_count
            for series in range(count) if count > 1 else [None]:
                if wanted <= set(_peek(path, series).files):
                    return path, series
    return None


def _entries(path: Path, only: int | None, refusals: list[str]) -> Iterator[Entry]:
    """Yield an entry for each series at `path`, or for the series `only`.

    The messages for those that cannot be read are appended to `refusals`.
    """
    try:
        source = _peek(path, only)
    except InputError as error:
        refusals.append(str(error))
        return
    several = only is None and source.series_count > 1
    for series in (source.own_series or range(source.series_count)) if several else [only]:
        try:
            yield _entry(path, series)
        except InputError as error:
            refusals.append(str(error))


def _entry(path: Path, series: int | None) -> Entry:
    with as_input_error(str(path)), ExitStack() as resources:
        request = Request(str(path), None, None, series, resources)
        source = formats.open_source(path, request)
        source.notes = [note for note in source.notes if not note.startswith("Series ")]
        try:
            stack, axes_message = Stack(source, request, UserCalibration()), ""
        except UnknownAxes as error:
            stack, axes_message = None, str(error)
    name = source.name
    if not path.exists():  # a glob, in a folder with other stacks
        name = path.name.removesuffix("*").strip("_-. ") or name
    name += "" if series is None else f"-{series}"
    return Entry(name, path, series, stack, source.files, source.stage_um, axes_message)
