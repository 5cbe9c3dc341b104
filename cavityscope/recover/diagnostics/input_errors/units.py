"""Lengths that are wrong by a power of ten, as where z is in nanometres and a_V in micrometres."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from cavityscope.recover.data.curves import make_curves
from cavityscope.recover.data.observables import Z
from cavityscope.recover.data.series import Series
from cavityscope.recover.data.z_errors import with_errors
from cavityscope.recover.gradient.grid_search import find_starts
from cavityscope.recover.notes import Notes

_FACTORS = [10.0**power for power in (-6, -4, -3, -2, -1, 1, 2, 3, 4, 6)]
#: The unit that a length is in if it must be multiplied by that factor to be in µm.
_UNITS = {1e-3: "nanometres", 1e3: "millimetres", 1e4: "centimetres", 1e6: "metres"}
# The plausible ranges of the largest |η|, of the span of the positions in radii, and of A in µm.
_ETA, _SPAN, _RADIUS = (0.003, 1.5), (0.3, 300.0), (1.0, 1e4)


class UnitError(NamedTuple):
    """The factors that put a table's lengths into µm."""

    radii: float
    displacements: float
    positions: float

    def undo(self, series: Series) -> Series:
        """Return the series with its lengths and their errors multiplied by these factors."""
        origin, z = series.reference.origin, series.values[Z]
        z = self.positions * origin + self.displacements * (z - origin)
        return replace(
            series.with_values({Z: z}),
            **{name: self.radii * getattr(series, name) for name in ("a_v", "a_v_err", "edge_err")},
            pixel=self.radii * series.pixel,
            position_err=self.positions * series.position_err,
            errors={**series.errors, Z: self.displacements * series.errors[Z]},
            shared={**series.shared, Z: self.displacements * series.shared[Z]},
        )

    @property
    def condition(self) -> str:
        """The error in words, such as "if z is 1,000 times too large"."""
        if self.radii == 1:
            what, factor = "z" if self.displacements != 1 else "each position", self.positions
        else:
            what, factor = "a_V" if self.displacements == 1 else "the pixel size", self.radii
        unit = next((name for size, name in _UNITS.items() if np.isclose(size, factor, atol=0)), "")
        size = f"{max(factor, 1 / factor):,.0f} times too {'small' if factor > 1 else 'large'}"
        return f"if {what} is {size}" + f", as it would be in {unit}" * bool(unit)


def _largest_eta(cavities: list[Series]) -> float:
    return max(float(np.ptp(series.values[Z]) / series.a_v.max()) for series in cavities)


def moves_too_far(cavities: list[Series]) -> bool:
    """Return whether a cavity moves farther than any gradient could take it."""
    return bool(cavities) and _largest_eta(cavities) > _ETA[1]


def likeliest_unit_error(cavities: list[Series]) -> UnitError | None:
    """Return the power of ten that brings the migration nearest to an ideal gel's, if any does.

    Either all of z or the positions alone may be in another unit than the radii. The data determine
    only that ratio, so the radii are taken to be right unless no cavity could have that size.
    """
    if not cavities or not all(series.placed for series in cavities):
        return None
    radius = float(np.median([series.reference.radius for series in cavities]))
    span = np.ptp([series.reference.origin for series in cavities]) / radius
    scores = {}
    for factor, whole in product(_FACTORS, (True, False)):
        moves = factor if whole else 1.0
        if (
            _ETA[0] < moves * _largest_eta(cavities) < _ETA[1]
            and _SPAN[0] < factor * span < _SPAN[1]
        ):
            is_radius = not _RADIUS[0] < radius < _RADIUS[1]
            error = UnitError(*np.array([1, moves, factor]) / (factor if is_radius else 1))
            scores[error] = _misfit([error.undo(series) for series in cavities])
    best = min(scores, key=lambda error: scores[error], default=None)
    return best if best and scores[best] < _misfit(cavities) / 2 else None


def _misfit(cavities: list[Series]) -> float:
    """Return the reduced χ² of the ideal gel's best step, with the grid search's loose errors."""
    if not (curves := with_errors(make_curves(cavities, Notes()), Notes())[0]):
        return np.inf
    start = find_starts(curves, 1 if sum(c.delta.sum() for c in curves) > 0 else -1, None)[0]
    return start.chi_square / start.rows
