"""The cells of a CSV file or a workbook, and the numbers in them."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from zipfile import ZipFile

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.errors import InputError
from cavityscope.io.text import MAX_BYTES, decode, read_bytes

MAX_ROWS, MAX_COLUMNS = 2_000_000, 1000
_HEADER_WITHIN = 100  # lines; loggers write their settings above the header
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "–", "—", "<na>"}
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

    def column(self, index: int) -> list[str]:
        return [row[index].strip() if index < len(row) else "" for row in self.rows]


def read_cells(path: Path, known: Callable[[list[str]], int]) -> Cells:
    """The table under the row in which `known` counts the most column names."""
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or protected Excel file. Save it as .xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        options = list(_sheets(data, path))
    else:
        text = decode(data, path)
        options = [(mark, _split(text, mark, path)) for mark in ",;\t|"]
    heads = [list(islice(rows, _HEADER_WITHIN)) for _, rows in options]
    places = [(i, j) for i, head in enumerate(heads) for j in range(len(head))]
    if not places:
        raise InputError(f"{path} is empty. Check that it was saved.")
    scores = {(i, j): known(heads[i][j][1]) for i, j in places}
    which, at = max(places, key=scores.__getitem__)
    alike = {i for (i, _), score in scores.items() if score == scores[which, at] > 1}
    if len(alike) > 1 and not options[which][0]:
        raise InputError(
            f"{path} holds such a table on {len(alike)} sheets. Put all the rows on one sheet, "
            "or save the one that you mean as CSV."
        )
    delimiter, rest = options[which]
    header = heads[which][at][1]
    body = [*heads[which][at + 1 :], *islice(rest, MAX_ROWS + 1)]
    if len(body) > MAX_ROWS or len(header) > MAX_COLUMNS:
        raise InputError(f"{path} is beyond {MAX_ROWS:,} rows or {MAX_COLUMNS} columns. Split it.")
    body = [(line, row) for line, row in body if any(map(str.strip, row)) and row != header]
    cells = Cells(str(path), header, [r for _, r in body], [line for line, _ in body], delimiter)
    _check_quotes(cells)
    return cells


def _check_quotes(cells: Cells) -> None:
    """A quote that is never closed makes one cell of all the rows after it."""
    marks = max(len(cells.header) - 2, 1)  # that a row has, even without its last cell
    for line, row in zip(cells.lines, cells.rows, strict=True) if cells.delimiter else ():
        later = (text := "".join(row)).split("\n")[1:]
        if any(part.count(cells.delimiter) >= marks for part in later):
            start = line - text.rstrip("\n").count("\n")
            raise InputError(
                f"{cells.label}, line {start}, opens a quote that takes in the next rows. "
                "Close it, or remove it."
            )


def _split(text: str, delimiter: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    lines = (match[0] for match in re.finditer(r".*\n|.+", text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            yield reader.line_num, row
    except csv.Error as error:
        raise InputError(
            f"{path}, line {reader.line_num}, cannot be split into cells: {error}. Check "
            f"its quotes."
        ) from error


def _sheets(data: bytes, path: Path) -> Iterator[tuple[str, Iterator[tuple[int, list[str]]]]]:
    import openpyxl

    try:
        if sum(part.file_size for part in ZipFile(io.BytesIO(data)).infolist()) > 4 * MAX_BYTES:
            raise ValueError("it unpacks to more than 4 GiB")
        for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True):
            sheet.reset_dimensions()
            rows = islice(sheet.iter_rows(values_only=True), MAX_ROWS + 2 * _HEADER_WITHIN)
            yield "", enumerate([["" if v is None else str(v) for v in row] for row in rows], 1)
    except Exception as error:  # the library raises every kind of error on a damaged file
        raise InputError(
            f"{path} is not a readable workbook ({error}). Save it again as .xlsx or CSV."
        ) from error


def _tidy(cell: str) -> str:
    """Without spaces or apostrophes between digits, and with a plain minus."""
    return re.sub(r"(?<=\d)[\s'’](?=\d{3})", "", cell.lower().replace("−", "-")).lstrip("'")


def decimal_mark(cells: Cells, columns: Iterable[int]) -> str:
    """The mark that the numbers in these columns show to be decimal."""
    seen, doubtful = set(), None
    for index in columns:
        for line, cell in zip(cells.lines, map(_tidy, cells.column(index)), strict=True):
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
    """A column as numbers, NaN where a cell is empty."""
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
