"""How likely one cavity's values are as a smooth curve of its radius, at each level of noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cavityscope._arrays import Floats, Mask
from cavityscope.recover.series import Series, Z

# A value over its growth, such as η/(1 − 1/Λ), changes by its own size over this much of ln Λ.
_LENGTH = 1.0
_KNOTS = 16
_DRIFT = 0.2  # radii in one recording
_LATE = 0.3  # of the curve's rise: how far a hold or a deflation may leave the inflation
_LEVEL = 1e3  # rises: the curve's level is free


def growth(series: Series, kind: int) -> Floats:
    """What a value of that kind rises about in proportion to."""
    gained = series.a_v - series.a_v.min()
    return gained if kind == Z else gained / series.a_v


def typical_slope(series: Series, kind: int) -> float:
    """The size of a value's rise for each unit of `growth`, whatever a few rows do."""
    x, y = growth(series, kind), series.values[:, kind]
    order = np.argsort(x)[np.unique(np.linspace(0, len(x) - 1, 40).astype(int))]
    run, rise = (np.subtract.outer(part[order], part[order]) for part in (x, y))
    apart = run > 0.2 * x.max()
    return float(abs(np.median(rise[apart] / run[apart]))) if apart.any() else 0.0


def _waves(x: Floats) -> Floats:
    """Columns whose sum with random weights is a Matérn-5/2 process of unit size and length."""

    def kernel(one: Floats, other: Floats) -> Floats:
        distance = np.sqrt(5) * abs(np.subtract.outer(one, other))
        return (1 + distance + distance**2 / 3) * np.exp(-distance)

    knots = np.linspace(x.min(), x.max() + 1e-9, _KNOTS)
    power, ways = np.linalg.eigh(kernel(knots, knots))
    kept = power > 1e-10
    return kernel(x, knots) @ ways[:, kept] / np.sqrt(power[kept])


def smooth_columns(series: Series, kind: int, slope: float) -> Floats:
    """One standard deviation of each way in which a sound curve may run."""
    rise, late = slope * growth(series, kind), series.after_growth()
    time = (series.time - series.time.min()) / (np.ptp(series.time) or 1)
    columns = [rise[:, None] * _waves(np.log(series.a_v) / _LENGTH)]
    columns.append(np.full((len(rise), 1), _LEVEL * (rise.max() + np.ptp(series.values[:, kind]))))
    if kind == Z:
        columns.append(_DRIFT * series.a_v.min() * time[:, None])
    if late.any():
        columns.append(_LATE * rise.max() * late[:, None] * _waves(time))
    return np.hstack(columns)


@dataclass(frozen=True, eq=False)
class SmoothCurve:
    """Values and columns in units of each row's error. Arrays are (noise level, row)."""

    values: Floats
    columns: Floats
    levels: Floats

    def only(self, rows: Mask) -> "SmoothCurve":
        return SmoothCurve(self.values[rows], self.columns[rows], self.levels)

    @cached_property
    def _parts(self) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        ways, sizes, back = np.linalg.svd(self.columns, full_matrices=False)
        along = self.values @ ways
        variances = self.levels[:, None] ** 2 + sizes**2
        return ways, along, self.values - ways @ along, variances, sizes[:, None] * back

    @cached_property
    def log_likelihood(self) -> Floats:
        _, along, across, variances, _ = self._parts
        others = len(across) - len(along)
        inside = np.sum(along**2 / variances + np.log(variances), axis=1)
        outside = across @ across / self.levels**2 + 2 * others * np.log(self.levels)
        return -(inside + outside + len(across) * np.log(2 * np.pi)) / 2

    @cached_property
    def surprises(self) -> tuple[Floats, Floats]:
        """How far each row is from what the others predict, and that prediction's variance."""
        ways, along, across, variances, _ = self._parts
        noise, free = self.levels[:, None] ** 2, np.maximum(1 - np.sum(ways**2, axis=1), 0)
        precision = free / noise + (1 / variances) @ (ways**2).T
        return (across / noise + (along / variances) @ ways.T) / precision, 1 / precision

    def weights(self, level: int) -> Floats:
        """The likeliest weights of the columns."""
        _, along, _, variances, back = self._parts
        return along / variances[level] @ back
