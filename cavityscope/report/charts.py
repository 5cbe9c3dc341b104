"""Figures as the report embeds and exports them."""

import base64
import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from cavityscope.io.output import prepare_folder, write_file
from cavityscope.io.tables.safe_csv import write_table
from cavityscope.report.captions import caption_of

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.useoffset": False,
    "savefig.dpi": 160,
    "svg.fonttype": "none",
    "svg.hashsalt": "cavityscope",
    "pdf.fonttype": 42,  # journals ask for embedded TrueType
    "text.usetex": False,
}
# Fixed margins are several times quicker than a computed layout, and line the figures up.
_WIDTH, _HEIGHT, _BOTTOM_MARGIN, _TOP_MARGIN = 5.8, 3.7, 0.481, 0.185  # inches
# Beyond this many markers, a figure's data are rasterised in the page. Exports stay vectors.
_MOST_MARKERS = 500


@dataclass(frozen=True)
class Chart:
    """A figure that has not been drawn yet, with the table of data that is exported beside it."""

    #: The stem of the exported files. It also selects the caption.
    name: str
    title: str
    #: Draws the chart. It is called with the axis, and also the residuals' axis if `has_residuals`.
    draw: Callable[..., object]
    data: pd.DataFrame
    has_residuals: bool = False
    #: Points that link to a frame in the viewer: columns `x`, `y`, `stack`, `frame` and `label`.
    links: pd.DataFrame | None = None
    #: In inches.
    height: float = _HEIGHT


def render(chart: Chart, export_to: Path | None) -> dict[str, Any]:
    """Draw a chart, and return its name, title, caption, base64 SVG and links for the template.

    The links' `x` and `y` are in per cent of the figure, from its top left corner. If `export_to`
    is a folder, the chart's PDF, SVG and CSV files are written there too.
    """
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # The browser's own fonts draw the letters that matplotlib's font lacks.
        warnings.filterwarnings("ignore", message="Glyph .* missing")
        figure = Figure(figsize=(_WIDTH, chart.height))
        margins = {
            "left": 0.125,
            "right": 0.77,
            "bottom": _BOTTOM_MARGIN / chart.height,
            "top": 1 - _TOP_MARGIN / chart.height,
        }
        ratios = [3, 1] if chart.has_residuals else [1]
        axes = figure.subplots(
            len(ratios), sharex=True, squeeze=False, gridspec_kw=margins, height_ratios=ratios
        )[:, 0]
        chart.draw(*axes)
        marked = [line for line in axes[0].lines if line.get_marker() != "None"]
        crowded = sum(len(line.get_xydata()) for line in marked) > _MOST_MARKERS
        data = [artist for ax in axes for artist in (*ax.lines, *ax.collections)]
        for artist in data:
            artist.set_rasterized(crowded)
        svg = _file_bytes(figure, "svg")
        links = []
        if chart.links is not None and len(known := chart.links.dropna()):
            positions = (axes[0].transData - figure.transFigure).transform(
                known[["x", "y"]].to_numpy(float)
            )
            links = known.assign(x=100 * positions[:, 0], y=100 - 100 * positions[:, 1]).to_dict(
                "records"
            )
        if export_to:
            folder = prepare_folder(export_to)
            for artist in data:
                artist.set_rasterized(False)
            write_file(folder / f"{chart.name}.svg", _file_bytes(figure, "svg") if crowded else svg)
            write_file(folder / f"{chart.name}.pdf", _file_bytes(figure, "pdf"))
            write_table(folder / f"{chart.name}.csv", chart.data)
    return {
        "name": chart.name,
        "title": chart.title,
        "caption": caption_of(chart.name),
        "svg": base64.b64encode(svg).decode(),
        "links": links,
    }


def _file_bytes(figure: Figure, kind: str) -> bytes:
    """Return the figure as an "svg" or "pdf" file. It has no date, so it is reproducible."""
    buffer = io.BytesIO()
    figure.savefig(
        buffer, format=kind, metadata={"Date" if kind == "svg" else "CreationDate": None}
    )
    return buffer.getvalue()
