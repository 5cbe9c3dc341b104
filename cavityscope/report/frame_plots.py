"""Figures of what was measured, from a measurement, a result or the table of `frames.csv`."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator
from numpy.polynomial import legendre

from cavityscope._arrays import Floats
from cavityscope.errors import InputError
from cavityscope.report.style import (
    axis_or_new,
    label_data_set,
    legend,
    series_colour,
    series_style,
)

_STRETCH = "stretch Λ"
_WIDE_RANGE = 30  # radii in this ratio need a logarithmic axis for the smallest to be seen
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def radius_column(frames: pd.DataFrame) -> str:
    """Return "a_v_um", or "a_v_px" if the table has that and some or all radii lack a scale."""
    scaled = "a_v_px" not in frames or frames["a_v_um"].count() >= max(frames["a_v_px"].count(), 1)
    return "a_v_um" if scaled else "a_v_px"


def table_of(data: Any) -> pd.DataFrame:
    """Return the table of frames of a measurement or a result, or `data` if it is a table.

    Raise `InputError` for anything else, and for a result that holds no frames.
    """
    frames = data if isinstance(data, pd.DataFrame) else getattr(data, "frames", None)
    if not isinstance(frames, pd.DataFrame):
        raise InputError(
            f"A {type(data).__name__} cannot be plotted. Give a measurement, a result or a table."
        )
    if frames.empty and frames is not data:
        raise InputError(
            "This result holds no frames. Keep its frames.csv beside its result.json, or run the "
            "recovery again."
        )
    return frames


def has_times(frames: pd.DataFrame) -> bool:
    """Return whether every frame has a time, and not all of the times are zero."""
    return "time_s" in frames and bool(frames["time_s"].notna().all() and frames["time_s"].any())


def _plot_each_cavity(
    ax: Axes, frames: pd.DataFrame, x: str, y: str, error: str, label: str | None, color: Any
) -> None:
    """Plot column `y` against column `x` for each cavity, and ring the doubtful frames.

    `error` names the column of the error bars, which are left out if the table lacks it.
    """
    handles, names, color = [], [], series_colour(ax, label, color)
    for index, (name, rows) in enumerate(frames.groupby("cavity", sort=False)):
        style = series_style(index, len(rows), color)
        handles += ax.plot(rows[x], rows[y], **style)
        names.append(str(name))
        if error in rows and "marker" in style:
            ax.vlines(
                rows[x], rows[y] - rows[error], rows[y] + rows[error], color=style["color"], lw=0.8
            )
    if "status" in frames and (doubtful := frames["status"] == "doubtful").any():
        rows = frames[doubtful].iloc[:: doubtful.sum() // 300 + 1]
        handles += ax.plot(rows[x], rows[y], "o", color="0.3", mfc="none", ms=7, mew=0.6)
        names.append("doubtful")
    if label is not None:
        label_data_set(ax, handles, label)
    elif len(handles) > 1:
        legend(ax, handles, names)


def plot_radius(
    frames: Any,
    ax: Axes | None = None,
    *,
    by_time: bool = False,
    label: str | None = None,
    color: Any = None,
) -> Axes:
    """Draw the radius a_V against the frame number or the time.

    Parameters
    ----------
    frames
        A measurement, a result, or the table of `frames.csv`.
    ax
        The matplotlib axis to draw on, which is returned. By default that of a new figure.
    label, color
        A name for the legend and one colour, to tell several data sets on one axis apart.
    by_time
        Whether to draw against the time, if the frames have one.

    Examples
    --------
    >>> import cavityscope as cs
    >>> toml = cs.simulate_experiment("gel", cavities=[(100, 0)], stretch=[1, 1.5, 2])
    >>> found = cs.measure_stack("gel/cavity-1.tif", axis="up")
    >>> cs.plot_radius(found).get_xlabel()
    'frame'
    """
    frames = table_of(frames)
    ax, column, by_time = axis_or_new(ax), radius_column(frames), by_time and has_times(frames)
    x, error = "time_s" if by_time else "frame", column.replace("a_v", "a_v_err")
    _plot_each_cavity(ax, frames, x, column, error, label, color)
    ax.set_xlabel("time (s)" if by_time else "frame")
    ax.set_ylabel(f"radius aᵥ ({'µm' if column == 'a_v_um' else 'px'})")
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=not by_time, steps=[1, 2, 5, 10]))
    if frames[column].max() > _WIDE_RANGE * frames[column].min():
        ax.set_yscale("log")
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
        ax.yaxis.set_major_formatter("{x:g}")
    return ax


def with_travel(frames: pd.DataFrame) -> pd.DataFrame:
    """Return a copy of the table with the column `travel_px`.

    That is the distance in the image from each cavity's first measured centroid.
    """
    places = frames[["x_px", "y_px"]]
    moved = places - places.groupby(frames["cavity"]).transform("first")
    return frames.assign(travel_px=np.hypot(moved["x_px"], moved["y_px"]))


def plot_migration(
    frames: Any, ax: Axes | None = None, *, label: str | None = None, color: Any = None
) -> Axes:
    """Draw the migration η against the stretch Λ.

    If there is no resting state, draw the distance moved against a_V, both in pixels.

    Parameters
    ----------
    frames
        A measurement, a result, or the table of `frames.csv`.
    ax
        The matplotlib axis to draw on, which is returned. By default that of a new figure.
    label, color
        A name for the legend and one colour, to tell several data sets on one axis apart.

    Examples
    --------
    >>> import cavityscope as cs
    >>> toml = cs.simulate_experiment("gel", cavities=[(100, 0)], stretch=[1, 1.5, 2])
    >>> found = cs.measure_stack("gel/cavity-1.tif", axis="up")
    >>> cs.plot_migration(found.frames).figure.savefig("migration.pdf")
    """
    frames, ax = table_of(frames), axis_or_new(ax)
    if frames["eta"].isna().all() and "x_px" in frames:
        _plot_each_cavity(ax, with_travel(frames), "a_v_px", "travel_px", "", label, color)
        ax.set(xlabel="radius aᵥ (px)", ylabel="distance from the first centroid (px)")
        return ax
    _plot_each_cavity(ax, frames, "stretch", "eta", "eta_err", label, color)
    ax.set(xlabel=_STRETCH, ylabel="migration η toward −z")
    return ax


def plot_modes(
    frames: Any,
    ax: Axes | None = None,
    *,
    degrees: Iterable[int] = (2, 3, 4, 5, 6),
    label: str | None = None,
    color: Any = None,
) -> Axes:
    """Draw the shape modes about the centroid, divided by a_V, against the stretch Λ.

    Parameters
    ----------
    frames
        A measurement, a result, or the table of `frames.csv`.
    ax
        The matplotlib axis to draw on, which is returned. By default that of a new figure.
    label, color
        A name for the legend and one colour, to tell several data sets on one axis apart.
    degrees
        The Legendre degrees to draw. Give several for one cavity, or one for several cavities.

    Examples
    --------
    >>> import cavityscope as cs
    >>> toml = cs.simulate_experiment("gel", cavities=[(100, 0)], stretch=[1, 1.5, 2])
    >>> found = cs.measure_stack("gel/cavity-1.tif", axis="up")
    >>> cs.plot_modes(found.frames, degrees=[2]).get_ylabel()
    'a₂ / aᵥ'
    """
    frames, ax = table_of(frames), axis_or_new(ax)
    chosen = [k for k in degrees if f"a{k}_rel" in frames]
    labels = [f"a{k}".translate(_SUBSCRIPTS) for k in chosen]
    if len(chosen) == 1:
        _plot_each_cavity(
            ax, frames, "stretch", f"a{chosen[0]}_rel", f"a{chosen[0]}_err_rel", label, color
        )
    else:
        color = series_colour(ax, label, color)
        lines = [
            ax.plot(
                frames["stretch"], frames[f"a{k}_rel"], **series_style(index, len(frames), color)
            )[0]
            for index, k in enumerate(chosen)
        ]
        legend(ax, lines, labels if label is None else [f"{label}: {mode}" for mode in labels])
    ax.set(xlabel=_STRETCH, ylabel=f"{labels[0] if len(chosen) == 1 else 'mode'} / aᵥ")
    return ax


def plot_contours(
    shapes: Any, ax: Axes | None = None, *, label: str | None = None, color: Any = None
) -> Axes:
    """Draw the fitted wall of each frame, from dark to light.

    Parameters
    ----------
    shapes
        A measurement or its shapes, which are drawn in pixels of the image. Or a result or a table
        of frames, whose walls are drawn from their modes, in µm of the specimen.
    ax
        The matplotlib axis to draw on, which is returned. By default that of a new figure.
    label, color
        A name for the legend and one colour, to tell several data sets on one axis apart.

    Examples
    --------
    >>> import cavityscope as cs
    >>> toml = cs.simulate_experiment("gel", cavities=[(100, 0)], stretch=[1, 1.5, 2])
    >>> found = cs.measure_stack("gel/cavity-1.tif", axis="up")
    >>> len(cs.plot_contours(found.shapes).lines)
    3
    """
    ax, shapes = axis_or_new(ax), getattr(shapes, "shapes", shapes)
    if not isinstance(shapes, pd.DataFrame) and not hasattr(shapes, "frames"):
        outlines = {index: shape.outline() for index, shape in enumerate(shapes) if shape}
        return draw_outlines(ax, outlines, (0, 1), label, color)
    frames, theta = table_of(shapes), np.linspace(0, 2 * np.pi, 181)
    rows = frames.reindex(columns=["x_um", "z_um", "a_v_um", *(f"a{k}_rel" for k in range(9))])
    rows = rows.dropna(subset="a_v_um").fillna({"a0_rel": 1}).fillna(0)
    walls: dict[int, Floats] = {}
    for frame, (x, z, a_v, *modes) in zip(
        frames["frame"][rows.index], rows.to_numpy(), strict=True
    ):
        distance = a_v * legendre.legval(np.cos(theta), modes)
        wall = np.column_stack([x + distance * np.sin(theta), z + distance * np.cos(theta)])
        walls[frame] = np.vstack([walls[frame], [[np.nan] * 2], wall]) if frame in walls else wall
    draw_outlines(ax, walls, (0, 1), label, color).set(xlabel="x (µm)", ylabel="z (µm)")
    ax.yaxis.set_inverted(False)
    return ax


def draw_outlines(
    ax: Axes,
    outlines: dict[int, Floats],
    plane: tuple[int, int],
    label: str | None = None,
    color: Any = None,
) -> Axes:
    """Draw each frame's outline, from dark to light, and return the axis.

    `outlines` maps a frame's number to (n, 2) points in pixels. `plane` names their two
    coordinates, as in `frame_review.View`.
    """
    color, shades = (
        series_colour(ax, label, color),
        colormaps["viridis"](np.linspace(0, 0.9, len(outlines))),
    )
    lines = [
        ax.plot(*points.T, color=shade if color is None else color, lw=0.9)[0]
        for points, shade in zip(outlines.values(), shades, strict=True)
    ]
    every = len(lines) // 8 + 1
    if label is not None:
        label_data_set(ax, lines, label)
    elif color is None:
        legend(ax, lines[::every], [f"frame {frame}" for frame in outlines][::every])
    ax.set(xlabel="x (px)", ylabel="y (px)" if plane[1] == 1 else "depth (px)")
    ax.set_aspect("equal", adjustable="datalim")
    ax.yaxis.set_inverted(True)
    return ax
