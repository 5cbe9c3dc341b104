"""Write files atomically, so that a reader finds the whole old file or the whole new one."""

import errno
import logging
import os
import re
import secrets
import shutil
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from cavityscope.errors import InputError

_PARTIAL = ".cavityscope-partial"
_LOCK = ".cavityscope-lock"
_LOCK_SECONDS = 0.5  # the workers of a run that was just killed take a moment to follow it
_log = logging.getLogger("cavityscope")
_RESERVED = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)  # device names on Windows


def write_error(path: Path, error: OSError) -> InputError:
    """Return the `InputError` for a failure to write `path`, with a remedy that suits the cause."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        remedy = "Free some space and run again, or choose another output folder."
    elif error.errno in (errno.EEXIST, errno.ENOTDIR, errno.EISDIR):
        remedy = "Move what is in its way, or choose another output folder."
    elif isinstance(error, PermissionError) and os.path.isfile(path):  # noqa: PTH113 (never raises)
        remedy = "If another program has it open, close it there. Or choose another output folder."
    else:
        remedy = "Choose an output folder that you can write to."
    return InputError(f"{path} cannot be written: {error.strerror or error}. {remedy}")


def temporary_path_in(folder: Path) -> Path:
    """Return a new temporary path in `folder`, which `clear_unfinished` removes if it is left."""
    return folder / f".{secrets.token_hex(6)}{_PARTIAL}"


def prepare_folder(folder: str | Path) -> Path:
    """Create the output folder and return it, or raise `InputError` if it is not writable.

    Call it before any long work, so that the failure comes early.
    """
    path = Path(folder)
    try:
        path.mkdir(parents=True, exist_ok=True)
        # On Windows, `tempfile` mistakes a denied write for a name in use, and retries for ever.
        (probe := temporary_path_in(path)).write_bytes(b"0")
        probe.unlink(missing_ok=True)
    except OSError as error:
        raise write_error(path, error) from error
    return path


def clear_unfinished(folder: Path) -> None:
    """Remove what a killed run left unfinished in `folder`. Call it only under the lock."""
    for leftover in folder.glob(f".*{_PARTIAL}"):
        with suppress(OSError):
            if leftover.is_dir():
                shutil.rmtree(leftover)
            else:
                leftover.unlink()


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other runs out of `folder`, or raise `InputError` if one is in it.

    The operating system holds the lock, and releases it if the process is killed.
    """
    import filelock

    path = folder / _LOCK
    lock = filelock.FileLock(path)
    try:
        lock.acquire(timeout=_LOCK_SECONDS)
    except filelock.Timeout:
        raise InputError(
            f"{folder} is in use by another run of cavityscope. Wait until that has finished, or "
            "choose another --out."
        ) from None
    except (OSError, NotImplementedError):  # some network drives have no locks
        _log.warning("%s cannot be locked. Start no second run in it until this one ends.", folder)
    try:
        yield
    finally:
        with suppress(OSError):  # Windows refuses, and there filelock removes the file
            path.unlink()
        lock.release()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to, which replaces `path` unless the block raises.

    An `OSError` is raised as an `InputError`.
    """
    partial = temporary_path_in(path.parent)
    try:
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        partial.replace(path)
    except OSError as error:
        raise write_error(path, error) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def write_files(contents: Mapping[Path, str | bytes]) -> None:
    """Write files that belong together: none is replaced until all are written. Text is UTF-8."""
    with ExitStack() as staged:
        for path, content in contents.items():
            data = content.encode(errors="replace") if isinstance(content, str) else content
            with staged.enter_context(replacing(path)).open("wb") as stream:
                stream.write(data)
                stream.flush()
                os.fsync(stream.fileno())  # a network drive may report only now that it is full


def write_file(path: Path, content: str | bytes) -> None:
    """Write one file atomically, or raise `InputError`. Text is written as UTF-8."""
    write_files({path: content})


def file_name(text: str) -> str:
    """Return a name that is safe on every file system and stays inside its folder."""
    name = re.sub(r"[^\w-]+", "_", unicodedata.normalize("NFC", text)).strip("_-")[:60] or "unnamed"
    return f"{name}_" if _RESERVED.fullmatch(name) else name
