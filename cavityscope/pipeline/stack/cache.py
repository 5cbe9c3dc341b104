"""A cache of stacks' records on disk, so that a rerun measures only what has changed."""

import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any

from cavityscope._version import __version__
from cavityscope.io.output import clear_unfinished, prepare_folder, write_file
from cavityscope.pipeline.stack.record import Record, unpack

FOLDER = "saved-stacks"


@cache
def code_digest(package: Path = Path(__file__).parents[2]) -> str:
    """Return a SHA-256 of the package's version, source files and checksum files.

    It tells apart two installations of one version. Every module is included, so that none that
    affects a measurement can be missed.
    """
    digest = hashlib.sha256(__version__.encode())
    for path in sorted([*package.rglob("*.py"), *package.rglob("*.sha256")]):
        digest.update(path.read_bytes())
    return digest.hexdigest()


class Cache:
    """The folder of saved records within the output folder `out`, which is made if need be."""

    def __init__(self, out: Path) -> None:
        self._folder = prepare_folder(out / FOLDER)
        clear_unfinished(self._folder)

    def file_for(self, identity: dict[str, Any], settings: dict[str, Any]) -> Path:
        """Return the file for the records of a stack with that fingerprint and those imaging keys.

        Its name is a digest of both and of the code. The input's folder is left out of the digest,
        so the cache stays valid when the data are moved.
        """
        inputs = (identity, identity.get("mask"))
        named = [each | {"path": Path(each["path"]).name, "mask": None} for each in inputs if each]
        key = json.dumps([code_digest(), named, settings], sort_keys=True)
        return self._folder / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.npz"

    @staticmethod
    def load(file: Path) -> list[Record] | None:
        """Return the records in `file`, or None if it is missing or damaged."""
        try:
            return unpack(file.read_bytes())
        except Exception:  # whatever the damage, the stack is simply measured again
            return None

    @staticmethod
    def save(file: Path, packed: bytes) -> None:
        write_file(file, packed)
