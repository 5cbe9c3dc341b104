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
_WIDTH, _HEIGHT, _BELOW, _ABOVE = 5.8, 3.7, 0.481, 0.185  # inches
# Beyond this many markers, the page holds a figure's data as pixels. Exports stay vectors.
_MOST_MARKERS = 500


@dataclass(frozen=True)
class Chart:
    name: str
    title: str
    #: Takes the axis, and the residuals' axis as well if `has_residuals`.
    draw: Callable[..., object]
    data: pd.DataFrame
    has_residuals: bool = False
    #: Points that lead to a frame: the columns `x`, `y`, `stack`, `frame` and `label`.
    links: pd.DataFrame | None = None
    height: float = _HEIGHT


def render(chart: Chart, export_to: Path | None) -> dict[str, Any]:
    """Return what the template needs to show a chart.

    With `export_to`, also write its PDF, SVG and CSV.
    """
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # The browser's own fonts draw the letters that matplotlib's lacks.
        warnings.filterwarnings("ignore", message="Glyph .* missing")
        figure = Figure(figsize=(_WIDTH, chart.height))
        margins = {
            "left": 0.125,
            "right": 0.77,
            "bottom": _BELOW / chart.height,
            "top": 1 - _ABOVE / chart.height,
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
        svg = _saved(figure, "svg")
        links = []
        if chart.links is not None and len(known := chart.links.dropna()):
            places = (axes[0].transData - figure.transFigure).transform(
                known[["x", "y"]].to_numpy(float)
            )
            links = known.assign(x=100 * places[:, 0], y=100 - 100 * places[:, 1]).to_dict(
                "records"
            )
        if export_to:
            folder = prepare_folder(export_to)
            for artist in data:
                artist.set_rasterized(False)
            write_file(folder / f"{chart.name}.svg", _saved(figure, "svg") if crowded else svg)
            write_file(folder / f"{chart.name}.pdf", _saved(figure, "pdf"))
            write_table(folder / f"{chart.name}.csv", chart.data)
    return {
        "name": chart.name,
        "title": chart.title,
        "caption": caption_of(chart.name),
        "svg": base64.b64encode(svg).decode(),
        "links": links,
    }


def _saved(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(
        buffer, format=kind, metadata={"Date" if kind == "svg" else "CreationDate": None}
    )
    return buffer.getvalue()
