"""Name an option in a message as its user would type it: as a flag, while a command is running."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_keys: set[str] = set()
# Quoted text and paths are the user's own, and are matched only so as to be left alone.
_USERS = r"""(?<!\w)'[^']*'|"[^"]*"|`[^`]*`|\S*[/\\]\S*"""
_KEY = re.compile(rf"{_USERS}|(?<![\w-])(?P<key>[a-z]+(?:_[a-z]+)*)(?![\w-]|\.\w)(?P<equals> = )?")
# An option whose name is an ordinary word counts as one only in these places.
_BEFORE = re.compile(r"(?:\b(?:[Gg]ive|[Ss]et|Check|Try|with)(?: \w+,| \w+ or)*|^(?:Error:)?|:) ?$")
_AFTER = re.compile(r"""[.,;]| (?:or|and|is|to|names|holds|with|for) |$""")


@contextmanager
def flags_in_messages(keys: Iterable[str]) -> Iterator[None]:
    """Within the block, `as_typed` writes those options as flags."""
    _keys.update(keys)
    try:
        yield
    finally:
        _keys.clear()


def as_typed(text: str) -> str:
    """Return the message with the running command's options written as flags."""

    def flag(match: re.Match[str]) -> str:
        key, is_assigned = match["key"], bool(match["equals"])
        if key not in _keys:
            return match[0]
        is_option = _BEFORE.search(text, 0, match.start()) and (
            is_assigned or _AFTER.match(text, match.end())
        )
        return (
            f"--{key.replace('_', '-')}" + " " * is_assigned
            if "_" in key or is_option
            else match[0]
        )

    return _KEY.sub(flag, text) if _keys else text
