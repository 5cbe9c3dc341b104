"""Tables of frames, curves and logs: their columns and units, in and out."""

import difflib
import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from cavityscope.errors import InputError, suggest
from cavityscope.io.cells import Cells, decimal_mark, numbers, read_cells
from cavityscope.io.output import write_file
from cavityscope.io.units import LENGTHS, PRESSURES, TIMES, plain

STATUSES = ("ok", "doubtful", "failed")
ROLES = ("scan", "large", "small", "none")
_TEXT = ("cavity", "status", "flags", "role", "z_from")
_PLAIN = (
    *("frame", "x_px", "y_px", "slice", "a_v_px", "a_v_err_px", "z_err_px"),
    *("stretch", "eta", "eta_err", "asymmetry_rel", "scatter_px", "blur_px", "hidden"),
    *("drift_x_px", "drift_y_px", "drift_slice"),
    *(f"a{k}{part}_rel" for k in range(9) for part in ("", "_err")),
)
_MEASURES = {
    **dict.fromkeys(["a_v", "a_v_err", "z", "z_err", "delta"], ("um", LENGTHS)),
    **dict.fromkeys(["position_err", "stage_z"], ("um", LENGTHS)),
    "time": ("s", TIMES),
    "pressure": ("kpa", PRESSURES),
}
# A spreadsheet runs a cell that starts with one of these, and shows it as text after an apostrophe.
_FORMULA = re.compile(r"'*[=+\-@\t\r\n]")


def _squashed(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", plain(name))


#: Each accepted heading, without case or punctuation: the column's name, and the factor to its
#: unit.
_HEADINGS = {
    **{_squashed(name): (name, 1.0) for name in (*_TEXT, *_PLAIN, "reference")},
    **{
        _squashed(stem + unit): (f"{stem}_{ours}", factor)
        for stem, (ours, units) in _MEASURES.items()
        for unit, factor in units.items()
    },
}


def _count_known(row: list[str]) -> int:
    bare = {_squashed(stem) for stem in _MEASURES}
    return sum(name in _HEADINGS or name in bare for name in map(_squashed, row[:200]))


def read_table(
    source: str | os.PathLike[str] | pd.DataFrame, needed: Sequence[str]
) -> pd.DataFrame:
    """The table with its known columns named, typed and converted to µm, s and kPa."""
    if isinstance(source, pd.DataFrame):
        text = source.astype(object).where(source.notna(), "").astype(str).to_numpy().tolist()
        cells = Cells(
            "The table", list(map(str, source.columns)), text, list(range(2, len(text) + 2))
        )
    else:
        cells = read_cells(Path(source), _count_known)
    found = [_HEADINGS.get(_squashed(heading)) for heading in cells.header]
    _check_layout(cells, [entry[0] for entry in found if entry], needed)
    numeric = [
        i for i, entry in enumerate(found) if entry and entry[0] not in (*_TEXT, "reference")
    ]
    mark = decimal_mark(cells, numeric)
    table: dict[str, object] = {}
    for index, (heading, entry) in enumerate(zip(cells.header, found, strict=True)):
        name, factor = entry or (heading.strip(), 1.0)
        if index in numeric:
            table[name] = numbers(cells, index, mark) * factor
        elif name:
            table[name] = _words(cells, index, name)
    frame = pd.DataFrame(table, index=cells.lines)
    _check_values(frame, cells.label)
    if "frame" in frame and frame["frame"].notna().all():
        frame["frame"] = frame["frame"].astype(int)
    return frame.reset_index(drop=True)


def _check_layout(cells: Cells, names: list[str], needed: Sequence[str]) -> None:
    others = {_squashed(h): h.strip() for h in cells.header if _squashed(h) not in _HEADINGS}
    for stem, (unit, _) in _MEASURES.items():
        if _squashed(stem) in others and f"{stem}_{unit}" not in names and stem != "delta":
            raise InputError(
                f"{cells.label}: the column '{others[_squashed(stem)]}' has no unit. "
                f"Name it like {stem}_{unit}."
            )
    for name in needed:
        if name not in names:
            near = difflib.get_close_matches(_squashed(name), others, n=1)
            remedy = (
                f"Did you mean that by '{others[near[0]]}'?"
                if near
                else f"It needs {', '.join(needed)}."
            )
            raise InputError(f"{cells.label} has no column {name}. {remedy}")
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{cells.label} has two columns for {name}. Remove or rename one.")
    if not cells.rows:
        raise InputError(f"{cells.label} has a header but no rows. Check that it was saved whole.")
    width = len(cells.header)
    full = sum(len(row) >= width for row in cells.rows) > len(cells.rows) / 2
    for line, row in zip(cells.lines, cells.rows, strict=True):
        if any(map(str.strip, row[width:])) or (
            full and cells.delimiter and line == cells.lines[-1] and len(row) < width
        ):
            raise InputError(
                f"{cells.label}, line {line}, has {len(row)} cells under a header of {width}. "
                "Look for a file cut short, a stray note, or decimal commas without quotes."
            )


def _words(cells: Cells, index: int, name: str) -> list[str] | list[bool]:
    words = [w[1:] if w.startswith("'") and _FORMULA.match(w) else w for w in cells.column(index)]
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


def _check_values(table: pd.DataFrame, label: str) -> None:
    live = table[table["status"] != "failed"] if "status" in table else table
    rules = {
        "cavity": (lambda v: v == "", "is empty. Name the cavity on every row"),
        "a_v_um": (lambda v: v <= 0, "is not above 0. Correct it, or leave it empty"),
        "frame": (
            lambda v: (v < 0) | (v % 1 > 0) | (v > 2**53),
            "is no frame number. Count from 0",
        ),
        **dict.fromkeys(
            ["a_v_err_um", "z_err_um", "position_err_um"],
            (lambda v: v < 0, "is negative. Give a standard error"),
        ),
    }
    for name, (is_wrong, problem) in rules.items():
        if name in live and np.any(wrong := is_wrong(live[name])):
            raise InputError(f"{label}, line {live.index[wrong][0]}: {name} {problem}.")


def load_frames(path: str | os.PathLike[str]) -> pd.DataFrame:
    """A `frames.csv` as the table that `measure_stack` or `run_experiment` returned."""
    return read_table(path, ("cavity", "frame", "status"))


def csv_text(table: pd.DataFrame) -> str:
    """The table as CSV in which no text can run as a formula."""
    safe = table.copy()
    for name in table.select_dtypes(exclude=["number", "bool"]):
        safe[name] = [
            f"'{v}" if isinstance(v, str) and _FORMULA.match(v) else v for v in table[name]
        ]
    return safe.to_csv(index=False, float_format="%.10g", lineterminator="\n")


def write_table(path: Path, table: pd.DataFrame) -> None:
    text = csv_text(table)
    # Excel reads UTF-8 only after a byte-order mark.
    write_file(path, text if text.isascii() else "\ufeff" + text)
