"""Figures of what was measured. Each takes the table of `frames.csv` and an optional axis."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator

from cavityscope._arrays import Floats
from cavityscope.geometry.shape import Shape
from cavityscope.report.style import axis_or_new, legend, marks

_STRETCH = "stretch Λ"
_WIDE_RANGE = 30  # radii this far apart need a logarithmic axis for the smallest to be seen
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def radius_column(frames: pd.DataFrame) -> str:
    scaled = "a_v_px" not in frames or frames["a_v_um"].count() >= max(frames["a_v_px"].count(), 1)
    return "a_v_um" if scaled else "a_v_px"


def _by_cavity(ax: Axes, frames: pd.DataFrame, x: str, y: str, error: str = "") -> None:
    handles, names = [], []
    for index, (name, rows) in enumerate(frames.groupby("cavity", sort=False)):
        look = marks(index, len(rows))
        handles += ax.plot(rows[x], rows[y], **look)
        names.append(str(name))
        if error in rows and "marker" in look:
            ax.vlines(
                rows[x], rows[y] - rows[error], rows[y] + rows[error], color=look["color"], lw=0.8
            )
    if "status" in frames and (doubtful := frames["status"] == "doubtful").any():
        rows = frames[doubtful].iloc[:: doubtful.sum() // 300 + 1]
        handles += ax.plot(rows[x], rows[y], "o", color="0.3", mfc="none", ms=7, mew=0.6)
        names.append("doubtful")
    if len(handles) > 1:
        legend(ax, handles, names)


def plot_radius(frames: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """a_V against the frame number.

    Parameters
    ----------
    frames
        The table of `frames.csv`.
    ax
        The matplotlib axis to draw on, which is returned. By default that of a new figure.

    Examples
    --------
    >>> import cavityscope as cs
    >>> toml = cs.simulate_experiment("gel", cavities=[(100, 0)], stretch=[1, 1.5, 2])
    >>> found = cs.measure_stack("gel/cavity-1.tif", axis="up")
    >>> cs.plot_radius(found.frames).get_xlabel()
    'frame'
    """
    ax, column = axis_or_new(ax), radius_column(frames)
    _by_cavity(ax, frames, "frame", column, column.replace("a_v", "a_v_err"))
    ax.set(xlabel="frame", ylabel=f"radius aᵥ ({'µm' if column == 'a_v_um' else 'px'})")
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    if frames[column].max() > _WIDE_RANGE * frames[column].min():
        ax.set_yscale("log")
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
        ax.yaxis.set_major_formatter("{x:g}")
    return ax


def with_travel(frames: pd.DataFrame) -> pd.DataFrame:
    """With `travel_px`, the distance in the image from each cavity's first measured centroid."""
    places = frames[["x_px", "y_px"]]
    moved = places - places.groupby(frames["cavity"]).transform("first")
    return frames.assign(travel_px=np.hypot(moved["x_px"], moved["y_px"]))


def plot_migration(frames: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """η against Λ, with standard errors. With no resting state, the distance moved against a_V.

    Parameters
    ----------
    frames
        The table of `frames.csv`.
    ax
        The matplotlib axis to draw on, which is returned. By default that of a new figure.

    Examples
    --------
    >>> import cavityscope as cs
    >>> toml = cs.simulate_experiment("gel", cavities=[(100, 0)], stretch=[1, 1.5, 2])
    >>> found = cs.measure_stack("gel/cavity-1.tif", axis="up")
    >>> cs.plot_migration(found.frames).figure.savefig("migration.pdf")
    """
    ax = axis_or_new(ax)
    if frames["eta"].isna().all() and "x_px" in frames:
        _by_cavity(ax, with_travel(frames), "a_v_px", "travel_px")
        ax.set(xlabel="radius aᵥ (px)", ylabel="distance from the first centroid (px)")
        return ax
    _by_cavity(ax, frames, "stretch", "eta", "eta_err")
    ax.set(xlabel=_STRETCH, ylabel="migration η toward −z")
    return ax


def plot_modes(
    frames: pd.DataFrame, ax: Axes | None = None, *, degrees: Iterable[int] = (2, 3, 4, 5, 6)
) -> Axes:
    """Modes about C against Λ.

    Parameters
    ----------
    frames
        The table of `frames.csv`.
    ax
        The matplotlib axis to draw on, which is returned. By default that of a new figure.
    degrees
        Several for one cavity, or one for several cavities.

    Examples
    --------
    >>> import cavityscope as cs
    >>> toml = cs.simulate_experiment("gel", cavities=[(100, 0)], stretch=[1, 1.5, 2])
    >>> found = cs.measure_stack("gel/cavity-1.tif", axis="up")
    >>> cs.plot_modes(found.frames, degrees=[2]).get_ylabel()
    'a₂ / aᵥ'
    """
    ax = axis_or_new(ax)
    chosen = [k for k in degrees if f"a{k}_rel" in frames]
    labels = [f"a{k}".translate(_SUBSCRIPTS) for k in chosen]
    if len(chosen) == 1:
        _by_cavity(ax, frames, "stretch", f"a{chosen[0]}_rel", f"a{chosen[0]}_err_rel")
    else:
        lines = [
            ax.plot(frames["stretch"], frames[f"a{k}_rel"], **marks(index, len(frames)))[0]
            for index, k in enumerate(chosen)
        ]
        legend(ax, lines, labels)
    ax.set(xlabel=_STRETCH, ylabel=f"{labels[0] if len(chosen) == 1 else 'mode'} / aᵥ")
    return ax


def plot_contours(shapes: Iterable[Shape | None], ax: Axes | None = None) -> Axes:
    """The fitted wall of each frame in the image plane, from dark to light.

    Parameters
    ----------
    shapes
        Those of a `Measurement`.
    ax
        The matplotlib axis to draw on, which is returned. By default that of a new figure.

    Examples
    --------
    >>> import cavityscope as cs
    >>> toml = cs.simulate_experiment("gel", cavities=[(100, 0)], stretch=[1, 1.5, 2])
    >>> found = cs.measure_stack("gel/cavity-1.tif", axis="up")
    >>> len(cs.plot_contours(found.shapes).lines)
    3
    """
    outlines = {index: shape.outline() for index, shape in enumerate(shapes) if shape}
    return draw_outlines(axis_or_new(ax), outlines, (0, 1))


def draw_outlines(ax: Axes, outlines: dict[int, Floats], plane: tuple[int, int]) -> Axes:
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(outlines)))
    lines = [
        ax.plot(*points.T, color=c, lw=0.9)[0]
        for points, c in zip(outlines.values(), colours, strict=True)
    ]
    every = len(lines) // 8 + 1
    legend(ax, lines[::every], [f"frame {frame}" for frame in outlines][::every])
    ax.set(xlabel="x (px)", ylabel="y (px)" if plane[1] == 1 else "depth (px)")
    ax.set_aspect("equal", adjustable="datalim")
    ax.yaxis.set_inverted(True)
    return ax
