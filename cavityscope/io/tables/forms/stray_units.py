"""Units that stand apart from their headings: in a row, in a column, or after each number."""

import re
from dataclasses import replace

from cavityscope.errors import InputError
from cavityscope.io.tables.cells import Cells, is_missing, is_value
from cavityscope.io.tables.headings import UNITS, exact_meaning, own_unit, split_heading, squashed

_MOST_LABEL_ROWS = 2  # TrackMate repeats its headings twice in other words, above the units
_WITH_UNIT = re.compile(r"([-+−]?[\d.,]{1,40}(?:[eE][-+]?\d+)?)\s*([^\W\d_][\w ^]*)")


def with_units_in_headings(cells: Cells) -> Cells:
    cells = _from_row(cells)
    for index, heading in enumerate(cells.header):
        if index and squashed(heading) in ("unit", "units") and _awaits_unit(cells, index - 1):
            cells = _from_cells(cells, index - 1, cells.column(index), cells.column(index - 1))
        elif _WITH_UNIT.fullmatch(cells.first(index)) and _is_quantity(heading):
            found = [(_WITH_UNIT.fullmatch(cell), cell) for cell in cells.column(index)]
            units = [match[2] if match else "" for match, _ in found]
            cells = _from_cells(cells, index, units, [m[1] if m else cell for m, cell in found])
    return cells


def _awaits_unit(cells: Cells, index: int) -> bool:
    """Return whether a column's heading has no unit, or one that the next column could
    contradict.
    """
    own, beside = own_unit(cells.header[index]), squashed(cells.first(index + 1))
    return not own or (own in UNITS and beside in UNITS and UNITS[own][0] == UNITS[beside][0])


def _is_quantity(heading: str) -> bool:
    """Return whether a column holds a quantity. A cavity may well be named "2 mm"."""
    return squashed(heading) not in ("cavity", "name", "label")


def _from_row(cells: Cells) -> Cells:
    for at, row in enumerate(cells.rows[: _MOST_LABEL_ROWS + 1]):
        if any(map(is_value, row)) or ("-" in map(squashed, row) and _names_a_cavity(cells, at)):
            break
        if any(squashed(c) in ("-", *UNITS) or re.fullmatch(r"\s*[(\[].*[)\]]\s*", c) for c in row):
            units = row + [""] * len(cells.header)
            header = [
                _joined(cells, i, units[i], cells.lines[at]) for i in range(len(cells.header))
            ]
            rest = slice(at + 1, None)
            return replace(cells, header=header, rows=cells.rows[rest], lines=cells.lines[rest])
    return cells


def _names_a_cavity(cells: Cells, at: int) -> bool:
    """Then dashes in the row stand for missing values, and not for missing units."""
    places = [i for i, heading in enumerate(cells.header) if squashed(heading) == "cavity"]
    return any((names := cells.column(i))[at] in set(names[at + 1 :]) - {""} for i in places)


def _from_cells(cells: Cells, index: int, units: list[str], values: list[str]) -> Cells:
    """Move the unit from a column's cells to its heading, if the whole column is in one unit.

    Otherwise the cells stay as they are.
    """
    used = {unit for unit, value in zip(units, values, strict=True) if not is_missing(value)}
    if len(used) != 1 or squashed(unit := used.pop()) not in UNITS:
        if used - {""} and values == cells.column(index):
            # The numbers alone would be read in the heading's unit, if it has one.
            header = list(cells.header)
            header[index] = f"{split_heading(header[index])[0]} (several units)"
            return replace(cells, header=header)
        return cells
    header = list(cells.header)
    header[index] = _joined(cells, index, unit, cells.lines[0])
    rows = [
        [*row[:index], value, *row[index + 1 :]] if index < len(row) else row
        for row, value in zip(cells.rows, values, strict=True)
    ]
    return replace(cells, header=header, rows=rows)


def _joined(cells: Cells, index: int, unit: str, line: int) -> str:
    heading, unit = cells.header[index].strip(), unit.strip(" ()[]")
    own = own_unit(heading)
    if is_missing(unit):
        return heading
    if not own:
        return heading if exact_meaning(heading) else f"{heading} ({unit})"
    stated = UNITS.get(own), "mPa" in heading
    if squashed(unit) in UNITS and stated != (UNITS[squashed(unit)], "mPa" in unit):
        raise InputError(
            f"{cells.label}, line {line}: '{heading}' is given the unit '{unit}' there. "
            "Keep the one that its values are in."
        )
    return heading
