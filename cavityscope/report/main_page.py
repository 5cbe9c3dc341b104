"""The report of `measure`, `run` and `recover`."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from cavityscope._parallel import Workers
from cavityscope._process_pool import FORKS
from cavityscope.io.output import file_name, write_file
from cavityscope.report import frame_plots, pictures, time_plots
from cavityscope.report.charts import Chart, render
from cavityscope.report.checks import things_to_check
from cavityscope.report.frame_review import StackReview
from cavityscope.report.templating import fill_page

if TYPE_CHECKING:
    from cavityscope.recover.result import Result

_MOST_CONTOUR_CHARTS = 12  # each takes 0.1 s to draw, and the frame viewer has the same outlines
_LEADING_CHARTS = ("profile", "pressure-radius", "radius")


@dataclass(frozen=True)
class Page:
    """The contents of the report of one stack or one specimen."""

    title: str
    frames: pd.DataFrame
    #: The most serious warning comes first.
    warnings: list[str]
    methods: str
    stacks: list[StackReview]
    result: "Result | None" = None


def report_html(folder: Path, page: Page, *, export: bool, workers: Workers | None = None) -> str:
    """Return the text of `report.html`. With `export`, the figures and methods go into `folder`."""
    contour_charts = {
        number: _contour_chart(number, stack)
        for number, stack in enumerate(page.stacks, 1)
        if stack.outlines and (export or number <= _MOST_CONTOUR_CHARTS)
    }
    result_charts, frame_charts = (
        _result_charts(page.result) if page.result else [],
        _frame_charts(page),
    )
    frame_charts += time_plots.history_charts(page.frames, page.result.tears if page.result else [])
    all_charts = [*result_charts, *contour_charts.values(), *frame_charts]
    draw = partial(render, export_to=folder / "figures" if export else None)
    # Use workers only where they are forked. Otherwise starting them takes longer than drawing.
    pool = workers if workers and FORKS else Workers(1)
    drawn = {all_charts[index].name: figure for index, figure in pool.values(draw, all_charts)}
    if export:
        write_file(folder / "methods.txt", page.methods + "\n")
    rows = {
        name: table.set_index("frame") for name, table in page.frames.groupby("cavity", sort=False)
    }
    stacks = [
        {
            "name": stack.name,
            "notes": stack.notes,
            "counts": rows[stack.name]["status"].value_counts().to_dict(),
            "total": len(rows[stack.name]),
            "contours": drawn.pop(contour_charts[number].name)
            if number in contour_charts
            else None,
        }
        for number, stack in enumerate(page.stacks, 1)
    ]
    # The first screen shows the profile, or else the most informative chart of the data.
    lead = next((drawn.pop(name) for name in _LEADING_CHARTS if name in drawn), None)
    inflated = pictures.most_inflated(page.stacks, rows)
    fields = [pictures.field_picture(s.field, rows[s.name]) for s in page.stacks if s.field]
    is_empty = not page.result and (page.frames["status"] == "failed").all()
    return fill_page(
        "report.html",
        title=page.title,
        result=page.result,
        is_empty=is_empty,
        lead=lead,
        inflated=inflated,
        checks=things_to_check(page.warnings),
        measured=[drawn[chart.name] for chart in frame_charts if chart.name in drawn],
        stacks=stacks,
        fields=[field for field in fields if field != inflated],
        review=[pictures.viewer_frames(stack, rows[stack.name]) for stack in page.stacks],
        methods=page.methods,
        **(
            _recovery_sections(
                page.result, [drawn[chart.name] for chart in result_charts if chart.name in drawn]
            )
            if page.result
            else {"verdict": _measurement_verdict(page.frames)}
        ),
    )


def _recovery_sections(result: "Result", charts: list[dict[str, Any]]) -> dict[str, Any]:
    """Return what the template needs of a result, with its drawn charts sorted into sections."""
    from cavityscope.report import budget_tables, prose

    answer, fits = (
        prose.answer(result),
        [chart for chart in charts if chart["name"].startswith("fit-")],
    )
    steps = [chart for chart in fits if chart["name"].startswith("fit-step")]
    return {
        "verdict": answer["verdict"],
        "answer": answer,
        "gel": budget_tables.real_gel_tables(result),
        "overview": [chart for chart in charts if chart not in fits],
        "fits": [chart for chart in fits if chart not in steps],
        "steps": steps,
    }


def _measurement_verdict(frames: pd.DataFrame) -> str:
    """Return the report's opening sentence for a stack that was measured but not fitted."""
    counts, cavities = frames["status"].value_counts(), frames["cavity"].nunique()
    if not (found := len(frames) - counts.get("failed", 0)):
        return "No cavity was found in any frame."
    if cavities > 1:
        total = len(frames) // cavities
        return f"{cavities} cavities were measured in {total} frame{'s' * (total > 1)}."
    doubtful = f", {counts['doubtful']} of them doubtful" if "doubtful" in counts else ""
    return f"The cavity was measured in {found} of {len(frames)} frames{doubtful}."


