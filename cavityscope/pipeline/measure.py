"""Measure the cavities of one stack, and write their table and report.

pandas and Matplotlib take as long to import as hundreds of frames take to measure, so whatever
needs them is imported while the workers are busy.
"""

import html
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cavityscope._arrays import Floats
from cavityscope._digits import rounded_to_error
from cavityscope._garbage import gc_disabled
from cavityscope._parallel import Workers
from cavityscope.geometry.shape import Shape
from cavityscope.io.identity import identify
from cavityscope.io.options import Cavity, checked
from cavityscope.io.output import file_name, prepare_folder, write_file
from cavityscope.io.output_folder import output_folder
from cavityscope.pipeline.stack.all_frames import record_stack
from cavityscope.pipeline.stack.cache import Cache
from cavityscope.pipeline.stack.opening import StackInput
from cavityscope.pipeline.stack.record import Record, pack
from cavityscope.report.methods import measuring_sentences, methods_text

if TYPE_CHECKING:
    import pandas as pd

_MATPLOTLIB_MODULES = ("colors", "text", "image", "axes", "figure", "backends.backend_svg")
NOTHING_FOUND = (
    "no frame shows a cavity. Look at the pictures in the report. To help the search, "
    "give wall, point, region or channel."
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Measurement:
    """A measured stack. Points are (x, y), or (x, y, depth) with depth in in-plane pixels."""

    name: str
    #: The table of `frames.csv`.
    frames: "pd.DataFrame" = field(repr=False)
    #: The fitted body for each row of `frames`, or None where the frame failed.
    shapes: list[Shape | None] = field(repr=False)
    #: The unit vector toward +z.
    axis: Floats
    warnings: list[str]
    #: A paragraph for a paper, and its references.
    methods: str = field(default="", repr=False)

    def _repr_html_(self) -> str:
        """Return the main columns, rounded by their errors, and the warnings, for a notebook."""
        frames = self.frames
        has_several = frames["cavity"].nunique() > 1
        table = frames[["cavity"] * has_several + ["frame", "status", "flags"]].copy()
        errors = {
            "a_v_px": frames["a_v_err_px"],
            "a_v_um": frames["a_v_err_um"],
            "z_um": frames["z_err_um"],
            "stretch": frames["stretch"] * frames["a_v_err_px"] / frames["a_v_px"],
            "eta": frames["eta_err"],
            "eta_err": frames["eta_err"],
        }
        for name, error in errors.items():
            pairs = zip(frames[name], error, strict=True)
            table[name] = [
                "" if np.isnan(value) else rounded_to_error(value, stderr)
                for value, stderr in pairs
            ]
        notes = "".join(f"<li>{html.escape(text)}</li>" for text in self.warnings)
        rows = table.to_html(index=False, max_rows=20)
        return f"<b>{html.escape(self.name)}</b>{rows}<ul>{notes}</ul>"


def identify_stack(source: StackInput) -> dict[str, Any]:
    """Return the fingerprint of a stack's files, and of its mask's under the key "mask".

    Raises `InputError` if the stack or the mask cannot be opened.
    """
    with source.open() as frames:
        files, masks = frames.stack.files, frames.masks.stack.files if frames.masks else ()
    identity = identify(source.label, files)
    return identity | ({"mask": identify(str(source.options.mask), masks)} if masks else {})


def _preload_modules(*, report: bool) -> Iterator[object]:
    """Import the slow modules that are needed after measuring, and yield after each.

    `Workers` runs these steps while it waits for its processes. The short steps come first, so that
    the workers never wait long for new tasks after the first search for cavities.
    """
    for module in _MATPLOTLIB_MODULES if report else ():
        yield _import(f"matplotlib.{module}")
    yield _import("cavityscope.pipeline.stack.tabulate")
    if report:
        yield _import("cavityscope.report.main_page")
        from cavityscope.report.templating import compile_templates

        compile_templates()


def _import(module: str) -> object:
    with gc_disabled():
        return import_module(module)


def _write(
    folder: Path,
    records: list[Record],
    tables: list["pd.DataFrame"],
    measurement: Measurement,
    *,
    export: bool,
) -> None:
    """Write `frames.csv` and `report.html`, and with `export` the figures and contours too."""
    from cavityscope.io.tables.safe_csv import write_table
    from cavityscope.pipeline.stack.contour_export import export_contours
    from cavityscope.pipeline.stack.overlays import reviews
    from cavityscope.report.main_page import Page, report_html

    page = Page(
        measurement.name,
        measurement.frames,
        measurement.warnings,
        measurement.methods,
        reviews(records, tables, len(tables[0])),
    )
    write_table(folder / "frames.csv", measurement.frames)
    write_file(folder / "report.html", report_html(folder, page, export=export))
    for record, table in zip(records, tables, strict=True) if export else ():
        stem = file_name(measurement.name) + table["cavity"][0].removeprefix(measurement.name)
        export_contours(prepare_folder(folder / "contours"), stem, record)


def measure_stack(
    stack: Any,
    out: str | os.PathLike[str] | None = None,
    *,
    export: bool = False,
    workers: int | None = None,
    progress: bool = False,
    **options: Any,
) -> Measurement:
    """Measure the cavity in one stack or, with `all=True`, every cavity in it.

    Parameters
    ----------
    stack
        A file, folder, glob or array.
    out
        A folder for `frames.csv` and `report.html`. Without it nothing is written.
    export
        Whether to write the figures and contours there too.
    workers
        Processes on this machine. By default all cores on Linux, and one elsewhere.
    progress
        Whether to show a progress bar.
    **options
        A cavity's keys in an experiment file, such as `axis="up"` or `pixel_size="0.65 um"`.

    Examples
    --------
    >>> import cavityscope as cs
    >>> toml = cs.simulate_experiment("gel", cavities=[(100, 0)], stretch=[1, 1.5, 2])
    >>> found = cs.measure_stack("gel/cavity-1.tif", axis="up")
    >>> found.frames["stretch"].round(2).tolist()
    [1.0, 1.5, 2.0]
    """
    label = StackInput(stack, Cavity()).label
    mask_array = options.pop("mask") if hasattr(options.get("mask"), "shape") else None
    cavity = checked(Cavity, options, label)
    source = StackInput(stack, cavity, mask_array)
    pool = Workers(workers, background_work=_preload_modules(report=out is not None))
    identity = identify_stack(source) if out is not None and source.is_file else None
    outputs = ["frames.csv", "report.html"]
    with output_folder(out, "results", outputs, map(Path, cavity.log)) as folder:
        cache_file = (
            Cache(folder.path).file_for(identity, cavity.imaging()) if folder and identity else None
        )
        records = Cache.load(cache_file) if cache_file else None
        if records is None:
            records = record_stack(source, pool, progress=progress)
            if cache_file:
                Cache.save(cache_file, pack(records))
        import pandas as pd

        from cavityscope.pipeline.stack.tabulate import tabulate_stack

        cavity = cavity.model_copy(update={"name": cavity.name.strip() or records[0].name.strip()})
        tables, warnings = tabulate_stack(records, cavity)
        shapes = [result.shape for record in records for result in record.results]
        if not any(shapes):
            warnings.insert(0, f"{label}: {NOTHING_FOUND}")
        keys = {"mask": cavity.mask or mask_array is not None, "drift_region": cavity.drift_region}
        measurement = Measurement(
            name=cavity.name,
            frames=pd.concat(tables, ignore_index=True),
            shapes=shapes,
            axis=np.array(records[0].axis),
            warnings=warnings,
            methods=methods_text(measuring_sentences([keys], [records[0].pixel_size_um or 0])),
        )
        if folder:
            with folder.replacing() as new:
                _write(new, records, tables, measurement, export=export)
    return measurement
