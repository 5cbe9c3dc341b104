"""An output folder, in which a run replaces the last run's files together and touches no others.

The folder holds a listing of what was written to it, with each file's SHA-256. A file that is not
listed is the user's, and so is one that has been changed since.
"""

import errno
import hashlib
import json
import logging
import os
import re
import shutil
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Literal

from cavityscope._listing import first_few
from cavityscope.errors import InputError
from cavityscope.io.output import (
    clear_unfinished,
    locked,
    prepare_folder,
    temporary_path_in,
    write_error,
    write_file,
)
from cavityscope.io.unlisted_files import recognise

LISTING = ".cavityscope-files.json"
#: Sets of files that may share a folder. A new set replaces the earlier one of its kind.
Kind = Literal["results", "validation", "plan", "simulation", "study"]
#: These kinds both write `report.html`. The later run takes that name, and the earlier report
#: is kept under a new one.
_SHARES_REPORT_WITH = {"results": "validation", "validation": "results"}
# Other names in a listing are ignored, so that it cannot point outside its folder.
_OWN_NAME = re.compile(r"(figures/|contours/)?[^./\\:][^/\\:\0]*")
_TRIES, _PAUSE = 4, 0.1  # seconds; a virus scanner holds a new file for a moment
_log = logging.getLogger("cavityscope")


@contextmanager
def output_folder(
    path: str | os.PathLike[str] | None,
    kind: Kind,
    names: Iterable[str] = (),
    inputs: Iterable[Path] = (),
) -> Iterator["OutputFolder | None"]:
    """Yield the folder at `path`, locked against other runs, or None if there is no path.

    The other arguments are those of `OutputFolder`. Raise `InputError` if the folder is not
    writable or is in use.
    """
    if path is None:
        yield None
        return
    with locked(folder := prepare_folder(Path(path))):
        clear_unfinished(folder)
        yield OutputFolder(folder, kind, names, inputs)


