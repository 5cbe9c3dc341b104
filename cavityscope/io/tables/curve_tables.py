"""Curves that were measured elsewhere: from one table or several, in the order of their frames."""

import glob
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from cavityscope._arrays import Floats
from cavityscope.errors import InputError, suggest
from cavityscope.io.tables.column_roles import CLOCK, DATE, EPOCH_S, Request
from cavityscope.io.tables.columns import Sheet, Source, checked_values, clock_of, sheets_of
from cavityscope.io.tables.headings import NAMES, STIFFNESSES, Meaning, is_our_heading, squashed
from cavityscope.io.tables.named_columns import how_to_name, listed, read_named
from cavityscope.io.tables.row_order import in_order, natural_key
from cavityscope.io.tables.units import length_um

_SIZES = ("a_v", "diameter", "volume", "area")
_WANTED = [
    _SIZES,
    *((stem,) for stem in ("cavity", "frame", "time", "z", "pressure")),
    *((stem,) for stem in ("a_v_err", "z_err", "pressure_err")),
]
#: Columns that other tables use, and the recovery does not.
_IGNORED = {Meaning(stem).name for stem in ("stage_z", "relative", *STIFFNESSES)}
# Fiji labels each row with its image's title, and after a colon its slice or region.
_FIJI_LABEL = re.compile(r"(.+?)(?:\.\w{2,4})?:.*")
_AREA_WARNING = (
    "The radii are those of circles of equal area. Unless the cavities stay round, these and the "
    "areas' centroids differ from the volumes', and bias the result."
)


@dataclass(frozen=True)
class Curves:
    """One table of curves, the files from which it was read, and any warnings."""

    #: It has `cavity` and `a_v_um`, and z or pressures or both. Rows with empty cells are kept.
    table: pd.DataFrame
    files: list[Path]
    warnings: list[str]


def read_curves(
    sources: Source | Sequence[Source],
    columns: Mapping[str, str] | None = None,
    position: Mapping[str, str] | None = None,
    min_radius: str | None = None,
    max_radius: str | None = None,
    compliance: float | None = None,
) -> Curves:
    """Return one specimen's tables as one, with each cavity's rows in the order of recording.

    A source is a path, a wildcard pattern or a DataFrame. `compliance` is that of the syringe and
    tubing, in nL/kPa. The other options are those of `recover_gradient`. Raise `InputError` if a
    table cannot be used, or if the tables hold several specimens.
    """
    read = _read(sources, columns, compliance)
    if (
        "specimen" in read.table
        and len(names := [*filter(None, read.table["specimen"].unique())]) > 1
    ):
        raise InputError(
            f"{', '.join(map(str, read.files)) or 'The table'} holds {len(names)} specimens "
            f"({listed(names, 4)}), which must not be fitted as one gel. Give the table to "
            "`cavityscope study`, or keep one specimen's rows."
        )
    table = _within_radii(
        _moved_to_positions(in_order(read.table), position or {}), min_radius, max_radius
    )
    return replace(read, table=table)


def read_specimens(
    source: Source, columns: Mapping[str, str], compliance: float | None
) -> tuple[list[tuple[str, str, pd.DataFrame]], list[str]]:
    """Return (name, group, curves) for each specimen in a table, and the table's warnings.

    Raise `InputError` unless every row names its specimen and every specimen has one group.
    """
    read = _read(source, columns, compliance)
    table, label = read.table, read.files[0] if read.files else "The table"
    for word in ("specimen", "group"):
        if word not in table:
            raise InputError(f"{label} has no column {word}. {how_to_name(word, 'columns')}")
    if (table["specimen"] == "").any():
        raise InputError(f"{label} has rows without a specimen. Name it on every row.")
    found = []
    for name, rows in table.groupby("specimen", sort=False):
        if len(groups := [*filter(None, rows["group"].unique())]) != 1:
            raise InputError(
                f"{label}: specimen '{name}' is in {listed(groups) or 'no group'}. Give each "
                "specimen one group, and a name that no other group uses."
            )
        known = rows[[column for column in rows if column in NAMES]].drop(
            columns=["specimen", "group"]
        )
        found.append((str(name), groups[0], known.dropna(axis=1, how="all").reset_index(drop=True)))
    return found, read.warnings


