"""The mistakes that a cavity's own rows show, found before anything is fitted."""

from dataclasses import replace

import numpy as np

from cavityscope._arrays import Mask
from cavityscope.recover.findings.wild_rows import Wild, judge_rows, wild_radii
from cavityscope.recover.notes import Notes
from cavityscope.recover.series import KINDS, PRESSURE, Series, Z

_LABELS = (("z", " µm"), ("a₂/a_V", ""), ("a₃/a_V", ""), ("pressure", " kPa"))
_MOST_NAMED = 8  # rows of one cavity get a finding each; more share one
_CLEAR = 0.05  # a change of the radius by this share is no noise
_APART = 0.5  # radii between two runs at one size: more than any drift
_FEWEST, _LIKE_GROWTH = 3, 0.4  # rows of a run, and its growth as a share of the other's
_SAME = 4.0  # standard deviations


def screen(cavities: list[Series], notes: Notes) -> list[Series]:
    """The cavities with these mistakes undone or set aside, each one as a finding."""
    cavities = [part for series in cavities for part in _one_by_one(series, notes)]
    cavities = [_without_wild_radii(series, notes) for series in cavities]
    cavities = [_forward(series, notes) for series in cavities]
    noise = dict.fromkeys((series.name for series in cavities), 0.0)
    for kind in range(len(KINDS)):
        verdicts, sound = judge_rows(cavities, kind, [noise[s.name] for s in cavities]), []
        for series, verdict in zip(cavities, verdicts, strict=True):
            if kind == Z and verdict.is_rough:
                notes.find(
                    "outlier",
                    f"Cavity '{series.name}' is left out: its z strays from a smooth curve by "
                    f"{verdict.noise:.2g} µm, far more than the others' does. Look for a knock, a "
                    "move of the stage or rows of another cavity, and exclude those frames.",
                    series.name,
                )
                continue
            # A radius is read from the same wall as the centroid, and about as well.
            noise[series.name] = verdict.noise if kind == Z else noise[series.name]
            reasons = {wild.row: _reason(series, wild, kind) for wild in verdict.wild}
            sound.append(set_aside(series, reasons, notes))
        cavities = sound
    return cavities


def set_aside(series: Series, reasons: dict[int, str], notes: Notes) -> Series:
    """The series without those rows. If they were its reference, its resting radius is unknown."""
    if not reasons:
        return series
    kept, name = series.only(~np.isin(np.arange(len(series.a_v)), list(reasons))), series.name
    lost = "" if kept.rest.any() else " It was the reference, so the resting radius is fitted."
    if len(reasons) > _MOST_NAMED:
        frames = ", ".join(str(series.frame[row]) for row in sorted(reasons))
        text = f"Frames {frames} of '{name}' are set aside: they leave the curve of its others."
        notes.find("outlier", f"{text} Check or exclude them.{lost}", name)
    else:
        for row, reason in sorted(reasons.items()):
            frame = int(series.frame[row])
            text = f"Frame {frame} of '{name}' is set aside: {reason}. Correct or exclude it."
            notes.find("outlier", text + lost * bool(series.rest[row]), name, frame)
    return replace(kept.from_smallest(), is_inflated=True) if lost else kept


def _reason(series: Series, wild: Wild, kind: int) -> str:
    (label, unit), value = _LABELS[kind], series.values[wild.row, kind]
    digits = int(np.clip(-np.floor(np.log10(wild.spread)), 0, 6))
    text = (
        f"its {label} is {value:.{digits}f}{unit}, where the other frames imply "
        f"{wild.expected:.{digits}f}"
    )
    reach = _SAME * wild.spread
    if abs(value + wild.expected) < reach < abs(value):
        return f"{text}, so its sign may be wrong"
    return text


def _without_wild_radii(series: Series, notes: Notes) -> Series:
    if np.isnan(series.values[:, Z]).all():
        return series  # an injected volume starts from nothing
    reason = "its radius of {:.4g} µm is far off the course of the other frames"
    rows = wild_radii(series)
    return set_aside(series, {row: reason.format(series.a_v[row]) for row in rows}, notes)


def _forward(series: Series, notes: Notes) -> Series:
    """With its smallest frame as the reference, if it only shrinks from its reference."""
    radius, smallest = series.reference.radius, series.from_smallest()
    if series.a_v.max() > radius * (1 + _CLEAR / 2) or series.a_v.min() > radius * (1 - _CLEAR):
        return series
    frame, name = int(smallest.frame[smallest.rest][0]), series.name
    text = (
        f"Cavity '{name}' shrinks from its reference, from {radius:.4g} to "
        f"{series.a_v.min():.4g} µm, so its frames seem to run in reverse. Frame {frame}, the "
        f"smallest, is taken as its resting state. If it is, give reference = {frame} for its "
        "stack, or mark that row in a column `reference`. If not, do not quote this run."
    )
    known = np.isfinite(pressure := series.values[:, PRESSURE])
    if known.sum() > 1 and np.cov(series.a_v[known], pressure[known])[0, 1] < 0:
        text += " Its pressures run the other way and are left out: reverse the frames to use them."
        smallest = smallest.without(PRESSURE)
    notes.find("order", text, name)
    return replace(smallest, time=-series.time)


def _one_by_one(series: Series, notes: Notes) -> list[Series]:
    """The cavities that share this one's name."""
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
    places = " and ".join(f"{part.values[0, Z]:.4g}" for part in parts)
    notes.find(
        "duplicate_name",
        f"The rows named '{series.name}' hold {len(parts)} cavities, which start at z = {places} "
        "µm. They are fitted apart. Give each its own name.",
        series.name,
    )
    first = [part.rest if part.rest.any() else np.arange(len(part.a_v)) == 0 for part in parts]
    return [replace(p, name=n, rest=r) for p, n, r in zip(parts, names, first, strict=True)]


def _second_cavity(series: Series) -> Mask | None:
    """The rows of a second run or a second place that are elsewhere at the same radius."""
    a_v, z = series.a_v, series.values[:, Z]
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
        # Stray frames, or those after a knock, are no inflation of their own.
        is_whole = min(growths) > max(_CLEAR, _LIKE_GROWTH * max(growths))
        restarts = one.a_v[-1] > other.a_v[0] * (1 + _CLEAR) or (np.diff(second).sum() > 1)
        steps = [np.diff(run.values[np.argsort(run.a_v), Z]) for run in (one, other)]
        least = max(_APART * a_v.min(), abs(np.concatenate(steps)).max())
        if is_whole and restarts and _distance(one, other) > least:
            return second
    return None


def _distance(one: Series, other: Series) -> float:
    """How near two runs come along z, at the sizes that they share."""
    sizes = np.linspace(max(one.a_v.min(), other.a_v.min()), min(one.a_v.max(), other.a_v.max()), 5)
    first, second = (
        np.interp(sizes, np.sort(run.a_v), run.values[np.argsort(run.a_v), Z])
        for run in (one, other)
    )
    return float(abs(first - second).min())
