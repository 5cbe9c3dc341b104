"""The exception for input that cannot be used, and the remedies that messages share."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """An input cannot be used. The message names the input, the cause and the remedy."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the choice nearest to `word`, or lists all if none is near."""
    known = list(choices)
    nearest = difflib.get_close_matches(word.strip().lower(), known, n=1)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Use one of: {', '.join(known)}."


def how_to_install(extra: str) -> str:
    """Return the sentences that say how to add an optional part, however the package was got."""
    return (
        f"Install cavityscope again from the same source, with its extra [{extra}]. "
        f'In a checkout, run: pip install ".[{extra}]"'
    )