def _read(
    sources: Source | Sequence[Source], columns: Mapping[str, str] | None, compliance: float | None
) -> Curves:
    """Return the tables as one, with their rows in the order of the files."""
    request = Request(_WANTED, read_named(columns or {}, "columns"))
    given, warnings = _expanded(sources), list[str]()
    sheets = [(s, sheet) for s in given for sheet in _curve_sheets(s, request, warnings)]
    titles = _titles(sheets)
    tables = [
        _table(sheet, title, warnings, compliance, alone=len(sheets) == 1)
        for (_, sheet), title in zip(sheets, titles, strict=True)
    ]
    table = _joined(tables, titles, warnings)
    unused = list(dict.fromkeys(heading for _, sheet in sheets for heading in _unused(sheet)))
    if unused:
        warnings.append(f"These columns were not used: {listed(unused)}.")
    files = [Path(source) for source in given if not isinstance(source, pd.DataFrame)]
    return Curves(table, files, list(dict.fromkeys(warnings)))


def _expanded(sources: Source | Sequence[Source]) -> list[Source]:
    """Return the sources as a list with wildcards expanded, which Windows' shells do not do."""
    given: list[Source] = []
    for source in sources if isinstance(sources, list | tuple) else [sources]:
        is_pattern = isinstance(source, str) and re.search(r"[*?]", source)
        matches = glob.glob(str(source)) if is_pattern else []  # noqa: PTH207 (may be absolute)
        given += sorted(matches, key=natural_key) or [source]
    if not given:
        raise InputError("No table of curves is given. Give one or more.")
    return given


def _curve_sheets(source: Source, request: Request, warnings: list[str]) -> list[Sheet]:
    """Return the sheets of a source that hold curves, and add a warning about the others.

    The sheet with the best header must hold curves, or `InputError` is raised. If it holds several
    cavities, sheets with a poorer header are not used.
    """
    found = sheets_of(source, request)
    best = request.score(found[0].header)
    sheets, others = [_complete(Sheet.of(found[0], request))], []
    names = [index for index, role in sheets[0].roles.items() if role.name == "cavity"]
    holds_all = any(len(set(sheets[0].cells.column(index))) > 1 for index in names)
    for cells in found[1:]:
        try:
            if holds_all and request.score(cells.header) < best:
                others.append(cells.sheet)
            else:
                sheets.append(_complete(Sheet.of(cells, request)))
        except InputError:
            if request.score(cells.header) == best:
                raise
            others.append(cells.sheet)
    if others:
        warnings.append(f"These sheets of {source} were not used: {listed(others)}.")
    return sheets


def _complete(sheet: Sheet) -> Sheet:
    """Return the sheet, or raise `InputError` unless it has a size, and z or pressures."""
    sheet.require(*(Meaning(stem).name for stem in _SIZES))
    sheet.require("z_um", "pressure_kpa")
    return sheet


def _titles(sheets: list[tuple[Source, Sheet]]) -> list[str]:
    """Return a distinct title for each table, or raise `InputError` if one is given twice.

    The titles are the shortest endings of folder/file/sheet that tell all the tables apart.
    """
    sheet_counts = Counter(id(source) for source, _ in sheets)
    parts = [
        [f"table-{number}"]
        if isinstance(source, pd.DataFrame)
        else [*Path(source).absolute().with_suffix("").parts[1:]]
        + [sheet.cells.sheet] * (sheet_counts[id(source)] > 1)
        for number, (source, sheet) in enumerate(sheets, 1)
    ]
    for depth in range(1, max(map(len, parts)) + 1):
        if len(set(titles := ["/".join(each[-depth:]) for each in parts])) == len(parts):
            return titles
    twice = Counter(titles).most_common(1)[0][0]
    raise InputError(f"The table {twice} is given twice. Give each once.")


