"""Rows that leave their cavity's own smooth curve. No model of the gel is needed to see them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from cavityscope._arrays import Floats, Mask
from cavityscope._robust import robust_spread
from cavityscope.recover.findings.smooth_curve import (
    SmoothCurve,
    growth,
    smooth_columns,
    typical_slope,
)
from cavityscope.recover.series import PRESSURE, Series, Z

# The odds of a wild row, which may be of any size within ten e-folds. With known errors, a row
# is then wild from about five of them. A cavity that has one is likely to have more.
_ODDS, _ODDS_OF_MORE, _FOLDS = 1e-4, 1e-2, 10.0
_FEWEST = 3  # rows that must stay
_MOST_SHARE = 0.25  # more rows than this are no exceptions
_LOOK_AHEAD, _STANDS_OUT = 3, 4.0  # rows tried in any case, and spreads beyond which more are
_AS_LIKELY = 3.0  # ln of the odds within which a short curve cannot tell which row it is
_ABRUPT = 3.0  # times its neighbours' misfit; a curve that merely bends has no wild row
_FINEST = 3e-4  # of a curve's rise: no curve is taken to be smoother
_LEVELS = np.geomspace(1, 1e5, 81)
# A cavity's noise is the others' within these e-folds with these chances, or it is anything.
# That is taken as rarer than a wild row, which is all that a short curve could show of it.
_ALIKE, _UNLIKE = ((0.2, 0.8), (1.0, 0.2)), 1e-7
_SPOILED = 1e-3  # the chance that another cavity says nothing of the common noise
# Noise beyond the stated errors, or in z beyond this share of the radius, is rarer by this power.
_USUAL, _TAIL = 0.01, 3
_ROUGH = 8.0  # times the noise of the other cavities
_SPIKE, _LEAST_SPIKE = 3.0, 0.05  # the usual steps of the radius, and shares of the radius
_LEAP, _LEAP_STEPS = 1.9, 5.0  # an end row is wild at this ratio and this many of the largest steps


class Wild(NamedTuple):
    row: int
    #: What the other rows imply, and its standard deviation.
    expected: float
    spread: float


class Verdict(NamedTuple):
    wild: list[Wild]
    #: The scatter of the other rows, in the values' unit, and whether it is far above the others'.
    noise: float = 0.0
    is_rough: bool = False


def wild_radii(series: Series) -> list[int]:
    """The rows whose radius jumps out of the cavity's course and back, or leaps at an end."""
    a_v = series.a_v[order := np.argsort(series.time, kind="stable")]
    if len(a_v) <= _FEWEST:
        return []
    steps, found = np.diff(a_v), []
    spikes = np.minimum(abs(steps[:-1]), abs(steps[1:])) * (steps[:-1] * steps[1:] < 0)
    for row in (np.flatnonzero(spikes > _LEAST_SPIKE * a_v[1:-1]) + 1).tolist():
        mended = abs(np.diff(np.delete(a_v, row)))
        if spikes[row - 1] > _SPIKE * np.quantile(mended, 0.75):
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


def judge_rows(
    cavities: Sequence[Series], kind: int, radius_errors: Sequence[float]
) -> list[Verdict]:
    """A verdict on each cavity's values of one kind. `radius_errors` serve where none is stated."""
    known = [np.flatnonzero(np.isfinite(series.values[:, kind])) for series in cavities]
    parts = {
        index: replace(series, a_v_err=np.where(series.a_v_err > 0, series.a_v_err, error)).only(
            rows
        )
        for index, (series, rows, error) in enumerate(
            zip(cavities, known, radius_errors, strict=True)
        )
        if len(rows) > _FEWEST and np.ptp(series.a_v[rows]) > 0
    }
    slope = max((typical_slope(series, kind) for series in parts.values()), default=0.0)
    verdicts = [Verdict([])] * len(cavities)
    for is_bare in (False, True):
        group = {i: s for i, s in parts.items() if np.isnan(s.errors[0, kind]) == is_bare}
        for index, verdict in zip(group, _judge_alike([*group.values()], kind, slope), strict=True):
            wild = [found._replace(row=known[index][found.row]) for found in verdict.wild]
            verdicts[index] = verdict._replace(wild=wild)
    return verdicts


