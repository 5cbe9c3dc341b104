"""A table of the stiffness along z, as from indentation."""

import os

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.errors import InputError
from cavityscope.io.tables.column_roles import Request
from cavityscope.io.tables.columns import read_table
from cavityscope.io.tables.headings import STIFFNESSES

#: The columns that may hold the stiffness, and their factors to a shear modulus.
_COLUMNS = {"shear_kpa": 1.0, "modulus_kpa": 1.0, "g_kpa": 1.0, "young_kpa": 1 / 3, "relative": 1.0}


def read_profile(path: str | os.PathLike[str]) -> tuple[Floats, Floats]:
    """Return a table's ascending z in µm, and the shear modulus at each, in kPa or relative.

    Readings at one z are averaged, and Young's modulus is divided by 3. Raise `InputError` unless
    the table gives a stiffness at two or more places, and all are above 0.
    """
    table = read_table(path, ("z_um",), Request([("z",), ("relative", *STIFFNESSES)], key=""))
    name = next((name for name in _COLUMNS if name in table), None)
    if name is None:
        raise InputError(
            f"{path} has no stiffness. Name its column shear or young, with the unit that its "
            "values are in, or name it relative if they have no unit."
        )
    rows = table[["z_um", name]].dropna()
    if (wrong := rows[rows[name] <= 0]).size:
        raise InputError(
            f"{path}: {name} is {wrong[name].iloc[0]:g} at z = {wrong['z_um'].iloc[0]:g} µm. "
            "A stiffness must be above 0: correct it, or leave it empty."
        )
    mean = rows.groupby("z_um")[name].mean()
    if len(mean) < 2:
        raise InputError(f"{path} gives the stiffness at {len(mean)} place(s). Give two or more.")
    return np.array(mean.index, dtype=float), _COLUMNS[name] * mean.to_numpy()
