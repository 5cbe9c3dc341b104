"""Why one cavity disagrees with the others: each slip is fitted to it, with the others' gel."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import stats

from cavityscope.recover.findings.misfit import ALARM
from cavityscope.recover.joint.real.gauss_newton import Experiment, State, minimise, start_at
from cavityscope.recover.joint.real.residuals import Own
from cavityscope.recover.joint.slips import undoing
from cavityscope.recover.joint.slips.undoing import amount, changed, with_unknown
from cavityscope.recover.notes import Unsupported
from cavityscope.recover.series import PRESSURE, Series, Z

_ROUNDS = 8  # each may move a cavity by one radius
# What a slip pays in χ² for an amount that is fitted: about twice the logarithm of its range over
# its error.
_FITTED = 6.0
# A slip is given up if it leaves this many times the allowed χ², and this share of the last.
_HOPELESS, _HARDLY = 4.0, 0.5
_AS_GOOD = 3.0  # in χ²; a second slip this close is named too
_GAP = 2.5  # radii; a fit from either end may not reach the middle of a wider gap
_MOST_ROWS = 30  # a longer curve shows its own wild rows
_LEAST_LEVEL = 0.01  # of ln Λ


class Cause(NamedTuple):
    kind: str
    #: What would make the cavity agree, after "it agrees", and what to do.
    condition: str
    remedy: str
    cost: float
    frame: int | None = None
    #: The χ² that the cavity then adds.
    rise: float = 0.0


def explain(others: State, odd: Experiment) -> list[Cause]:
    """The slips that reconcile the one cavity of `odd` with the others, the likeliest first."""
    rows = np.vstack([block.reduced for block in others.blocks])
    rows[:, -1] -= rows[:, :-1] @ others.at
    prior = rows if others.prior is None else np.vstack([rows, others.prior])
    series, space = odd.cavities[0], replace(others.space, parameters=others.present_parameters())

    def start(data: Experiment, shift: float = 0.0) -> State:
        own = Own(0.0, data.cavities[0].reference.origin, shift)
        state = start_at(data, others.form, space, [own])
        return replace(state, prior=prior, held_scatter=others.scatter)

    def rise_of(state: State) -> float:
        return (state.chi_square - others.chi_square) / others.widening

    causes, limit = [], stats.chi2.isf(ALARM, np.isfinite(series.values).sum() - 1)
    try:
        given: State | None = start(odd)
    except Unsupported:
        given = None
    rises: list[float] = []

    def is_hopeless(state: State) -> bool:
        rises.append(rise_of(state))
        return rises[-1] > max(_HOPELESS * limit, _HARDLY * rises[-2])

    for begin, describe in _slips(odd, given, start, others):
        with suppress(Unsupported):
            first = begin()
            # One that starts elsewhere has a round in which to show its worth.
            rises[:] = [rise_of(given) if given and first.paths is given.paths else np.inf]
            state = minimise(first, is_enough=is_hopeless, rounds=_ROUNDS)[0]
            is_whole = len(state.experiment.cavities[0].a_v) >= len(series.a_v) - 1
            if is_whole and (rise := rise_of(state)) < limit and (cause := describe(state)):
                causes.append(cause._replace(cost=cause.cost + rise, rise=rise))
    best: dict[str, Cause] = {}
    for cause in sorted(causes, key=lambda cause: cause.cost):
        best.setdefault(cause.kind, cause)
    least = min((cause.cost for cause in causes), default=0.0)
    return [cause for cause in best.values() if cause.cost < least + _AS_GOOD]


def _slips(
    odd: Experiment, given: State | None, start: Callable[..., State], others: State
) -> Iterator[tuple[Callable[[], State], Callable[[State], Cause | None]]]:
    """Where the fit of each slip starts, and its words. `given` is the state of the data as is."""
    series = odd.cavities[0]
    origin, was_imaged = series.reference.origin, bool(np.isfinite(series.pixel))

    def with_data(change: Callable[[Series], Series]) -> State:
        data = changed(odd, change)
        return (
            replace(given, experiment=changed(given.experiment, change)) if given else start(data)
        )

    # Two places on either side of the front move a cavity alike, and both may be far off.
    yield partial(with_data, undoing.unplaced), _position
    for place in _likest_places(series, others):
        yield partial(start, changed(odd, undoing.unplaced), place - origin), _position
    remedy = "Check its axis, or the sign of its z."
    turned = Cause("axis_sign", "with its axis turned round", remedy, was_imaged * _FITTED)
    yield partial(with_data, partial(undoing.mirrored, loosely=was_imaged)), lambda _: turned
    if not was_imaged:
        halved = Cause("scale", "if its radii are diameters", "Halve them.", 0.0)
        yield partial(start, changed(odd, undoing.halved)), lambda _: halved
    if odd.settings.rest != "unknown":
        yield partial(with_data, undoing.inflated), _level
    if series.has_pressures:
        yield partial(with_data, lambda s: s.without(PRESSURE)), _pressures
    if not given:
        return
    yield partial(with_unknown, given, "log_pixel"), _pixel
    yield partial(with_unknown, given, "own_drift_um"), _drift
    if not was_imaged:
        yield partial(with_unknown, given, "log_radii"), _radii
    if len(series.a_v) <= _MOST_ROWS:
        yield partial(_without_worst_row, given), partial(_row, series)


def _likest_places(series: Series, others: State) -> list[float]:
    """Where the two cavities lie whose curves are most like this one's, and where none does."""
    levels, misfits = np.log(series.a_v / series.reference.radius), []
    own = series.values - series.values[series.rest].mean(axis=0)
    own[:, Z] /= -series.a_v
    for path, errors, other in zip(
        others.paths, others.errors, others.experiment.cavities, strict=True
    ):
        found = path.at(np.clip(levels, 0, path.top))[0] - path.at(np.zeros(1))[0]
        error = np.median(errors, axis=0) / [np.median(other.a_v), 1, 1, 1]
        misfits.append(np.nansum(((found - own) / error) ** 2))
    places = np.array([other.reference.origin for other in others.experiment.cavities])
    ordered, likest = np.sort(places), places[np.argsort(misfits)[:2]]
    reach = _GAP * series.reference.radius / 2
    beyond = ordered[[0, -1]] + [-reach, reach]
    widest = np.argsort(np.diff(ordered))[-2:]
    gaps = widest[np.diff(ordered)[widest] > _GAP * series.reference.radius]
    return [*likest, *beyond, *(ordered[gaps] + ordered[gaps + 1]) / 2]


