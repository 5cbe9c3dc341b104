"""Find the logs in a folder of stacks, and tell whose each is."""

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
_SAYS_LOG = {"log", "pressure", "pressures", "gauge", "pump", "stage", "lvm"}
_MOST_BYTES = 2**26  # reading a larger file would keep the user waiting for a draft


@dataclass(frozen=True)
class FoundLog:
    path: Path
    #: The place of its stack among the entries, and whether only a number links them.
    owner: int | None
    by_number: bool = False
    #: None if it is not read as it is, and `problem` says why.
    log: Log | None = None
    problem: str = ""


def find_logs(root: Path, entries: Sequence[Entry], names: Sequence[str]) -> list[FoundLog]:
    """Return the logs that belong to each cavity. A log that serves several is listed for each."""
    found = []
    own_files = {file.absolute() for entry in entries for file in entry.files}
    for path in _tables(root, MAX_DEPTH):
        cavities = None if path.absolute() in own_files else _cavities_in(path)
        if cavities is None:
            continue
        owners: list[tuple[int | None, bool]]
        owners = [(at, False) for at, name in enumerate(names) if name in cavities]
        for owner, by_number in owners or [_owner(path, entries)]:
            try:
                log = None if owner is None else read_log(str(path), names[owner])
                found.append(FoundLog(path, owner, by_number, log))
            except InputError as error:
                found.append(FoundLog(path, owner, by_number, problem=str(error)))
    return found


def _tables(folder: Path, depth: int) -> Iterator[Path]:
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
    """Return the names of a log's sheets and of its rows' cavities, or None if the file
    is no log.
    """
    request = log_request()
    says_so = bool(_SAYS_LOG & set(_words(path.name)))
    try:
        found = sheets_of(path, request)
        sheet = Sheet.of(found[0], request)
    except InputError:
        return set() if says_so else None
    has_readings = any(map(sheet.role, ("pressure_kpa", "stage_z_um", "volume_nl")))
    if sheet.role("a_v_um") or not (says_so or has_readings):
        return None
    columns = [sheet.cells.column(at) for at, role in sheet.roles.items() if role.name == "cavity"]
    return {cells.sheet for cells in found}.union(*columns)


def _words(name: str) -> list[str]:
    """Letters and numbers apart, so that cavity-1 is in Cavity01_log and not in cavity-10."""
    return [w.lstrip("0") or "0" for w in re.findall(r"\d+|[^\W\d_]+", name.casefold())]


def _owner(path: Path, entries: Sequence[Entry]) -> tuple[int | None, bool]:
    """Return the stack to which a log belongs.

    It is found by its name in the log's name, else by a folder that only they share, else by
    number.
    """
    words, folder = _words(path.stem), path.absolute().parent
    homes = [entry.path.absolute() for entry in entries]
    shared = [len(Path(os.path.commonpath([folder, home])).parts) for home in homes]
    numbers = [word for word in words if word.isdigit()]
    named, numbered = {}, {}
    for at, entry in enumerate(entries):
        own = _words(entry.name)
        if own and any(words[start : start + len(own)] == own for start in range(len(words))):
            named[at] = (len(own), shared[at])
        if numbers and numbers == [word for word in own if word.isdigit()]:
            numbered[at] = (shared[at], 0)
    beside = {at: (0, 0) for at, home in enumerate(homes) if home.is_relative_to(folder)}
    # A lone stack is not the owner of a log that bears another number.
    is_lone = len(beside) == 1 and (numbered.keys() >= beside.keys() or not numbers)
    for merits in (named, beside if is_lone else {}, numbered):
        best = [at for at, merit in merits.items() if merit == max(merits.values())]
        if best:
            return (best[0] if len(best) == 1 else None), merits is numbered
    return None, False
