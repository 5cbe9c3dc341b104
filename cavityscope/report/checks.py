"""From a list of warnings, whose most serious come first, to a short list of things to check."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from cavityscope._flags import as_typed

#: The number of checks that a report shows without being asked.
MOST_SHOWN = 5
# Warnings are repeats if they differ only in these: their subject, names and numbers.
_PARTICULARS = re.compile(
    r"^(?:Every cavity|Cavity [^:]*): |(?<!\w)'[^']*'(?:, '[^']*')*|[-+]?\d[\d.e+-]*"
)
_TALLY = re.compile(r"(?:^|: )\d+ of \d+ frames (?:failed|are doubtful) \(")
_TALLIES = (
    "Some frames failed or are doubtful. Failed ones give no numbers, and doubtful ones are used "
    "although their errors cannot be trusted. Look at them under Frames, and leave out those whose "
    "outline is wrong."
)


class Check(NamedTuple):
    """One thing to check, and the further warnings of the same kind."""

    text: str
    repeats: list[str]


def things_to_check(warnings: Sequence[str]) -> list[Check]:
    """Return the warnings in their order, with repeats merged into the first of their kind."""
    kinds: dict[str, list[str]] = {}
    for text in warnings:
        kind = _TALLIES if _TALLY.search(text) else _PARTICULARS.sub("", text)
        kinds.setdefault(kind, []).append(as_typed(text))
    return [
        Check(kind, texts) if kind == _TALLIES and len(texts) > 1 else Check(texts[0], texts[1:])
        for kind, texts in kinds.items()
    ]
