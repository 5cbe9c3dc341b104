"""A table as text, and the numbers in it."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.errors import InputError

MAX_ROWS, MAX_COLUMNS = 2_000_000, 1000
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "–", "—", "<na>"}
_TIME_OR_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,:/ T'’+-]*(e[-+]?\d+|Z|[AP]M)?", re.IGNORECASE)
# A true minus, and the full-width forms of East Asian keyboards.
_PLAIN_SIGNS = {ord("−"): ord("-")} | {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?", re.ASCII)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}


@dataclass(frozen=True)
class Cells:
    """A table as text: its header and its rows, which may differ in length.

    `label` names it in messages, and `lines` holds each row's line number in the file, from 1.
    """

    label: str
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    #: The character between cells, or "" for a workbook or a DataFrame.
    delimiter: str = ""
    #: The name of its sheet, in a workbook.
    sheet: str = ""
    #: The date and time of the first row, where the file gives it above the table.
    began: str = ""
    #: Warnings for the user about how it was read.
    notes: tuple[str, ...] = ()

    def column(self, index: int) -> list[str]:
        """Return a column's cells, stripped of spaces, with "" where a row is too short."""
        return [row[index].strip() if index < len(row) else "" for row in self.rows]

    def first(self, index: int) -> str:
        """Return the column's first cell that is not missing, or "" if there is none."""
        cells = (row[index].strip() for row in self.rows if index < len(row))
        return next((cell for cell in cells if not is_missing(cell)), "")


def is_value(cell: str) -> bool:
    """Return whether the cell looks like a number, a date or a time, as no heading does."""
    return bool(_TIME_OR_NUMBER.fullmatch(cell.strip()))


def is_missing(cell: str) -> bool:
    """Return whether the cell is empty or holds a placeholder such as "NaN" or a dash."""
    return cell.strip().lower() in _MISSING


def fewer_decimals(cell: str, before: str) -> bool:
    """Return whether `cell` has fewer decimals than `before`, a sign that it was cut short."""
    last, earlier = (re.sub(r"^[^.,]*", "", text.strip()) for text in (cell, before))
    return len(last) < len(earlier)


def _tidy(cell: str) -> str:
    """Return a number's text in ASCII signs, without spaces or apostrophes between its digits."""
    return re.sub(r"(?<=\d)[\s'’](?=\d{3})", "", cell.translate(_PLAIN_SIGNS).lower()).lstrip("'")


def decimal_mark(cells: Cells, columns: Iterable[int]) -> str:
    """Return the decimal mark, "." or ",", that the numbers in these columns use.

    Raise `InputError` if the only evidence is a number like 1,250, whose mark could be either
    decimal or for thousands. Between semicolons, such a comma is taken as decimal.
    """
    seen, ambiguous = set(), None
    for index in columns:
        column = cells.column(index)
        has_commas = bool(re.search("[,，]", "".join(column)))
        for line, cell in zip(cells.lines, map(_tidy, column), strict=True):
            if "." in seen and not has_commas:
                break
            mark = max(".,", key=cell.rfind)
            is_workbook_point = (
                mark == "." and not cells.delimiter
            )  # a workbook's numbers have a point
            if mark in cell and (is_workbook_point or not _GROUPED[mark].fullmatch(cell)):
                seen.add(mark)
            elif mark in cell and (mark == "," or cells.delimiter == ";"):
                ambiguous = ambiguous or (line, cell, mark)
    if seen or ambiguous is None:
        return "," if seen == {","} else "."
    if cells.delimiter == ";" and ambiguous[2] == ",":
        return ","
    raise InputError(
        f"{cells.label}, line {ambiguous[0]}: in '{ambiguous[1]}' the mark may be decimal or for "
        "thousands. Save the table with commas between cells and decimal points."
    )


def numbers(cells: Cells, index: int, mark: str) -> Floats:
    """Return a column as numbers with the decimal mark `mark`, and NaN where a cell is missing.

    Raise `InputError` at the first cell that is not a finite number.
    """
    thousands_mark = "," if mark == "." else "."
    values = np.full(len(cells.rows), np.nan)
    for row, cell in enumerate(cells.column(index)):
        if mark == "." and _NUMBER.fullmatch(cell):
            values[row] = float(cell)
        elif (text := _tidy(cell)) not in _MISSING:
            whole, point, rest = text.partition(mark)
            grouped = _GROUPED[thousands_mark].fullmatch(whole)
            text = (
                (whole.replace(thousands_mark, "") if grouped else whole) + "." * len(point) + rest
            )
            is_valid = _NUMBER.fullmatch(text) and (grouped or thousands_mark not in whole)
            values[row] = float(text) if is_valid else np.inf
    for row in np.flatnonzero(np.isinf(values))[:1]:
        raise InputError(
            f"{cells.label}, line {cells.lines[row]}: {cells.header[index].strip()} is "
            f"'{cells.column(index)[row][:40]}', which is not a number with '{mark}' as its "
            "decimal mark. Correct the cell, or leave it empty."
        )
    return values
