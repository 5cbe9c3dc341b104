"""The report of `validate`."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cavityscope.report.charts import Chart, render
from cavityscope.report.document import write_page
from cavityscope.report.style import legend

_QUANTITIES = {"gamma": "Γ", "length_um": "L", "midplane_um": "the midplane"}


def write_validation(folder: Path, summary: pd.DataFrame, trials: pd.DataFrame, seed: int) -> None:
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
    write_page(
        folder,
        "validation.html",
        title="Validation on simulated experiments",
        seed=seed,
        charts=[render(chart, None) for chart in charts],
        overall=overall.reset_index().to_dict("records"),
        detection=detection.reset_index().to_dict("records"),
        cases=summary.dropna(subset="quantity").to_dict("records") if len(graded) else [],
        labels=_QUANTITIES,
    )


def _plot_errors(rows: pd.DataFrame, name: str, ax: Axes) -> None:
    handles, labels = [], []
    for index, (key, group) in enumerate(rows.groupby(["method", "source"])):
        aside = 0.1 * (index - 1.5) + np.linspace(-0.03, 0.03, len(group))
        handles += ax.plot(group["gamma"] + aside, 100 * group["error"], ".", ms=3, rasterized=True)
        labels.append(", ".join(key))
    legend(ax, handles, labels)
    ax.axhline(0, color="0.5", lw=0.6)
    ax.set_yscale("symlog", linthresh=1)
    ax.yaxis.set_major_formatter("{x:g}")
    ax.set(xlabel="true Γ", ylabel="error (% of L)" if name == "midplane_um" else "error (%)")
