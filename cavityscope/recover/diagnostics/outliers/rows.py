"""Outliers by Bayesian model comparison: is a curve likelier without a row than with it?"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from cavityscope._arrays import Floats, Mask
from cavityscope._robust import robust_std
from cavityscope.recover.data.observables import PRESSURE, X, Z
from cavityscope.recover.data.series import Series
from cavityscope.recover.diagnostics.outliers.smooth_curve import (
    SmoothCurve,
    growth,
    smooth_columns,
    typical_slope,
)

# The prior odds that a row is an outlier, the odds once the cavity has one, and the number of
# e-folds over which an outlier's size may range. With known errors, a row is then an outlier if it
# is off by about five standard errors.
_ODDS, _ODDS_OF_MORE, _FOLDS = 1e-4, 1e-2, 10.0
# The fewest rows that must remain.
_FEWEST = 3
# At most this share of a cavity's rows are tried as outliers, or two rows if that is more.
_MOST_SHARE = 0.25
# The first number of rows is always tried as outliers. More are tried only while a residual exceeds
# the second number of standard deviations.
_ALWAYS_TRIED, _STANDS_OUT = 3, 4.0
# If the log odds of exactly two rows are within this of each other, the curve cannot tell which is
# the outlier, and both are removed.
_AS_LIKELY = 3.0
# An outlier's residual exceeds this many times its neighbours'. A mere bend is not an outlier.
_ABRUPT = 3.0
# The least noise, as a share of a curve's rise.
_FINEST = 3e-4
# The noise levels that are tried, as factors on each row's error.
_LEVELS = np.geomspace(1, 1e5, 81)
# The prior of a cavity's log noise level is a mixture of Gaussians about that of the others, given
# as (width, weight). With the probability `_UNLIKE` the level may be anything. That is taken to be
# rarer than an outlier, because a short curve cannot tell the two apart.
_ALIKE, _UNLIKE = ((0.2, 0.8), (1.0, 0.2)), 1e-7
_SPOILED = 1e-3  # the probability that another cavity says nothing of the common noise
# The prior falls as the power `_TAIL` of the noise, once that exceeds the stated errors or, for a
# position without any, the share `_USUAL` of the radius.
_USUAL, _TAIL = 0.01, 3
# A cavity is rough if its noise is this many times that of the other cavities.
_ROUGH = 8.0
# A spike in the radius exceeds this many of its usual steps, and this share of the radius.
_SPIKE, _LEAST_SPIKE = 3.0, 0.05
# A first or last radius is an outlier if it exceeds all others by this factor, and by this many
# times their largest step.
_LEAP, _LEAP_STEPS = 1.9, 5.0


class Outlier(NamedTuple):
    """A row whose value lies far from the smooth curve through the other rows."""

    row: int
    #: What the other rows imply, and its standard deviation.
    expected: float
    sd: float


class Screening(NamedTuple):
    """The outliers and the noise of one observable of one cavity."""

    outliers: list[Outlier]
    #: The scatter of the other rows, in the values' unit, and whether it is far above the others'.
    noise: float = 0.0
    is_rough: bool = False


def outlying_radii(series: Series) -> list[int]:
    """Return the rows whose radius is a spike, or else a first or last row far from the others."""
    a_v = series.a_v[order := np.argsort(series.time, kind="stable")]
    if len(a_v) <= _FEWEST:
        return []
    steps, found = np.diff(a_v), []
    spikes = np.minimum(abs(steps[:-1]), abs(steps[1:])) * (steps[:-1] * steps[1:] < 0)
    for row in (np.flatnonzero(spikes > _LEAST_SPIKE * a_v[1:-1]) + 1).tolist():
        other_steps = abs(np.diff(np.delete(a_v, row)))
        if spikes[row - 1] > _SPIKE * np.quantile(other_steps, 0.75):
            found.append(row)
    if found:
        return list(order[found])
    for row, others in ((0, a_v[1:]), (-1, a_v[:-1])):
        inner, ratios = np.diff(others), a_v[row] / np.array([others.max(), others.min()])
        leaps = ratios[0] > _LEAP and a_v[row] - others.max() > _LEAP_STEPS * abs(inner).max()
        # A first frame may be far below the next, where the cavity then grows at once.
        is_tiny = ratios[1] < 1 / _LEAP**2
        falls = row == 0 and (inner > 0).all() and -steps[0] > _SPIKE * inner.max()
        if leaps or is_tiny or falls:
            found.append(row)
    return list(order[found])


def find_outliers(
    cavities: Sequence[Series], name: str, radius_errors: Sequence[float]
) -> list[Screening]:
    """Return the screening of the observable `name` for each cavity.

    `radius_errors` holds an error of a_V in µm for each cavity, which is used where none is stated.
    """
    known = [np.flatnonzero(np.isfinite(series.values[name])) for series in cavities]
    parts = {
        index: replace(series, a_v_err=np.where(series.a_v_err > 0, series.a_v_err, error)).only(
            rows
        )
        for index, (series, rows, error) in enumerate(
            zip(cavities, known, radius_errors, strict=True)
        )
        if len(rows) > _FEWEST and np.ptp(series.a_v[rows]) > 0
    }
    slope = max((typical_slope(series, name) for series in parts.values()), default=0.0)
    screenings = [Screening([])] * len(cavities)
    for is_unstated in (False, True):
        group = {i: s for i, s in parts.items() if np.isnan(s.errors[name][0]) == is_unstated}
        for index, screening in zip(
            group, _outliers_in_group([*group.values()], name, slope), strict=True
        ):
            outliers = [found._replace(row=known[index][found.row]) for found in screening.outliers]
            screenings[index] = screening._replace(outliers=outliers)
    return screenings


def _outliers_in_group(group: list[Series], name: str, slope: float) -> list[Screening]:
    """Return the screenings of cavities that either all state their errors, or all state none."""
    rises = [slope * growth(s, name).max() + np.std(np.diff(s.values[name])) for s in group]
    if not (rise := min((rise for rise in rises if rise > 0), default=0.0)):
        return [Screening([])] * len(group)
    sizes, is_unstated = [series.a_v.min() for series in group], np.isnan(group[0].errors[name][0])
    errors, curves = [], []
    for series in group:
        # Unstated noise in z may be the same in µm or in η. This lies between the two.
        least = _FINEST * rise * (np.sqrt(series.a_v / min(sizes)) if name in (X, Z) else 1)
        stated = np.hypot(np.nan_to_num(series.errors[name]), series.shared[name])
        from_radius = (
            series.a_v_err * slope * (1 if name in (X, Z) else series.a_v.min() / series.a_v**2)
        )
        errors.append(error := np.hypot(least, np.hypot(stated, from_radius)))
        values = series.values[name] - np.median(series.values[name])
        columns = smooth_columns(series, name, slope) / error[:, None]
        curves.append(SmoothCurve(values / error, columns, _LEVELS))
    usual = _USUAL * min(sizes) / (_FINEST * rise) if name in (X, Z) else np.inf
    prior = np.log(np.minimum((usual if is_unstated else 1) / _LEVELS, 1)) * _TAIL
    evidences = np.log([_normalised(c.log_likelihood) + _SPOILED / len(_LEVELS) for c in curves])
    # Unstated errors may also differ with the magnification.
    limit, screenings = _ROUGH * (np.sqrt(max(sizes) / min(sizes)) if is_unstated else 1), []
    for series, curve, error, evidence in zip(group, curves, errors, evidences, strict=True):
        common = _normalised(prior + evidences.sum(axis=0) - evidence)
        # If a cavity is rough, something is certainly wrong, so it is screened again with higher
        # odds of an outlier.
        for odds in (_ODDS, _ODDS_OF_MORE):
            found, log_noise = _outliers(curve, _noise_prior(common), odds, name)
            if not (is_rough := log_noise - common @ np.log(_LEVELS) > np.log(limit)):
                break
        outliers = [
            Outlier(row, series.values[name][row] - error[row] * misfit, error[row] * sd)
            for row, misfit, sd in found
        ]
        is_checked = len(group) > 2 and len(error) - len(outliers) > _FEWEST + 1
        noise = float(np.exp(log_noise) * np.median(error))
        screenings.append(Screening(outliers, noise, bool(is_checked and is_rough)))
    return screenings


def _normalised(logarithms: Floats) -> Floats:
    """Return the probabilities that are proportional to the exponentials of those logarithms."""
    return np.exp(logarithms - logsumexp(logarithms))


def _noise_prior(common: Floats) -> Floats:
    """Return the log prior of one cavity's noise level, given the posterior of the common one."""
    apart = np.subtract.outer(np.log(_LEVELS), np.log(_LEVELS))
    prior = np.full(len(_LEVELS), _UNLIKE / len(_LEVELS))
    for width, share in _ALIKE:
        near = np.exp(-((apart / width) ** 2) / 2)
        prior += share * (near / near.sum(axis=0)) @ common
    return np.log(prior)


