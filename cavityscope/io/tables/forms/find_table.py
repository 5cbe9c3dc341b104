"""Recognise a file's format, and find the header and the rows of the table in it."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path
from zipfile import ZipFile

from cavityscope.errors import InputError
from cavityscope.io.tables.cells import MAX_COLUMNS, MAX_ROWS, Cells, is_value
from cavityscope.io.tables.forms import labview, serial_lines
from cavityscope.io.text import MAX_BYTES, decode, read_bytes

_WORKBOOK = b"PK\x03\x04"
_HEADER_WITHIN = 100  # lines; loggers write their settings above the header
# A row with this score is surely the header. With less, it may be a title or a logger's line.
_SURE_HEADER_SCORE = 2
_READING = re.compile(r"(^|[=:])\s*[-+]?\.?\d")
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+(?:\s[(\[][^)\]]*[)\]])?)')

_Rows = Iterator[tuple[int, list[str]]]
#: A function that says how much a row looks like the header.
Score = Callable[[list[str]], float]


def read_sheets(path: Path, score: Score) -> list[Cells]:
    """Return the table of a text file, or that of each sheet of an .xlsx workbook.

    Raise `InputError` if the file is empty, unreadable, too large or in an unsupported format.
    """
    if _has_too_many_lines(path):
        raise _too_large(path)
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or protected Excel file. Save it as .xlsx or CSV.")
    if data.startswith(b"TDSm"):
        raise InputError(f"{path} is LabVIEW's binary TDMS. Export it as .lvm, .xlsx or CSV.")
    if data.startswith(_WORKBOOK):
        sheets = [
            (name, cells)
            for name, rows in _sheets(data, path)
            if (cells := _under_header(path, {"": rows}, score)) and any(cells.header)
        ]
        found = [
            replace(cells, sheet=name, label=cells.label + f", sheet '{name}'" * (len(sheets) > 1))
            for name, cells in sheets
        ]
    else:
        found = [cells] if (cells := _of_bytes(data, path, score)) else []
    if not found:
        raise InputError(f"{path} is empty. Check that it was saved.")
    if any(len(cells.rows) > MAX_ROWS or len(cells.header) > MAX_COLUMNS for cells in found):
        raise _too_large(path)
    return [
        cells if score(cells.header) >= _SURE_HEADER_SCORE else _with_header(cells)
        for cells in found
    ]


def _too_large(path: Path) -> InputError:
    return InputError(f"{path} has more than {MAX_ROWS:,} rows or {MAX_COLUMNS} columns. Split it.")


def _has_too_many_lines(path: Path) -> bool:
    """Return whether a text file has too many lines, without parsing it or holding it in memory."""
    feeds = returns = 0
    # `read_bytes` reports a file that cannot be opened, or is too large.
    with suppress(OSError, ValueError), path.open("rb") as file:
        if path.stat().st_size > MAX_BYTES or file.peek(4).startswith(_WORKBOOK):
            return False
        while (feeds or returns) <= MAX_ROWS + 1 and (block := file.read(2**20)):
            feeds, returns = feeds + block.count(b"\n"), returns + block.count(b"\r")
    return (feeds or returns) > MAX_ROWS + 1


def _with_header(cells: Cells) -> Cells:
    """Return the table, with headings like "Column 1" if its supposed header holds numbers.

    That row then becomes the first row of values.
    """
    if not any(map(is_value, cells.header)):
        return cells
    return replace(
        cells,
        header=[f"Column {number + 1}" for number in range(len(cells.header))],
        rows=[cells.header, *cells.rows],
        lines=[min(cells.lines, default=2) - 1, *cells.lines],
    )


def _of_bytes(data: bytes, path: Path, score: Score) -> Cells | None:
    """Return the table in a text file's bytes, or None if it has no lines.

    Bytes that cannot be decoded raise `InputError`, unless the file is clearly a serial port's log.
    """
    try:
        text = decode(data, path)
    except InputError:
        # A serial port passes on noise while a board resets.
        text = data.decode(errors="replace").replace("\r\n", "\n").replace("\r", "\n")
        logged = serial_lines.read(text, str(path))
        if logged and score(logged.header) >= _SURE_HEADER_SCORE:
            return logged
        raise
    return _of_text(text, path, score)


def _of_text(text: str, path: Path, score: Score) -> Cells | None:
    """Return the table in LabVIEW's format, delimited text or a serial port's log, or None.

    Commas, semicolons, tabs and bars are tried first. If they give no convincing header, the text
    is tried as a serial log and as columns between spaces.
    """
    if labview.recognises(text):
        return labview.read(text, str(path))
    cells = _under_header(path, {mark: _split(text, mark, path) for mark in ",;\t|"}, score)
    if cells is None:
        return None
    header_score, stamped = score(cells.header), serial_lines.is_stamped(",".join(cells.header))
    if header_score < _SURE_HEADER_SCORE or stamped:
        logged = serial_lines.read(text, str(path))
        splits = {" ": _split_at_spaces(text)} if len(cells.header) == 1 and not stamped else {}
        for other in (logged, _under_header(path, splits, score)):
            if (
                other
                and score(other.header) >= _SURE_HEADER_SCORE
                and not any(map(is_value, other.header))
            ):
                return other
        only_readings = all(map(_READING.search, filter(None, cells.header)))
        if logged and (stamped or only_readings or len(cells.header) == 1):
            return logged
    _check_quotes(cells)
    return cells


def _under_header(path: Path, splits: dict[str, _Rows], score: Score) -> Cells | None:
    """Return the table under the row that looks most like a header, or None if there is no row.

    `splits` gives, for each candidate delimiter, the rows with their line numbers. Blank rows and
    repeats of the header are dropped.
    """
    heads = {mark: list(islice(rows, _HEADER_WITHIN)) for mark, rows in splits.items()}
    places = [(mark, index) for mark, head in heads.items() for index in range(len(head))]
    if not places:
        return None

    def rank(place: tuple[str, int]) -> tuple[float, int]:
        row = heads[place[0]][place[1]][1]
        return score(row), sum(bool(cell.strip()) for cell in row) > 1

    mark, index = max(places, key=rank)
    header = heads[mark][index][1]
    if len(header) > MAX_COLUMNS:
        raise _too_large(path)
    body = [*heads[mark][index + 1 :], *islice(splits[mark], MAX_ROWS + 1)]
    if len(body) <= MAX_ROWS:
        repeat = (
            None if any(map(is_value, header)) and score(header) < _SURE_HEADER_SCORE else header
        )
        body = [(line, row) for line, row in body if any(map(str.strip, row)) and row != repeat]
    return Cells(str(path), header, [row for _, row in body], [line for line, _ in body], mark)


def _check_quotes(cells: Cells) -> None:
    """Raise `InputError` if an unclosed quote has made one cell of the rows after it."""
    # A row has at least this many delimiters, even without its last cell.
    fewest_delimiters = max(len(cells.header) - 2, 1)
    for line, row in zip(cells.lines, cells.rows, strict=True):
        later = (text := "".join(row)).split("\n")[1:]
        if any(part.count(cells.delimiter) >= fewest_delimiters for part in later):
            start = line - text.rstrip("\n").count("\n")
            raise InputError(
                f"{cells.label}, line {start}, opens a quote that takes in the next rows. "
                "Close it, or remove it."
            )


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r".*\n|.+", text))


def _split(text: str, delimiter: str, path: Path) -> _Rows:
    """Yield each CSV row's last line number and its cells."""
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            yield reader.line_num, row
    except csv.Error as error:
        raise InputError(
            f"{path}, line {reader.line_num}, cannot be split into cells: {error}. Check "
            f"its quotes."
        ) from error


def _split_at_spaces(text: str) -> _Rows:
    """Yield each line's number and its cells. A unit in brackets stays with its heading."""
    for number, line in enumerate(_lines(text), 1):
        yield number, [quoted or bare for quoted, bare in _SPACED_CELL.findall(line.lstrip("#%"))]


def _sheets(data: bytes, path: Path) -> Iterator[tuple[str, _Rows]]:
    """Yield each sheet's name and its numbered rows as text, or raise `InputError`."""
    import openpyxl

    try:
        if sum(part.file_size for part in ZipFile(io.BytesIO(data)).infolist()) > 4 * MAX_BYTES:
            raise ValueError("it unpacks to more than 4 GiB")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()
            rows = islice(sheet.iter_rows(values_only=True), MAX_ROWS + 2 * _HEADER_WITHIN)
            texts = [["" if value is None else str(value) for value in row] for row in rows]
            yield sheet.title, enumerate(texts, 1)
    except Exception as error:  # the library raises every kind of error on a damaged file
        raise InputError(
            f"{path} is not a readable workbook ({error}). Save it again as .xlsx or CSV."
        ) from error
