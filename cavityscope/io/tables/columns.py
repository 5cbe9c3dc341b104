"""Convert a table's text into typed columns in µm, s, kPa and nL."""

import difflib
import os
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from cavityscope._arrays import Floats
from cavityscope.errors import InputError, suggest
from cavityscope.io.tables.cells import Cells, decimal_mark, is_missing, numbers
from cavityscope.io.tables.clocks import EPOCH, Clock, is_moment, read_clock, unix_seconds
from cavityscope.io.tables.column_roles import CLOCK, DATE, EPOCH_S, Request, Role, find_roles
from cavityscope.io.tables.forms.find_table import read_sheets
from cavityscope.io.tables.forms.stray_units import with_units_in_headings
from cavityscope.io.tables.headings import (
    NAMES,
    ROLES,
    TEXT_COLUMNS,
    likely_meaning,
    own_unit,
    squashed,
)
from cavityscope.io.tables.named_columns import how_to_name, listed
from cavityscope.io.tables.safe_csv import FORMULA
from cavityscope.io.tables.units import PRESSURES, milli_or_mega

STATUSES = ("ok", "doubtful", "failed")
Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
_SUMMARY = re.compile(r"(totals?|sum|mean|average|median|sd|stdev|min|max):?", re.IGNORECASE)


@dataclass(frozen=True)
class Sheet:
    """A table whose columns have their roles, and whose values are still text."""

    cells: Cells
    roles: dict[int, Role]
    request: Request

    @classmethod
    def of(cls, cells: Cells, request: Request) -> "Sheet":
        """Return the table with its columns' roles, or raise `InputError` if it has no rows.

        Units that stand apart are first moved into the headings, and summary rows are dropped.
        """
        cells = _without_summary(with_units_in_headings(cells))
        if not cells.rows:
            raise InputError(
                f"{cells.label} has a header but no rows. Check that it was saved whole."
            )
        return cls(cells, find_roles(cells, request), request)

    def role(self, name: str) -> Role | None:
        """Return the role with that name, such as "z_um", or None if no column has it."""
        return next((role for role in self.roles.values() if role.name == name), None)

    @property
    def unassigned(self) -> dict[int, str]:
        """The headings of the columns that have values and no role, by index."""
        return {
            index: heading.strip()
            for index, heading in enumerate(self.cells.header)
            if index not in self.roles and heading.strip() and self.cells.first(index)
        }

    def require(self, *names: str) -> None:
        """Raise `InputError`, with advice on naming a column, unless one of `names` is present."""
        if any(map(self.role, names)):
            return
        meaning, others = likely_meaning(names[0]), list(self.unassigned.values())
        assert meaning
        alike = [h for h in others if (m := likely_meaning(h)) and m.stem == meaning.stem]
        if meaning.stem in TEXT_COLUMNS:
            alike = alike or [h for h in others if _is_near(h, meaning.stem)]
        heading = alike[0] if len(alike) == 1 else "HEADING"
        raise InputError(
            f"{self.cells.label} has no column {names[0]}"
            + (f", but has {listed(others)}. " if others else ". ")
            + how_to_name(meaning.stem, self.request.key, heading)
            + f" Any of these serves as well: {', '.join(names[1:])}." * (len(names) > 1)
        )

    def typed(self) -> pd.DataFrame:
        """Return the table with its known columns in µm, s, kPa and nL, and the others as text.

        Its index is the line number. Raise `InputError` if a row or a cell is malformed.
        """
        cells, roles = self.cells, self.roles
        _check_rows(cells)
        numeric = [
            index for index, role in roles.items() if role.name not in (*TEXT_COLUMNS, CLOCK, DATE)
        ]
        mark = decimal_mark(cells, numeric)
        table: dict[str, object] = {}
        for index, heading in enumerate(map(str.strip, cells.header)):
            if index in numeric:
                table[roles[index].name] = _converted(cells, index, mark, roles[index])
            elif index in roles:
                table[roles[index].name] = _words(cells, index, roles[index].name)
            elif heading and heading not in NAMES and not self.role(heading):
                table[heading] = _words(cells, index, "")
        return pd.DataFrame(table, index=cells.lines)