def _own(state: State) -> Own:
    return state.owns_after(state.linear.best)[0]


def _position(state: State) -> Cause:
    given, shift = state.experiment.cavities[0].reference.origin, _own(state).shift
    digits = int(1 - np.floor(np.log10(abs(shift) + 1e-300)))
    found, given = round(given + shift, digits), round(given, digits)
    condition = f"if it lies near z = {found:g} µm, and not at {given:g} µm"
    return Cause("position", condition, "Check its stage_z or z.", _FITTED)


def _pixel(state: State) -> Cause:
    factor = np.exp(amount(state, "log_pixel"))
    condition = f"if its lengths are {factor:.2f} times those given"
    return Cause("scale", condition, "Check its pixel size and units.", _FITTED)


def _radii(state: State) -> Cause:
    factor = np.exp(amount(state, "log_radii"))
    condition = f"if its radii are {factor:.2f} times those given"
    return Cause("scale", condition, "Check the units of its radii and its z.", _FITTED)


def _drift(state: State) -> Cause:
    drift = amount(state, "own_drift_um") * np.ptp(state.experiment.cavities[0].time)
    condition = f"if it drifted by {float(f'{drift:.2g}'):+g} µm along z while it was filmed"
    return Cause("drift", condition, "Give it a drift_region, or film it again.", _FITTED)


def _level(state: State) -> Cause | None:
    level = _own(state).level + np.log1p(amount(state, "prestretch"))
    condition = f"if its reference was already at a stretch of {np.exp(level):.2f}"
    remedy = "Name a resting frame as its reference, or restore the missing one."
    return Cause("not_at_rest", condition, remedy, _FITTED) if level > _LEAST_LEVEL else None


def _pressures(state: State) -> Cause:
    count = np.isfinite(state.experiment.cavities[0].a_v).sum()
    remedy = "Check their unit, and that the log is this cavity's and starts with its frames."
    return Cause("pressure", "without its pressures", remedy, count + _FITTED)


def _without_worst_row(state: State) -> State:
    series = state.experiment.cavities[0]
    rows = np.arange(len(series.a_v))
    trials = [
        replace(state, experiment=state.experiment.only([rows != row]))
        for row in rows[~series.rest]
    ]
    return min(trials, key=lambda trial: trial.chi_square)


def _row(series: Series, state: State) -> Cause:
    frame = int(series.frame[~np.isin(series.row, state.experiment.cavities[0].row)][0])
    cost = np.isfinite(series.values[0]).sum() + _FITTED + 2 * np.log(len(series.a_v))
    remedy = "Correct or exclude that frame."
    return Cause("outlier", f"without its frame {frame}", remedy, cost, frame)
