"""Decide what each column of a table holds.

The columns that the user names come first, then cavityscope's own headings, and then the headings
that other programs write.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from cavityscope.errors import InputError
from cavityscope.io.tables.cells import Cells, is_missing, is_value
from cavityscope.io.tables.clocks import EPOCH, is_moment
from cavityscope.io.tables.headings import (
    QUANTITIES,
    STIFFNESSES,
    TEXT_COLUMNS,
    UNCONVERTED_UNITS,
    UNITS,
    Meaning,
    exact_meaning,
    is_our_heading,
    likely_meaning,
    own_unit,
    split_heading,
    squashed,
)
from cavityscope.io.tables.named_columns import NamedColumn, how_to_name

#: The roles of times other than elapsed seconds: a time of day and a date, which stay text, and
#: seconds since an epoch.
CLOCK, DATE, EPOCH_S = "<clock>", "<date>", "<epoch>"
#: Other programs use these words for other things, so without a known unit they are passed over.
_OPTIONAL = ("delta", "volume", *STIFFNESSES)
# The same readings in two units may differ by this share of the column's range.
_ROUNDING = 0.005
# Only this many cells of a row are scored, which is ample to recognise a header.
_MOST_SCORED_CELLS = 200
# These count as known headings, so that TrackMate's keys outscore the row of labels below them.
_TRACKMATE = ("positionx", "positiony", "positionz")


@dataclass(frozen=True)
class Role:
    """What one column holds: its `name` once it is read, and the `factor` to that name's unit."""

    name: str
    factor: float = 1.0
    #: The text that gave its unit, whose case tells mPa from MPa.
    unit_text: str = ""
    #: What identified it: the "user", our own heading ("ours"), or another program's ("others").
    named_by: str = "ours"


@dataclass(frozen=True)
class Request:
    """The columns that a reader looks for. A stem is a column's name without its unit."""

    #: Groups of alternative stems. If a table has none of a group under our headings, other
    #: programs' headings may give one.
    wanted: Sequence[Sequence[str]] = ()
    #: The columns that the user has named.
    named: Sequence[NamedColumn] = ()
    #: The key by which the user names columns, if there is one.
    key: str = "columns"
    #: Stems that the reader does not use, and which therefore need no unit.
    ignored: Sequence[str] = ()

    def score(self, row: list[str]) -> float:
        """Return how much the row looks like the header.

        A cell scores 1.5 as one of our own headings, 1 as another known or user-named heading, and
        0.25 if it only has a known unit.
        """
        score = 0.0
        for cell in row[:_MOST_SCORED_CELLS]:
            if cell.strip() and not is_value(cell):
                known = likely_meaning(cell) or squashed(cell) in _TRACKMATE
                has_unit = split_heading(cell)[1] in UNITS and not any(map(str.isdigit, cell[:1]))
                score += (
                    bool(known or any(named.matches(cell) for named in self.named))
                    + 0.5 * bool(exact_meaning(cell))
                ) or 0.25 * has_unit
        return score


def find_roles(cells: Cells, request: Request) -> dict[int, Role]:
    """Return the role of each column that has one, by the column's index.

    Raise `InputError` if a named column is absent, if two columns conflict, or if one of our
    headings lacks a known unit that is needed.
    """
    roles = _by_user(cells, request)
    given = {named.meaning.stem for named in request.named if named.heading}
    settled = {named.meaning.stem for named in request.named}
    settled.update(stem for group in request.wanted if given & set(group) for stem in group)
    meanings = {
        index: meaning
        for index, heading in enumerate(cells.header)
        if index not in roles
        and (meaning := likely_meaning(heading))
        and meaning.stem not in settled
    }
    ours = _by_our_headings(cells, meanings, request.key)
    stems = given | {meanings[index].stem for index in ours}
    roles |= ours
    for group in request.wanted:
        for stem in group:
            found = {
                index: role
                for index, meaning in meanings.items()
                if index not in roles and meaning.stem == stem
                if (role := role_as(cells, index, meaning, "others"))
            }
            # Any one of several time columns will do. Several columns for another quantity are
            # used only if they agree; otherwise the user must choose.
            for index, role in found.items():
                is_new = all(other.name != role.name for other in roles.values())
                if is_new and (stem == "time" or (not stems & set(group) and _agree(cells, found))):
                    roles[index] = role
                    stems.add(stem)
    dispensable = {*_OPTIONAL, *request.ignored, *stems, *["time"] * ("frame" in stems)}
    for index, meaning in meanings.items():
        # One of our headings without a known unit is an error, or it would be ignored silently.
        # A heading like z_px is an exception: it is a column of its own, and not z.
        is_other_quantity = meaning.unit in UNCONVERTED_UNITS and not re.search(
            r"[(\[]", cells.header[index]
        )
        if is_our_heading(cells.header[index]) and not (
            meaning.factor or is_other_quantity or meaning.stem in dispensable
        ):
            raise _no_unit(cells, index, meaning, request.key)
    return roles


