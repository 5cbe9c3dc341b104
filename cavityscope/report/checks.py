"""Merge a run's warnings into the report's short list of things to check."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from cavityscope._flags import with_flags

#: The number of checks that a report shows at first. The rest are in a collapsed list.
MOST_SHOWN = 5
# Two warnings are repeats if they differ only in the cavity, in quoted names and in numbers.
_PARTICULARS = re.compile(
    r"^(?:Every cavity|Cavity [^:]*): |(?<!\w)'[^']*'(?:, '[^']*')*|[-+]?\d[\d.e+-]*"
)
_FRAME_COUNT = re.compile(r"(?:^|: )\d+ of \d+ frames (?:failed|are doubtful) \(")
_FRAME_COUNTS_SUMMARY = (
    "Some frames failed or are doubtful. Failed ones give no numbers, and doubtful ones are used "
    "although their errors cannot be trusted. Look at them under Frames, and leave out those whose "
    "outline is wrong."
)


class Check(NamedTuple):
    """One thing to check, and the further warnings of the same kind."""

    text: str
    repeats: list[str]


def things_to_check(warnings: Sequence[str]) -> list[Check]:
    """Return the warnings in their order, with repeats merged into the first of their kind.

    Several warnings that count failed or doubtful frames are listed under one general summary.
    """
    kinds: dict[str, list[str]] = {}
    for text in warnings:
        kind = _FRAME_COUNTS_SUMMARY if _FRAME_COUNT.search(text) else _PARTICULARS.sub("", text)
        kinds.setdefault(kind, []).append(with_flags(text))
    return [
        Check(kind, texts)
        if kind == _FRAME_COUNTS_SUMMARY and len(texts) > 1
        else Check(texts[0], texts[1:])
        for kind, texts in kinds.items()
    ]