def _table(
    sheet: Sheet, title: str, warnings: list[str], compliance: float | None, *, alone: bool
) -> pd.DataFrame:
    """Return one sheet as typed curves with `cavity` and `a_v_um`, and add to `warnings`.

    Without a cavity column, the cavity is named `title`. Without a radius, that comes from the
    diameter, the volume or the area. `alone` says that there is no other sheet.
    """
    label, table = sheet.cells.label, sheet.typed()
    warnings += sheet.cells.notes
    if "cavity" not in table:
        _check_one_cavity(sheet, alone=alone)
        table.insert(0, "cavity", title)
    else:
        table = _tidy_names(table, sheet, warnings)
    if "field" in table:  # each film may number its cavities from 1
        is_reused = table.groupby("cavity")["field"].transform(lambda f: f[f != ""].nunique() > 1)
        table["cavity"] = table["cavity"].mask(is_reused, table["field"] + "/" + table["cavity"])
    table = checked_values(table, label)
    if "time_s" not in table and (clock := _clock(table, label, warnings)) is not None:
        table["time_s"] = clock - np.nanmin(clock)
    table = table.drop(columns=[CLOCK, DATE, EPOCH_S], errors="ignore")
    size = next(name for stem in _SIZES if (name := Meaning(stem).name) in table)
    if size == "diameter_um":
        table["a_v_um"] = table[size] / 2
    elif size == "volume_nl":
        table["a_v_um"] = _injected_radius(table, compliance, label)
    elif size == "area_um2":
        table["a_v_um"] = np.sqrt(table[size] / np.pi)
    if size == "area_um2" or _has_trackmate_radius(sheet):
        warnings.append(_AREA_WARNING)
    other = "z_um" if "z_um" in table else "pressure_kpa"
    if not table[["a_v_um", other]].notna().all(axis=1).any():
        raise InputError(
            f"{label} has no row with both {size} and {other}. If it was measured without a "
            "scale, measure again with a pixel size."
        )
    return table


def _injected_radius(table: pd.DataFrame, compliance: float | None, label: str) -> pd.Series:
    """Return the radius in µm of the pumped volume, less what the line takes up at its pressure."""
    volume = table["volume_nl"]
    if compliance:
        if "pressure_kpa" not in table:
            raise InputError(
                f"{label} has volumes and no pressures, so line_compliance cannot correct them. "
                "Add the pressures, or leave it out."
            )
        volume = volume - compliance * table["pressure_kpa"]
        if volume.loc[table["volume_nl"].fillna(0).idxmax()] <= 0:
            raise InputError(
                f"At {compliance:g} nL/kPa the line would take up all of the volume in {label}. "
                "Check line_compliance and its unit."
            )
    return (3e6 / (4 * np.pi) * volume.where(volume > 0)) ** (1 / 3)


def _has_trackmate_radius(sheet: Sheet) -> bool:
    """Return whether a_V is TrackMate's RADIUS, which in 2D is that of a circle of equal area."""
    headings = [squashed(heading) for heading in sheet.cells.header]
    sizes = [headings[index] for index, role in sheet.roles.items() if role.name == "a_v_um"]
    return any(size.startswith("radius") for size in sizes) and any(
        heading.startswith("positionx") for heading in headings
    )


def _clock(table: pd.DataFrame, label: str, warnings: list[str]) -> Floats | None:
    """Return the rows' clock times in seconds, or None if there are none.

    Curves can do without times, so unreadable ones give None and a warning.
    """
    try:
        clock = clock_of(table, label)
    except InputError as error:
        warnings.append(f"The times were not used. {error}")
        return None
    return clock.seconds if clock else None


def _check_one_cavity(sheet: Sheet, *, alone: bool) -> None:
    """Raise `InputError` if a table has no cavity column but another seems to serve as one."""
    rows = len(sheet.cells.rows)
    for index, heading in sheet.unassigned.items():
        values = _without_slices(sheet.cells.column(index))
        is_named = re.search(
            r"^cav|name|label|id$|sample|bubble|object|particle", squashed(heading)
        )
        if 1 < len(set(values)) <= rows / 2 and (is_named or (alone and sheet.role("z_um"))):
            if any(named.meaning.stem == "cavity" for named in sheet.request.named):
                return
            raise InputError(
                f"{sheet.cells.label} has no column cavity, and '{heading}' may tell its cavities "
                f"apart. {how_to_name('cavity', 'columns', heading)} If it holds one cavity, give "
                '--columns "cavity=".'
            )


def _without_slices(names: list[str]) -> list[str]:
    """Return only the image's title from each name, if all are distinct labels from Fiji."""
    labels = [_FIJI_LABEL.fullmatch(name) for name in names]
    if all(labels) and len(set(names)) == len(names):
        return [label[1] for label in labels if label]
    return names


