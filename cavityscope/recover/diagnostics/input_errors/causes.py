"""Find why one cavity disagrees with the others.

Each input error is fitted to that cavity alone, in the gel that the others give.
"""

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

# The most rounds of each fit. A round may move a cavity by one radius.
_ROUNDS = 8
# The penalty in χ² for an amount that is fitted: about twice the logarithm of its range over its
# error.
_PENALTY = 6.0
# A cause is abandoned if its χ² is over `_FAR_OFF` times the allowed one, and the last round left
# over `_STALLED_SHARE` of it.
_FAR_OFF, _STALLED_SHARE = 4.0, 0.5
# A second cause is named too if its χ² is within this of the best one's.
_AS_GOOD = 3.0
# A gap between cavities that is wider than this many radii gets a start of its own, because a fit
# from either end may not reach its middle.
_GAP = 2.5
# In a curve with more rows than this, screening has already been able to find the outliers.
_MOST_ROWS = 30
_LEAST_LOG_STRETCH = 0.01


class Cause(NamedTuple):
    """An input error that would make one cavity agree with the others."""

    #: The kind of finding.
    kind: str
    #: The correction, as words that follow "it agrees", and a sentence that says what to do.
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


def find_causes(others: Linearisation, suspect: Series) -> list[Cause]:
    """Return the input errors that would reconcile `suspect` with the others, the best first."""
    rows = np.vstack([block.rows for block in others.blocks])
    priors = (JointPrior.from_steps(rows, others.parameters), *others.objective.priors)
    alone = replace(others.objective, priors=priors, noise=others.noise)

    def start(series: Series, shift: float = 0.0) -> Linearisation:
        placements = {series.name: Placement(0.0, series.reference.origin, shift)}
        return replace(alone, cavities=[series], placements=placements).start()

    def added(point: Linearisation) -> float:
        return (point.chi_square - others.chi_square) / others.variance_inflation

    def is_stuck(point: Linearisation) -> bool:
        history.append(added(point))
        return history[-1] > max(_FAR_OFF * limit, _STALLED_SHARE * history[-2])

    limit = stats.chi2.isf(ALARM_LEVEL, np.isfinite([*suspect.values.values()]).sum() - 1)
    given, causes = None, []
    with suppress(Unsupported):
        given = start(suspect)
    for begin, describe in _hypotheses(suspect, given, start, others):
        with suppress(Unsupported):
            first = begin()
            # A fit from a new starting point gets at least one round before it can be abandoned.
            history = [
                added(given) if given and first.objective.model is given.objective.model else np.inf
            ]
            fit = minimise(first, stop=is_stuck, rounds=_ROUNDS)
            is_whole = len(fit.cavities[0].a_v) >= len(suspect.a_v) - 1
            if is_whole and added(fit) < limit and (cause := describe(fit)):
                causes.append(cause._replace(added_chi_square=added(fit)))
    best: dict[str, Cause] = {}
    for cause in sorted(causes, key=lambda cause: cause.cost):
        best.setdefault(cause.kind, cause)
    return [each for each in best.values() if each.cost < min(c.cost for c in causes) + _AS_GOOD]


def _hypotheses(
    suspect: Series,
    given: Linearisation | None,
    start: Callable[..., Linearisation],
    others: Linearisation,
) -> Iterator[tuple[Callable[[], Linearisation], Callable[[Linearisation], Cause | None]]]:
    """Yield two functions for each input error that the cavity may have.

    The first returns the start of its fit, and the second turns the finished fit into a `Cause`.
    `given` is the start without any correction, or None if the model cannot be solved there.
    """

    def with_data(correct: Callable[[Series], Series]) -> Linearisation:
        return corrected(given, correct) if given else start(correct(suspect))

    # Cavities that share a film share their position, their axis and their scale.
    if is_lone := not others.objective.layout:
        # Positions on opposite sides of the midplane move a cavity alike, and both may be far from
        # the given one, so several starts are tried.
        yield partial(with_data, corrections.unplaced), _position_cause
        for place in _likely_places(suspect, others):
            yield (
                partial(start, corrections.unplaced(suspect), place - suspect.reference.origin),
                _position_cause,
            )
        remedy = "Check its axis, or the sign of its z."
        turned = Cause("axis_sign", "with its axis reversed", remedy, suspect.was_imaged * _PENALTY)
        yield partial(with_data, corrections.mirrored), lambda _: turned
    if is_lone and not suspect.was_imaged:
        halved = Cause("scale", "if its radii are diameters", "Halve them.", 0.0)
        yield partial(start, corrections.halved(suspect)), lambda _: halved
    if others.objective.rest_sd is not None:
        yield partial(with_data, corrections.inflated), _not_at_rest_cause
    if suspect.has_pressures:
        remedy = "Check their unit, and that the log is this cavity's and starts with its frames."
        unlogged = Cause("pressure", "without its pressures", remedy, len(suspect.a_v) + _PENALTY)
        yield partial(with_data, lambda series: series.without(PRESSURE)), lambda _: unlogged
    if given and is_lone:
        yield partial(with_parameter, given, "log_pixel"), _pixel_cause
        yield partial(with_parameter, given, "own_drift_um"), _drift_cause
        if not suspect.was_imaged:
            yield partial(with_parameter, given, "log_radii"), _radii_cause
    if given and len(suspect.a_v) <= _MOST_ROWS:
        yield partial(_without_worst_row, given), partial(_outlier_cause, suspect)


