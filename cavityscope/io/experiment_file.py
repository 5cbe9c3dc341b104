"""Experiment files: which stacks make up a specimen, and where each cavity sits."""

import os
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cavityscope.errors import InputError, suggest
from cavityscope.io.options import Cavity, Keys, checked
from cavityscope.io.recovery_keys import Recovery
from cavityscope.io.text import decode, read_bytes

_SECTIONS = ("name", "defaults", "recovery", "cavity")
_PATH_LINE = re.compile(
    r"^\s*(?:stack|log|mask|experiment|curves|results?|table|folder|file|path)\s*=.*$",
    re.IGNORECASE | re.MULTILINE,
)
_SPACED_KEY = re.compile(r"^[ \t]*([A-Za-z]\w*(?: \w+)+)(?=[ \t]*=)", re.MULTILINE)
_CURLY_VALUE = re.compile(r"^([^\n\"#=]*=[ \t]*)[“„]([^\n”“\"]*)[”“]", re.MULTILINE)
# Text copied from a web page has no-break spaces. In quotes they stay, as in a file's name.
_HARD_SPACE = re.compile(r"""("[^"\n]*"|'[^'\n]*')|[\u00a0\u202f]""")


@dataclass(frozen=True)
class Experiment:
    """The checked contents of an experiment file."""

    name: str
    recovery: Keys
    #: Each cavity with the file, folder or glob of its stack.
    cavities: list[tuple[Cavity, str]]


def read_experiment(source: str | os.PathLike[str]) -> Experiment:
    """Read and check an experiment file. Paths in it are taken relative to its folder.

    Raise `InputError` if it cannot be read, is not TOML, lists no cavity, gives two cavities one
    name, or has an unknown key or an invalid value.
    """
    path = Path(source)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give its experiment file; `init` drafts one.")
    document = with_plain_keys(parse(decode(read_bytes(path), path), path), str(path))
    for key in document:
        if key not in _SECTIONS:
            sections = [
                section
                for section, kind in (("defaults", Cavity), ("recovery", Recovery))
                if key in kind.model_fields
            ]
            remedy = f"Put it under [{sections[0]}]." if sections else suggest(key, _SECTIONS)
            raise InputError(f"{path}: '{key}' is not a known key at the top of the file. {remedy}")
    defaults = with_plain_keys(document.get("defaults", {}), f"{path}, [defaults]")
    checked(
        Cavity,
        {k: v for k, v in defaults.items() if k != "stack"},
        f"{path}, [defaults]",
        ("stack",),
    )
    entries = document.get("cavity", [])
    entries = entries if isinstance(entries, list) else [entries]
    if not entries:
        raise InputError(f"{path} lists no cavity. Add a [[cavity]] table with a stack.")
    cavities = [cavity_of(entry, defaults, path, number) for number, entry in enumerate(entries, 1)]
    names = [cavity.name for cavity, _ in cavities]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{path}: two cavities are named '{name}'. Give each its own name.")
    where = f"{path}, [recovery]"
    recovery = checked(Recovery, with_plain_keys(document.get("recovery", {}), where), where)
    return Experiment(str(document.get("name") or path.stem), recovery, cavities)


def repaired(text: str) -> str:
    """Return the text with common typing mistakes corrected, so that it is strict TOML.

    These are curly quotes, backslashes in paths, no-break spaces and spaces in keys. Every line
    keeps its number.
    """
    # In "data\table.tif" TOML would read a tab. Word processors curl quotes.
    text = _CURLY_VALUE.sub(r'\1"\2"', text)
    text = _PATH_LINE.sub(lambda line: _with_slashes(line[0]), text)
    text = _HARD_SPACE.sub(lambda match: match[1] or " ", text)
    return _SPACED_KEY.sub(lambda key: key[1].replace(" ", "_"), text)


def parse(text: str, path: Path) -> dict[str, Any]:
    """Return the TOML document in `text` after `repaired`, or raise `InputError` naming `path`."""
    try:
        return tomllib.loads(repaired(text))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Text and quantities go in straight quotes, "
            'like stage_z = "-350 um".'
        ) from error


def _with_slashes(line: str) -> str:
    """Return the line with slashes in place of the single or doubled backslashes in its paths."""
    doubled = re.search(r"\w\\\\", line) or re.search(r'\\"[^"]*"', line)
    return re.sub(r"\\\\", "/", line) if doubled else re.sub(r"\\(?!u00[0-9a-fA-F]{2})", "/", line)


def plain_key(key: str) -> str:
    """Return the key in lower case, with underscores for its spaces and hyphens."""
    return re.sub(r"[ -]+", "_", key.strip().lower())


def with_plain_keys(table: Any, where: str) -> dict[str, Any]:
    """Return the table with its keys in lower case and joined by underscores.

    Raise `InputError`, starting with `where`, if it is not a table or two keys become the same.
    """
    if not isinstance(table, dict):
        raise InputError(f"{where} is not a table. Put its keys under a heading in brackets.")
    keyed = {plain_key(key): value for key, value in table.items()}
    if len(keyed) < len(table):
        raise InputError(f"{where} gives a key twice, in different spellings. Remove one.")
    return keyed


def cavity_of(entry: Any, defaults: dict[str, Any], path: Path, number: int) -> tuple[Cavity, str]:
    """Return one [[cavity]] table, merged with the defaults and checked, and its stack's path.

    `path` is the experiment file, against whose folder all paths are resolved, and `number` counts
    the cavities from 1. If the cavity gives `z` or `stage_z`, it takes neither from the defaults.
    Raise `InputError` if a key is invalid or the stack is missing.
    """
    own = with_plain_keys(entry, f"{path}, cavity {number}")
    overridden = {"z", "stage_z"} if {"z", "stage_z"} & set(own) else set()
    keys = {key: value for key, value in defaults.items() if key not in overridden} | own
    where = f"{path}, cavity " + (f"'{keys['name']}'" if "name" in keys else str(number))
    stack = keys.pop("stack", None)
    cavity = checked(Cavity, keys, where, ("stack",))
    if not isinstance(stack, str) or stack.strip() in ("", "FILL IN") or "\0" in stack:
        raise InputError(f'{where} has no stack. Add stack = "its file, folder or glob".')
    name = cavity.name.strip() or default_name(stack, number)
    logs = tuple(resolve_relative_to(path, log) for log in cavity.log)
    mask = cavity.mask and resolve_relative_to(path, cavity.mask)
    return cavity.model_copy(update={"name": name, "log": logs, "mask": mask}), resolve_relative_to(
        path, stack
    )


def default_name(stack: str, number: int) -> str:
    """Return a cavity's name from its stack's file name, or else "cavity-" and its number."""
    return re.sub(r"[*?]", "", Path(stack).stem).strip("_- ") or f"cavity-{number}"


def resolve_relative_to(path: Path, name: str) -> str:
    """Return the absolute path of `name`, taken relative to the folder of the file `path`."""
    name = name.strip().replace("\\", "/")
    return str(path.absolute().parent / (os.path.expanduser(name)))  # noqa: PTH111 (never raises)
