"""The mistakes that a cavity's own rows show, found before anything is fitted."""

from dataclasses import replace

import numpy as np

from cavityscope._arrays import Mask
from cavityscope.recover.data.observables import OBSERVABLES, PRESSURE, Z
from cavityscope.recover.data.series import Series
from cavityscope.recover.data.timing import with_checked_clock
from cavityscope.recover.diagnostics.outliers.rows import Outlier, find_outliers, outlying_radii
from cavityscope.recover.diagnostics.stuck_gauge import without_stuck_readings
from cavityscope.recover.diagnostics.tears import before_tears
from cavityscope.recover.notes import Notes
from cavityscope.recover.settings import Settings

# Up to this many outliers of one cavity get a finding each. More share one finding.
_MOST_NAMED = 8
# A change of the radius by this share is clearly more than noise.
_CLEAR = 0.05
# Two runs are different cavities if they lie this many radii apart at the same size, which is more
# than any drift.
_APART = 0.5
# The fewest rows of a run, and its least growth as a share of the other run's.
_FEWEST, _LIKE_GROWTH = 3, 0.4
# Two values agree if they are within this many standard deviations.
_SAME = 4.0


def screen(cavities: list[Series], settings: Settings, notes: Notes) -> list[Series]:
    """Return the cavities with their mistakes corrected or set aside, and record each as a finding.

    The frames after a tear are set aside too. Times that run backward may raise `BackwardTime`.
    """
    cavities = [part for series in cavities for part in _split_by_cavity(series, notes)]
    if settings.may_relax:
        cavities = [with_checked_clock(series, notes) for series in cavities]
    cavities = [_without_outlying_radii(series, notes) for series in cavities]
    cavities = [_in_forward_order(series, notes) for series in cavities]
    cavities = without_stuck_readings(cavities, notes)
    if not settings.keep_cracked:
        cavities = before_tears(cavities, settings, notes)
    noise = dict.fromkeys((series.name for series in cavities), 0.0)
    for column in OBSERVABLES:
        screenings, screened = (
            find_outliers(cavities, column, [noise[s.name] for s in cavities]),
            [],
        )
        for series, screening in zip(cavities, screenings, strict=True):
            if column == Z and screening.is_rough:
                notes.find(
                    "outlier",
                    f"Cavity '{series.name}' is left out: its z strays from a smooth curve by "
                    f"{screening.noise:.2g} µm, far more than the others' does. Look for a knock, "
                    "a move of the stage or rows of another cavity, and exclude those frames.",
                    series.name,
                )
                continue
            # A radius is read from the same wall as the centroid, and about as well.
            noise[series.name] = screening.noise if column == Z else noise[series.name]
            reasons = {
                outlier.row: _reason(series, outlier, column) for outlier in screening.outliers
            }
            screened.append(set_aside(series, reasons, notes))
        cavities = screened
    return cavities


def set_aside(series: Series, reasons: dict[int, str], notes: Notes) -> Series:
    """Return the series without the rows that `reasons` names by index, and record the findings.

    If no frame of the reference state is left, the resting radius will be fitted.
    """
    if not reasons:
        return series
    kept, name = series.only(~np.isin(np.arange(len(series.a_v)), list(reasons))), series.name
    lost = "" if kept.rest.any() else " It was the reference, so the resting radius is fitted."
    if len(reasons) > _MOST_NAMED:
        frames = ", ".join(str(series.frame[row]) for row in sorted(reasons))
        text = (
            f"Frames {frames} of '{name}' are set aside: they lie far from the smooth curve "
            "through its other frames."
        )
        notes.find("outlier", f"{text} Check or exclude them.{lost}", name)
    else:
        for row, reason in sorted(reasons.items()):
            frame = int(series.frame[row])
            text = f"Frame {frame} of '{name}' is set aside: {reason}. Correct or exclude it."
            notes.find("outlier", text + lost * bool(series.rest[row]), name, frame)
    return replace(kept.from_smallest(), is_inflated=True) if lost else kept


def _reason(series: Series, outlier: Outlier, column: str) -> str:
    """Return the words that say why that row of `column` is an outlier."""
    observable, value = OBSERVABLES[column], series.values[column][outlier.row]
    digits = int(np.clip(-np.floor(np.log10(outlier.sd)), 0, 6))
    text = (
        f"its {observable.label} is {value:.{digits}f}{observable.unit}, where the other frames "
        f"imply {outlier.expected:.{digits}f}"
    )
    reach = _SAME * outlier.sd
    if abs(value + outlier.expected) < reach < abs(value):
        return f"{text}, so its sign may be wrong"
    return text


