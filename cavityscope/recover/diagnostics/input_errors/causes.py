"""Why one cavity disagrees with the others: each input error is fitted to it, in their gel."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import stats

from cavityscope.recover.data.observables import PRESSURE, Z
from cavityscope.recover.data.series import Series
from cavityscope.recover.diagnostics.input_errors import corrections
from cavityscope.recover.diagnostics.input_errors.corrections import corrected, with_parameter
from cavityscope.recover.engine.fitter import minimise, stepped
from cavityscope.recover.engine.objective import ALARM_LEVEL, Linearisation
from cavityscope.recover.engine.observation import Placement
from cavityscope.recover.engine.parameters import JointPrior
from cavityscope.recover.notes import Unsupported

_ROUNDS = 8  # each may move a cavity by one radius
# The penalty in χ² for an amount that is fitted: about twice the logarithm of its range over its
# error.
_PENALTY = 6.0
# A cause is given up if it leaves this many times the allowed χ², and this share of the last.
_HOPELESS, _HARDLY = 4.0, 0.5
_AS_GOOD = 3.0  # in χ²; a second cause this close is named too
_GAP = 2.5  # radii; a fit from either end may not reach the middle of a wider gap
_MOST_ROWS = 30  # a longer curve shows its own outliers
_LEAST_LOG_STRETCH = 0.01


class Cause(NamedTuple):
    #: The kind of finding.
    kind: str
    #: What would make the cavity agree, after "it agrees", and what to do.
    condition: str
    remedy: str
    #: The penalty in χ² for what it fits or leaves out.
    penalty: float
    frame: int | None = None
    #: The χ² that the corrected cavity adds to the others'.
    added_chi_square: float = 0.0

    @property
    def cost(self) -> float:
        return self.penalty + self.added_chi_square


def find_causes(others: Linearisation, odd: Series) -> list[Cause]:
    """Return the input errors that reconcile the cavity `odd` with the others, the best first."""
    rows = np.vstack([block.rows for block in others.blocks])
    priors = (JointPrior.from_steps(rows, others.parameters), *others.objective.priors)
    alone = replace(others.objective, priors=priors, noise=others.noise)

    def start(series: Series, shift: float = 0.0) -> Linearisation:
        placements = {series.name: Placement(0.0, series.reference.origin, shift)}
        return replace(alone, cavities=[series], placements=placements).start()

    def added(point: Linearisation) -> float:
        return (point.chi_square - others.chi_square) / others.variance_inflation

    def is_hopeless(point: Linearisation) -> bool:
        history.append(added(point))
        return history[-1] > max(_HOPELESS * limit, _HARDLY * history[-2])

    limit = stats.chi2.isf(ALARM_LEVEL, np.isfinite([*odd.values.values()]).sum() - 1)
    given, causes = None, []
    with suppress(Unsupported):
        given = start(odd)
    for begin, describe in _hypotheses(odd, given, start, others):
        with suppress(Unsupported):
            first = begin()
            # One that starts elsewhere has a round in which to show its worth.
            history = [
                added(given) if given and first.objective.model is given.objective.model else np.inf
            ]
            fit = minimise(first, stop=is_hopeless, rounds=_ROUNDS)
            is_whole = len(fit.cavities[0].a_v) >= len(odd.a_v) - 1
            if is_whole and added(fit) < limit and (cause := describe(fit)):
                causes.append(cause._replace(added_chi_square=added(fit)))
    best: dict[str, Cause] = {}
    for cause in sorted(causes, key=lambda cause: cause.cost):
        best.setdefault(cause.kind, cause)
    return [each for each in best.values() if each.cost < min(c.cost for c in causes) + _AS_GOOD]


def _hypotheses(
    odd: Series,
    given: Linearisation | None,
    start: Callable[..., Linearisation],
    others: Linearisation,
) -> Iterator[tuple[Callable[[], Linearisation], Callable[[Linearisation], Cause | None]]]:
    """Yield where each error's fit starts, and its wording. `given` is the uncorrected start."""

    def with_data(correct: Callable[[Series], Series]) -> Linearisation:
        return corrected(given, correct) if given else start(correct(odd))

    # Cavities that share a film share their position, their axis and their scale.
    if is_own := not others.objective.layout:
        # Two places on either side of the front move a cavity alike, and both may be far off.
        yield partial(with_data, corrections.unplaced), _position
        for place in _likely_places(odd, others):
            yield partial(start, corrections.unplaced(odd), place - odd.reference.origin), _position
        remedy = "Check its axis, or the sign of its z."
        turned = Cause("axis_sign", "with its axis turned round", remedy, odd.was_imaged * _PENALTY)
        yield partial(with_data, corrections.mirrored), lambda _: turned
    if is_own and not odd.was_imaged:
        halved = Cause("scale", "if its radii are diameters", "Halve them.", 0.0)
        yield partial(start, corrections.halved(odd)), lambda _: halved
    if others.objective.rest_sd is not None:
        yield partial(with_data, corrections.inflated), _not_at_rest
    if odd.has_pressures:
        remedy = "Check their unit, and that the log is this cavity's and starts with its frames."
        unlogged = Cause("pressure", "without its pressures", remedy, len(odd.a_v) + _PENALTY)
        yield partial(with_data, lambda series: series.without(PRESSURE)), lambda _: unlogged
    if given and is_own:
        yield partial(with_parameter, given, "log_pixel"), _pixel
        yield partial(with_parameter, given, "own_drift_um"), _drift
        if not odd.was_imaged:
            yield partial(with_parameter, given, "log_radii"), _radii
    if given and len(odd.a_v) <= _MOST_ROWS:
        yield partial(_without_worst_row, given), partial(_row, odd)


