"""Tell whether an input is the one that was read before."""

import hashlib
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cavityscope.errors import InputError

# Hashing a whole stack would take longer than measuring it, so large inputs are sampled.
_BLOCK, _BLOCKS = 2**16, 64


def identify(label: str, files: Sequence[Path]) -> dict[str, Any]:
    """Return the input's size, latest change, and a SHA-256 of it, or of evenly spread parts if
    large.
    """
    digest, size, changes = hashlib.sha256(), 0, []
    blocks = max(_BLOCKS // max(len(files), 1), 1)
    whole = len(files) == 1
    try:
        for path in _expanded(files):
            status = path.stat()
            size += status.st_size
            changes.append(status.st_mtime_ns)
            stride = max(status.st_size // blocks, _BLOCK)
            whole &= stride == _BLOCK
            if len(files) > 1:
                digest.update(f"{path.name} {status.st_size}".encode(errors="replace"))
            with path.open("rb") as stream:
                for start in range(0, status.st_size, stride):
                    stream.seek(start)
                    digest.update(stream.read(_BLOCK))
    except OSError as error:
        raise InputError(f"{label} cannot be read: {error.strerror}. Check the file.") from error
    key = "sha256" if whole and not files[0].is_dir() else "sampled_sha256"
    return {
        "path": label,
        "files": len(files),
        "bytes": size,
        "modified_ns": max(changes, default=0),
        # Of many files, one may be replaced by a copy that is older than the rest.
        **({"dates_crc32": zlib.crc32(str(changes).encode())} if len(changes) > 1 else {}),
        key: digest.hexdigest(),
    }


def _expanded(files: Sequence[Path]) -> list[Path]:
    return [
        inner
        for path in files
        for inner in (
            sorted(p for p in path.rglob("*") if p.is_file()) if path.is_dir() else [path]
        )
    ]
