"""Decide what each column of a table is: by the user's word, by our headings, then by others'."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from cavityscope.errors import InputError
from cavityscope.io.tables.cells import Cells, is_missing, is_value
from cavityscope.io.tables.clocks import EPOCH, is_moment
from cavityscope.io.tables.headings import (
    FOREIGN,
    QUANTITIES,
    STIFFNESSES,
    UNITS,
    WORDS,
    Meaning,
    exact_meaning,
    is_our_word,
    likely_meaning,
    own_unit,
    split_heading,
    squashed,
)
from cavityscope.io.tables.named_columns import Named, how_to_name

#: The roles of times that are no plain seconds from the start: text, text, and numbers.
CLOCK, DATE, EPOCH_S = "<clock>", "<date>", "<epoch>"
#: Other programs use these words for other things, so without a known unit they are passed over.
_OPTIONAL = ("delta", "volume", *STIFFNESSES)
_ROUNDING = 0.005  # of a column's range, by which the same reading in another unit may differ
_MOST_LOOKED_AT = 200  # cells of a row; a header shows itself well before
# TrackMate's own keys must outweigh the row of labels beneath them.
_TRACKMATE = ("positionx", "positiony", "positionz")


@dataclass(frozen=True)
class Role:
    name: str
    factor: float = 1.0
    #: The text that gave its unit, whose case tells mPa from MPa.
    written: str = ""
    #: Who says so: "user", "ours" or "others".
    by: str = "ours"


@dataclass(frozen=True)
class Request:
    """What a reader looks for."""

    #: Groups of stems. Where a table has none of a group, other programs' headings may give one.
    wanted: Sequence[Sequence[str]] = ()
    named: Sequence[Named] = ()
    #: The key by which the user names columns, if there is one.
    key: str = "columns"
    #: Stems that it has no use for, and which therefore need no unit.
    idle: Sequence[str] = ()

    def score(self, row: list[str]) -> float:
        """Return how much the row looks like the header."""
        score = 0.0
        for cell in row[:_MOST_LOOKED_AT]:
            if cell.strip() and not is_value(cell):
                known = likely_meaning(cell) or squashed(cell) in _TRACKMATE
                has_unit = split_heading(cell)[1] in UNITS and not any(map(str.isdigit, cell[:1]))
                score += (
                    bool(known or any(named.matches(cell) for named in self.named))
                    + 0.5 * bool(exact_meaning(cell))
                ) or 0.25 * has_unit
        return score


def find_roles(cells: Cells, request: Request) -> dict[int, Role]:
    """Return the role of each column that has one, by its place."""
    roles = _by_user(cells, request)
    given = {named.meaning.stem for named in request.named if named.heading}
    settled = {named.meaning.stem for named in request.named}
    settled.update(stem for group in request.wanted if given & set(group) for stem in group)
    meanings = {
        at: meaning
        for at, heading in enumerate(cells.header)
        if at not in roles and (meaning := likely_meaning(heading)) and meaning.stem not in settled
    }
    ours = _by_our_headings(cells, meanings, request.key)
    stems = given | {meanings[at].stem for at in ours}
    roles |= ours
    for group in request.wanted:
        for stem in group:
            found = {
                at: role
                for at, meaning in meanings.items()
                if at not in roles and meaning.stem == stem
                if (role := role_as(cells, at, meaning, "others"))
            }
            # Of several times any will do. Of several other columns, the user must choose.
            for at, role in found.items():
                is_new = all(other.name != role.name for other in roles.values())
                if is_new and (stem == "time" or (not stems & set(group) and _agree(cells, found))):
                    roles[at] = role
                    stems.add(stem)
    spare = {*_OPTIONAL, *request.idle, *stems, *["time"] * ("frame" in stems)}
    for at, meaning in meanings.items():
        # It would otherwise go unused in silence. But z_px is a column of its own, and not z.
        is_other = meaning.unit in FOREIGN and not re.search(r"[(\[]", cells.header[at])
        if is_our_word(cells.header[at]) and not (
            meaning.factor or is_other or meaning.stem in spare
        ):
            raise _no_unit(cells, at, meaning, request.key)
    return roles


def _by_user(cells: Cells, request: Request) -> dict[int, Role]:
    roles: dict[int, Role] = {}
    for named in request.named:
        if named.heading:
            at, sign = named.find(cells, request.key)
            if at in roles:
                raise InputError(
                    f"{cells.label}: {request.key} gives '{cells.header[at]}' twice. Keep one."
                )
            roles[at] = _named_role(cells, at, named, sign, request.key)
    return roles


def _by_our_headings(cells: Cells, meanings: dict[int, Meaning], key: str) -> dict[int, Role]:
    roles: dict[int, Role] = {}
    for at, meaning in meanings.items():
        if exact_meaning(cells.header[at]) and (role := role_as(cells, at, meaning, "ours")):
            twins = {place: other for place, other in roles.items() if other.name == role.name}
            if not twins:
                roles[at] = role
            elif not _agree(cells, twins | {at: role}):
                choose = f", or choose one by its number with {key}" * bool(key)
                raise InputError(
                    f"{cells.label} has two columns for {role.name}. Keep one{choose}."
                )
    return roles


def role_as(cells: Cells, at: int, meaning: Meaning, by: str) -> Role | None:
    """Return a column's role as a given quantity.

    It is None if the unit is not known, or if the values belie a guess.
    """
    first = cells.first(at)
    if meaning.stem == "time":
        is_date = squashed(cells.header[at]) == "date"
        if is_date and (not is_moment(first) or first.endswith(" 00:00:00")):
            return Role(DATE, by=by)
        if is_moment(first):
            return Role(CLOCK, by=by)
        if by != "ours" and (not meaning.unit or meaning.factor):
            factors = [meaning.factor] if meaning.factor else [1, 1e-3, 1e-6, 1e-9]
            for factor in factors:
                if EPOCH[0] < _roughly(first) * factor < EPOCH[1]:
                    return Role(EPOCH_S, factor, by=by)
    if by == "others" and meaning.stem not in WORDS and not _holds_numbers(cells, at, meaning):
        return None
    return Role(meaning.name, meaning.factor, cells.header[at], by) if meaning.factor else None


def _holds_numbers(cells: Cells, at: int, meaning: Meaning) -> bool:
    """Another program's word counts only if the column begins as ours would."""
    pattern = r"\d+([.,]0*)?" if meaning.stem == "frame" else r"[-+−]?[\d.,'’\s]+([eE][-+]?\d+)?"
    values = (cell for cell in cells.column(at) if not is_missing(cell))
    return all(re.fullmatch(pattern, cell) for cell in islice(values, 3))


