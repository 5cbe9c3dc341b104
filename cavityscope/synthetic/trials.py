"""Add noise to true curves, and score the results that are recovered from them."""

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
# The noise of the modes and that of the pressure over Ḡ, as multiples of the noise of z/A.
_MODE_NOISE, _PRESSURE_NOISE = 0.5, 2.0


def noisy_curves(
    paths: Sequence[Inflation],
    errors_um: Sequence[float],
    rng: np.random.Generator,
    *,
    modes: bool = False,
    modulus_kpa: float | None = None,
) -> pd.DataFrame:
    """Return a table of frames for `recover`, with Gaussian noise and its standard errors.

    `errors_um` gives each cavity's standard deviation of a_V and z, and for a bubble of x too. The
    table has no y. With `modes` it includes a₂ and a₃, and with `modulus_kpa` the pressures, each
    with noise in proportion to that of z.
    """
    tables = []
    for number, (path, error) in enumerate(zip(paths, errors_um, strict=True), 1):
        relative_error = error / path.a_v[0]
        true = {"a_v_um": (path.a_v, error), "z_um": (path.z, error)}
        true |= {} if path.x is None else {"x_um": (path.x, error)}
        if modes:
            true |= {f"a{k}_rel": (path.modes[:, k], _MODE_NOISE * relative_error) for k in (2, 3)}
        if modulus_kpa and path.pressure is not None:
            true["pressure_kpa"] = path.pressure, _PRESSURE_NOISE * relative_error * modulus_kpa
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
    """Compare the recovered G(z) with the true one, between the outermost cavities.

    Return the root-mean-square ("error") and largest ("worst") relative errors, the band's mean
    relative "half_width", and the share of z at which the band holds the truth ("covered"). The
    dictionary is empty if the result has no profile.
    """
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
    """Return rows that compare a result with the truth, one for each method and quantity.

    The errors of Γ and L are relative, and that of the midplane is divided by L. In a gel that
    relaxes, the truth is taken at the time for which the result holds. A profile that is not a step
    gives one row from `score_profile`. A uniform gel gives one row, which only says whether a
    gradient was detected.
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
    """Return each method's bias, scatter and coverage, in a row for each case and quantity."""
    keys = ["source", "gamma", "length_um", "noise", "quantity"]
    rows = []
    for values, group in trials.groupby(keys, dropna=False):
        distinct = group.drop_duplicates(["case", "trial"])
        row = dict(zip(keys, values, strict=True)) | {
            "trials": len(distinct),
            "detected": distinct["detected"].mean(),
        }
        for method in METHODS:
            of_method = group[group["method"] == method]
            row |= {
                f"{method}_answers": of_method["error"].count(),
                f"{method}_bias": of_method["error"].mean(),
                f"{method}_scatter": of_method["error"].std(),
                f"{method}_coverage": of_method["covered"].mean(),
            }
        rows.append(row)
    return pd.DataFrame(rows)
