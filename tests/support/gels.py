"""The exact curves of real gels in datasets/gels, which come from an independent solver."""

from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).parents[2] / "datasets" / "gels"
TRUTH = {"gamma": 3, "length_um": 200, "midplane_um": 40}
DISH = {"dish_radius": "4 mm", "floor_z": "-1.5 mm", "surface_z": "1.5 mm"}
NEEDLE = {"needle_radius": "30 um", "needle_from": "+z"}
#: The standard noise: 0.002 A in z and a_V.
NOISE = {"a_v_um": 0.2, "z_um": 0.2, "a2_rel": 0.001, "a3_rel": 0.001, "pressure_kpa": 0.02}


def exact(name):
    return pd.read_csv(FOLDER / f"{name}.csv")


def noisy(table, seed, noise=NOISE):
    """With that noise, and the columns that state it."""
    table, rng = table.copy(), np.random.default_rng(seed)
    for column, size in noise.items():
        if column in table:
            table[column] += rng.normal(0, size, len(table))
            stem, _, unit = column.rpartition("_")
            table[f"{stem}_err_{unit}"] = size
    return table


def declared(name):
    """All that the user says of that gel."""
    return DISH if "dish" in name else NEEDLE if "needle" in name else {}


def step(z):
    return 1 + np.tanh((z - 40) / 200) / 2


#: G/Ḡ at z in µm.
PROFILES = {
    "ideal": step,
    "ramp": lambda z: 1 + np.clip((z - 40) / 200, -1, 1) / 2,
    "layer": lambda z: step(z) + 0.3 * np.exp(-(((z + 200) / 100) ** 2)),
}