def _tidy_names(table: pd.DataFrame, sheet: Sheet, warnings: list[str]) -> pd.DataFrame:
    """Return the table with the cavity names from another program's column cleaned up.

    Spots that belong to no track are dropped with a warning, and Fiji's labels lose their slices.
    """
    index = next(index for index, role in sheet.roles.items() if role.name == "cavity")
    if is_our_heading(sheet.cells.header[index]):
        return table
    untracked = table["cavity"].isin(["", "None"])
    if "track" in squashed(sheet.cells.header[index]) and 0 < untracked.sum() < len(table):
        warnings.append(f"{sheet.cells.label}: {untracked.sum()} spot(s) in no track are left out.")
        table = table[~untracked]
    return table.assign(cavity=_without_slices(table["cavity"].tolist()))


def _joined(tables: list[pd.DataFrame], titles: list[str], warnings: list[str]) -> pd.DataFrame:
    """Return the tables as one, or raise `InputError` if two hold the same curves.

    Every tracker's export has a track 0, so a name in several tables stands for several cavities.
    Each of those gets its table's title as a prefix, and a warning is added.
    """
    counts = Counter(name for table in tables for name in set(table["cavity"]))
    shared = sorted((name for name, count in counts.items() if count > 1), key=natural_key)
    seen: dict[bytes, str] = {}
    for table, title in zip(tables, titles, strict=True) if len(tables) > 1 else ():
        values = table.filter(["a_v_um", "z_um", "pressure_kpa"]).to_numpy().tobytes()
        if seen.setdefault(values, title) != title:
            raise InputError(f"{seen[values]} and {title} hold the same curves. Keep one.")
        if "field" in table and any(counts[name] > 1 for name in table["cavity"]):
            table["field"] = table["field"].mask(table["field"] != "", f"{title}/" + table["field"])
        table["cavity"] = [f"{title}/{n}" if counts[n] > 1 else n for n in table["cavity"]]
    if shared:
        warnings.append(
            f"Several tables have cavities named {listed(shared)}, which are taken as different "
            "ones. If they are the same, keep one table, or put each cavity's rows in one."
        )
    table = pd.concat(tables, ignore_index=True)
    texts = {name: "" for each in tables for name in each.select_dtypes(exclude=["number", "bool"])}
    if "reference" in table:
        table["reference"] = table["reference"].eq(True)
    return table.fillna(texts)


def _moved_to_positions(table: pd.DataFrame, position: Mapping[str, str]) -> pd.DataFrame:
    """Return the table with each named cavity moved so that it rests at the z given."""
    names = table["cavity"].unique().tolist()
    for name, text in position.items():
        if name not in names:
            raise InputError(
                f"position names '{name}', which is not a cavity in the tables. "
                f"{suggest(name, names)}"
            )
        own = table["cavity"] == name
        z = table.loc[own].get("z_um", pd.Series()).dropna()
        if z.empty:
            raise InputError(f"position names '{name}', which has no z. Name its column.")
        marked = z[table["reference"][z.index]] if "reference" in table else z[:0]
        rest = marked.mean() if len(marked) else z.iloc[0]
        table.loc[own, "z_um"] += length_um(text, f"position of {name}") - rest
        if "z_from" in table:
            table.loc[own, "z_from"] = "specimen"
    others = [name for name in names if name not in position]
    if position and others and "z_from" not in table:
        raise InputError(f"position leaves out {listed(others)}. Give each cavity's z at rest.")
    return table


def _within_radii(table: pd.DataFrame, least: str | None, most: str | None) -> pd.DataFrame:
    """Return the table without the rows whose radius is below `least` or above `most`.

    Both are lengths with units, or None. Raise `InputError` if no radius is between them, or if
    `least` is given for a table with z.
    """
    if least and "z_um" in table:
        raise InputError("min_radius would drop the resting state that z needs. Leave it out.")
    low = length_um(least, "min_radius", positive=True) if least else 0
    high = length_um(most, "max_radius", positive=True) if most else np.inf
    radius = table["a_v_um"]
    if not radius.between(low, high).any():
        raise InputError(
            f"The radii run from {radius.min():.4g} to {radius.max():.4g} µm, and none is between "
            "min_radius and max_radius. Widen them."
        )
    return table[~((radius < low) | (radius > high))].reset_index(drop=True)


def _unused(sheet: Sheet) -> list[str]:
    """Return the headings of the columns that the recovery will not use, from left to right."""
    ignored = _IGNORED | (set() if sheet.role("status") else {"slice"})
    headings = sheet.unassigned | {
        index: sheet.cells.header[index].strip()
        for index, role in sheet.roles.items()
        if role.name in ignored
    }
    return [headings[index] for index in sorted(headings)]