def _judge_alike(group: list[Series], kind: int, slope: float) -> list[Verdict]:
    """Cavities that all state their errors, or of which none does."""
    rises = [slope * growth(s, kind).max() + np.std(np.diff(s.values[:, kind])) for s in group]
    if not (rise := min((rise for rise in rises if rise > 0), default=0.0)):
        return [Verdict([])] * len(group)
    sizes, is_bare = [series.a_v.min() for series in group], np.isnan(group[0].errors[0, kind])
    errors, curves = [], []
    for series in group:
        # Unstated noise in z may be the same in µm or in η. This lies between the two.
        least = _FINEST * rise * (np.sqrt(series.a_v / min(sizes)) if kind == Z else 1)
        own = np.hypot(np.nan_to_num(series.errors[:, kind]), series.shared[:, kind])
        moved = series.a_v_err * slope * (1 if kind == Z else series.a_v.min() / series.a_v**2)
        errors.append(error := np.hypot(least, np.hypot(own, moved)))
        values = series.values[:, kind] - np.median(series.values[:, kind])
        columns = smooth_columns(series, kind, slope) / error[:, None]
        curves.append(SmoothCurve(values / error, columns, _LEVELS))
    usual = _USUAL * min(sizes) / (_FINEST * rise) if kind == Z else np.inf
    prior = np.log(np.minimum((usual if is_bare else 1) / _LEVELS, 1)) * _TAIL
    votes = np.log([_normalised(c.log_likelihood) + _SPOILED / len(_LEVELS) for c in curves])
    # Unstated errors may also differ with the magnification.
    limit, verdicts = _ROUGH * (np.sqrt(max(sizes) / min(sizes)) if is_bare else 1), []
    for series, curve, error, vote in zip(group, curves, errors, votes, strict=True):
        common = _normalised(prior + votes.sum(axis=0) - vote)
        # Once a cavity is rough, something is wrong for sure, and wild rows are no longer unlikely.
        for odds in (_ODDS, _ODDS_OF_MORE):
            found, own_level = _wild_rows(curve, _own_noise(common), odds, kind)
            if not (is_rough := own_level - common @ np.log(_LEVELS) > np.log(limit)):
                break
        wild = [
            Wild(row, series.values[row, kind] - error[row] * misfit, error[row] * spread)
            for row, misfit, spread in found
        ]
        is_checked = len(group) > 2 and len(error) - len(wild) > _FEWEST + 1
        noise = float(np.exp(own_level) * np.median(error))
        verdicts.append(Verdict(wild, noise, bool(is_checked and is_rough)))
    return verdicts


def _normalised(logarithms: Floats) -> Floats:
    return np.exp(logarithms - logsumexp(logarithms))


def _own_noise(common: Floats) -> Floats:
    """ln of the chance of each level for one more cavity."""
    apart = np.subtract.outer(np.log(_LEVELS), np.log(_LEVELS))
    prior = np.full(len(_LEVELS), _UNLIKE / len(_LEVELS))
    for width, share in _ALIKE:
        near = np.exp(-((apart / width) ** 2) / 2)
        prior += share * (near / near.sum(axis=0)) @ common
    return np.log(prior)


def _wild_rows(
    curve: SmoothCurve, prior: Floats, odds: float, kind: int
) -> tuple[list[tuple[int, float, float]], float]:
    """Each wild row with its misfit and that misfit's spread, and ln of the others' noise level."""
    kept = _likeliest_rows(curve, prior, odds)
    sound = curve.only(kept)
    chances = _normalised(prior + sound.log_likelihood)
    level, rows, found = int(chances.argmax()), np.flatnonzero(kept), []
    misfits = curve.values - curve.columns @ sound.weights(level)
    for row in np.flatnonzero(~kept):
        place = int(np.searchsorted(rows, row))
        # A pressure that falls for good is the gel's tearing, which the fits look for.
        has_torn = kind == PRESSURE and place == len(rows) and misfits[row] < 0
        neighbours = misfits[rows[max(place - 1, 0) : place + 1]]
        if abs(misfits[row]) > _ABRUPT * abs(neighbours).max() and not has_torn:
            with_it = kept | (np.arange(len(kept)) == row)
            variance = curve.only(with_it).surprises[1][level, place]
            found.append((int(row), float(misfits[row]), float(np.sqrt(variance))))
    return found, float(chances @ np.log(_LEVELS))


def _likeliest_rows(curve: SmoothCurve, prior: Floats, first_odds: float) -> Mask:
    """Sets aside the likeliest wild row, then the next, and keeps the likeliest of these stages."""
    count = len(curve.values)
    kept = np.ones(count, dtype=bool)
    best, chosen, cost = logsumexp(prior + curve.log_likelihood), kept.copy(), 0.0
    for step in range(min(max(int(_MOST_SHARE * count), 2), count - _FEWEST)):
        rest = curve.only(kept)
        (misfit, variance), whole = rest.surprises, prior + rest.log_likelihood
        scores = misfit[whole.argmax()] / np.sqrt(variance[whole.argmax()])
        if step >= _LOOK_AHEAD and abs(scores).max() < _STANDS_OUT * robust_spread(scores):
            break
        without = whole[:, None] + (misfit**2 / variance + np.log(2 * np.pi * variance)) / 2
        chance = _ODDS_OF_MORE if step else first_odds
        as_wild = np.log(chance / (2 * _FOLDS * np.sqrt(misfit**2 + variance)))
        odds = logsumexp(without + as_wild, axis=0)
        rows, worst = np.flatnonzero(kept), int(odds.argmax())
        kept[rows[worst]] = False
        if cost + odds[worst] > best:
            best, chosen = cost + odds[worst], kept.copy()
            rivals = rows[odds > odds[worst] - _AS_LIKELY]
            if len(rivals) == 2:
                chosen[rivals] = False
        cost += odds[worst] - logsumexp(without[:, worst])
    return chosen