def _without_summary(cells: Cells) -> Cells:
    """Return the table without final rows such as "Mean" or "SD", and with a note if it had any.

    Spreadsheets and Fiji's Summarize put such rows under a table.
    """
    end = len(cells.rows)
    while end > 1 and any(
        _SUMMARY.fullmatch(cell.strip()) and cells.column(index).count(cell.strip()) == 1
        for index, cell in enumerate(cells.rows[end - 1][:2])
    ):
        end -= 1
    if end == len(cells.rows):
        return cells
    note = f"{cells.label}: the summary from line {cells.lines[end]} on is left out."
    return replace(
        cells, rows=cells.rows[:end], lines=cells.lines[:end], notes=(*cells.notes, note)
    )


def _is_near(heading: str, word: str) -> bool:
    """Return whether the heading could be a misspelling of `word`."""
    return bool(difflib.get_close_matches(word, [squashed(heading)], cutoff=0.75))


def sheets_of(source: Source, request: Request) -> list[Cells]:
    """Return the tables in a file or DataFrame, with the best-scoring header first."""
    if isinstance(source, pd.DataFrame):
        text = source.astype(object).where(source.notna(), "").astype(str).to_numpy().tolist()
        lines = list(range(2, len(text) + 2))
        return [Cells("The table", list(map(str, source.columns)), text, lines)]
    found = read_sheets(Path(source), request.score)
    return sorted(found, key=lambda cells: -request.score(cells.header))


def only_sheet(found: list[Cells], request: Request, source: Source, remedy: str = "") -> Cells:
    """Return the first of the tables, or raise `InputError` if another's header scores as well.

    A tie between headers with at most one known heading is let pass. `remedy` is added to the
    message.
    """
    alike = [c for c in found if request.score(c.header) == request.score(found[0].header) > 1.5]
    if len(alike) > 1:
        raise InputError(
            f"{source} holds such a table on {len(alike)} sheets. {remedy}Save the one that you "
            "mean as CSV."
        )
    return found[0]


def read_table(
    source: Source, needed: Sequence[str], request: Request | None = None
) -> pd.DataFrame:
    """Return the one table in `source`, typed and checked, with an index from 0.

    Raise `InputError` if it cannot be read or lacks one of the columns `needed`.
    """
    request = request or Request(key="")
    sheet = Sheet.of(only_sheet(sheets_of(source, request), request, source), request)
    for name in needed:
        sheet.require(name)
    return checked_values(sheet.typed(), sheet.cells.label).reset_index(drop=True)


def clock_of(table: pd.DataFrame, label: str) -> Clock | None:
    """Return the times of a typed table's rows, from its times of day or its epoch seconds.

    Return None if it has neither, and raise `InputError` if a time is invalid.
    """
    if CLOCK in table:
        texts = table[CLOCK].tolist()
        if DATE in table:
            # A workbook's date comes with a time of 0:00.
            dates = [re.split(r"[ T]", text)[0] for text in table[DATE]]
            texts = [
                text if is_missing(text) or not is_moment(f"{date} {text}") else f"{date} {text}"
                for date, text in zip(dates, texts, strict=True)
            ]
        return read_clock(texts, table.index.tolist(), label)
    if EPOCH_S not in table or table[EPOCH_S].isna().all():
        return None
    seconds = table[EPOCH_S]
    for line in table.index[(seconds < EPOCH[0]) | (seconds > EPOCH[1])][:1]:
        raise InputError(
            f"{label}, line {line}: the time is not an epoch time, as the column's first is. "
            "Correct it, or leave it empty."
        )
    return Clock(unix_seconds(seconds.to_numpy()), dated=True, zone=0.0)


def _converted(cells: Cells, index: int, mark: str, role: Role) -> Floats:
    """Return a column's numbers in the unit of its role. `mark` is the decimal mark."""
    values, factor = numbers(cells, index, mark), role.factor
    what = f"{cells.label}: the column '{cells.header[index].strip()}'"
    with np.errstate(over="ignore"):
        if role.name.endswith("_kpa") and re.search(r"mpa$", squashed(role.unit_text)):
            factor /= PRESSURES["mpa"]
            # A standard error may be of any size, so its size cannot tell mPa from MPa.
            largest = np.nanmax(abs(values * factor), initial=0) * ("_err" not in role.name)
            factor *= milli_or_mega(role.unit_text, float(largest), what)
        values = values * factor
    if np.isinf(values).any():
        raise InputError(f"{what} has a value that is too large. Correct it, or leave it empty.")
    return values