def _by_user(cells: Cells, request: Request) -> dict[int, Role]:
    """Return the roles of the columns that the user has named, by index."""
    roles: dict[int, Role] = {}
    for named in request.named:
        if named.heading:
            index, sign = named.find(cells, request.key)
            if index in roles:
                raise InputError(
                    f"{cells.label}: {request.key} gives '{cells.header[index]}' twice. Keep one."
                )
            roles[index] = _named_role(cells, index, named, sign, request.key)
    return roles


def _by_our_headings(cells: Cells, meanings: dict[int, Meaning], key: str) -> dict[int, Role]:
    """Return the roles of the columns that have cavityscope's own headings, by index.

    Of two columns for one quantity the first is kept if they agree, and otherwise `InputError` is
    raised.
    """
    roles: dict[int, Role] = {}
    for index, meaning in meanings.items():
        if exact_meaning(cells.header[index]) and (role := role_as(cells, index, meaning, "ours")):
            duplicates = {place: other for place, other in roles.items() if other.name == role.name}
            if not duplicates:
                roles[index] = role
            elif not _agree(cells, duplicates | {index: role}):
                choose = f", or choose one by its number with {key}" * bool(key)
                raise InputError(
                    f"{cells.label} has two columns for {role.name}. Keep one{choose}."
                )
    return roles


def role_as(cells: Cells, index: int, meaning: Meaning, named_by: str) -> Role | None:
    """Return the role of a column if it is read as the quantity in `meaning`.

    A time may turn out to be a date, a time of day or epoch seconds. Return None if the unit is not
    known, or if a guess from another program's heading does not suit the column's values.
    """
    first = cells.first(index)
    if meaning.stem == "time":
        is_date = squashed(cells.header[index]) == "date"
        if is_date and (not is_moment(first) or first.endswith(" 00:00:00")):
            return Role(DATE, named_by=named_by)
        if is_moment(first):
            return Role(CLOCK, named_by=named_by)
        if named_by != "ours" and (not meaning.unit or meaning.factor):
            factors = [meaning.factor] if meaning.factor else [1, 1e-3, 1e-6, 1e-9]
            for factor in factors:
                if EPOCH[0] < _number_or_zero(first) * factor < EPOCH[1]:
                    return Role(EPOCH_S, factor, named_by=named_by)
    if (
        named_by == "others"
        and meaning.stem not in TEXT_COLUMNS
        and not _holds_numbers(cells, index, meaning)
    ):
        return None
    return (
        Role(meaning.name, meaning.factor, cells.header[index], named_by)
        if meaning.factor
        else None
    )


def _holds_numbers(cells: Cells, index: int, meaning: Meaning) -> bool:
    """Return whether a column's first three values are numbers, and whole ones for a frame."""
    pattern = r"\d+([.,]0*)?" if meaning.stem == "frame" else r"[-+−]?[\d.,'’\s]+([eE][-+]?\d+)?"
    values = (cell for cell in cells.column(index) if not is_missing(cell))
    return all(re.fullmatch(pattern, cell) for cell in islice(values, 3))


def _agree(cells: Cells, roles: dict[int, Role]) -> bool:
    """Return whether the columns hold one reading, as when a gauge gives it in two units."""
    if len(roles) == 1:
        return True
    values = np.array(
        [[_number_or_zero(c) * r.factor for c in cells.column(index)] for index, r in roles.items()]
    )
    is_converted = len({role.factor for role in roles.values()}) == len(roles)
    is_finite = is_converted and np.isfinite(values).all()
    return bool(is_finite and np.ptp(values, axis=0).max() < _ROUNDING * np.ptp(values[0]))


def _number_or_zero(cell: str) -> float:
    """Return a cell as a number with either decimal mark, or 0 if it is not one."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return 0.0


def _named_role(cells: Cells, index: int, named: NamedColumn, sign: int, key: str) -> Role:
    """Return the role of a column that the user has named, with its factor times `sign`.

    The unit comes from the user's factor, else from the heading, else from the user's name for it.
    Raise `InputError` if there is none, or if the last two conflict.
    """
    asked, heading = named.meaning, cells.header[index].strip()
    if named.scale:
        return Role(asked.name, sign * named.scale * (asked.factor or 1), named.name, "user")
    own = Meaning(asked.stem, own_unit(heading) if asked.stem in QUANTITIES else "")
    if own.unit and own.factor and asked.factor not in (None, 1, own.factor):
        raise InputError(
            f"{cells.label}: the column '{heading}' has its own unit, and {key} gives another in "
            f"'{named.name}'. Leave that out, or give a factor: \"{asked.name}={heading}*FACTOR\"."
        )
    meaning = own if own.unit else asked
    role = role_as(cells, index, meaning, "user")
    if role is None:
        raise _no_unit(cells, index, meaning, key)
    return Role(role.name, sign * role.factor, heading if own.unit else named.name, "user")


def _no_unit(cells: Cells, index: int, meaning: Meaning, key: str) -> InputError:
    """Return the error for a column whose unit is absent or unknown."""
    heading = cells.header[index].strip()
    problem = "a unit that is not known here" if meaning.unit else "no unit"
    remedy = how_to_name(meaning.stem, key, heading, has_unit=bool(meaning.unit))
    return InputError(f"{cells.label}: the column '{heading}' has {problem}. {remedy}")