def _without_outlying_radii(series: Series, notes: Notes) -> Series:
    if np.isnan(series.values[Z]).all():
        return series  # an injected volume starts from nothing
    reason = "its radius of {:.4g} µm is far from the trend of the other frames"
    rows = outlying_radii(series)
    return set_aside(series, {row: reason.format(series.a_v[row]) for row in rows}, notes)


def _in_forward_order(series: Series, notes: Notes) -> Series:
    """Return the series reversed in time if it only shrinks from its reference."""
    radius, smallest = series.reference.radius, series.from_smallest()
    if series.a_v.max() > radius * (1 + _CLEAR / 2) or series.a_v.min() > radius * (1 - _CLEAR):
        return series
    frame, name = int(smallest.frame[smallest.rest][0]), series.name
    text = (
        f"Cavity '{name}' shrinks from its reference, from {radius:.4g} to {series.a_v.min():.4g} "
        f"µm, so its frames seem to run in reverse. Frame {frame}, the smallest, is taken as its "
        f"resting state. If that is right, give reference = {frame} for its stack, or mark that "
        "row in a column `reference`. If not, do not quote this run."
    )
    known = np.isfinite(pressure := series.values[PRESSURE])
    if known.sum() > 1 and np.cov(series.a_v[known], pressure[known])[0, 1] < 0:
        text += (
            " Its pressures fall as its radius rises, so they are left out. Reverse the frames to "
            "use them."
        )
        smallest = smallest.without(PRESSURE)
    notes.find("order", text, name)
    return replace(smallest, time=-series.time, log=None)


def _split_by_cavity(series: Series, notes: Notes) -> list[Series]:
    """Return one series for each of the cavities that share this one's name."""
    parts, waiting = [], [series]
    while waiting:
        part = waiting.pop(0)
        if (second := _second_cavity(part)) is None:
            parts.append(part)
        else:
            waiting[:0] = [part.only(~second), part.only(second)]
    if len(parts) == 1:
        return parts
    names = [series.name, *(f"{series.name} ({n})" for n in range(2, len(parts) + 1))]
    places = " and ".join(f"{part.values[Z][0]:.4g}" for part in parts)
    notes.find(
        "duplicate_name",
        f"The rows named '{series.name}' hold {len(parts)} cavities, which start at z = {places} "
        "µm. They are fitted as different cavities. Give each its own name.",
        series.name,
    )
    first = [part.rest if part.rest.any() else np.arange(len(part.a_v)) == 0 for part in parts]
    return [replace(p, name=n, rest=r) for p, n, r in zip(parts, names, first, strict=True)]


def _second_cavity(series: Series) -> Mask | None:
    """Return the rows of a second inflation that lies elsewhere at the same radius, if any."""
    a_v, z = series.a_v, series.values[Z]
    if len(z) < 2 * _FEWEST or np.isnan(z).any():
        return None
    rows, ordered = np.arange(len(z)), np.sort(z)
    inner = slice(_FEWEST - 1, len(z) - _FEWEST)
    fall = _FEWEST + int(np.argmin(np.diff(a_v)[inner]))
    above = z >= ordered[_FEWEST + int(np.argmax(np.diff(ordered)[inner]))]
    for second in (above != above[0], rows >= fall):
        if min(second.sum(), (~second).sum()) < _FEWEST:
            continue
        one, other = series.only(~second), series.only(second)
        growths = [np.log(run.a_v.max() / run.a_v.min()) for run in (one, other)]
        # A few stray frames, or the frames after a knock, do not count as an inflation.
        is_whole = min(growths) > max(_CLEAR, _LIKE_GROWTH * max(growths))
        restarts = one.a_v[-1] > other.a_v[0] * (1 + _CLEAR) or (np.diff(second).sum() > 1)
        steps = [np.diff(run.values[Z][np.argsort(run.a_v)]) for run in (one, other)]
        least = max(_APART * a_v.min(), abs(np.concatenate(steps)).max())
        if is_whole and restarts and _distance(one, other) > least:
            return second
    return None


def _distance(one: Series, other: Series) -> float:
    """Return the least distance along z between two runs, in µm, at the radii that they share."""
    sizes = np.linspace(max(one.a_v.min(), other.a_v.min()), min(one.a_v.max(), other.a_v.max()), 5)
    first, second = (
        np.interp(sizes, np.sort(run.a_v), run.values[Z][np.argsort(run.a_v)])
        for run in (one, other)
    )
    return float(abs(first - second).min())
