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
    """A table as text. `lines` holds each row's place in the file, from 1."""

    label: str
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    delimiter: str = ""
    #: The name of its sheet, in a workbook.
    sheet: str = ""
    #: The date and time of the first row, where the file gives it above the table.
    began: str = ""
    #: What the user should know of how it was read.
    notes: tuple[str, ...] = ()

    def column(self, index: int) -> list[str]:
        return [row[index].strip() if index < len(row) else "" for row in self.rows]

    def first(self, index: int) -> str:
        """Return the column's first value."""
        cells = (row[index].strip() for row in self.rows if index < len(row))
        return next((cell for cell in cells if not is_missing(cell)), "")


def is_value(cell: str) -> bool:
    """Return whether the cell looks like a number, a date or a time, as no heading does."""
    return bool(_TIME_OR_NUMBER.fullmatch(cell.strip()))


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def fewer_decimals(cell: str, before: str) -> bool:
    """Return whether a number ends sooner than the one that the same program wrote before it."""
    last, earlier = (re.sub(r"^[^.,]*", "", text.strip()) for text in (cell, before))
    return len(last) < len(earlier)


def _tidy(cell: str) -> str:
    """Return a number's text without spaces or apostrophes between its digits, and with a plain
    minus.
    """
    return re.sub(r"(?<=\d)[\s'’](?=\d{3})", "", cell.translate(_PLAIN_SIGNS).lower()).lstrip("'")


def decimal_mark(cells: Cells, columns: Iterable[int]) -> str:
    """Return the mark that the numbers in these columns show to be decimal."""
    seen, doubtful = set(), None
    for index in columns:
        column = cells.column(index)
        has_commas = bool(re.search("[,，]", "".join(column)))
        for line, cell in zip(cells.lines, map(_tidy, column), strict=True):
            if "." in seen and not has_commas:
                break
            mark = max(".,", key=cell.rfind)
            typed = mark == "." and not cells.delimiter  # a workbook's numbers have a point
            if mark in cell and (typed or not _GROUPED[mark].fullmatch(cell)):
                seen.add(mark)
            elif mark in cell and (mark == "," or cells.delimiter == ";"):
                doubtful = doubtful or (line, cell, mark)
    if seen or doubtful is None:
        return "," if seen == {","} else "."
    if cells.delimiter == ";" and doubtful[2] == ",":
        return ","
    raise InputError(
        f"{cells.label}, line {doubtful[0]}: in '{doubtful[1]}' the mark may be decimal or for "
        "thousands. Save the table with commas between cells and decimal points."
    )


def numbers(cells: Cells, index: int, mark: str) -> Floats:
    """Return a column as numbers, NaN where a cell is empty."""
    group = "," if mark == "." else "."
    values = np.full(len(cells.rows), np.nan)
    for row, cell in enumerate(cells.column(index)):
        if mark == "." and _NUMBER.fullmatch(cell):
            values[row] = float(cell)
        elif (text := _tidy(cell)) not in _MISSING:
            whole, point, rest = text.partition(mark)
            grouped = _GROUPED[group].fullmatch(whole)
            text = (whole.replace(group, "") if grouped else whole) + "." * len(point) + rest
            sound = _NUMBER.fullmatch(text) and (grouped or group not in whole)
            values[row] = float(text) if sound else np.inf
    for row in np.flatnonzero(np.isinf(values))[:1]:
        raise InputError(
            f"{cells.label}, line {cells.lines[row]}: {cells.header[index].strip()} is "
            f"'{cells.column(index)[row][:40]}', which is no number with '{mark}' as its decimal "
            "mark. Correct the cell, or leave it empty."
        )
    return values
