"""Noisy copies of true curves, and how well recoveries from them did."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from cavityscope._arrays import Floats
from cavityscope.models.profiles import PROFILES
from cavityscope.recover.result import Result
from cavityscope.synthetic.specimen import (
    FILM,
    Inflation,
    Specimen,
    contrast_at,
    network_modulus,
    relative_modulus,
)

QUANTITIES = ("gamma", "length_um", "midplane_um")
METHODS = ("joint", "roadmap")
# The noise of the modes, and of the pressure over Ḡ, for a noise of 1 in z over A.
_MODE_NOISE, _PRESSURE_NOISE = 0.5, 2.0


def noisy_curves(
    paths: Sequence[Inflation],
    errors_um: Sequence[float],
    rng: np.random.Generator,
    *,
    modes: bool = False,
    modulus_kpa: float | None = None,
) -> pd.DataFrame:
    """Return a table for `recover`, with each cavity's error on z and a_V in every frame.

    Bubbles have it on x too, and no y. It has the `modes` if asked, and the pressures if given
    their scale, with noise to match.
    """
    tables = []
    for number, (path, error) in enumerate(zip(paths, errors_um, strict=True), 1):
        share = error / path.a_v[0]
        true = {"a_v_um": (path.a_v, error), "z_um": (path.z, error)}
        true |= {} if path.x is None else {"x_um": (path.x, error)}
        if modes:
            true |= {f"a{k}_rel": (path.modes[:, k], _MODE_NOISE * share) for k in (2, 3)}
        if modulus_kpa and path.pressure is not None:
            true["pressure_kpa"] = path.pressure, _PRESSURE_NOISE * share * modulus_kpa
        columns: dict[str, Floats] = {name: rng.normal(*parts) for name, parts in true.items()}
        errors = {
            "{}_err_{}".format(*name.rsplit("_", 1)): size for name, (_, size) in true.items()
        }
        columns |= {} if path.time is None else {"time_s": path.time}
        names = {"cavity": f"cavity-{number}"} | ({} if path.x is None else {"field": FILM})
        tables.append(pd.DataFrame({**names, **columns, **errors}))
    return pd.concat(tables, ignore_index=True)


def _time_of(result: Result) -> float:
    """Return the time at which the result holds, or 0 if it names none."""
    return (result.relaxation and result.relaxation.at_time_s) or 0.0


def score_profile(result: Result, truth: Specimen) -> dict[str, float]:
    """Between the outer cavities: G's rms and worst errors, the band's half-width and coverage."""
    if not (found := result.stiffness):
        return {}
    origins = result.frames.groupby("cavity")["z_um"].first()
    z = np.linspace(origins.min(), origins.max(), 201)
    true = relative_modulus(truth)(z)
    for network in truth.relaxation if (time := _time_of(result)) else ():
        true += network_modulus(truth, network, z) * np.exp(-time / network[2])
    true /= np.exp(np.log(true).mean())
    best, low, high = (
        np.interp(z, found.z_um, part) for part in (found.relative, found.low, found.high)
    )
    return {
        "error": float(np.sqrt(np.mean((best / true - 1) ** 2))),
        "worst": float(abs(best / true - 1).max()),
        "half_width": float(np.mean((high - low) / best) / 2),
        "covered": float(np.mean((low <= true) & (true <= high))),
    }


def score(result: Result, truth: Specimen) -> list[dict[str, Any]]:
    """Return a row for each method and quantity. Errors are relative, and the midplane's is over L.

    In a gel that relaxes, the truth is that at the time for which the result holds.
    """
    row: dict[str, Any]
    if truth.profile not in PROFILES:
        row = {"detected": result.gradient_detected, "method": "joint", "quantity": "stiffness"}
        return [row | score_profile(result, truth)]
    if (gamma := contrast_at(truth, _time_of(result))) == 1:
        return [{"detected": result.gradient_detected}]
    rows = []
    for method in METHODS:
        for quantity in QUANTITIES:
            row = {
                "detected": result.gradient_detected,
                "method": method,
                "quantity": quantity,
            }
            true = gamma if quantity == "gamma" else getattr(truth, quantity)
            if estimate := getattr(getattr(result, method), quantity):
                low, high = estimate.low, estimate.high
                row |= vars(estimate) | {
                    "error": (estimate.value - true)
                    / (gamma if quantity == "gamma" else truth.length_um),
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
