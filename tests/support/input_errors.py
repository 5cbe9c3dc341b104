"""Ordinary mistakes, made at random in a table of curves."""

import numpy as np
import pandas as pd
from support import gels

GELS = ("ideal", "gent", "fung", "quadratic", "mooney-rivlin", "tension", "dish")
_MEASURED = ("a_v_um", "z_um", "a2_rel", "a3_rel", "pressure_kpa")


def experiment(rng):
    """Five to seven cavities of a gel, with or without modes, pressures and stated errors."""
    name = str(rng.choice(GELS))
    table = gels.exact(name)
    cavities = rng.choice(table.cavity.unique(), rng.integers(5, 8), replace=False)
    table = table[table.cavity.isin(cavities)]
    table = table[table.groupby("cavity").cumcount() % rng.choice([1, 1, 2]) == 0]
    table = table[["cavity", *_MEASURED[: rng.choice([2, 4, 5])]]].reset_index(drop=True)
    table = gels.noisy(table, rng.integers(2**32))
    if rng.random() < 0.25:
        table = table.drop(columns=table.filter(like="_err_").columns)
    return table, name


def _factor(rng, low, high):
    return np.exp(rng.choice([-1, 1]) * rng.uniform(np.log(low), np.log(high)))


def _origins(table):
    return table.groupby("cavity").z_um.transform("first")


def outlier(table, rows, rng):
    row = rng.choice(table.index[rows])
    column = rng.choice([c for c in ("z_um", *_MEASURED) if c in table])
    factors = [10, 0.1, 2] if column == "a_v_um" else [-1, -1, 10, 0.1]
    table.loc[row, column] *= rng.choice(factors)


def knock(table, rows, rng):
    table.loc[rng.choice(table.index[rows]), "z_um"] += rng.choice([-1, 1]) * rng.uniform(5, 100)


def position(table, rows, rng):
    table.loc[rows, "z_um"] += rng.choice([-1, 1]) * rng.uniform(30, 400)


def pixel_size(table, rows, rng):
    factor, origins = _factor(rng, 1.2, 2.5), _origins(table)
    table.loc[rows, "z_um"] = origins + factor * (table.z_um - origins)
    table.loc[rows, table.filter(regex="a_v_|z_err").columns] *= factor


def diameters(table, rows, rng):
    table.loc[rows, table.filter(like="a_v_").columns] *= 2


def axis(table, rows, rng):
    table.loc[rows, "z_um"] = 2 * _origins(table) - table.z_um
    table.loc[rows, table.filter(like="a3_rel").columns] *= -1


def late_start(table, rows, rng):
    early = table.groupby("cavity").cumcount() < rng.integers(1, 3)
    table.drop(table.index[rows & early], inplace=True)


def empty_rest(table, rows, rng):
    table.loc[table.index[rows][0], rng.choice(["a_v_um", "z_um"])] = np.nan


def drift(table, rows, rng):
    time = table.groupby("cavity").cumcount() / table.groupby("cavity").z_um.transform("size")
    table.loc[rows, "z_um"] += rng.choice([-1, 1]) * rng.uniform(2, 30) * time


def reverse(table, rows, rng):
    for _, part in table[rows].groupby("cavity"):
        table.loc[part.index] = part[::-1].set_index(part.index)


def one_name(table, rows, rng):
    table.loc[rows, "cavity"] = rng.choice(table.cavity[~rows].unique())


#: Each error, the kind of finding that names it, and whether it may befall all cavities at once.
ERRORS = (
    (outlier, "outlier", False),
    (position, "position", False),
    (pixel_size, "scale", True),
    (diameters, "scale", True),
    (axis, "axis_sign", True),
    (late_start, "not_at_rest", True),
    (drift, "drift", True),
    (reverse, "order", True),
    (one_name, "duplicate_name", False),
    (knock, "outlier", False),
    (empty_rest, "not_at_rest", False),
)


def make(error, table, cavity, rng):
    """A copy with that error in that cavity, or in all if it is None."""
    table = table.copy()
    error(table, table.cavity == cavity if cavity else pd.Series(True, table.index), rng)
    return table
