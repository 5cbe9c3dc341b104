"""`Table`, which interpolates stored finite-element solutions."""

import zipfile
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import NdBSpline

from cavityscope._arrays import Floats
from cavityscope.errors import InputError
from cavityscope.models.response import Response, as_rows
from cavityscope.models.table import spline, variables
from cavityscope.models.table.grid import Grid
from cavityscope.models.table.npz_storage import read_arrays
from cavityscope.models.valid_states import check_state

SHIPPED = Path(__file__).with_name("tanh.npz")
# A limit reached by arithmetic, such as Γ from α, may overshoot by rounding and still counts.
_SLACK = 1 + 1e-12
# Where the cavity balloons, the mesh's relative error rises steeply. It is this at η = 1, and grows
# as η⁸.
_BALLOON_ERROR = 4e-4


class _Contents(NamedTuple):
    """A table's file, ready for interpolation."""

    spline: NdBSpline
    max_gamma: float
    #: The boundaries between the cells, in the coordinates of Γ, L* and the distance.
    boundaries: list[Floats]
    #: For each cell, the last Λ that the paths at all its corners reach.
    ends: Floats


@lru_cache(maxsize=4)
def _load(path: Path, modified: int) -> _Contents:
    """Return the contents of a table's file.

    `modified` is only a key of the cache, so that a rebuilt file is read again.
    """
    arrays = read_arrays(path)
    coefficients, ends = arrays.pop("coefficients"), arrays.pop("ends")
    grid = Grid(**arrays)
    axes = grid.coordinates()
    corners = np.lib.stride_tricks.sliding_window_view(ends, (2, 2, 2))
    return _Contents(
        NdBSpline(tuple(map(spline.knots, axes)), coefficients, spline.DEGREE),
        float(grid.gammas[-1]),
        [axis[1:-1] for axis in axes[:3]],
        corners.min(axis=(3, 4, 5)),
    )


class Table:
    """Finite-element solutions for the tanh profile, twice differentiable in every argument.

    `path` is a file from `build_table`. A file that cannot be read raises `InputError`.
    """

    def __init__(self, path: Path = SHIPPED) -> None:
        try:
            self._contents = _load(path, path.stat().st_mtime_ns)
        except (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{path} cannot be read as a table of solutions ({error}). "
                "Make one with 'cavityscope build-table', or install the package again."
            ) from error

    def respond(
        self, gamma: float, length: ArrayLike, offset: ArrayLike, stretch: ArrayLike
    ) -> Response:
        """Return η, the pressure and the modes of cavities in a gel of contrast `gamma`.

        The arguments are those of `FiniteElements.respond`, and are checked alike. Rows outside the
        table or past the end of a path are NaN.
        """
        lengths, offsets, stretches = as_rows(length, offset, stretch)
        check_state(gamma, lengths, offsets, stretches)
        distances = variables.distance_of(gamma, lengths, offsets)
        coordinates = _coordinates(gamma, lengths, distances)
        inside = stretches <= self._ends(gamma, coordinates) * _SLACK
        stretches = np.where(inside, stretches, 1.0)
        values = self._contents.spline(np.column_stack([*coordinates, np.log(stretches)]))
        values[~inside] = np.nan
        closed_forms = variables.scales(gamma, lengths, distances, stretches)
        eta, pressure, modes = closed_forms.decode(values[:, :-1])
        error = eta * np.hypot(values[:, -1], _BALLOON_ERROR * eta**8)
        return Response(eta, error, pressure, modes)

    def last_stretch(self, gamma: float, length: float, offset: float) -> float:
        """Return the largest Λ with an answer, or NaN if Γ is beyond the table."""
        return float(self.last_stretches(gamma, length, offset)[0])

    def last_stretches(self, gamma: float, length: ArrayLike, offset: ArrayLike) -> Floats:
        """Return `last_stretch` for several cavities at once."""
        lengths, offsets, stretches = as_rows(length, offset, 1.0)
        check_state(gamma, lengths, offsets, stretches)
        coordinates = _coordinates(gamma, lengths, variables.distance_of(gamma, lengths, offsets))
        return self._ends(gamma, coordinates)

    def _ends(self, gamma: float, coordinates: list[Floats]) -> Floats:
        """Return the last Λ of the cells at those coordinates, or NaN if Γ is beyond the table."""
        contents = self._contents
        if gamma > contents.max_gamma * _SLACK:
            return np.full_like(coordinates[0], np.nan)
        pairs = zip(contents.boundaries, coordinates, strict=True)
        return contents.ends[
            tuple(boundaries.searchsorted(at, side="right") for boundaries, at in pairs)
        ]


def _coordinates(gamma: float, lengths: Floats, distances: Floats) -> list[Floats]:
    """Return the spline's first three coordinates: those of Γ, L* and the distance."""
    return [
        np.full_like(lengths, np.log(gamma)),
        variables.width_coordinate(lengths),
        variables.angle_coordinate(distances),
    ]
