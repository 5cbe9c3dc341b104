"""Write the options that a message names as flags, while a command is running.

Messages name an option by its Python key, such as `pixel_size`. A user of the command line should
read `--pixel-size` instead.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_keys: set[str] = set()
# Quoted text and paths come from the user. They are matched only so that they are left unchanged.
_QUOTED_OR_PATH = r"""(?<!\w)'[^']*'|"[^"]*"|`[^`]*`|\S*[/\\]\S*"""
_KEY = re.compile(
    rf"{_QUOTED_OR_PATH}|(?<![\w-])(?P<key>[a-z]+(?:_[a-z]+)*)(?![\w-]|\.\w)(?P<equals> = )?"
)
# A key that is also an ordinary word, such as "axis", is taken for an option only if the text
# before it and the text after it match these patterns.
_BEFORE = re.compile(
    r"(?:\b(?:[Gg]ive|[Ss]et|Check|Try|with)(?: \w+,| \w+ or| \w+ and)*|^(?:Error:)?|:) ?$"
)
_AFTER = re.compile(r"""[.,;]| (?:or|and|is|to|names|holds|with|for) |$""")


@contextmanager
def flags_in_messages(keys: Iterable[str]) -> Iterator[None]:
    """Make `with_flags` write the options in `keys` as flags, until the block ends."""
    _keys.update(keys)
    try:
        yield
    finally:
        _keys.clear()


def with_flags(text: str) -> str:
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
