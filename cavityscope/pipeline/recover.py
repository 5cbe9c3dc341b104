"""Recover the gradient from a table of curves, and write and load the result."""

import json
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cavityscope._parallel import Workers
from cavityscope.errors import InputError
from cavityscope.io.identity import identify
from cavityscope.io.output import write_files
from cavityscope.io.output_folder import output_folder
from cavityscope.io.recovery_keys import parse_options
from cavityscope.io.tables.columns import Source, load_frames
from cavityscope.io.tables.curve_tables import read_curves
from cavityscope.io.tables.named_columns import column_names, pairs
from cavityscope.io.tables.profile_table import read_profile
from cavityscope.io.tables.safe_csv import csv_file
from cavityscope.io.text import decode, read_bytes
from cavityscope.models.profiles import PROFILES
from cavityscope.models.stiffness_forms import Tabulated
from cavityscope.options import RecoveryOptions
from cavityscope.recover.analysis import recover_table
from cavityscope.recover.data.series import with_migration
from cavityscope.recover.data.timing import BackwardTimeError
from cavityscope.recover.json_document import dumps, from_document, to_document
from cavityscope.recover.result import Result
from cavityscope.recover.settings import SHAPES, Settings
from cavityscope.report.frame_review import StackReview
from cavityscope.report.main_page import Page, report_html
from cavityscope.report.methods import result_methods

if TYPE_CHECKING:
    from cavityscope.pipeline.measure import Measurement

#: The options that decide how a table of curves is read.
_READING_KEYS = ("columns", "position", "min_radius", "max_radius")


def make_settings(*layers: dict[str, Any], beside: Path = Path()) -> Settings:
    """Return the fit's settings, merged from dicts with the keys of the [recovery] table.

    Later layers override earlier ones, and a value of None counts as not given. If `profile` is the
    path of a table, that table is read. The path is relative to the working directory if the last
    layer gives it, and otherwise to the folder `beside`. Raises `InputError` for a wrong key or
    value.
    """
    given = {key: value for layer in layers for key, value in layer.items() if value is not None}
    keys = parse_options(RecoveryOptions, given, "Recovery")
    for name in keys.get("fixed", {}).keys() & {"midplane_um", "surface_tension_mn_m"}:
        keys[name] = keys["fixed"].pop(name)
    profile = keys.get("profile", "tanh")
    path = (Path() if layers[-1].get("profile") else beside) / profile.replace("\\", "/")
    if profile not in (*PROFILES, *SHAPES) and (path.suffix or path.is_file()):
        z, moduli = read_profile(path)
        keys |= {"profile": str(path), "table": Tabulated(tuple(z), tuple(moduli))}
    return Settings(**keys)


def write_result(
    folder: Path,
    result: Result,
    stacks: list[StackReview],
    *,
    export: bool,
    workers: Workers | None = None,
) -> None:
    """Write `result.json` and `report.html` into `folder`, with the figures if `export` is set.

    `stacks` holds the reviews of the stacks that were measured for this result. If there are any,
    the frames go into `frames.csv`. Otherwise they go into `result.json`.
    """
    page = Page(result.name, result.frames, result.warnings, result.methods, stacks, result)
    files = {
        "result.json": dumps(to_document(result, with_frames=not stacks)),
        "report.html": report_html(folder, page, export=export, workers=workers),
        **({"frames.csv": csv_file(result.frames)} if stacks else {}),
    }
    write_files({folder / name: text for name, text in files.items()})


