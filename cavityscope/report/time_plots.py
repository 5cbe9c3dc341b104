"""Figures against time, and of pressure against radius."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from cavityscope.report.charts import Chart
from cavityscope.report.style import legend, series_style

if TYPE_CHECKING:
    from cavityscope.recover.result import Result, Tear

_PRESSURE = "pressure (kPa)"
_SHRUNK = 0.01  # a cavity whose radius is this share below an earlier one has been unloaded


def history_charts(frames: pd.DataFrame, tears: "list[Tear]") -> list[Chart]:
    """Return the charts of pressure and migration over time, and of pressure over radius."""
    charts = []
    for name, title, x, y, draw in (
        ("pressure-time", "Pressure against time", "time_s", "pressure_kpa", _against_time),
        ("migration-time", "Migration against time", "time_s", "eta", _against_time),
        ("pressure-radius", "Pressure against radius", "a_v_um", "pressure_kpa", _against_radius),
    ):
        if {x, y} <= set(frames) and len(rows := frames[["cavity", "frame", x, y]].dropna()) > 1:
            charts.append(Chart(name, title, partial(draw, rows, tears), rows))
    return charts


def _against_time(rows: pd.DataFrame, tears: "list[Tear]", ax: Axes) -> None:
    """Draw the last column of `rows`, which is the pressure or η, against time for each cavity."""
    column, drawn = rows.columns[-1], {}
    for index, (name, cavity_rows) in enumerate(rows.groupby("cavity", sort=False)):
        drawn[str(name)] = ax.plot(
            cavity_rows["time_s"], cavity_rows[column], **series_style(index, len(cavity_rows))
        )[0]
    label = _PRESSURE if column == "pressure_kpa" else "migration η toward −z"
    ax.set(xlabel="time (s)", ylabel=label)
    _add_tears_and_legend(ax, rows, tears, drawn, {})


def _against_radius(rows: pd.DataFrame, tears: "list[Tear]", ax: Axes) -> None:
    """Draw pressure against radius, with filled marks for loading and open ones for unloading."""
    drawn, other_entries = {}, {}
    for index, (name, cavity_rows) in enumerate(rows.groupby("cavity", sort=False)):
        radius, style = cavity_rows["a_v_um"], series_style(index, len(cavity_rows))
        # The sign of the last clear change of radius lasts until the next one.
        change = np.round(np.log(radius.clip(lower=1e-9)) / _SHRUNK).diff()
        unloading = change.where(change != 0).ffill().lt(0) & (
            radius < (1 - _SHRUNK) * radius.cummax()
        )
        pressure = cavity_rows["pressure_kpa"]
        if "marker" in style:
            ax.plot(radius, pressure, color=style["color"], lw=0.4)
        drawn[str(name)] = ax.plot(radius, pressure.mask(unloading), **style)[0]
        if unloading.any():
            unloading_style: dict[str, Any] = style | (
                {"mfc": "white"} if "marker" in style else {"linestyle": ":"}
            )
            ax.plot(radius, pressure.where(unloading), **unloading_style)
            for key, key_style in (("loading, hold", style), ("unloading", unloading_style)):
                other_entries[key] = ax.plot([], [], **key_style)[0]
                other_entries[key].set_color("0.3")
    ax.set(xlabel="radius aᵥ (µm)", ylabel=_PRESSURE)
    _add_tears_and_legend(ax, rows, tears, drawn, other_entries)


def _add_tears_and_legend(
    ax: Axes,
    rows: pd.DataFrame,
    tears: "list[Tear]",
    drawn: dict[str, Any],
    other_entries: dict[str, Any],
) -> None:
    """Mark the tears with crosses, and add the legend.

    The last two columns of `rows` are the plot's x and y. `drawn` maps the cavities' names to their
    artists, and `other_entries` does so for the legend's other entries.
    """
    torn = pd.DataFrame([(tear.cavity, tear.frame) for tear in tears], columns=["cavity", "frame"])
    if len(tears) and len(points := rows.merge(torn).iloc[:, -2:]):
        other_entries["tear"] = ax.plot(*points.to_numpy().T, "kx", ms=9)[0]
    shown = drawn if len(drawn) > 1 else {}
    legend(ax, [*shown.values(), *other_entries.values()], [*shown, *other_entries])


def relaxation_charts(result: "Result") -> list[Chart]:
    """Return the charts of Γ(t) and Ḡ(t) of a gel that relaxes."""
    if not (found := result.relaxation) or not found.detected:
        return []
    charts = []
    for name, title, label, estimates in (
        ("gamma-time", "Contrast over time", "contrast Γ(t)", found.gamma),
        ("modulus-time", "Modulus over time", "mean shear modulus Ḡ(t) (kPa)", found.mean_kpa),
    ):
        if estimates:
            table = pd.DataFrame(map(vars, estimates), dtype=float).assign(time_s=found.time_s)
            charts.append(
                Chart(
                    name,
                    title,
                    partial(_draw_relaxation, table, label, found.at_time_s or 0),
                    table,
                )
            )
    return charts


def _draw_relaxation(table: pd.DataFrame, label: str, at_time: float, ax: Axes) -> None:
    """Draw an estimate and its 95 % band against log time, with a line at the quoted `at_time`."""
    line = ax.plot(table["time_s"], table["value"], "k", lw=1.2)[0]
    band = ax.fill_between(table["time_s"], table["low"], table["high"], alpha=0.3, lw=0)
    quoted = ax.axvline(at_time, color="0.5", lw=0.8, ls="--")
    ax.set(xlabel="time t after a deformation (s)", ylabel=label, xscale="log")
    ax.set_ylim(bottom=0)
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(NullFormatter())
    legend(ax, [line, band, quoted], ["fit", "95 % band", "quoted time"])
