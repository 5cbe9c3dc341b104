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
    """Return a JSON-ready fingerprint of the files and folders that make up one input.

    It holds `label` under "path", the number of files, their size in bytes, their latest
    modification time and a SHA-256. The hash of one file of up to 4 MiB covers all of it, and has
    the key "sha256". Any other covers evenly spaced blocks, and has the key "sampled_sha256". Raise
    `InputError` if a file cannot be read.
    """
    digest, size, modified = hashlib.sha256(), 0, []
    blocks = max(_BLOCKS // max(len(files), 1), 1)
    whole = len(files) == 1
    try:
        for path in _expanded(files):
            status = path.stat()
            size += status.st_size
            modified.append(status.st_mtime_ns)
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
        "modified_ns": max(modified, default=0),
        # The latest time alone would miss a file that was replaced by an older copy.
        **({"dates_crc32": zlib.crc32(str(modified).encode())} if len(modified) > 1 else {}),
        key: digest.hexdigest(),
    }


def _expanded(files: Sequence[Path]) -> list[Path]:
    """Return the paths with each folder replaced by all the files under it, sorted."""
    return [
        inner
        for path in files
        for inner in (
            sorted(p for p in path.rglob("*") if p.is_file()) if path.is_dir() else [path]
        )
    ]
