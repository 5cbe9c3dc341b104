"""Noisy copies of true curves, and how well recoveries from them did."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from cavityscope.recover.result import Result
from cavityscope.synthetic.specimen import Inflation, Specimen

QUANTITIES = ("gamma", "length_um", "midplane_um")
METHODS = ("joint", "roadmap")


def noisy_curves(
    paths: Sequence[Inflation], errors_um: Sequence[float], rng: np.random.Generator
) -> pd.DataFrame:
    """A table for `recover`, with each cavity's error on z and a_V in every frame."""
    return pd.concat(
        [
            pd.DataFrame(
                {
                    "cavity": f"cavity-{number}",
                    "a_v_um": rng.normal(path.a_v, error),
                    "z_um": rng.normal(path.z, error),
                    "a_v_err_um": error,
                    "z_err_um": error,
                }
            )
            for number, (path, error) in enumerate(zip(paths, errors_um, strict=True), 1)
        ],
        ignore_index=True,
    )


def score(result: Result, truth: Specimen) -> list[dict[str, Any]]:
    """A row for each method and quantity. Errors are relative, and the midplane's is over L."""
    if truth.gamma == 1:
        return [{"detected": result.gradient_detected}]
    rows = []
    for method in METHODS:
        for quantity in QUANTITIES:
            row: dict[str, Any] = {
                "detected": result.gradient_detected,
                "method": method,
                "quantity": quantity,
            }
            true = getattr(truth, quantity)
            if estimate := getattr(getattr(result, method), quantity):
                low, high = estimate.low, estimate.high
                row |= vars(estimate) | {
                    "error": (estimate.value - true)
                    / (truth.gamma if quantity == "gamma" else truth.length_um),
                    "covered": float(
                        (low is None or low <= true) and (high is None or true <= high)
                    ),
                }
            rows.append(row)
    return rows


def summarise(trials: pd.DataFrame) -> pd.DataFrame:
    """Bias, scatter and coverage of the two methods side by side, for each case and quantity."""
    keys = ["source", "gamma", "length_um", "noise", "quantity"]
    rows = []
    for values, group in trials.groupby(keys, dropna=False):
        once = group.drop_duplicates(["case", "trial"])
        row = dict(zip(keys, values, strict=True)) | {
            "trials": len(once),
            "detected": once["detected"].mean(),
        }
        for method in METHODS:
            mine = group[group["method"] == method]
            row |= {
                f"{method}_answers": mine["error"].count(),
                f"{method}_bias": mine["error"].mean(),
                f"{method}_scatter": mine["error"].std(),
                f"{method}_coverage": mine["covered"].mean(),
            }
        rows.append(row)
    return pd.DataFrame(rows)
