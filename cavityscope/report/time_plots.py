"""Figures against time, and of pressure against radius."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from cavityscope.report.charts import Chart
from cavityscope.report.style import legend, marks

if TYPE_CHECKING:
    from cavityscope.recover.result import Result, Tear

_PRESSURE = "pressure (kPa)"
_SHRUNK = 0.01  # a cavity this much below an earlier radius has been unloaded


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
    column, drawn = rows.columns[-1], {}
    for index, (name, own) in enumerate(rows.groupby("cavity", sort=False)):
        drawn[str(name)] = ax.plot(own["time_s"], own[column], **marks(index, len(own)))[0]
    label = _PRESSURE if column == "pressure_kpa" else "migration η toward −z"
    ax.set(xlabel="time (s)", ylabel=label)
    _finish(ax, rows, tears, drawn, {})


def _against_radius(rows: pd.DataFrame, tears: "list[Tear]", ax: Axes) -> None:
    """Draw loading and holds with filled marks, and unloading with open ones."""
    drawn, keys = {}, {}
    for index, (name, own) in enumerate(rows.groupby("cavity", sort=False)):
        radius, look = own["a_v_um"], marks(index, len(own))
        # The sign of the last clear change of radius lasts until the next one.
        level = np.round(np.log(radius.clip(lower=1e-9)) / _SHRUNK).diff()
        unloading = level.where(level != 0).ffill().lt(0) & (
            radius < (1 - _SHRUNK) * radius.cummax()
        )
        pressure = own["pressure_kpa"]
        if "marker" in look:
            ax.plot(radius, pressure, color=look["color"], lw=0.4)
        drawn[str(name)] = ax.plot(radius, pressure.mask(unloading), **look)[0]
        if unloading.any():
            other: dict[str, Any] = look | (
                {"mfc": "white"} if "marker" in look else {"linestyle": ":"}
            )
            ax.plot(radius, pressure.where(unloading), **other)
            for key, style in (("loading, hold", look), ("unloading", other)):
                keys[key] = ax.plot([], [], **style)[0]
                keys[key].set_color("0.3")
    ax.set(xlabel="radius aᵥ (µm)", ylabel=_PRESSURE)
    _finish(ax, rows, tears, drawn, keys)


def _finish(
    ax: Axes, rows: pd.DataFrame, tears: "list[Tear]", drawn: dict[str, Any], keys: dict[str, Any]
) -> None:
    """Mark the tears, and add the legend of the cavities and the other keys."""
    torn = pd.DataFrame([(tear.cavity, tear.frame) for tear in tears], columns=["cavity", "frame"])
    if len(tears) and len(points := rows.merge(torn).iloc[:, -2:]):
        keys["tear"] = ax.plot(*points.to_numpy().T, "kx", ms=9)[0]
    shown = drawn if len(drawn) > 1 else {}
    legend(ax, [*shown.values(), *keys.values()], [*shown, *keys])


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
                Chart(name, title, partial(_over_time, table, label, found.at_time_s or 0), table)
            )
    return charts


def _over_time(table: pd.DataFrame, label: str, at_time: float, ax: Axes) -> None:
    line = ax.plot(table["time_s"], table["value"], "k", lw=1.2)[0]
    band = ax.fill_between(table["time_s"], table["low"], table["high"], alpha=0.3, lw=0)
    quoted = ax.axvline(at_time, color="0.5", lw=0.8, ls="--")
    ax.set(xlabel="time t after a deformation (s)", ylabel=label, xscale="log")
    ax.set_ylim(bottom=0)
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(NullFormatter())
    legend(ax, [line, band, quoted], ["fit", "95 % band", "quoted time"])
