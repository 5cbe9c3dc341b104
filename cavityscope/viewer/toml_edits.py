"""Change keys in the text of an experiment file, and leave its comments and layout alone."""

import re
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import Array, InlineTable, Table

from cavityscope.errors import InputError
from cavityscope.io.experiment_file import parse, plain_key, repaired, with_plain_keys

Keys = dict[str, Any]
#: Identifies a table of the file: a cavity's index from 0, "defaults" or "recovery".
TableId = int | str
# Strings are matched too, so that a # within one is not taken for a comment.
_COMMENT = re.compile(r"""(?:"(?:\\.|[^"\\])*"|'[^']*')|(#.*)""")


def tables(text: str, path: Path) -> dict[TableId, Keys]:
    """Return the keys of each table in `text`, with unchecked values. `path` is for messages."""
    document = with_plain_keys(parse(text, path), str(path))
    cavities = document.get("cavity", [])
    found: dict[TableId, Any] = {name: document.get(name, {}) for name in ("defaults", "recovery")}
    for table_id, keys in enumerate(cavities if isinstance(cavities, list) else [cavities]):
        found[table_id] = keys
    return {
        table_id: with_plain_keys(
            keys,
            f"{path}, "
            + (f"cavity {table_id + 1}" if isinstance(table_id, int) else f"[{table_id}]"),
        )
        for table_id, keys in found.items()
    }


def with_keys(text: str, path: Path, table_id: TableId, changes: Keys) -> str:
    """Return `text` with the keys of `changes` set in one table, or removed where they are None.

    A `table_id` that is not in the file adds a cavity. The edited text is parsed again as a check,
    and `InputError` is raised if it does not hold exactly the wanted values.
    """
    if not changes:
        return text
    wanted = tables(text, path)
    text = repaired(text if text.endswith("\n") or not text else text + "\n")
    try:
        if table_id not in wanted:
            text = _with_new_cavity(text)
        for key, value in changes.items():
            document = tomlkit.parse(text)
            _set_key(_table(document, table_id), key, value)
            text = document.as_string()
        keys = wanted.get(table_id, {}) | changes
        wanted[table_id] = {key: value for key, value in keys.items() if value is not None}
        if str(_comparable(tables(text, path))) == str(_comparable(wanted)):
            return text
    except (ValueError, LookupError, AttributeError):
        pass
    raise InputError(
        f"{path} is laid out in a way that cannot be edited safely, and is left as it was. "
        "Give each cavity a [[cavity]] table of its own."
    )


def _comparable(found: dict[TableId, Keys]) -> list[Any]:
    """Return the tables in a form that does not depend on the order of their keys."""
    return [(table_id, sorted(keys.items())) for table_id, keys in found.items()]


def _key_as_written(table: Any, key: str) -> str | None:
    """Return the table's own spelling of `key`, such as "Drift Region", or None if it is absent."""
    return next((written for written in table if plain_key(written) == key), None)


def _table(document: Any, table_id: TableId) -> Any:
    """Return the tomlkit table that `table_id` stands for."""
    if isinstance(table_id, str):
        return document[_key_as_written(document, table_id)]
    cavities = document[_key_as_written(document, "cavity")]
    return cavities[table_id] if isinstance(cavities, list) else cavities


def _with_new_cavity(text: str) -> str:
    """Return `text` with an empty cavity at its end. A single [cavity] becomes [[cavity]]."""
    document = tomlkit.parse(text)
    name = _key_as_written(document, "cavity") or "cavity"
    if isinstance(listed := document.get(name), Array):
        listed.append(tomlkit.inline_table())
        return document.as_string()
    text = re.sub(rf"(?m)^([ \t]*)\[[ \t]*{name}[ \t]*\]", rf"\1[[{name}]]", text)
    return f"{text}\n[[{name}]]\n" if text else f"[[{name}]]\n"


def _set_key(table: Any, key: str, value: Any) -> None:
    """Set a key of a tomlkit table in place, or remove it if `value` is None. Comments are kept."""
    written = _key_as_written(table, key)
    old = table.item(written) if written else None
    if _is_table(old):
        del table[written]
        written = old = None
    # Comments that would be lost with the old value are kept as lines of their own.
    lines = [c for c in _COMMENT.findall(old.as_string()) if c] if isinstance(old, Array) else []
    if written and old is not None and value is None:
        lines += [old.trivia.comment] * bool(old.trivia.comment)
        _write_after(table, list(table)[: list(table).index(written)], lines)
        del table[written]
    elif written:
        table[written] = value
        _write_after(table, [written], lines)
    elif value is not None and isinstance(table, Table):
        # tomlkit would put it last, beneath the comment that introduces the next table.
        _write_after(table, list(table), [tomlkit.dumps({key: value}).rstrip()])
    elif value is not None:
        table[key] = value


def _write_after(table: Any, keys: list[str], lines: list[str]) -> None:
    """Insert `lines` after the last of `keys` that is not a table, or else after the heading."""
    if lines:
        values = [item for key in keys if not _is_table(item := table.item(key))]
        (values[-1] if values else table).trivia.trail += "".join(f"{line}\n" for line in lines)


def _is_table(item: Any) -> bool:
    """Return whether `item` is a nested table with a heading or dotted keys, like `log_columns`."""
    return isinstance(item, dict) and not isinstance(item, InlineTable)