def _contour_chart(number: int, stack: StackReview) -> Chart:
    """Return the chart of a stack's outlines. `number` counts the page's stacks from 1."""
    second = "y_px" if stack.plane[1] == 1 else "depth_px"
    parts = [
        pd.DataFrame({"frame": f, "x_px": p[:, 0], second: p[:, 1]})
        for f, p in stack.outlines.items()
    ]
    draw = partial(frame_plots.draw_outlines, outlines=stack.outlines, plane=stack.plane)
    return Chart(
        f"contours-{number}-{file_name(stack.name)}", "Contours over frames", draw, pd.concat(parts)
    )


def _frame_charts(page: Page) -> list[Chart]:
    """Return the charts of radius, migration and shape modes, as far as the frames give them."""
    frames = page.frames
    radius, has_rest = frame_plots.radius_column(frames), frames["stretch"].notna().any()
    if frames[radius].isna().all():
        return []
    pictured = pd.DataFrame(
        [(s.name, f.frame, i) for i, s in enumerate(page.stacks) for f in s.frames],
        columns=["cavity", "frame", "stack"],
    )

    def chart(name: str, title: str, draw: Any, x: str, ys: list[str], errors: list[str]) -> Chart:
        """Return a chart whose points at the columns `x` and `ys[0]` link to their frames."""
        columns = [
            c for c in dict.fromkeys(["cavity", "frame", "status", x, *ys, *errors]) if c in frames
        ]
        links = None
        if len(pictured):
            rows = pictured.merge(frames[columns])
            links = rows[["stack", "frame"]].assign(x=rows[x], y=rows[ys[0]], label=rows["cavity"])
        return Chart(name, title, partial(draw, frames), frames[columns], links=links)

    by_time = frame_plots.has_times(frames)
    errors = ["stretch", radius.replace("v_", "v_err_")]
    draw = partial(frame_plots.plot_radius, by_time=by_time)
    charts = [chart("radius", "Radius", draw, "time_s" if by_time else "frame", [radius], errors)]
    if not has_rest or frames["eta"].isna().all():
        if "x_px" in frames:
            moved = frame_plots.with_travel(frames)[
                ["cavity", "frame", "status", radius, "travel_px"]
            ]
            charts.append(
                Chart("migration", "Migration", partial(frame_plots.plot_migration, frames), moved)
            )
        return charts
    charts.append(
        chart("migration", "Migration", frame_plots.plot_migration, "stretch", ["eta"], ["eta_err"])
    )
    for degrees in [(2, 3, 4, 5, 6)] if frames["cavity"].nunique() == 1 else [(2,), (3,)]:
        if present := [k for k in degrees if f"a{k}_rel" in frames]:
            name, title = (
                ("modes", "Shape modes")
                if len(degrees) > 1
                else (f"mode-{degrees[0]}", f"Shape mode {degrees[0]}")
            )
            draw = partial(frame_plots.plot_modes, degrees=present)
            columns = [[f"a{k}{part}_rel" for k in present] for part in ("", "_err")]
            charts.append(chart(name, title, draw, "stretch", *columns))
    return charts


def _result_charts(result: "Result") -> list[Chart]:
    """Return the charts of a recovery: the profile, the field, relaxation and each fit."""
    from cavityscope.report.field_plot import field_charts
    from cavityscope.report.result_plots import (
        FITS,
        draw_with_residuals,
        plot_profile,
        plot_resolution,
        profile_table,
    )

    profile = profile_table(result)
    charts = [Chart("profile", "Recovered stiffness", partial(plot_profile, result), profile)] * (
        not profile.empty
    )
    if "resolution_um" in profile:
        title, data = "Resolution of the profile", profile[["z_um", "resolution_um"]]
        charts.append(Chart("resolution", title, partial(plot_resolution, result), data))
    charts += field_charts(result) + time_plots.relaxation_charts(result)
    for fit, (title, *_) in FITS.items():
        points = result.points[result.points["fit"] == fit].drop(columns="fit")
        if len(points):
            draw = partial(draw_with_residuals, result, fit)
            charts.append(Chart(f"fit-{fit}", title, draw, points, has_residuals=True))
    return charts
