"""Tables of frames, curves and logs, read into typed columns in the usual units."""

import os
import unicodedata
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from cavityscope.errors import InputError, suggest
from cavityscope.io.tables.cells import Cells, decimal_mark, numbers, read_cells
from cavityscope.io.tables.headings import WORDS, count_known, read_headings, with_units_row
from cavityscope.io.tables.safe_csv import FORMULA

STATUSES = ("ok", "doubtful", "failed")
ROLES = ("scan", "large", "small", "none")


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
        cells = with_units_row(read_cells(Path(source), count_known))
    found = read_headings(cells, needed)
    _check_rows(cells)
    numeric = [i for i, entry in enumerate(found) if entry and entry[0] not in WORDS]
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


def _check_rows(cells: Cells) -> None:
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
    words = [w[1:] if w.startswith("'") and FORMULA.match(w) else w for w in cells.column(index)]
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
    """Names that look the same, but for how an accent or a space is stored, are one cavity's."""
    first: dict[str, str] = {}
    return [first.setdefault(" ".join(unicodedata.normalize("NFC", n).split()), n) for n in names]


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
            ["a_v_err_um", "z_err_um", "position_err_um", "pressure_err_kpa"],
            (lambda v: v < 0, "is negative. Give a standard error"),
        ),
    }
    for name, (is_wrong, problem) in rules.items():
        if name in live and np.any(wrong := is_wrong(live[name])):
            raise InputError(f"{label}, line {live.index[wrong][0]}: {name} {problem}.")


def read_curves(source: str | os.PathLike[str] | pd.DataFrame) -> pd.DataFrame:
    """A table of `cavity` and `a_v_um`, perhaps from `volume_nl`, with z or pressures or both."""
    table = read_table(source, ("cavity",))
    by_volume = "a_v_um" not in table and "volume_nl" in table
    needed = [
        "volume_nl" if by_volume else "a_v_um",
        "pressure_kpa" if "pressure_kpa" in table and "z_um" not in table else "z_um",
    ]
    if not set(needed) <= set(table):
        read_table(source, ("cavity", *needed))  # refuses it, and names the nearest heading
    if by_volume:
        table["a_v_um"] = np.cbrt(
            3e6 / (4 * np.pi) * table["volume_nl"].where(table["volume_nl"] > 0)
        )
    if not table[["a_v_um", needed[1]]].notna().all(axis=1).any():
        raise InputError(
            f"{'The table' if isinstance(source, pd.DataFrame) else source} has no row with both "
            f"{' and '.join(needed)}. If it was measured without a scale, measure again with "
            "a pixel size."
        )
    return table


def load_frames(path: str | os.PathLike[str]) -> pd.DataFrame:
    """A `frames.csv` as the table that `measure_stack` or `run_experiment` returned.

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
