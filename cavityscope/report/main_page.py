"""The report of `measure`, `run` and `recover`."""

import base64
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cavityscope._parallel import Workers
from cavityscope._process_pool import FORKS
from cavityscope.io.output import file_name
from cavityscope.report import frame_plots, time_plots
from cavityscope.report.charts import Chart, render
from cavityscope.report.frame_review import FieldReview, FrameReview, StackReview, frame_numbers
from cavityscope.report.templating import fill_page

if TYPE_CHECKING:
    from cavityscope.recover.result import Result

_MOST_CONTOUR_CHARTS = 12  # each takes a tenth of a second, and the viewer shows the same
_HEADLINE = ("profile", "field", "resolution", "gamma-time", "modulus-time")


@dataclass(frozen=True)
class Page:
    title: str
    frames: pd.DataFrame
    warnings: list[str]
    stacks: list[StackReview]
    result: "Result | None" = None


def report_html(folder: Path, page: Page, *, export: bool, workers: Workers | None = None) -> str:
    """The text of `report.html`. With `export`, each figure is written to `folder`/figures."""
    outlined = {
        number: _contour_chart(number, stack)
        for number, stack in enumerate(page.stacks, 1)
        if stack.outlines and (export or number <= _MOST_CONTOUR_CHARTS)
    }
    of_result, of_frames = _result_charts(page.result) if page.result else [], _frame_charts(page)
    of_frames += time_plots.history_charts(page.frames, page.result.tears if page.result else [])
    every = [*of_result, *outlined.values(), *of_frames]
    draw = partial(render, export_to=folder / "figures" if export else None)
    # A process that is not forked would take longer to start than to draw.
    pool = workers if workers and FORKS else Workers(1)
    drawn = {every[index].name: figure for index, figure in pool.values(draw, every)}
    recovery: dict[str, Any] = {
        "answer": None,
        "method": "",
        "recovered": [],
        "gel": None,
        "joint": None,
        "unmeasured": {},
        "findings": [],
        "roadmap_notes": [],
    }
    if page.result:
        from cavityscope.report import budget_tables, prose

        charts = [drawn[chart.name] for chart in of_result]
        recovery = {
            "answer": prose.answer(page.result),
            "method": prose.recovery_method(page.result),
            "headline": [chart for chart in charts if chart["name"] in _HEADLINE],
            "recovered": [chart for chart in charts if chart["name"] not in _HEADLINE],
            "gel": budget_tables.real_gel_tables(page.result),
            "joint": page.result.joint,
            "unmeasured": page.result.unmeasured,
            "findings": [finding.text for finding in page.result.findings],
            "roadmap_notes": page.result.roadmap.notes,
        }
    rows = {
        name: table.set_index("frame") for name, table in page.frames.groupby("cavity", sort=False)
    }
    numbers = range(1, len(page.stacks) + 1)
    contours = [drawn[outlined[n].name] if n in outlined else None for n in numbers]
    return fill_page(
        "report.html",
        title=page.title,
        warnings=[text for text in page.warnings if text not in recovery["findings"]],
        measured=[drawn[chart.name] for chart in of_frames],
        stacks=[
            {
                "name": stack.name,
                "notes": stack.notes,
                "counts": rows[stack.name]["status"].value_counts().to_dict(),
                "total": len(rows[stack.name]),
                "contours": chart,
            }
            for stack, chart in zip(page.stacks, contours, strict=True)
        ],
        fields=[_field(stack.field) for stack in page.stacks if stack.field],
        masked=[stack.is_masked for stack in page.stacks],
        review=[_frames(stack, rows[stack.name]) for stack in page.stacks],
        **recovery,
    )


def _field(field: FieldReview) -> dict[str, Any]:
    left, top, right, bottom = field.view.box
    return {
        "name": field.name,
        "frame": field.frame,
        "box": (left, top, right - left, bottom - top),
        "jpeg": base64.b64encode(field.view.jpeg).decode(),
        "cavities": [
            {
                "number": number,
                "points": " ".join(f"{x:.1f},{y:.1f}" for x, y in outline),
                "label": (round(outline[:, 0].mean(), 1), round(outline[:, 1].mean(), 1)),
            }
            for number, outline in field.view.marks.items()
        ],
    }


def _frames(stack: StackReview, table: pd.DataFrame) -> list[dict[str, Any]]:
    rows = table.loc[[frame.frame for frame in stack.frames]].to_dict("records")
    return [_frame(frame, row) for frame, row in zip(stack.frames, rows, strict=True)]


def _frame(review: FrameReview, row: dict[str, Any]) -> dict[str, Any]:
    return {
        "frame": review.frame,
        "status": row["status"],
        "flags": row["flags"],
        "numbers": "" if row["status"] == "failed" else frame_numbers(row),
        "views": [
            {
                "plane": view.plane,
                "box": view.box,
                "jpeg": base64.b64encode(view.jpeg).decode(),
                "marks": {
                    name: np.round(p.astype(float), 2).ravel().tolist()
                    for name, p in view.marks.items()
                },
            }
            for view in review.views
        ],
    }


def _contour_chart(number: int, stack: StackReview) -> Chart:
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
    frames = page.frames
    radius, has_rest = frame_plots.radius_column(frames), frames["stretch"].notna().any()
    if frames[radius].isna().all():
        return []
    pictured = pd.DataFrame(
        [(s.name, f.frame, i) for i, s in enumerate(page.stacks) for f in s.frames],
        columns=["cavity", "frame", "stack"],
    )

    def chart(name: str, title: str, draw: Any, x: str, ys: list[str], errors: list[str]) -> Chart:
        columns = [
            c for c in dict.fromkeys(["cavity", "frame", "status", x, *ys, *errors]) if c in frames
        ]
        links = None
        if len(pictured):
            rows = pictured.merge(frames[columns])
            links = rows[["stack", "frame"]].assign(x=rows[x], y=rows[ys[0]], label=rows["cavity"])
        return Chart(name, title, partial(draw, frames), frames[columns], links=links)

    charts = [
        chart(
            "radius",
            "Radius",
            frame_plots.plot_radius,
            "frame",
            [radius],
            ["stretch", radius.replace("v_", "v_err_")],
        ),
    ]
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
                ("modes", "Modes about C")
                if len(degrees) > 1
                else (f"mode-{degrees[0]}", f"Mode {degrees[0]} about C")
            )
            draw = partial(frame_plots.plot_modes, degrees=present)
            columns = [[f"a{k}{part}_rel" for k in present] for part in ("", "_err")]
            charts.append(chart(name, title, draw, "stretch", *columns))
    return charts


def _result_charts(result: "Result") -> list[Chart]:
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
        title, data = "How finely the cavities resolve it", profile[["z_um", "resolution_um"]]
        charts.append(Chart("resolution", title, partial(plot_resolution, result), data))
    charts += field_charts(result) + time_plots.relaxation_charts(result)
    for fit, (title, *_) in FITS.items():
        points = result.points[result.points["fit"] == fit].drop(columns="fit")
        if len(points):
            draw = partial(draw_with_residuals, result, fit)
            charts.append(Chart(f"fit-{fit}", title, draw, points, has_residuals=True))
    return charts
