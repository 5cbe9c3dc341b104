"""Find the logs in a folder of stacks, and match each log to its stack."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from cavityscope.errors import InputError
from cavityscope.io.stacks.inventory import MAX_DEPTH, Entry
from cavityscope.io.tables.columns import Sheet, sheets_of
from cavityscope.io.tables.logs import Log, log_request, read_log

_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".log", ".lvm", ".xlsx")
_LOG_WORDS = {"log", "pressure", "pressures", "gauge", "pump", "stage", "lvm"}
_MOST_BYTES = 2**26  # reading a larger file would keep the user waiting for a draft


@dataclass(frozen=True)
class FoundLog:
    """A log file, and the stack to which it seems to belong."""

    path: Path
    #: The index of its stack among the entries, or None if no single stack matches.
    owner: int | None
    #: Whether the match rests only on a number in both names.
    by_number: bool = False
    #: None if it has no owner, or if it cannot be read, in which case `problem` says why.
    log: Log | None = None
    problem: str = ""


def find_logs(root: Path, entries: Sequence[Entry], names: Sequence[str]) -> list[FoundLog]:
    """Return the logs under `root`, each with the stack to which it belongs.

    `names` holds the cavity's name for each of the `entries`. A log that serves several cavities is
    listed once for each.
    """
    found = []
    own_files = {file.absolute() for entry in entries for file in entry.files}
    for path in _tables(root, MAX_DEPTH):
        cavities = None if path.absolute() in own_files else _cavities_in(path)
        if cavities is None:
            continue
        owners: list[tuple[int | None, bool]]
        owners = [(index, False) for index, name in enumerate(names) if name in cavities]
        for owner, by_number in owners or [_owner(path, entries)]:
            try:
                log = None if owner is None else read_log(str(path), names[owner])
                found.append(FoundLog(path, owner, by_number, log))
            except InputError as error:
                found.append(FoundLog(path, owner, by_number, problem=str(error)))
    return found


def _tables(folder: Path, depth: int) -> Iterator[Path]:
    """Yield the files that may be logs, by suffix and size, down to `depth` subfolders."""
    try:
        children = [path for path in sorted(folder.iterdir()) if path.name[0] not in ".~"]
        files = [path for path in children if path.suffix.lower() in _SUFFIXES and path.is_file()]
        yield from (path for path in files if path.stat().st_size < _MOST_BYTES)
        inner = [path for path in children if depth and path.is_dir()]
    except OSError:
        return
    for path in inner:
        if not path.name.endswith(".zarr") and path.name not in ("figures", "__MACOSX"):
            yield from _tables(path, depth - 1)


def _cavities_in(path: Path) -> set[str] | None:
    """Return the names that may be cavities in a log: those of its sheets and its cavity column.

    Return None if the file does not seem to be a log.
    """
    request = log_request()
    is_named_as_log = bool(_LOG_WORDS & set(_words(path.name)))
    try:
        found = sheets_of(path, request)
        sheet = Sheet.of(found[0], request)
    except InputError:
        return set() if is_named_as_log else None
    has_readings = any(map(sheet.role, ("pressure_kpa", "stage_z_um", "volume_nl")))
    if sheet.role("a_v_um") or not (is_named_as_log or has_readings):
        return None
    columns = [
        sheet.cells.column(index) for index, role in sheet.roles.items() if role.name == "cavity"
    ]
    return {cells.sheet for cells in found}.union(*columns)


def _words(name: str) -> list[str]:
    """Return a name's runs of letters and of digits, without case or leading zeros.

    The words of "cavity-1" are then found in "Cavity01_log", and not in "cavity-10".
    """
    return [w.lstrip("0") or "0" for w in re.findall(r"\d+|[^\W\d_]+", name.casefold())]


def _owner(path: Path, entries: Sequence[Entry]) -> tuple[int | None, bool]:
    """Return the index of a log's stack, or None, and whether only a number matched them.

    Three rules are tried in turn: the stack's name is part of the log's; the stack is the only one
    under the log's folder; both names hold the same numbers. A tie gives None.
    """
    words, folder = _words(path.stem), path.absolute().parent
    stack_paths = [entry.path.absolute() for entry in entries]
    shared_depths = [
        len(Path(os.path.commonpath([folder, stack_path])).parts) for stack_path in stack_paths
    ]
    numbers = [word for word in words if word.isdigit()]
    named, numbered = {}, {}
    for index, entry in enumerate(entries):
        own = _words(entry.name)
        if own and any(words[start : start + len(own)] == own for start in range(len(words))):
            named[index] = (len(own), shared_depths[index])
        if numbers and numbers == [word for word in own if word.isdigit()]:
            numbered[index] = (shared_depths[index], 0)
    beside = {
        index: (0, 0)
        for index, stack_path in enumerate(stack_paths)
        if stack_path.is_relative_to(folder)
    }
    # Even a folder's only stack does not own a log whose name has another number.
    is_only_stack = len(beside) == 1 and (numbered.keys() >= beside.keys() or not numbers)
    for scores in (named, beside if is_only_stack else {}, numbered):
        best = [index for index, score in scores.items() if score == max(scores.values())]
        if best:
            return (best[0] if len(best) == 1 else None), scores is numbered
    return None, False
