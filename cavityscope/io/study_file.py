"""Study files: which specimens there are, the group of each, and where its data lie."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cavityscope.errors import InputError, suggest
from cavityscope.io.experiment_file import parse, resolve_relative_to, with_plain_keys
from cavityscope.io.options import checked
from cavityscope.io.recovery_keys import Recovery
from cavityscope.io.tables.named_columns import column_names
from cavityscope.io.text import decode, read_bytes

_TOP = ("name", "recovery", "specimen", "specimens")
#: Any one of these keys gives a specimen's data. The path, not the key, decides how it is read.
_SOURCES = ("experiment", "curves", "results", "table", "result", "folder", "file", "path")
_KEYS = ("name", "group", "columns", "recovery", *_SOURCES)


@dataclass(frozen=True)
class Entry:
    """One specimen of a study."""

    name: str
    group: str
    #: The path of an experiment file, a table or a results folder; or a DataFrame of its curves.
    source: Any
    #: Its [recovery] keys, as typed.
    options: dict[str, Any] = field(default_factory=dict)
    #: The table's heading for each column that the user has named.
    columns: dict[str, str] = field(default_factory=dict)


def read_study(path: Path) -> tuple[str, list[Entry]]:
    """Return the name of the study in a TOML file, and its specimens.

    Raise `InputError` if the file is invalid, lists no specimen, or gives two specimens the same
    name or the same data.
    """
    document = with_plain_keys(parse(decode(read_bytes(path), path), path), str(path))
    if "cavity" in document:
        raise InputError(
            f"{path} is one specimen's experiment file. Give it to run, or list it in a study."
        )
    _check_keys(document, _TOP, str(path))
    common = _recovery(document, path, f"{path}, [recovery]")
    listed = document.get("specimen") or document.get("specimens")
    if not listed:
        raise InputError(
            f"{path} lists no specimen. Add a [[specimen]] table with its group and its data."
        )
    entries: dict[str, Entry] = {}
    for number, keys in enumerate(listed if isinstance(listed, list) else [listed], 1):
        entry = _entry(
            with_plain_keys(keys, where := f"{path}, specimen {number}"), common, path, where
        )
        for other in entries.values():
            if other.name == entry.name:
                raise InputError(
                    f"{path}: two specimens are named '{entry.name}'. Give each its own name."
                )
            if Path(other.source).resolve() == Path(entry.source).resolve():
                raise InputError(
                    f"{path}: '{other.name}' and '{entry.name}' have the same data. Keep one."
                )
        entries[entry.name] = entry
    return str(document.get("name") or path.stem), list(entries.values())


def _check_keys(keys: dict[str, Any], known: tuple[str, ...], where: str) -> None:
    """Raise `InputError` at the first key that is not in `known`."""
    for key in (key for key in keys if key not in known):
        remedy = "Put it under [recovery]." if key in Recovery.model_fields else suggest(key, known)
        raise InputError(f"{where}: '{key}' is not a known key. {remedy}")


def _recovery(keys: dict[str, Any], path: Path, where: str) -> dict[str, Any]:
    """Return the checked [recovery] table in `keys`, with a profile's path made absolute."""
    typed = checked(Recovery, with_plain_keys(keys.get("recovery", {}), where), where)
    options = typed.model_dump(exclude_none=True)
    if Path(options.get("profile", "")).suffix:
        options["profile"] = resolve_relative_to(path, options["profile"])
    return options


def _entry(keys: dict[str, Any], common: dict[str, Any], path: Path, where: str) -> Entry:
    """Return the specimen of one [[specimen]] table, whose recovery keys override `common`."""
    _check_keys(keys, _KEYS, where)
    given = [keys[key] for key in _SOURCES if key in keys]
    if len(given) != 1 or not isinstance(given[0], str) or not given[0].strip() or "\0" in given[0]:
        raise InputError(f"{where} needs one path, as experiment, curves or results.")
    if not isinstance(group := keys.get("group"), str | int | float) or not str(group).strip():
        raise InputError(f'{where} has no group. Add one, like group = "control".')
    source = Path(resolve_relative_to(path, given[0]))
    # Files with these names are told apart by their folders.
    is_generic = source.stem in ("experiment", "frames", "result", "results", "curves", "truth")
    name = str(keys.get("name") or "").strip() or (
        source.parent.name if is_generic else source.stem
    )
    try:
        columns = column_names(keys.get("columns", {}), "columns")
    except InputError as error:
        raise InputError(f"{where}: {error}") from error
    return Entry(
        name, str(group).strip(), str(source), common | _recovery(keys, path, where), columns
    )
