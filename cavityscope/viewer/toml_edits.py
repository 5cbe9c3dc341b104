"""Change keys in the text of an experiment file, and leave its comments and layout alone."""

import re
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import Array, InlineTable, Table

from cavityscope.errors import InputError
from cavityscope.io.experiment_file import parse, plain_key, repaired, with_plain_keys

Keys = dict[str, Any]
#: A table of the file: a cavity's place among the others, "defaults" or "recovery".
Place = int | str
_COMMENT = re.compile(r"""(?:"(?:\\.|[^"\\])*"|'[^']*')|(#.*)""")


def tables(text: str, path: Path) -> dict[Place, Keys]:
    """Return the keys of each table, as typed and unchecked."""
    document = with_plain_keys(parse(text, path), str(path))
    cavities = document.get("cavity", [])
    found: dict[Place, Any] = {name: document.get(name, {}) for name in ("defaults", "recovery")}
    for place, keys in enumerate(cavities if isinstance(cavities, list) else [cavities]):
        found[place] = keys
    return {
        place: with_plain_keys(
            keys, f"{path}, " + (f"cavity {place + 1}" if isinstance(place, int) else f"[{place}]")
        )
        for place, keys in found.items()
    }


def with_keys(text: str, path: Path, place: Place, changes: Keys) -> str:
    """Return `text` with those keys set in one table, or removed if None.

    A new place adds a cavity.
    """
    if not changes:
        return text
    wanted = tables(text, path)
    text = repaired(text if text.endswith("\n") or not text else text + "\n")
    try:
        if place not in wanted:
            text = _with_new_cavity(text)
        for key, value in changes.items():
            document = tomlkit.parse(text)
            _change(_table(document, place), key, value)
            text = document.as_string()
        keys = wanted.get(place, {}) | changes
        wanted[place] = {key: value for key, value in keys.items() if value is not None}
        if str(_sorted(tables(text, path))) == str(_sorted(wanted)):
            return text
    except (ValueError, LookupError, AttributeError):
        pass
    raise InputError(
        f"{path} is laid out in a way that cannot be edited safely, and is left as it was. "
        "Give each cavity a [[cavity]] table of its own."
    )


def _sorted(found: dict[Place, Keys]) -> list[Any]:
    return [(place, sorted(keys.items())) for place, keys in found.items()]


def _spelling(table: Any, key: str) -> str | None:
    return next((own for own in table if plain_key(own) == key), None)


def _table(document: Any, place: Place) -> Any:
    if isinstance(place, str):
        return document[_spelling(document, place)]
    cavities = document[_spelling(document, "cavity")]
    return cavities[place] if isinstance(cavities, list) else cavities


def _with_new_cavity(text: str) -> str:
    document = tomlkit.parse(text)
    name = _spelling(document, "cavity") or "cavity"
    if isinstance(listed := document.get(name), Array):
        listed.append(tomlkit.inline_table())
        return document.as_string()
    text = re.sub(rf"(?m)^([ \t]*)\[[ \t]*{name}[ \t]*\]", rf"\1[[{name}]]", text)
    return f"{text}\n[[{name}]]\n" if text else f"[[{name}]]\n"


def _change(table: Any, key: str, value: Any) -> None:
    own = _spelling(table, key)
    old = table.item(own) if own else None
    if _is_table(old):
        del table[own]
        own = old = None
    # The comments that would go with the old value stay, as lines of their own.
    lines = [c for c in _COMMENT.findall(old.as_string()) if c] if isinstance(old, Array) else []
    if own and old is not None and value is None:
        lines += [old.trivia.comment] * bool(old.trivia.comment)
        _write_after(table, list(table)[: list(table).index(own)], lines)
        del table[own]
    elif own:
        table[own] = value
        _write_after(table, [own], lines)
    elif value is not None and isinstance(table, Table):
        # tomlkit would put it last, beneath the comment that introduces the next table.
        _write_after(table, list(table), [tomlkit.dumps({key: value}).rstrip()])
    elif value is not None:
        table[key] = value


def _write_after(table: Any, keys: list[str], lines: list[str]) -> None:
    """After the last of those keys that is no table, or else after the heading."""
    if lines:
        values = [item for key in keys if not _is_table(item := table.item(key))]
        (values[-1] if values else table).trivia.trail += "".join(f"{line}\n" for line in lines)


def _is_table(item: Any) -> bool:
    """Such as `log_columns`, under a heading of its own or as dotted keys."""
    return isinstance(item, dict) and not isinstance(item, InlineTable)