def _outliers(
    curve: SmoothCurve, prior: Floats, odds: float, name: str
) -> tuple[list[tuple[int, float, float]], float]:
    """Return each outlier's row, residual and standard deviation, and the log noise level."""
    kept = _likeliest_rows(curve, prior, odds)
    inliers = curve.only(kept)
    probabilities = _normalised(prior + inliers.log_likelihood)
    noise_index, rows, found = int(probabilities.argmax()), np.flatnonzero(kept), []
    misfits = curve.values - curve.columns @ inliers.weights(noise_index)
    for row in np.flatnonzero(~kept):
        place = int(np.searchsorted(rows, row))
        # A pressure that falls and never recovers means a tear, which is looked for separately.
        has_torn = name == PRESSURE and place == len(rows) and misfits[row] < 0
        neighbours = misfits[rows[max(place - 1, 0) : place + 1]]
        if abs(misfits[row]) > _ABRUPT * abs(neighbours).max() and not has_torn:
            with_it = kept | (np.arange(len(kept)) == row)
            variance = curve.only(with_it).leave_one_out[1][noise_index, place]
            found.append((int(row), float(misfits[row]), float(np.sqrt(variance))))
    return found, float(probabilities @ np.log(_LEVELS))


def _likeliest_rows(curve: SmoothCurve, prior: Floats, first_odds: float) -> Mask:
    """Return the rows to keep: outliers are removed greedily, and the likeliest stage is chosen."""
    count = len(curve.values)
    kept = np.ones(count, dtype=bool)
    best, chosen, cost = logsumexp(prior + curve.log_likelihood), kept.copy(), 0.0
    for step in range(min(max(int(_MOST_SHARE * count), 2), count - _FEWEST)):
        rest = curve.only(kept)
        (misfit, variance), whole = rest.leave_one_out, prior + rest.log_likelihood
        scores = misfit[whole.argmax()] / np.sqrt(variance[whole.argmax()])
        if step >= _ALWAYS_TRIED and abs(scores).max() < _STANDS_OUT * robust_std(scores):
            break
        without = whole[:, None] + (misfit**2 / variance + np.log(2 * np.pi * variance)) / 2
        probability = _ODDS_OF_MORE if step else first_odds
        as_outlier = np.log(probability / (2 * _FOLDS * np.sqrt(misfit**2 + variance)))
        odds = logsumexp(without + as_outlier, axis=0)
        rows, worst = np.flatnonzero(kept), int(odds.argmax())
        kept[rows[worst]] = False
        if cost + odds[worst] > best:
            best, chosen = cost + odds[worst], kept.copy()
            rivals = rows[odds > odds[worst] - _AS_LIKELY]
            if len(rivals) == 2:
                chosen[rivals] = False
        cost += odds[worst] - logsumexp(without[:, worst])
    return chosen