def _check_rows(cells: Cells) -> None:
    """Raise `InputError` at a row that has more values than headings, or is suspiciously short.

    A short row is refused if spaces separate the cells, or if it ends a text file in which most
    rows are full.
    """
    width = len(cells.header)
    full = sum(len(row) >= width for row in cells.rows) > len(cells.rows) / 2
    for line, row in zip(cells.lines, cells.rows, strict=True):
        # Between spaces an empty cell does not show, and the next would take its place.
        must_be_full = cells.delimiter == " " or (
            full and cells.delimiter and line == cells.lines[-1]
        )
        if any(map(str.strip, row[width:])) or (must_be_full and len(row) < width):
            raise InputError(
                f"{cells.label}, line {line}, has {len(row)} cells under a header of {width}. "
                "Look for a file cut short, a stray note, or decimal commas without quotes."
            )


def _words(cells: Cells, index: int, name: str) -> list[str] | list[bool]:
    """Return a column of text, whose role is `name`, without the apostrophes of `safe_csv`.

    A column with a fixed set of words is put in lower case, and another word in it raises
    `InputError`. The column `reference` becomes booleans.
    """
    words = [w[1:] if w.startswith("'") and FORMULA.match(w) else w for w in cells.column(index)]
    if name == CLOCK and own_unit(cells.header[index]) in ("mmss", "minsec", "mins"):
        return [f"0:{word.zfill(5)}" if word.count(":") == 1 else word for word in words]
    if name == "cavity":
        return _unified(words)
    choices = {
        "status": STATUSES,
        "role": ROLES,
        "z_from": ("specimen", "image"),
        "reference": ("true", "false", "yes", "no", "1", "0", "1.0", "0.0"),
    }.get(name)
    if choices is None:
        return words
    words = [word.lower() for word in words]
    for line, word in zip(cells.lines, words, strict=True):
        if word and word not in choices:
            raise InputError(
                f"{cells.label}, line {line}: {name} is '{word[:40]}'. {suggest(word, choices)}"
            )
    return [word in ("true", "yes", "1", "1.0") for word in words] if name == "reference" else words


def _unified(names: list[str]) -> list[str]:
    """Return the names with one spelling for those that differ only in Unicode form or spacing."""
    first: dict[str, str] = {}
    return [first.setdefault(" ".join(unicodedata.normalize("NFC", n).split()), n) for n in names]


def checked_values(table: pd.DataFrame, label: str) -> pd.DataFrame:
    """Return a typed table with its frames as integers, if every row has one.

    Raise `InputError`, naming the line, at an impossible value such as a negative radius. Rows
    whose status is "failed" are not checked.
    """
    usable = table[table["status"] != "failed"] if "status" in table else table
    rules = {
        "cavity": (lambda v: v == "", "is empty. Name the cavity on every row"),
        **dict.fromkeys(
            ["a_v_um", "diameter_um", "area_um2"],
            (lambda v: v <= 0, "is not above 0. Correct it, or leave it empty"),
        ),
        "frame": (
            lambda v: (v < 0) | (v % 1 > 0) | (v > 2**53),
            "is not a frame number. Give whole numbers, counted from 0",
        ),
        **dict.fromkeys(
            ["a_v_err_um", "z_err_um", "position_err_um", "pressure_err_kpa"],
            (lambda v: v < 0, "is negative. Give a standard error"),
        ),
    }
    for name, (is_wrong, problem) in rules.items():
        if name in usable and np.any(wrong := is_wrong(usable[name])):
            raise InputError(f"{label}, line {usable.index[wrong][0]}: {name} {problem}.")
    if "frame" in table and table["frame"].notna().all():
        table = table.assign(frame=table["frame"].astype(int))
    return table


def load_frames(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Return a `frames.csv` as the table that `measure_stack` or `run_experiment` returned.

    Parameters
    ----------
    path
        The file.

    Examples
    --------
    >>> import cavityscope as cs
    >>> toml = cs.simulate_experiment("gel", cavities=[(100, 0)], stretch=[1, 1.5, 2])
    >>> found = cs.measure_stack("gel/cavity-1.tif", "out", axis="up")
    >>> cs.load_frames("out/frames.csv")["status"].tolist()
    ['ok', 'ok', 'ok']
    """
    return read_table(path, ("cavity", "frame", "status"))
