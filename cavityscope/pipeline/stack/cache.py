"""Saved tracks, so that a rerun measures only what has changed."""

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
    """Tells apart two installations of one version. Every module counts, so none is missed."""
    digest = hashlib.sha256(__version__.encode())
    for path in sorted([*package.rglob("*.py"), *package.rglob("*.sha256")]):
        digest.update(path.read_bytes())
    return digest.hexdigest()


class Cache:
    def __init__(self, out: Path) -> None:
        self._folder = prepare_folder(out / FOLDER)
        clear_unfinished(self._folder)

    def place(self, identity: dict[str, Any], settings: dict[str, Any]) -> Path:
        """Return where the track of that input with those settings belongs."""
        inputs = (identity, identity.get("mask"))
        named = [each | {"path": Path(each["path"]).name, "mask": None} for each in inputs if each]
        facts = json.dumps([code_digest(), named, settings], sort_keys=True)
        return self._folder / f"{hashlib.sha256(facts.encode()).hexdigest()[:24]}.npz"

    @staticmethod
    def load(place: Path) -> list[Record] | None:
        try:
            return unpack(place.read_bytes())
        except Exception:  # missing, or damaged in any way: it is measured again
            return None

    @staticmethod
    def save(place: Path, packed: bytes) -> None:
        write_file(place, packed)
