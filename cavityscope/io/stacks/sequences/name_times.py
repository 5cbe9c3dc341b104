"""Dates and times of day in the names of a family of files."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from itertools import pairwise

import numpy as np

HOUR_S, DAY_S = 3600, 86400
_DATE = r"(?P<year>(?:19|20)\d\d)(?P<dash>[-_.]?)(?P<month>\d\d)(?P=dash)(?P<day>\d\d)"
_APART = r"(?P<h>\d\d?)(?P<mark>[-_.:h])(?P<m>\d\d)[-_.:m](?P<s>\d\d)"
_JOINED = r"(?P<h>\d\d)(?P<m>\d\d)(?P<s>\d\d)"
_MINUTES = r"(?P<h>\d\d)(?P<mark>[-_.:h]?)(?P<m>\d\d)"
_NO_HOURS = r"(?P<m>\d\d)(?P<mark>[-_.:m]?)(?P<s>\d\d)"
_PART = r"(?P<part>\.\d{1,6}|[-_,s]?(?:\d{3}){1,2})?(?P<half>\s?[ap]m(?![a-z]))?"
_THEN = r"(?:[-_ t]{0,3}| at )"
#: The ways to write a date or time, the fullest first. Seconds since 1970 are recognised from 2008
#: to 2033.
FORMS = [
    re.compile(rf"(?<!\d){form}(?!\d)")
    for form in [
        *(_DATE + _THEN + time for time in (_APART + _PART, _JOINED + _PART, _MINUTES)),
        _DATE,
        r"(?P<epoch>1[2-9]\d{8})" + _PART,
        *(_APART + _PART, _JOINED + _PART, _MINUTES, _NO_HOURS),
    ]
]
#: Digits that could be a counter are read as a clock if that makes their steps this many times as
#: even.
EVENER = 2
#: A step that is this near a multiple of the usual one, as a share of it, is that multiple.
NEAR_MULTIPLE = 0.2
#: Clocks are changed for summer time in these months, within this long after midnight.
SUMMER_TIME_MONTHS, NIGHT_S = (3, 4, 9, 10, 11), 4 * HOUR_S


@dataclass(frozen=True)
class Clock:
    """The times in a family's names: each file's in seconds, and the span of text that gives it."""

    seconds: list[float]
    spans: list[tuple[int, int]]
    #: The smallest step that the names can show, in seconds.
    resolution: float
    #: Whether the names give the date.
    dated: bool
    #: False for four digits alone, which may be hours and minutes, or minutes and seconds.
    unit_known: bool
    #: What the user should check, if the clock may have jumped.
    warning: str = ""

    def places(self) -> list[int] | None:
        """Return each distinct time's position from 0 in an evenly spaced series with gaps.

        The times are taken in increasing order. The result is None if they fit no such series.
        """
        steps = np.diff(np.unique(self.seconds))
        usual = float(np.sort(steps)[(len(steps) - 1) // 2])
        counts = np.round(steps / usual)
        usual = steps.sum() / counts.sum()
        # Rounding alone can make one step twice another, if the usual one is the smallest shown.
        too_coarse = usual < 1.5 * self.resolution
        slack = max(NEAR_MULTIPLE * usual, self.resolution if usual > 3 * self.resolution else 0)
        if too_coarse or not counts.all() or (np.abs(steps - counts * usual) > slack).any():
            return None
        return [0, *np.cumsum(counts).astype(int).tolist()]


def find(names: Sequence[str]) -> Clock | None:
    """Return the clock that varies among these lower-case names, if there is one."""
    for form in FORMS:
        for matches in list(zip(*(form.finditer(name) for name in names), strict=False)):
            try:
                clock = _read(matches)
            except ValueError:  # no such date or time
                continue
            if len(set(clock.seconds)) > 1 and _is_clock(matches, clock):
                return clock
            if len(set(clock.seconds)) == 1 and "year" in form.groupindex:
                # This is the start of the recording. It is masked, so that no shorter form
                # matches a part of it.
                names = [
                    name[:a] + "#" * (b - a) + name[b:]
                    for name, (a, b) in zip(names, clock.spans, strict=True)
                ]
    return None


def _read(matches: Sequence[re.Match[str]]) -> Clock:
    """Return the clock that `matches` give, one for each file.

    Raises `ValueError` if one of them is not a valid date or time.
    """
    fields = [match.groupdict(default="") for match in matches]
    parts = [each.get("part", "").lstrip("-_.,s") for each in fields]
    whole = [_whole_seconds(each) for each in fields]
    counted = not all(parts) or _is_count(fields[0]["part"], parts, whole)
    seconds = [s + (0 if counted else float(f"0.{p}")) for s, p in zip(whole, parts, strict=True)]
    spans = [
        (m.start(), m.start("part") if counted and part else m.end())
        for m, part in zip(matches, parts, strict=True)
    ]
    has = fields[0].keys()
    dated = "year" in has or "epoch" in has
    if not dated:
        seconds = _unwrapped(seconds, DAY_S if "h" in has else HOUR_S)
    resolution = 1.0 if has & {"s", "epoch"} else 60.0 if "m" in has else DAY_S
    resolution = resolution if counted else 10.0 ** -max(map(len, parts))
    unit_known = dated or has >= {"h", "s"} or fields[0]["mark"] in ("h", "m")
    warning = ""
    if "h" in has and unit_known:
        seconds, warning = _on_twelve_hour_dial(seconds, fields, dated)
        warning = warning or _summer_time_warning(seconds, fields, resolution)
    return Clock(seconds, spans, resolution, dated, unit_known, warning)


def _unwrapped(seconds: list[float], period: int) -> list[float]:
    """Return the readings of a clock that wraps around every `period` seconds, made continuous.

    If the readings leave a gap of over half the period, the recording is taken to begin after it.
    """
    rising = np.unique(seconds)
    waits = np.diff(rising, prepend=rising[-1] - period)
    start = rising[waits.argmax()] if waits.max() > period / 2 else rising[0]
    return [value + period * int(value < start) for value in seconds]


def _on_twelve_hour_dial(
    seconds: list[float], fields: list[dict[str, str]], dated: bool
) -> tuple[list[float], str]:
    """Return the readings, corrected if they come from a 12-hour clock without AM and PM.

    The second value is a note for the user, which is empty unless the hours are ambiguous.
    """
    hours = {int(each["h"]) for each in fields}
    if fields[0].get("half") or not {1, 12} <= hours <= set(range(1, 13)):
        return seconds, ""
    dial = _unwrapped([value % (DAY_S // 2) for value in seconds], DAY_S // 2)
    days = np.take(seconds, np.argsort(dial)) // DAY_S
    in_order = not dated or ((np.diff(days) >= 0).all() and np.ptp(days) <= 1)
    if in_order and np.ptp(dial) < DAY_S / 4:
        return dial, (
            "The clock in the files' names was read as a 12-hour clock, on which 01:00 follows "
            "12:59. If it counts 24 hours, the order is wrong: "
            "rename the files with consecutive numbers."
        )
    return seconds, (
        "The clock in the files' names was read as a 24-hour clock, but shows no hour above 12. "
        "If it is a 12-hour clock, the order and the times are wrong: "
        "rename the files with consecutive numbers."
    )


def _summer_time_warning(
    seconds: list[float], fields: list[dict[str, str]], resolution: float
) -> str:
    """Return a note if the readings step unevenly at an hour and season when clocks are changed."""
    rising = np.unique(seconds)
    steps = np.diff(rising)
    at_night = (rising[:-1] % DAY_S < NIGHT_S) | (rising[1:] % DAY_S < NIGHT_S)
    in_season = any(int(each.get("month", 3)) in SUMMER_TIME_MONTHS for each in fields)
    if not (in_season and at_night.any()):
        return ""
    usual = np.median(steps)
    if np.abs(steps[at_night] - usual).max() <= NEAR_MULTIPLE * usual + resolution:
        return ""
    return (
        "The clock in the files' names steps unevenly at night. If summer time began or ended "
        "then, the times are wrong by an hour, and perhaps the order: "
        "rename the files with consecutive numbers."
    )


def _is_count(example: str, parts: list[str], whole: list[int]) -> bool:
    """Return whether the digits after the seconds are a file counter, not a fraction of a second.

    `parts` has those digits for each file, and `example` has the first file's with their separator.
    `whole` has each file's whole seconds.
    """
    numbers = set(map(int, parts))
    none_left_out = max(numbers) - min(numbers) < len(numbers)
    return not example.startswith(".") and (none_left_out or len(set(whole)) == 1)


def _whole_seconds(fields: dict[str, str]) -> int:
    """Return a matched date and time in whole seconds, or raise `ValueError` if it is not valid."""
    hours, minutes, seconds = (int(fields.get(key, 0)) for key in "hms")
    if not (hours < 24 and minutes < 60 and seconds < 60):
        raise ValueError
    if half := fields.get("half"):
        hours = hours % 12 + 12 * ("p" in half)
    if "year" in fields:
        hours += 24 * date(*(int(fields[key]) for key in ("year", "month", "day"))).toordinal()
    return HOUR_S * hours + 60 * minutes + seconds + int(fields.get("epoch", 0))


def _is_clock(matches: Sequence[re.Match[str]], clock: Clock) -> bool:
    """Return whether the digits are marked as a time, or fit a time better than a counter."""
    fields = [match.groupdict(default="") for match in matches]
    first = fields[0]
    if "m" not in first or first.get("mark") in ("h", ":") or first.get("half"):
        return True
    if clock.dated and "s" in first and (first.get("mark") or any(int(f["h"]) for f in fields)):
        return True  # a date may be followed by a count too, but that is padded with zeros
    digits = [
        int(re.sub(r"\D", "", match.string[slice(*span)]))
        for match, span in zip(matches, clock.spans, strict=True)
    ]
    return EVENER * _unevenness(clock.seconds) < _unevenness(digits) - 1e-3


def _unevenness(values: Sequence[float]) -> float:
    """Return the mean absolute deviation from their median of the log steps between `values`."""
    rising = sorted(set(values))
    steps = np.log([float(later - earlier) for earlier, later in pairwise(rising)])
    return float(np.abs(steps - np.median(steps)).mean())
