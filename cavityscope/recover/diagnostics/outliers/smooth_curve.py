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
# The prior standard deviation of the drift in one recording, in radii.
_DRIFT = 0.2
# How far a hold or a deflation may depart from the inflation, as a share of the curve's rise.
_LATE = 0.3
# A deflation may depart further, by this many times the curve's fall, because it strongly
# compresses a gel that has relaxed.
_RETURN = 3.0
# The relaxation times, in lengths of a recording. Each is used if it spans three frames.
_RELAXATION_TIMES = 0.5 ** np.arange(2, 8)
# The prior standard deviation of the curve's offset, in rises. It is wide enough to leave it free.
_OFFSET = 1e3


def growth(series: Series, name: str) -> Floats:
    """Return a measure of each frame's inflation, in which that observable is nearly linear.

    It is the gain of radius in µm for x and z, and that gain over a_V for the other observables.
    """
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
    """Return a basis (frame, term) of smooth curves, each at its prior standard deviation."""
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
    """A Gaussian process with the basis `columns`, at each of several levels of noise.

    `values` (row) and `columns` (row, term) are in units of each row's error, and `levels` are
    factors on that error.
    """

    values: Floats
    columns: Floats
    levels: Floats

    def only(self, rows: Mask) -> "SmoothCurve":
        return SmoothCurve(self.values[rows], self.columns[rows], self.levels)

    @cached_property
    def _parts(self) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """The pieces of the columns' singular value decomposition that the other members share.

        They are U, the values' coordinates in U, the values' remainder, the variance of each
        coordinate at each noise level, and S Vᵀ.
        """
        vectors, sizes, back = np.linalg.svd(self.columns, full_matrices=False)
        along = self.values @ vectors
        variances = self.levels[:, None] ** 2 + sizes**2
        return vectors, along, self.values - vectors @ along, variances, sizes[:, None] * back

    @cached_property
    def log_likelihood(self) -> Floats:
        """The log marginal likelihood of the values, at each noise level."""
        _, along, across, variances, _ = self._parts
        others = len(across) - len(along)
        inside = np.sum(along**2 / variances + np.log(variances), axis=1)
        outside = across @ across / self.levels**2 + 2 * others * np.log(self.levels)
        return -(inside + outside + len(across) * np.log(2 * np.pi)) / 2

    @cached_property
    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Each row's residual from the others' prediction, and its variance, as (level, row)."""
        vectors, along, across, variances, _ = self._parts
        noise, free = self.levels[:, None] ** 2, np.maximum(1 - np.sum(vectors**2, axis=1), 0)
        precision = free / noise + (1 / variances) @ (vectors**2).T
        return (across / noise + (along / variances) @ vectors.T) / precision, 1 / precision

    def weights(self, level: int) -> Floats:
        """Return the posterior mean of the columns' weights, at the noise level with that index."""
        _, along, _, variances, back = self._parts
        return along / variances[level] @ back