def recover_gradient(
    curves: "Source | Measurement | Sequence[Source | Measurement]",
    out: str | os.PathLike[str] | None = None,
    *,
    columns: Mapping[str, str] | Sequence[str] | None = None,
    position: Mapping[str, str] | Sequence[str] | None = None,
    min_radius: str | None = None,
    max_radius: str | None = None,
    name: str | None = None,
    export: bool = False,
    workers: int | None = None,
    progress: bool = False,
    **options: Any,
) -> Result:
    """Recover the gradient from curves that have been measured.

    Parameters
    ----------
    curves
        A measurement, or a file or DataFrame with the columns `cavity`, `a_v_um` and `z_um`, or a
        list of them.
    out
        A folder for `result.json` and `report.html`. Without it nothing is written.
    columns
        Which column is which, and in which unit, such as `{"z_mm": "-Y", "diameter_mm": "Feret"}`.
    position
        Each cavity's z at rest, such as `{"left": "-350 um"}`, if the tables' z share no origin.
    min_radius, max_radius
        Only rows within these radii are used, as where a pump's log begins with an empty needle.
    name
        The specimen's name. By default that of the file.
    export
        Whether to write the figures and the methods there too.
    workers
        Processes on this machine. By default all cores on Linux, and one elsewhere.
    progress
        Whether to show a progress bar.
    **options
        The keys of an experiment file's [recovery] table, such as `midplane="0 um"`.

    Examples
    --------
    >>> import cavityscope as cs
    >>> toml = cs.simulate_experiment("gel", scene=cs.Scene(size=(96, 96)), model="table")
    >>> result = cs.recover_gradient("gel/truth.csv", model="table")
    >>> round(result.joint.gamma.value, 1), result.stiffer_toward
    (3.0, '+z')
    """
    settings = make_settings(options)
    reading: dict[str, Any] = {
        "columns": column_names(columns or {}, "columns"),
        "position": pairs(position or {}, "position"),
        "min_radius": min_radius,
        "max_radius": max_radius,
    }
    inputs: Sequence[Any] = curves if isinstance(curves, list | tuple) else [curves]
    sources = [
        each if isinstance(each, pd.DataFrame) else getattr(each, "frames", each) for each in inputs
    ]
    loaded = read_curves(sources, **reading, compliance=settings.line_compliance_nl_kpa)
    table = loaded.table
    has_reference = options.get("rest") or table.get("reference", pd.Series(False)).any()
    is_injection = "z_um" not in table and "volume_nl" in table and settings.model == "auto"
    if (is_injection or min_radius) and not has_reference:
        # An injection starts without a cavity, so no row shows the resting state.
        settings = replace(settings, rest="unknown")
    files = loaded.files + ([Path(settings.profile)] if settings.table else [])
    outputs = ["result.json", "report.html"]
    with output_folder(out, "results", outputs, files) as folder:
        try:
            table = with_migration(table)
            result = recover_table(table, settings, Workers(workers), progress=progress)
        except BackwardTimeError as error:
            raise InputError(
                f"{', '.join(map(str, loaded.files)) or 'The table'}: {error}"
            ) from None
        result = replace(
            result,
            name=name or _default_name(loaded.files),
            warnings=result.warnings + loaded.warnings,
            settings=result.settings | {key: value for key, value in reading.items() if value},
            inputs=[identify(str(file), [file]) for file in files],
        )
        result = replace(result, methods=result_methods(result))
        if folder:
            kept = ("frames.csv", "contours/") if _was_measured_into(folder.path, table) else ()
            with folder.replacing(keep=kept) as new:
                write_result(new, result, [], export=export, workers=Workers(workers))
    return result


def _default_name(files: list[Path]) -> str:
    """Return the specimen's name: that of its one file, or of the first file's folder."""
    if len(files) > 1:
        return files[0].absolute().parent.name or "curves"
    return files[0].stem if files else "curves"


def _was_measured_into(folder: Path, table: pd.DataFrame) -> bool:
    """Return whether any radius in `table` is also in the `frames.csv` of `folder`."""
    try:
        radii = np.sort(load_frames(folder / "frames.csv")["a_v_um"].dropna())
    except (InputError, KeyError):
        return False
    given = table["a_v_um"].dropna().to_numpy()
    tolerance = 1 + 1e-8  # the file keeps ten significant digits
    return bool(
        np.any(radii.searchsorted(given / tolerance) < radii.searchsorted(given * tolerance))
    )


def recovered_curves(result: Result) -> pd.DataFrame:
    """Return the table that `recover_gradient` made `result` from, by reading its files again."""
    stored = result.settings
    files = [each["path"] for each in result.inputs if each["path"] != stored.get("profile")]
    reading = {key: stored.get(key) for key in _READING_KEYS}
    return read_curves(files, **reading, compliance=stored.get("line_compliance_nl_kpa")).table


def load_result(path: str | os.PathLike[str]) -> Result:
    """Load a result, with the `frames.csv` beside it if that is where its frames are.

    Parameters
    ----------
    path
        A folder of results, or its `result.json`.

    Examples
    --------
    >>> import cavityscope as cs
    >>> toml = cs.simulate_experiment("gel", scene=cs.Scene(size=(96, 96)), model="table")
    >>> result = cs.recover_gradient("gel/truth.csv", "out", model="table")
    >>> cs.load_result("out").joint == result.joint
    True
    """
    file = Path(path) / "result.json" if Path(path).is_dir() else Path(path)
    text = decode(read_bytes(file), file)
    try:
        result = from_document(json.loads(text))
    except (ValueError, RecursionError) as error:
        cause = " ".join(str(error).split()[:40])
        raise InputError(
            f"{file} cannot be loaded: {cause}. Run the recovery again, or upgrade cavityscope."
        ) from error
    if result.frames.empty and "cavities" in result.settings:
        with suppress(InputError):  # the result is still usable without its frames
            result = replace(result, frames=load_frames(file.with_name("frames.csv")))
    return result
