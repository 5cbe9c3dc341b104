"""Each frame's own errors: as stated, unless the residuals scatter more, or none are stated."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from cavityscope._arrays import Floats
from cavityscope.recover.joint.real.residuals import Prediction
from cavityscope.recover.series import KINDS, PRESSURE, Series, Z

_DEGREE = 3  # a wrong model leaves smooth residuals, which a cubic takes away from the noise
_CHANCE = 0.01  # stated errors are raised if their scatter is rarer than this
# Noise that the error of a_V could explain still counts for this share as a kind's own.
_LEAST_SHARE = 0.3
# Errors for curves that are too short to show their noise: of z as guessed before, of the modes,
# and of the pressure over its largest.
_UNKNOWN = np.array([1.0, 0.005, 0.005, 0.02])


class Scatter(NamedTuple):
    """The factors (kind) on errors that are stated, and on those that are not."""

    stated: Floats
    unstated: Floats
    #: The degrees of freedom behind the least certain factor.
    freedom: float
    #: The common Λ − 1 of the first frames, which sets how much they differ.
    prestretch: float = 0.0

    def errors(self, series: Series, fit: Prediction, guess: Floats) -> Floats:
        factor = np.where(np.isnan(series.errors[0]), self.unstated, self.stated)
        return np.hypot(factor * _base(series, guess), fit.least_error)


def _base(series: Series, guess: Floats) -> Floats:
    """The stated errors. Where there are none: for z the `guess`, and otherwise a constant."""
    unit = np.ones_like(series.errors)
    unit[:, Z] = guess
    return np.where(np.isnan(series.errors), unit, series.errors)


def estimate_scatter(
    cavities: Sequence[Series],
    fits: Sequence[Prediction],
    guesses: Sequence[Floats],
    prestretch: float,
) -> Scatter:
    factors, freedoms = np.ones((2, len(KINDS))), [np.inf]
    factors[1] = _UNKNOWN
    factors[1, PRESSURE] *= max(np.abs(fit.solved[:, PRESSURE]).max() for fit in fits)
    for is_bare, kind in np.ndindex(factors.shape):
        parts = [
            part
            for series, fit, guess in zip(cavities, fits, guesses, strict=True)
            if np.isnan(series.errors[0, kind]) == is_bare
            and (part := _rough_part(series, fit, _base(series, guess)[:, kind], kind))
        ]
        if (freedom := sum(part[0] for part in parts)) < 2:
            continue
        rough, base, other = (np.concatenate([part[i] for part in parts]) for i in (1, 2, 3))

        def excess(
            factor: float, rough: Floats = rough, base: Floats = base, other: Floats = other
        ) -> float:
            return float(np.sum(rough**2 / ((factor * base) ** 2 + other**2)))

        if not is_bare and stats.chi2.sf(excess(1), freedom) > _CHANCE:
            continue
        most = float(np.sqrt(np.sum((rough / base) ** 2) / freedom))
        least = _LEAST_SHARE * most
        if excess(least) > freedom:
            least = optimize.brentq(lambda f, n=freedom: excess(f) - n, least, 1.01 * most)
        factors[is_bare, kind] = least if is_bare else max(least, 1)
        freedoms.append(freedom)
    return Scatter(factors[0], factors[1], min(freedoms), prestretch)


def _rough_part(
    series: Series, fit: Prediction, base: Floats, kind: int
) -> tuple[int, Floats, Floats, Floats] | None:
    """Degrees of freedom, residuals less their smooth part, `base`, and their other errors."""
    known = np.isfinite(series.values[:, kind])
    if known.sum() < 2:
        return None
    levels, time = fit.geometry.levels[known], series.time[known]
    # A short curve's bend is no reason to doubt stated errors. Without any, it has to serve.
    is_bare = np.isnan(series.errors[0, kind])
    design = np.vander(levels, (min(known.sum() - 2, _DEGREE) if is_bare else _DEGREE) + 1)
    after_peak = series.after_growth()[known]
    if after_peak.sum() > 1:
        # Drift and creep are no noise.
        design = np.column_stack([design, after_peak * time, after_peak])
    other = np.hypot(fit.by_radius[:, kind] * series.a_v_err, fit.least_error[:, kind])[known]
    residual, base = (series.values - fit.values)[known, kind], base[known]
    solution, _, rank, _ = np.linalg.lstsq(design / base[:, None], residual / base)
    if rank == known.sum():
        return None
    return int(known.sum() - rank), residual - design @ solution, base, other
