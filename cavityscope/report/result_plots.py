"""Figures of a recovered result: the stiffness profile, and each fit with its data."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cavityscope._arrays import Floats
from cavityscope.errors import InputError, suggest
from cavityscope.models.profiles import PROFILES, tanh
from cavityscope.recover.result import Result
from cavityscope.report.style import (
    axis_or_new,
    label_data_set,
    legend,
    series_colour,
    series_style,
)

#: Each fit's title, and the labels of its two axes.
FITS = {
    "joint": ("Joint fit of all cavities", "stretch Λ", "migration η toward −z"),
    "x": ("Motion along x", "stretch Λ", "displacement along x (µm)"),
    "a2": ("Measured and modelled a₂", "stretch Λ", "a₂ / aᵥ"),
    "a3": ("Measured and modelled a₃", "stretch Λ", "a₃ / aᵥ"),
    "pressure": ("Cavity pressure", "stretch Λ", "pressure (kPa)"),
    "step1": ("Roadmap step 1: the peak gives the midplane", "z of O (µm)", "initial rate dη/dΛ"),
    "step2": ("Roadmap step 2: the slope is α", "1 − 1/Λ", "η / Hˢᵗ"),
    "step3": ("Roadmap step 3: the slope is α/L", "1 − 1/Λ", "η / (A Υᵍʳ)  (1/µm)"),
}


def plot_fit(
    result: Result,
    fit: str = "joint",
    ax: Axes | None = None,
    *,
    residual_ax: Axes | None = None,
    label: str | None = None,
    color: Any = None,
) -> Axes:
    """Draw the measured points and the fitted curve of one fit.

    Parameters
    ----------
    result
        The result of a recovery.
    fit
        "joint" for the migration, "x" for the motion along x, "a2" or "a3" for a shape mode,
        "pressure", or "step1", "step2" or "step3" for a step of the roadmap.
    ax
        The matplotlib axis to draw on, which is returned. By default that of a new figure.
    label, color
        A name for the legend and one colour, to tell several data sets on one axis apart.
    residual_ax
        An axis for the residuals.

    Examples
    --------
    >>> import cavityscope as cs
    >>> toml = cs.simulate_experiment("gel", scene=cs.Scene(size=(96, 96)), model="table")
    >>> result = cs.recover_gradient("gel/truth.csv", model="table")
    >>> cs.plot_fit(result, "joint").get_xlabel()
    'stretch Λ'
    """
    _require_result(result)
    available = list(dict.fromkeys(result.points.get("fit", [])))
    if fit not in available:
        remedy = (
            suggest(fit, available)
            if available
            else "Its warnings say why. If an earlier release made it, run the recovery again."
        )
        raise InputError(f"The result holds no points of the fit '{fit}'. {remedy}")
    ax, points = axis_or_new(ax), result.points[result.points["fit"] == fit]
    order = list(dict.fromkeys([*result.frames.get("cavity", []), *points["cavity"]]))
    handles, names, color = [], [], series_colour(ax, label, color)
    for name, unsorted in points.groupby("cavity", sort=False):
        # The joint fit's rows stay in the order of time, so its line follows holds and deflations.
        rows = unsorted.sort_values("x") if fit.startswith("step") else unsorted
        style = series_style(order.index(name), len(rows), color)
        ax.plot(
            rows["x"],
            rows["fitted"],
            color=style["color"] if name or color is not None else "0.3",
            lw=1,
        )
        if not name:
            continue
        error = rows["error"] if rows["error"].notna().all() and "marker" in style else None
        handles.append(ax.errorbar(rows["x"], rows["measured"], error, elinewidth=0.8, **style)[0])
        names.append(str(name))
        if residual_ax:
            residual_ax.errorbar(
                rows["x"], rows["measured"] - rows["fitted"], error, elinewidth=0.6, **style
            )
    if label is None:
        legend(ax, handles, names)
    else:
        label_data_set(ax, handles, label)
    ax.set_ylabel(FITS[fit][2])
    (residual_ax or ax).set_xlabel(FITS[fit][1])
    if residual_ax:
        residual_ax.axhline(0, color="0.5", lw=0.6)
        residual_ax.set_ylabel("residual")
    return ax


def _require_result(result: object) -> None:
    """Raise `InputError` unless `result` is a `Result`."""
    if not isinstance(result, Result):
        raise InputError(
            f"A {type(result).__name__} holds no fit. Pass the measurements of all the cavities "
            "to recover_gradient, and plot its result."
        )


def draw_with_residuals(result: Result, fit: str, ax: Axes, below: Axes) -> None:
    """Draw one fit on `ax`, and its residuals on the axis `below`."""
    plot_fit(result, fit, ax, residual_ax=below)


def profile_table(result: Result) -> pd.DataFrame:
    """Return the table of G against `z_um` that the profile's figure draws.

    It holds the fitted profile with its band, if there is one, and each method's step at the same
    z. It is empty if there is neither.
    """
    if not (found := result.stiffness):
        return _step_profiles(result)
    band = {name: part for name, part in vars(found).items() if isinstance(part, list)}
    return pd.DataFrame(band).join(
        _step_profiles(result, np.array(found.z_um)).drop(columns="z_um", errors="ignore")
    )


def _step_profiles(result: Result, z: Floats | None = None) -> pd.DataFrame:
    """Return a table of the step G(z) of each method that gives the midplane, α and L.

    G is in kPa if Ḡ is known, and is otherwise divided by Ḡ. `z` is in µm, and by default spans 4 L
    on either side of the midplane.
    """
    complete = {
        name: (record.midplane_um.value, record.alpha.value, record.length_um.value)
        for name, record in (("joint", result.joint), ("roadmap", result.roadmap))
        if record.midplane_um and record.alpha and record.length_um
    }
    if not complete:
        return pd.DataFrame()
    middle, _, length = next(iter(complete.values()))
    z = middle + length * np.linspace(-4, 4, 201) if z is None else z
    shape, sign = (
        PROFILES.get(result.settings["profile"], tanh),
        1 if result.stiffer_toward == "+z" else -1,
    )
    mean, unit = (result.moduli.mean_kpa.value, "kpa") if result.moduli else (1.0, "rel")
    curves = {
        f"{name}_{unit}": mean * (1 + alpha * shape(sign * (z - centre) / width))
        for name, (centre, alpha, width) in complete.items()
    }
    return pd.DataFrame({"z_um": z, **curves})


def plot_profile(
    result: Result, ax: Axes | None = None, *, label: str | None = None, color: Any = None
) -> Axes:
    """Draw the recovered G(z) with its 95 % band, the local moduli, and a tick for each cavity.

    With a label or a colour, or on an axis that is in use, only the curve and its band are drawn.

    Parameters
    ----------
    result
        The result of a recovery.
    ax
        The matplotlib axis to draw on, which is returned. By default that of a new figure.
    label, color
        A name for the legend and one colour, to tell several data sets on one axis apart.

    Examples
    --------
    >>> import cavityscope as cs
    >>> toml = cs.simulate_experiment("gel", scene=cs.Scene(size=(96, 96)), model="table")
    >>> result = cs.recover_gradient("gel/truth.csv", model="table")
    >>> cs.plot_profile(result).get_xlabel()
    'z (µm)'
    """
    _require_result(result)
    table = profile_table(result)
    if table.empty:
        raise InputError(
            "There is no profile to plot, because no method gave all of the midplane, Γ and L. "
            "The result's warnings say why."
        )
    ax = axis_or_new(ax)
    color, earlier_top = series_colour(ax, label, color), ax.get_ylim()[1] if ax.lines else 0
    tilt = result.joint.effects.get("tilt_deg")
    tilt_angle = np.radians(tilt.value) if tilt and result.motions else 0.0
    if result.stiffness:
        drawn, top = _draw_band(ax, result, table, color)
    else:
        name, curve = table.columns[1].partition("_")[0], table.iloc[:, 1]
        drawn, top = (
            {name: ax.plot(table["z_um"], curve, color="k" if color is None else color)[0]},
            curve.max(),
        )
    if color is None:
        drawn |= _draw_comparisons(ax, result, table, tilt_angle)
        legend(ax, list(drawn.values()), list(drawn))
    else:
        label_data_set(ax, list(drawn.values()), result.name if label is None else label)
    relative = "G relative to its mean among the cavities" if result.stiffness else "G / Ḡ"
    quantity = "shear modulus G (kPa)" if result.moduli else relative
    if result.relaxation and result.relaxation.detected:
        quantity += f", at t = {result.relaxation.at_time_s:g} s"
    ax.set(xlabel="position along the gradient (µm)" if tilt_angle else "z (µm)", ylabel=quantity)
    ax.set_ylim(0, max(1.15 * top, earlier_top), auto=True)
    return ax


def _draw_comparisons(
    ax: Axes, result: Result, table: pd.DataFrame, tilt_angle: float
) -> dict[str, Any]:
    """Draw the roadmap's step, the local moduli and a tick for each cavity.

    `tilt_angle` is the gradient's angle from +z toward +x, in radians. Return the artists by label.
    """
    drawn: dict[str, Any] = {}
    if (
        len((steps := table.filter(regex="^roadmap_")).columns)
        and steps.columns[0] != table.columns[1]
    ):
        curve = steps.iloc[:, 0]
        if result.stiffness and not result.moduli:
            curve = curve * np.exp(np.mean(np.log(table["relative"] / curve)))
        drawn["roadmap"] = ax.plot(table["z_um"], curve, "C3--", lw=0.8)[0]
    placed = [m for m in result.local_moduli if m.z_um is not None and m.shear_kpa.stderr]
    if placed and result.moduli and not tilt_angle:
        z, value, low, high = np.array(
            [(m.z_um, m.shear_kpa.value, m.shear_kpa.low, m.shear_kpa.high) for m in placed]
        ).T
        drawn["local moduli"] = ax.errorbar(
            z, value, [value - low, high - value], fmt="C1o", ms=4, lw=0.8
        )[0]
    starts = [m.z_um * np.cos(tilt_angle) + m.x_um * np.sin(tilt_angle) for m in result.motions]
    if not starts and len(result.frames):
        starts = result.frames.groupby("cavity")["z_um"].first().tolist()
    if starts:
        ticks = {"color": "C0", "ms": 10, "transform": ax.get_xaxis_transform()}
        drawn["cavities"] = ax.plot(starts, [0.04] * len(starts), "|", **ticks)[0]  # type: ignore[arg-type]
    return drawn


def _draw_band(
    ax: Axes, result: Result, table: pd.DataFrame, color: Any
) -> tuple[dict[str, Any], float]:
    """Draw the fitted G(z) and its band. Return the artists by label, and the highest G to show.

    Where the data do not resolve the profile, so that it comes from the prior alone, the curve is
    dotted and has no band.
    """
    assert result.stiffness
    columns = ["kpa", "low_kpa", "high_kpa"] if "kpa" in table else ["relative", "low", "high"]
    z, resolved, (best, low, high) = table["z_um"], table["resolved"], table[columns].to_numpy().T
    label, top = result.stiffness.form if result.quote else "not to be quoted", best.max()
    line, fill = ("k", "C0") if color is None else (color, color)
    drawn: dict[str, Any] = {
        label: ax.plot(z, np.where(resolved, best, np.nan), color=line, lw=1.2)[0]
    }
    if result.quote:
        drawn["95 % band"] = ax.fill_between(
            z, low, high, where=resolved, color=fill, alpha=0.3, lw=0
        )
        top = min(high[resolved].max(initial=top), 2 * top)
    if not resolved.all():
        drawn["not resolved"] = ax.plot(z, best, ":", color="0.5", lw=1, zorder=1)[0]
    return drawn, top


def plot_resolution(result: Result, ax: Axes) -> None:
    """Draw the width of the finest feature that a free profile resolves, against z."""
    assert result.stiffness and result.stiffness.resolution_um
    ax.plot(result.stiffness.z_um, result.stiffness.resolution_um, "k")
    ax.set(xlabel="z (µm)", ylabel="finest feature of ln G (µm)")
    ax.set_ylim(0, 5 * min(result.stiffness.resolution_um))
