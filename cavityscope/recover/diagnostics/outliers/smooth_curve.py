"""One cavity's values as a Gaussian process in its radius, at each of several levels of noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cavityscope._arrays import Floats, Mask
from cavityscope.recover.data.observables import X, Z
from cavityscope.recover.data.series import Series

# A value over its growth, such as η/(1 − 1/Λ), changes by its own size over this much of ln Λ.
_LENGTH = 1.0
_KNOTS = 16
_DRIFT = 0.2  # radii in one recording
_LATE = 0.3  # of the curve's rise: how far a hold or a deflation may leave the inflation
_RETURN = 3.0  # of the curve's fall in a deflation, which strongly compresses a relaxed gel
_RELAXATION_TIMES = 0.5 ** np.arange(2, 8)  # in recordings; each used if it spans three frames
_OFFSET = 1e3  # rises; so wide a prior leaves the curve's offset free


def growth(series: Series, name: str) -> Floats:
    """Return what that observable rises about in proportion to, for each frame."""
    gained = series.a_v - series.a_v.min()
    return gained if name in (X, Z) else gained / series.a_v


def typical_slope(series: Series, name: str) -> float:
    """Return the size of the Theil-Sen slope of an observable against its `growth`."""
    x, y = growth(series, name), series.values[name]
    order = np.argsort(x)[np.unique(np.linspace(0, len(x) - 1, 40).astype(int))]
    run, rise = (np.subtract.outer(part[order], part[order]) for part in (x, y))
    apart = run > 0.2 * x.max()
    return float(abs(np.median(rise[apart] / run[apart]))) if apart.any() else 0.0


def _matern_basis(x: Floats) -> Floats:
    """Return columns whose randomly weighted sum is a standard Matérn 5/2 process in x."""

    def kernel(one: Floats, other: Floats) -> Floats:
        distance = np.sqrt(5) * abs(np.subtract.outer(one, other))
        return (1 + distance + distance**2 / 3) * np.exp(-distance)

    knots = np.linspace(x.min(), x.max() + 1e-9, _KNOTS)
    power, vectors = np.linalg.eigh(kernel(knots, knots))
    kept = power > 1e-10
    return kernel(x, knots) @ vectors[:, kept] / np.sqrt(power[kept])


def smooth_columns(series: Series, name: str, slope: float) -> Floats:
    """Return the basis (frame, term) of sound curves, each term at its prior standard deviation."""
    rise, late = slope * growth(series, name), series.after_growth()
    time = (series.time - series.time.min()) / (np.ptp(series.time) or 1)
    columns = [rise[:, None] * _matern_basis(np.log(series.a_v) / _LENGTH)]
    columns.append(np.full((len(rise), 1), _OFFSET * (rise.max() + np.ptp(series.values[name]))))
    if name in (X, Z):
        columns.append(_DRIFT * series.a_v.min() * time[:, None])
    if late.any():
        columns.append(_LATE * rise.max() * late[:, None] * _matern_basis(time))
        # A gel that relaxes changes fastest as a hold begins, and returns along another curve.
        age, times = (time - time[late].min()).clip(0), _RELAXATION_TIMES
        decays = np.exp(-age[:, None] / times[times > 3 / len(time)])
        returned = (rise.max() - rise)[:, None] * _matern_basis(np.log(series.a_v) / _LENGTH)
        columns.append(late[:, None] * np.hstack([_LATE * rise.max() * decays, _RETURN * returned]))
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
        vectors, sizes, back = np.linalg.svd(self.columns, full_matrices=False)
        along = self.values @ vectors
        variances = self.levels[:, None] ** 2 + sizes**2
        return vectors, along, self.values - vectors @ along, variances, sizes[:, None] * back

    @cached_property
    def log_likelihood(self) -> Floats:
        _, along, across, variances, _ = self._parts
        others = len(across) - len(along)
        inside = np.sum(along**2 / variances + np.log(variances), axis=1)
        outside = across @ across / self.levels**2 + 2 * others * np.log(self.levels)
        return -(inside + outside + len(across) * np.log(2 * np.pi)) / 2

    @cached_property
    def leave_one_out(self) -> tuple[Floats, Floats]:
        """How far each row is from what the others predict, and that prediction's variance."""
        vectors, along, across, variances, _ = self._parts
        noise, free = self.levels[:, None] ** 2, np.maximum(1 - np.sum(vectors**2, axis=1), 0)
        precision = free / noise + (1 / variances) @ (vectors**2).T
        return (across / noise + (along / variances) @ vectors.T) / precision, 1 / precision

    def weights(self, level: int) -> Floats:
        """Return the posterior mean of the columns' weights, at that level of noise."""
        _, along, _, variances, back = self._parts
        return along / variances[level] @ back
