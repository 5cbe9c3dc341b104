"""The report of `validate`."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cavityscope.io.output import write_file
from cavityscope.report.charts import Chart, render
from cavityscope.report.style import legend
from cavityscope.report.templating import fill_page

_QUANTITIES = {"gamma": "Γ", "length_um": "L", "midplane_um": "the midplane", "stiffness": "G(z)"}


def write_validation(folder: Path, summary: pd.DataFrame, trials: pd.DataFrame, seed: int) -> None:
    """Write the `report.html` of a validation into `folder`.

    `trials` has a row for each trial, method and quantity. `summary` is the table that
    `synthetic.trials.summarise` makes of it.
    """
    errors = trials.dropna(subset="error")
    charts = [
        Chart(name, f"Error of {label}", partial(_plot_errors, rows, name), rows)
        for name, label in _QUANTITIES.items()
        if len(rows := errors[errors["quantity"] == name])
    ]
    graded = trials[trials["gamma"] > 1]
    overall = errors.groupby(["source", "method", "quantity"]).agg(
        trials=("error", "size"),
        bias=("error", "mean"),
        scatter=("error", "std"),
        coverage=("covered", "mean"),
    )
    tests = trials.drop_duplicates(["case", "source", "noise", "trial"])
    detection = tests.groupby(["source", tests["gamma"] > 1])["detected"].agg(["size", "mean"])
    page = fill_page(
        "validation.html",
        title="Validation on simulated experiments",
        seed=seed,
        charts=[render(chart, None) for chart in charts],
        overall=overall.reset_index().to_dict("records"),
        detection=detection.reset_index().to_dict("records"),
        cases=summary.dropna(subset="quantity").to_dict("records") if len(graded) else [],
        labels=_QUANTITIES,
    )
    write_file(folder / "report.html", page)


def _plot_errors(rows: pd.DataFrame, name: str, ax: Axes) -> None:
    """Draw each trial's error in the quantity `name`, in per cent, against the true Γ."""
    handles, labels, gammas = [], [], np.unique(rows["gamma"])
    groups = rows.groupby(["method", "source"])
    for index, (key, group) in enumerate(groups):
        # Each Γ has a slot of width 1, in which the series stand side by side.
        offsets = 0.18 * (index - (len(groups) - 1) / 2) + np.linspace(-0.05, 0.05, len(group))
        slots = np.searchsorted(gammas, group["gamma"])
        handles += ax.plot(slots + offsets, 100 * group["error"], ".", ms=5)
        labels.append(", ".join(key))
    ax.set_xticks(range(len(gammas)), [f"{gamma:g}" for gamma in gammas])
    ax.set_xlim(-0.5, len(gammas) - 0.5)
    legend(ax, handles, labels)
    ax.axhline(0, color="0.5", lw=0.6)
    ax.set_yscale("symlog", linthresh=1)
    limit = max(150 * rows["error"].abs().max(), 1)
    ax.set_ylim(-limit, limit)
    ax.yaxis.set_major_formatter("{x:g}")
    ax.set(xlabel="true Γ", ylabel="error (% of L)" if name == "midplane_um" else "error (%)")
