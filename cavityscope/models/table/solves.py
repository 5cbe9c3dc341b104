"""The solver's runs at the nodes of a grid. Each is saved as it arrives, so a build can resume."""

import hashlib
import itertools
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cavityscope._arrays import Floats
from cavityscope._version import __version__
from cavityscope.models.fe import FiniteElements
from cavityscope.models.fe.banded import one_thread
from cavityscope.models.fe.case import Case, Stiffness
from cavityscope.models.fe.inflation_path import InflationPath
from cavityscope.models.profiles import tanh
from cavityscope.models.table.grid import Grid
from cavityscope.models.table.npz_storage import read_arrays, write_arrays
from cavityscope.models.table.variables import distance_of, offset_at, scales

# Newton's relative tolerance: a hundred times below the error of the mesh.
_TOLERANCE = 1e-6


class Node(NamedTuple):
    """One node of the grid, with everything that decides the result of its solve."""

    gamma: float
    length: float
    offset: float
    stretches: tuple[float, ...]
    degree: int

    @property
    def filename(self) -> str:
        return hashlib.sha256(repr((__version__, *self)).encode()).hexdigest()[:24] + ".npz"


#: A function that works like the built-in `map` and keeps the results in order, such as
#: `concurrent.futures.Executor.map`.
Mapper = Callable[[Callable[[Node], Floats], list[Node]], Iterable[Floats]]


def solve(node: Node) -> Floats:
    """Return a row of η, the pressure and the modes for each stretch; NaN past the path's end."""
    with one_thread():
        case = Case(Stiffness.step(node.gamma, node.length, node.offset, tanh))
        path = InflationPath(case, degree=node.degree, tolerance=_TOLERANCE)
        return np.column_stack(path.at(np.array(node.stretches)))


def solve_grid(
    grid: Grid, folder: Path, mapper: Mapper = map, degree: int = FiniteElements.degree
) -> Floats:
    """Return the values to tabulate, as (Γ, L*, distance, Λ, value).

    Only the paths that are missing from `folder` are solved, and each is then saved there.
    """
    axes = grid.gammas.tolist(), grid.lengths.tolist(), grid.distances.tolist()
    stretches = tuple(grid.stretches.tolist())
    nodes = [
        Node(gamma, length, offset_at(gamma, length, distance), stretches, degree)
        for gamma, length, distance in itertools.product(*axes)
    ]
    folder.mkdir(parents=True, exist_ok=True)
    missing = [node for node in nodes if not (folder / node.filename).exists()]
    for node, result in zip(missing, mapper(solve, missing), strict=True):
        write_arrays(folder / node.filename, {"rows": result})

    values = [_encode(node, read_arrays(folder / node.filename)["rows"]) for node in nodes]
    return np.reshape(values, (*map(len, axes), len(stretches), -1))


def _encode(node: Node, rows: Floats) -> Floats:
    """Return the rows of `solve` as the values that the table stores."""
    length = np.array(node.length)
    distance = distance_of(node.gamma, length, np.array(node.offset))
    closed_forms = scales(node.gamma, length, distance, np.array(node.stretches))
    return closed_forms.encode(rows[:, 0], rows[:, 1], rows[:, 2:])
