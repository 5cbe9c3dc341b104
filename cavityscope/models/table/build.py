"""Build the table's file from finite-element solves on a grid."""

from dataclasses import asdict
from pathlib import Path

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.models.fe import FiniteElements
from cavityscope.models.table import spline
from cavityscope.models.table.grid import GRID, Grid
from cavityscope.models.table.npz_storage import write_arrays
from cavityscope.models.table.solves import Mapper, solve_grid

# The solver's error relative to η, as benchmarks/table_accuracy.py measures it (root mean square).
_SOLVER_ERROR = 1e-4
# Coefficients are rounded to multiples of this, well below that error, so that they compress.
_QUANTUM = 2.0**-16


def tabulate(grid: Grid, values: Floats) -> dict[str, Floats]:
    """Return the arrays of the table's file, from the result of `solve_grid`.

    They are the grid's nodes, the last Λ of each path as "ends", and the spline's "coefficients".
    The last column of those is the relative error of η.
    """
    # Infinitely far from the midplane the closed forms are exact.
    values = np.pad(values, ((0, 0), (0, 0), (1, 1), (0, 0), (0, 0)))
    solved = np.logical_and.accumulate(np.isfinite(values).all(axis=-1), axis=-1)
    ends = np.append(1.0, grid.stretches)[solved.sum(axis=-1)]

    axes, values = grid.coordinates(), spline.fill_gaps(values)
    error = spline.interpolation_error(axes, values[..., 0])
    # The errors are used directly as B-spline coefficients, which smooths them and keeps them
    # positive.
    error = np.hypot(error, _SOLVER_ERROR)[..., None]
    exact = np.concatenate([spline.coefficients(axes, values), error], axis=-1)
    rounded = np.round(exact / _QUANTUM) * _QUANTUM
    return {**asdict(grid), "ends": ends, "coefficients": rounded.astype(np.float32)}


def build_table(
    output: Path,
    folder: Path,
    *,
    grid: Grid = GRID,
    mapper: Mapper = map,
    degree: int = FiniteElements.degree,
) -> None:
    """Solve every path of `grid` with elements of that `degree`, and write a table to `output`.

    Each solved path is kept in `folder`, and those found there are reused. `mapper` works like the
    built-in `map`, and may run the solves in parallel.
    """
    write_arrays(output, tabulate(grid, solve_grid(grid, folder, mapper, degree)))