class OutputFolder:
    """A folder that receives one kind of output.

    Create it before the work begins, so that a file in the way is reported early.
    """

    def __init__(
        self, path: Path, kind: Kind, names: Iterable[str] = (), inputs: Iterable[Path] = ()
    ) -> None:
        """Raise `InputError` if writing `names` would overwrite an input or a user's file.

        `names` are the files that the run is known to write, and `inputs` are those that it reads.
        """
        self.path, self._kind = path, kind
        self._inputs = list(inputs)
        self._check(list(names), self._listing())

    @contextmanager
    def replacing(self, keep: tuple[str, ...] = ()) -> Iterator[Path]:
        """Yield an empty folder, whose files replace the last run's unless the block raises.

        Earlier files whose names start with one of `keep` stay. If the new files cannot all be put
        in place, the earlier ones are restored and `InputError` is raised.
        """
        work = temporary_path_in(self.path)
        try:
            for part in (work, work / "new", work / "old"):
                part.mkdir()
            yield work / "new"
            (work / "old").stat()  # without a lock, another run may have cleared the work away
            self._commit(work, keep)
        except OSError as error:
            raise write_error(self.path, error) from error
        except InputError as error:
            raise InputError(str(error).replace(str(work / "new"), str(self.path))) from error
        finally:
            shutil.rmtree(work, ignore_errors=True)

    def _listing(self) -> dict[str, dict[str, str]]:
        """Return the SHA-256 of each file that earlier runs wrote, by kind and then by name.

        If the stored listing is absent or damaged, the files are recognised by their contents.
        """
        try:
            stored = json.loads((self.path / LISTING).read_bytes())
            listing = {
                kind: {name: str(files[name]) for name in files if _OWN_NAME.fullmatch(name)}
                for kind, files in stored.items()
            }
        except (OSError, ValueError, TypeError, AttributeError, RecursionError):
            listing = {}
        for kind in {self._kind, _SHARES_REPORT_WITH.get(self._kind, self._kind)} - set(listing):
            listing[kind] = {name: _digest(self.path / name) for name in recognise(self.path, kind)}
        return listing

    def _is_input(self, path: Path) -> bool:
        return any(file.exists() and path.exists() and path.samefile(file) for file in self._inputs)

    def _check(self, names: list[str], listing: dict[str, dict[str, str]]) -> list[str]:
        """Return those of `names` that the user has edited, which must be kept under a new name.

        Raise `InputError` if one is an input, is not ours, is an edited export in a subfolder, or
        is held open by another program.
        """
        written = listing.get(_SHARES_REPORT_WITH.get(self._kind, ""), {}) | listing[self._kind]
        known, changed = {(name.casefold(), digest) for name, digest in written.items()}, []
        for name in names:
            path = self.path / name
            if self._is_input(path):
                raise InputError(
                    f"{path} is an input and would be overwritten. Choose another --out."
                )
            if not os.path.lexists(path):
                continue
            if (name.casefold(), _digest(path)) not in known:
                # Other documents link to an exported figure, so a changed one keeps its name.
                if name not in written or "/" in name or not path.is_file():
                    why = "has been changed" if name in written else "is not cavityscope's"
                    raise InputError(
                        f"{path} {why}, and would be overwritten. Move it away, or choose "
                        "another --out."
                    )
                changed.append(name)
            _move(path, path)  # Windows refuses even this while a spreadsheet holds the file
        return changed

    def _backup_path(self, name: str, word: str) -> Path:
        """Return an unused path like `report.WORD-1.html`, under which to keep the file `name`."""
        path = self.path / name
        places = (path.with_stem(f"{path.stem}.{word}-{number}") for number in count(1))
        return next(place for place in places if not os.path.lexists(place))

    def _commit(self, work: Path, keep: tuple[str, ...]) -> None:
        """Move the files in `work/new` into the folder, and the last run's files out of it.

        Files that the user has edited are kept. The listing is updated, and a warning names the
        files that were removed, renamed or left.
        """
        files = sorted(path for path in (work / "new").rglob("*") if path.is_file())
        new = {path.relative_to(work / "new").as_posix(): _digest(path) for path in files}
        listing = self._listing()
        earlier = {
            name: digest
            for name, digest in listing[self._kind].items()
            if name not in new and (self.path / name).is_file()
        }
        removable = [
            n for n in earlier if not (n.startswith(keep) or self._is_input(self.path / n))
        ]
        stale = [n for n in removable if "/" not in n or _digest(self.path / n) == earlier[n]]
        edited = {
            name: self._backup_path(name, "edited") for name in self._check([*new, *stale], listing)
        }
        renamed, other_kind = dict(edited), _SHARES_REPORT_WITH.get(self._kind, "")
        for name in listing.get(other_kind, {}).keys() & new.keys():
            digest = listing[other_kind].pop(name)
            if name not in renamed:
                renamed[name] = self._backup_path(name, other_kind)
                listing[other_kind][renamed[name].name] = digest
        listing[self._kind] = {n: d for n, d in earlier.items() if n not in stale} | new
        write_file(work / "new" / LISTING, json.dumps(listing, indent=1, sort_keys=True) + "\n")
        for folder in {(self.path / name).parent for name in new}:
            folder.mkdir(exist_ok=True)
        # The old files leave before any new one arrives, and the listing leaves last and arrives
        # first. So even after a kill, the folder holds only one run's files, and all are listed.
        leaving = enumerate([*stale, *new, LISTING])
        _move_all(
            [
                (self.path / name, renamed.get(name, work / "old" / str(index)))
                for index, name in leaving
            ],
            [(work / "new" / name, self.path / name) for name in [LISTING, *new]],
        )
        for folder in {(self.path / name).parent for name in stale} - {self.path}:
            with suppress(OSError):
                folder.rmdir()
        for names, outcome in (
            ([name for name in stale if name not in renamed], "removed"),
            ([path.name for path in edited.values()], "set aside, as you have changed them"),
            ([name for name in removable if name not in stale], "left, as you have changed them"),
        ):
            if names:
                shown = first_few(names, 3)
                _log.warning(
                    "Files of an earlier run in %s were %s: %s.", self.path, outcome, shown
                )


def _digest(path: Path) -> str:
    """Return a file's SHA-256 in hexadecimal, or "" if the path is not a file."""
    if not path.is_file():
        return ""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise write_error(path, error) from error


def _move_all(leaving: list[tuple[Path, Path]], coming: list[tuple[Path, Path]]) -> None:
    """Carry out the (source, target) moves in order, and undo them all if one fails.

    A source in `leaving` that does not exist is skipped.
    """
    done = []
    try:
        for source, target in leaving:
            if os.path.lexists(source):
                _move(source, target)
                done.append((source, target))
        for source, target in coming:
            _move(source, target, named=target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            with suppress(InputError):
                _move(target, source)
        raise


def _move(source: Path, target: Path, named: Path | None = None) -> None:
    """Move a file, and retry briefly if permission is denied.

    A failure raises `InputError`, whose message names `named`, or by default the source.
    """
    for tries_left in reversed(range(_TRIES)):
        try:
            try:
                source.replace(target)
            except OSError as error:
                if error.errno != errno.EXDEV:
                    raise
                shutil.move(source, target)  # a subfolder that is a link to another drive
            return
        except OSError as error:
            if not (tries_left and isinstance(error, PermissionError)):
                raise write_error(named or source, error) from error
        time.sleep(_PAUSE)
