"""Units that stand apart from their headings: in a row, in a column, or after each number."""

import re
from dataclasses import replace

from cavityscope.errors import InputError
from cavityscope.io.tables.cells import Cells, is_missing, is_value
from cavityscope.io.tables.headings import UNITS, exact_meaning, own_unit, split_heading, squashed

_MOST_LABEL_ROWS = 2  # TrackMate repeats its headings twice in other words, above the units
_WITH_UNIT = re.compile(r"([-+−]?[\d.,]{1,40}(?:[eE][-+]?\d+)?)\s*([^\W\d_][\w ^]*)")


def with_units_in_headings(cells: Cells) -> Cells:
    """Return the table with such units moved into its headings, as in "z (mm)".

    A unit may be in a row under the header, in a column "unit" to the right, or after each number.
    Raise `InputError` if it contradicts the unit that a heading already has.
    """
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
    """Return whether the next column's units apply to this column.

    They do if its heading has no unit, or has one of the same kind, which they could contradict.
    """
    own, beside = own_unit(cells.header[index]), squashed(cells.first(index + 1))
    return not own or (own in UNITS and beside in UNITS and UNITS[own][0] == UNITS[beside][0])


def _is_quantity(heading: str) -> bool:
    """Return whether a column holds a quantity. A cavity may well be named "2 mm"."""
    return squashed(heading) not in ("cavity", "name", "label")


def _from_row(cells: Cells) -> Cells:
    """Return the table with a row of units, if it has one, merged into the header.

    Rows of labels between the header and the units are dropped.
    """
    for index, row in enumerate(cells.rows[: _MOST_LABEL_ROWS + 1]):
        if any(map(is_value, row)) or ("-" in map(squashed, row) and _names_a_cavity(cells, index)):
            break
        if any(squashed(c) in ("-", *UNITS) or re.fullmatch(r"\s*[(\[].*[)\]]\s*", c) for c in row):
            units = row + [""] * len(cells.header)
            header = [
                _joined(cells, i, units[i], cells.lines[index]) for i in range(len(cells.header))
            ]
            rest = slice(index + 1, None)
            return replace(cells, header=header, rows=cells.rows[rest], lines=cells.lines[rest])
    return cells


def _names_a_cavity(cells: Cells, index: int) -> bool:
    """Return whether a row names a cavity that a later row names too.

    Such a row holds data, so its dashes stand for missing values and not for missing units.
    """
    places = [i for i, heading in enumerate(cells.header) if squashed(heading) == "cavity"]
    return any((names := cells.column(i))[index] in set(names[index + 1 :]) - {""} for i in places)


def _from_cells(cells: Cells, index: int, units: list[str], values: list[str]) -> Cells:
    """Return the table with a column's unit moved from its cells to its heading.

    `units` and `values` hold each row's unit and number. Unless all rows have one known unit, the
    cells stay as they are. If a separate column gives mixed units, the heading is marked so that
    the numbers cannot be read in any one unit.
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
    """Return a column's heading with `unit` added, or raise `InputError` if it states another."""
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
