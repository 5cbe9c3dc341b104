"""The exact curves of bubbles in datasets/bubbles, which come from an independent 3D solver."""

from pathlib import Path

import pandas as pd

from cavityscope import Specimen
from cavityscope.synthetic.specimen import known_recovery_keys

FOLDER = Path(__file__).parents[2] / "datasets" / "bubbles"
GRADED = Specimen(
    gamma=3,
    length_um=500,
    midplane_um=150,
    box_width_um=1e4,
    box_depth_um=1e4,
    floor_z_um=-6e3,
    surface_z_um=6e3,
)
CUVETTE = known_recovery_keys(GRADED)
NOISE = dict.fromkeys(("a_v_um", "x_um", "z_um"), 0.1)


def exact(name):
    return pd.read_csv(FOLDER / f"{name}.csv")
