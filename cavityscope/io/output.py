"""Write files so that a reader finds the old one or the new one, never a part."""

import errno
import os
import re
import secrets
import tempfile
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from cavityscope.errors import InputError

_PARTIAL = ".cavityscope-partial"
_RESERVED = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)  # device names on Windows


def _refusal(path: Path, error: OSError) -> InputError:
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        remedy = "Free some space and run again, or choose another output folder."
    elif error.errno in (errno.EEXIST, errno.ENOTDIR, errno.EISDIR):
        remedy = "Move what is in its way, or choose another output folder."
    else:
        remedy = "Choose an output folder that you can write to."
    return InputError(f"{path} cannot be written: {error.strerror or error}. {remedy}")


def prepare_folder(folder: str | Path) -> Path:
    """Make the output folder and prove it writable, before any long work."""
    path = Path(folder)
    try:
        path.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=path) as probe:
            probe.write(b"0")
        for leftover in path.glob(f".*{_PARTIAL}"):
            leftover.unlink(missing_ok=True)
    except OSError as error:
        raise _refusal(path, error) from error
    return path


def protect(inputs: Iterable[Path], outputs: Iterable[Path]) -> None:
    """Refuse outputs that would replace an input."""
    targets = {path.resolve() for path in outputs}
    for path in inputs:
        if path.resolve() in targets:
            raise InputError(f"{path} is an input and would be overwritten. Choose another --out.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path to write to, which becomes `path` if the block ends well."""
    partial = path.with_name(f".{secrets.token_hex(6)}{_PARTIAL}")
    try:
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        partial.replace(path)
    except OSError as error:
        raise _refusal(path, error) from error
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
                os.fsync(stream.fileno())  # a network drive tells only now that it is full


def write_file(path: Path, content: str | bytes) -> None:
    write_files({path: content})


def file_name(text: str) -> str:
    """A name that is safe on every file system and stays inside its folder."""
    name = re.sub(r"[^\w-]+", "_", unicodedata.normalize("NFC", text)).strip("_-")[:60] or "unnamed"
    return f"{name}_" if _RESERVED.fullmatch(name) else name
