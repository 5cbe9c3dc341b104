"""The cavities of a field with their measured and fitted motion, over the recovered stiffness."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from cavityscope.recover.result import Result
from cavityscope.report.charts import Chart
from cavityscope.report.style import legend

_LONGEST_ARROW = 0.22  # as a share of the field's size
_MOST_NAMED = 20  # with more cavities than this, none is labelled


def field_charts(result: Result) -> list[Chart]:
    """Return the chart of the field, if both coordinates of the centroids were fitted."""
    if not result.motions:
        return []
    rows = [
        [m.cavity, m.x_um, m.z_um, m.a_v_um, *m.measured_um, *m.fitted_um] for m in result.motions
    ]
    moves = [f"{kind}_{axis}_um" for kind in ("measured", "fitted") for axis in "xz"]
    table = pd.DataFrame(rows, columns=["cavity", "x_um", "z_um", "a_v_um", *moves])
    return [Chart("field", "The cavities' motion in the gel", partial(_draw, result, table), table)]


def _draw(result: Result, table: pd.DataFrame, ax: Axes) -> None:
    """Draw the cavities and their magnified displacements over a map of the shear modulus."""
    positions, radii = table[["x_um", "z_um"]].to_numpy(), table["a_v_um"].to_numpy()
    measured, fitted = (table.filter(like=kind).to_numpy() for kind in ("measured", "fitted"))
    size = np.ptp(positions, axis=0).max() + 2 * radii.max()
    magnification = max(
        float(f"{_LONGEST_ARROW * size / (np.hypot(*measured.T).max() or size):.1g}"), 1
    )
    ends = np.vstack([positions, positions + magnification * measured])
    low, high = ends.min(axis=0) - 2 * radii.max(), ends.max(axis=0) + 2 * radii.max()
    if stiffness := result.stiffness:
        tilt = result.joint.effects.get("tilt_deg")
        angle, (x, z) = np.radians(tilt.value if tilt else 0), np.linspace(low, high, 200).T
        along = np.add.outer(z * np.cos(angle), x * np.sin(angle))
        moduli = np.interp(
            along, stiffness.z_um, stiffness.kpa or stiffness.relative, np.nan, np.nan
        )
        box = low[0], high[0], low[1], high[1]
        image = ax.imshow(moduli, "Blues", origin="lower", extent=box, vmin=0, alpha=0.7)
        label = "G (kPa)" if stiffness.kpa else "G relative to its mean"
        ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.04, 0.7)), label=label)
    names = _without_common_start(table["cavity"].tolist())
    for place, radius, name in zip(positions, radii, names, strict=True):
        ax.add_patch(Circle(place, radius, fc="white", ec="0.4", lw=0.6))
        if len(names) <= _MOST_NAMED:
            ax.text(
                place[0] + 0.8 * radius, place[1] + 0.8 * radius, name, size=7, parse_math=False
            )
    handles = []
    for moves, colour, width in ((measured, "k", 0.009), (fitted, "C1", 0.0035)):
        ax.quiver(
            *positions.T,
            *(magnification * moves).T,
            color=colour,
            width=width,
            angles="xy",
            scale_units="xy",
            scale=1,
            zorder=3,
        )
        handles += ax.plot([], [], color=colour, lw=300 * width)
    legend(ax, handles, [f"measured, ×{magnification:g}", f"fitted, ×{magnification:g}"])
    ax.set(xlabel="x (µm)", ylabel="z (µm)", xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    ax.set_aspect("equal")
    ax.locator_params(nbins=5)


def _without_common_start(names: list[str]) -> list[str]:
    """Return the numbers N if all names are "STACK-N" with one STACK, and otherwise the names."""
    stems, _, numbers = zip(*(name.rpartition("-") for name in names), strict=True)
    return list(numbers) if len(set(stems)) == 1 else names
