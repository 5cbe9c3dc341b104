"""Columns that the user names with `columns` or `log_columns`, like `z_um=-POSITION_Y`."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from cavityscope._listing import first_few
from cavityscope.errors import InputError, suggest
from cavityscope.io.tables.cells import Cells
from cavityscope.io.tables.headings import (
    NAMES,
    QUANTITIES,
    Meaning,
    likely_meaning,
    split_heading,
    squashed,
)

_SCALED = re.compile(r"(.*\S)\s*\*\s*([-+]?[\d.]+(?:e[-+]?\d+)?)", re.IGNORECASE | re.DOTALL)
_USUAL = {
    "um": "um, mm",
    "s": "s, ms, min",
    "kpa": "kPa, Pa, mbar, psi",
    "nl": "nL, uL",
    "um2": "um2, mm2",
}


@dataclass(frozen=True)
class NamedColumn:
    """One entry `NAME=HEADING` or `NAME=HEADING*FACTOR` from the user."""

    #: NAME as it was typed.
    name: str
    meaning: Meaning
    #: A heading or a column's number, after a minus to negate it. Empty if no column holds it.
    heading: str
    #: The factor from the column's values to the unit in `name`, if the user gave one.
    scale: float | None

    def matches(self, heading: str) -> bool:
        """Return whether a table's heading is this one, apart from case, punctuation and unit."""
        wanted = squashed(self.heading.removeprefix("-"))
        return bool(wanted) and wanted in (squashed(heading), split_heading(heading)[0])

    def find(self, cells: Cells, key: str) -> tuple[int, int]:
        """Return the column's index, and its sign: −1 if it is to be negated, and otherwise 1.

        Raise `NoSuchColumn`, naming the option `key`, unless exactly one column matches.
        """
        headings = [heading.strip() for heading in cells.header]
        if self.heading in headings and headings.count(self.heading) == 1:
            return headings.index(self.heading), 1
        bare = self.heading.removeprefix("-").strip()
        sign = 1 if bare == self.heading else -1
        places = (
            [index for index, heading in enumerate(headings) if heading == bare]
            or [
                index
                for index, heading in enumerate(headings)
                if squashed(heading) == squashed(bare)
            ]
            or [index for index, heading in enumerate(headings) if self.matches(heading)]
            or [index for index in range(len(headings)) if str(index + 1) == bare]
        )
        if len(places) != 1:
            error = NoSuchColumn(
                f"{cells.label} has {len(places) or 'no'} columns '{bare}', which {key} gives for "
                f"{self.name}. Give a column's number, or one of: {listed(headings)}."
            )
            error.named = self
            raise error
        return places[0], sign


class NoSuchColumn(InputError):
    """The heading that the user gave in `named` matches no column, or several."""

    named: NamedColumn


def listed(headings: list[str], most: int = 20) -> str:
    """Return the first `most` headings that are not blank, quoted, for a message."""
    return first_few([f"'{heading.strip()[:40]}'" for heading in headings if heading.strip()], most)


def pairs(value: Any, key: str) -> dict[str, str]:
    """Return pairs of names, read from a TOML table or from texts like "a=b, c=d"."""
    if isinstance(value, Mapping):
        return {str(name).strip(): str(text).strip() for name, text in value.items()}
    texts = value if isinstance(value, list | tuple) else [value]
    found: dict[str, str] = {}
    for part in (part for text in texts for part in re.split(r",(?=[^,=]+=)", str(text))):
        name, equals, text = (piece.strip() for piece in part.partition("="))
        if not equals or name in found:
            raise InputError(f"{key} holds '{part}'. Write NAME=VALUE, and each name once.")
        found[name] = text
    return found


def column_names(value: Any, key: str) -> dict[str, str]:
    """Return the key `columns` or `log_columns`, checked and as typed."""
    typed = pairs(value, key)
    read_named(typed, key)
    return typed


def read_named(typed: Mapping[str, str], key: str) -> list[NamedColumn]:
    """Return the parsed entries of the option `key`, which maps names to headings.

    Raise `InputError` if a name or unit is unknown, a factor is invalid, or a column is named
    twice.
    """
    named: list[NamedColumn] = []
    for name, text in typed.items():
        meaning = likely_meaning(name)
        if meaning is None:
            raise InputError(
                f"{key} names '{name}', which is not a known column. {suggest(name, NAMES)}"
            )
        if meaning.unit and not meaning.factor:
            raise InputError(
                f"{key} names '{name}', whose unit is not known here. Give the factor that "
                f"converts it, like {meaning.name}={text}*0.65."
            )
        match, scale = _SCALED.fullmatch(text), None
        if match:
            try:
                text, scale = match[1], float(match[2])
            except ValueError:
                scale = 0.0
            if not scale or not math.isfinite(scale) or meaning.factor is None:
                raise InputError(
                    f"{key} scales '{name}'. Give a factor other than 0, and the unit that it "
                    f"leads to, like {meaning.name}=HEADING*0.65."
                )
        if any(other.meaning.name == meaning.name for other in named):
            raise InputError(f"{key} gives {meaning.name} twice. Keep one.")
        named.append(NamedColumn(name, meaning, text, scale))
    return named


def how_to_name(stem: str, key: str, heading: str = "HEADING", *, has_unit: bool = False) -> str:
    """Return a sentence that tells the user how to identify the column for `stem`.

    `key` is the option that names columns, or "" if there is none and the heading must be changed.
    `has_unit` says that the heading states an unknown unit. The sentence never proposes one
    particular unit, since the values may not be in it.
    """
    option, ours = f"--{key.replace('_', '-')}", Meaning(stem)
    if not key and stem in QUANTITIES:
        return (
            f"Name the column {stem}, with the unit that its values are in ({_USUAL[ours.kind]} …)."
            + " Convert them first if they are in none of these." * has_unit
        )
    if not key:
        return f"Add it, or correct its heading{f' {heading!r}' * (heading != 'HEADING')}."
    if stem not in QUANTITIES:
        return f'Name its column with {option} "{stem}={heading}".'
    scaled = f'"{ours.name}={heading}*FACTOR"'
    if has_unit:
        return f"Give the factor that converts its values, with {option} {scaled}."
    return (
        f'Give {option} "{stem}_UNIT={heading}", with the unit that its values are in '
        f"({_USUAL[ours.kind]} …), or {scaled} to convert pixels or volts."
    )