def _agree(cells: Cells, roles: dict[int, Role]) -> bool:
    """Return whether the columns hold one reading, as when a gauge gives it in two units."""
    if len(roles) == 1:
        return True
    values = np.array(
        [[_roughly(c) * r.factor for c in cells.column(at)] for at, r in roles.items()]
    )
    is_converted = len({role.factor for role in roles.values()}) == len(roles)
    is_finite = is_converted and np.isfinite(values).all()
    return bool(is_finite and np.ptp(values, axis=0).max() < _ROUNDING * np.ptp(values[0]))


def _roughly(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return 0.0


def _named_role(cells: Cells, at: int, named: Named, sign: int, key: str) -> Role:
    asked, heading = named.meaning, cells.header[at].strip()
    if named.scale:
        return Role(asked.name, sign * named.scale * (asked.factor or 1), named.name, "user")
    own = Meaning(asked.stem, own_unit(heading) if asked.stem in QUANTITIES else "")
    if own.unit and own.factor and asked.factor not in (None, 1, own.factor):
        raise InputError(
            f"{cells.label}: the column '{heading}' has its own unit, and {key} gives another in "
            f"'{named.name}'. Leave that out, or give a factor: \"{asked.name}={heading}*FACTOR\"."
        )
    meaning = own if own.unit else asked
    role = role_as(cells, at, meaning, "user")
    if role is None:
        raise _no_unit(cells, at, meaning, key)
    return Role(role.name, sign * role.factor, heading if own.unit else named.name, "user")


def _no_unit(cells: Cells, at: int, meaning: Meaning, key: str) -> InputError:
    heading = cells.header[at].strip()
    problem = "a unit that is not known here" if meaning.unit else "no unit"
    remedy = how_to_name(meaning.stem, key, heading, has_unit=bool(meaning.unit))
    return InputError(f"{cells.label}: the column '{heading}' has {problem}. {remedy}")