def _likely_places(suspect: Series, others: Linearisation) -> list[float]:
    """Return the z in µm from which to start fitting a cavity's position.

    They are those of the two cavities whose curves are most like its own, one beyond each end of
    the others, and the middles of up to two wide gaps.
    """
    objective, misfits = others.objective, []
    log_stretch = np.append(0, np.log(suspect.a_v / suspect.reference.radius))
    alike = [
        replace(history, log_stretch=log_stretch, time=None) for history in objective.histories
    ]
    predictions = objective.model.predict(others.parameters.values, alike)
    is_z, measured = (
        others.expectations[0].selects(Z),
        others.expectations[0].stacked(suspect.values),
    )
    measured = (measured - measured[suspect.rest].mean(axis=0)) / np.where(
        is_z, -suspect.a_v[:, None], 1
    )
    for prediction, block, other in zip(predictions, others.blocks, others.cavities, strict=True):
        error = np.median(block.weighting.errors, axis=0) / np.where(is_z, np.median(other.a_v), 1)
        misfits.append(
            np.nansum(((prediction.values[1:] - prediction.values[0] - measured) / error) ** 2)
        )
    places = np.array([other.reference.origin for other in others.cavities])
    ordered, gap = np.sort(places), _GAP * suspect.reference.radius
    widest = np.argsort(np.diff(ordered))[-2:]
    gaps = widest[np.diff(ordered)[widest] > gap]
    beyond = ordered[[0, -1]] + [-gap / 2, gap / 2]
    return [*places[np.argsort(misfits)[:2]], *beyond, *(ordered[gaps] + ordered[gaps + 1]) / 2]


def _placement(fit: Linearisation) -> Placement:
    """Return the best placement of the only cavity in a fit."""
    return stepped(fit, fit.linear.best).placements[fit.cavities[0].name]


def _position_cause(fit: Linearisation) -> Cause:
    given, shift = fit.cavities[0].reference.origin, _placement(fit).shift
    digits = int(1 - np.floor(np.log10(abs(shift) + 1e-300)))
    found, given = round(given + shift, digits), round(given, digits)
    condition = f"if it lies near z = {found:g} µm, and not at {given:g} µm"
    return Cause("position", condition, "Check its stage_z or z.", _PENALTY)


def _pixel_cause(fit: Linearisation) -> Cause:
    condition = f"if its lengths are {np.exp(fit.best.values['log_pixel']):.2f} times those given"
    return Cause("scale", condition, "Check its pixel size and units.", _PENALTY)


def _radii_cause(fit: Linearisation) -> Cause:
    condition = f"if its radii are {np.exp(fit.best.values['log_radii']):.2f} times those given"
    return Cause("scale", condition, "Check the units of its radii and its z.", _PENALTY)


def _drift_cause(fit: Linearisation) -> Cause:
    drift = fit.best.values["own_drift_um"] * np.ptp(fit.cavities[0].time) / fit.objective.duration
    condition = f"if it drifted by {float(f'{drift:.2g}'):+g} µm along z while it was filmed"
    return Cause("drift", condition, "Give it a drift_region, or film it again.", _PENALTY)


def _not_at_rest_cause(fit: Linearisation) -> Cause | None:
    rest = _placement(fit).rest_log_stretch + np.log1p(fit.best.values["prestretch"])
    condition = f"if its reference was already at a stretch of {np.exp(rest):.2f}"
    remedy = "Name a resting frame as its reference, or restore the missing one."
    return Cause("not_at_rest", condition, remedy, _PENALTY) if rest > _LEAST_LOG_STRETCH else None


def _without_worst_row(point: Linearisation) -> Linearisation:
    """Return the point without the inflated row whose removal lowers χ² the most."""
    series = point.cavities[0]
    rows = np.arange(len(series.a_v))
    trials = [point.changed(cavities=[series.only(rows != row)]) for row in rows[~series.rest]]
    return min(trials, key=lambda trial: trial.chi_square)


def _outlier_cause(suspect: Series, fit: Linearisation) -> Cause:
    frame = int(suspect.frame[~np.isin(suspect.row, fit.cavities[0].row)][0])
    data = sum(np.isfinite(values[0]) for values in suspect.values.values())
    penalty, remedy = (
        data + _PENALTY + 2 * np.log(len(suspect.a_v)),
        "Correct or exclude that frame.",
    )
    return Cause("outlier", f"without its frame {frame}", remedy, penalty, frame)