def _likely_places(odd: Series, others: Linearisation) -> list[float]:
    """Return the z of the two cavities whose curves are most like this one's, and of wide gaps."""
    objective, misfits = others.objective, []
    log_stretch = np.append(0, np.log(odd.a_v / odd.reference.radius))
    alike = [
        replace(history, log_stretch=log_stretch, time=None) for history in objective.histories
    ]
    predictions = objective.model.predict(others.parameters.values, alike)
    is_z, own = others.expectations[0].selects(Z), others.expectations[0].stacked(odd.values)
    own = (own - own[odd.rest].mean(axis=0)) / np.where(is_z, -odd.a_v[:, None], 1)
    for prediction, block, other in zip(predictions, others.blocks, others.cavities, strict=True):
        error = np.median(block.weighting.errors, axis=0) / np.where(is_z, np.median(other.a_v), 1)
        misfits.append(
            np.nansum(((prediction.values[1:] - prediction.values[0] - own) / error) ** 2)
        )
    places = np.array([other.reference.origin for other in others.cavities])
    ordered, gap = np.sort(places), _GAP * odd.reference.radius
    widest = np.argsort(np.diff(ordered))[-2:]
    gaps = widest[np.diff(ordered)[widest] > gap]
    beyond = ordered[[0, -1]] + [-gap / 2, gap / 2]
    return [*places[np.argsort(misfits)[:2]], *beyond, *(ordered[gaps] + ordered[gaps + 1]) / 2]


def _placement(fit: Linearisation) -> Placement:
    return stepped(fit, fit.linear.best).placements[fit.cavities[0].name]


def _position(fit: Linearisation) -> Cause:
    given, shift = fit.cavities[0].reference.origin, _placement(fit).shift
    digits = int(1 - np.floor(np.log10(abs(shift) + 1e-300)))
    found, given = round(given + shift, digits), round(given, digits)
    condition = f"if it lies near z = {found:g} µm, and not at {given:g} µm"
    return Cause("position", condition, "Check its stage_z or z.", _PENALTY)


def _pixel(fit: Linearisation) -> Cause:
    condition = f"if its lengths are {np.exp(fit.best.values['log_pixel']):.2f} times those given"
    return Cause("scale", condition, "Check its pixel size and units.", _PENALTY)


def _radii(fit: Linearisation) -> Cause:
    condition = f"if its radii are {np.exp(fit.best.values['log_radii']):.2f} times those given"
    return Cause("scale", condition, "Check the units of its radii and its z.", _PENALTY)


def _drift(fit: Linearisation) -> Cause:
    drift = fit.best.values["own_drift_um"] * np.ptp(fit.cavities[0].time) / fit.objective.duration
    condition = f"if it drifted by {float(f'{drift:.2g}'):+g} µm along z while it was filmed"
    return Cause("drift", condition, "Give it a drift_region, or film it again.", _PENALTY)


def _not_at_rest(fit: Linearisation) -> Cause | None:
    rest = _placement(fit).rest_log_stretch + np.log1p(fit.best.values["prestretch"])
    condition = f"if its reference was already at a stretch of {np.exp(rest):.2f}"
    remedy = "Name a resting frame as its reference, or restore the missing one."
    return Cause("not_at_rest", condition, remedy, _PENALTY) if rest > _LEAST_LOG_STRETCH else None


def _without_worst_row(point: Linearisation) -> Linearisation:
    series = point.cavities[0]
    rows = np.arange(len(series.a_v))
    trials = [point.changed(cavities=[series.only(rows != row)]) for row in rows[~series.rest]]
    return min(trials, key=lambda trial: trial.chi_square)


def _row(odd: Series, fit: Linearisation) -> Cause:
    frame = int(odd.frame[~np.isin(odd.row, fit.cavities[0].row)][0])
    data = sum(np.isfinite(values[0]) for values in odd.values.values())
    penalty, remedy = data + _PENALTY + 2 * np.log(len(odd.a_v)), "Correct or exclude that frame."
    return Cause("outlier", f"without its frame {frame}", remedy, penalty, frame)
