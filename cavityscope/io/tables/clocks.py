"""Read times of day, dates and epoch seconds, and locate a stack's first frame among them."""

import re
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.errors import InputError
from cavityscope.io.tables.cells import is_missing
from cavityscope.io.tables.units import instant_s

HOUR, DAY = 3600.0, 86400.0
#: Numbers in this range are taken as seconds since 1970 (the years 2001 to 2128), because no
#: experiment lasts so long.
EPOCH = (1e9, 5e9)
#: LabVIEW and Igor count from 1904, which is this many seconds before 1970.
_EPOCH_1904 = 2_082_844_800
#: Summer time begins within this long after midnight.
_NIGHT = 4 * HOUR
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
#: As C's `ctime` and Tera Term write it: "Wed Mar 04 14:23:21.250 2026".
_CTIME = r"[A-Za-z]{3} [A-Za-z]{3} +\d\d? \d\d?:\d\d:\d\d(?:\.\d+)?(?: [A-Z]{3,4})? \d{4}"
_DATE = (
    r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}"
    r"|(?:[A-Za-z]{3},? )?(?:\d\d?[- ][A-Za-z]{3,9}|[A-Za-z]{3,9} \d\d?,?)[- ]\d{2,4}"
)
_ZONE = r"Z|UTC|GMT|[-+]\d\d:?\d\d"
#: A time stamp at the start of a line. A comma and three digits are its milliseconds.
STAMP = (
    rf"{_CTIME}|(?:(?:{_DATE})(?:T|,? +))?\d\d?:\d\d:\d\d(?:\.\d+|[,:]\d{{3}}(?=[ \]\t;]))?"
    rf"(?: ?[AaPp][Mm]\b)?(?:{_ZONE})?"
)
_MOMENT = re.compile(
    rf"(?:({_DATE})(?:T|_|,?\s+))?(\d{{1,3}}):(\d\d)(?::(\d\d))?([.,]\d+|:\d{{3}})?"
    rf"\s*(?:([ap])\.?m\.?)?\s*({_ZONE}|[-+]\d\d)?",
    re.IGNORECASE | re.ASCII,
)
_FORMS = 'seconds, a time of day like "12:03:45.1", or a date and time like "2026-03-04T12:03:45"'


@dataclass(frozen=True)
class _Moment:
    """One parsed time stamp."""

    #: Seconds since midnight, or since the full hour if `period` is an hour.
    seconds: float
    #: The seconds after which the stamp repeats: a day, or an hour if it gives no hours.
    period: float
    #: The date as written, or "".
    date: str
    #: Days since 1970, or None unless the year comes first, since other orders are ambiguous.
    day: int | None
    #: Seconds ahead of UTC.
    zone: float | None
    has_seconds: bool


@dataclass(frozen=True)
class Clock:
    """The time of each row of a log in seconds, with NaN where a row has none.

    With `dated` they count from 1970, in the time zone of the first row. `zone` is that zone's
    seconds ahead of UTC, if it is known, and `period` is the time after which a stamp without a
    date repeats.
    """

    seconds: Floats
    dated: bool
    zone: float | None = None
    period: float = DAY

    def shown(self, seconds: float) -> str:
        """Return a reading of this clock as text for a message, to the nearest second."""
        moment = datetime(1970, 1, 1) + timedelta(seconds=round(seconds))
        if self.dated:
            return moment.isoformat() + "Z" * (self.zone == 0)
        return moment.strftime("%H:%M:%S" if self.period == DAY else "%M:%S.0")


def unix_seconds(seconds: Any) -> Any:
    """Return epoch times as seconds since 1970. Those that would lie after 2067 count from 1904."""
    return seconds - _EPOCH_1904 * (seconds > EPOCH[0] + _EPOCH_1904)


def _ctime_as_iso(text: str) -> str:
    """Return a stamp in the form of C's `ctime` with the year first, and other text unchanged."""
    if not re.fullmatch(_CTIME, text) or text[4:7].lower() not in _MONTHS:
        return text
    _, month, day, time, *zone, year = text.split()
    utc = "Z" * (zone in (["UTC"], ["GMT"]))
    return f"{year}-{_MONTHS.index(month.lower()) + 1}-{day} {time}{utc}"


def _moment(text: str) -> _Moment | None:
    """Return the time of day in `text`, with any date and zone, or None if it is not one."""
    if not (match := _MOMENT.fullmatch(_ctime_as_iso(text.strip()))):
        return None
    written, first, second, third, fraction, am_pm, zone = match.groups()
    # A spreadsheet saves a time with a fraction as minutes and seconds.
    lacks_hours = third is None and fraction is not None
    hours, minutes, seconds = map(
        int, (0, first, second) if lacks_hours else (first, second, third or 0)
    )
    if max(minutes, seconds - 1) > 59 or (am_pm and not 1 <= hours <= 12):
        return None
    hours = hours % 12 + 12 * (am_pm.lower() == "p") if am_pm else hours
    day = None
    if written and (parts := re.fullmatch(r"(\d{4})\D(\d+)\D(\d+)", written)):
        try:
            day = (date(*map(int, parts.groups())) - date(1970, 1, 1)).days
        except ValueError:
            return None
    offset = None if zone is None else 0.0
    if zone and zone[0] in "+-":
        digits = zone[1:].replace(":", "")
        offset = float(f"{zone[0]}1") * (HOUR * int(digits[:2]) + 60 * int(digits[2:] or 0))
    total = HOUR * hours + 60 * minutes + seconds + float("0." + (fraction or ".0")[1:])
    return _Moment(
        total, HOUR if lacks_hours else DAY, written or "", day, offset, lacks_hours or bool(third)
    )


def is_moment(text: str) -> bool:
    """Return whether the text is a time of day, with or without a date."""
    return _moment(text) is not None


def read_clock(texts: list[str], lines: list[int], label: str) -> Clock:
    """Return the clock that a column of times of day gives, with or without dates.

    Times without dates may pass midnight. `lines` and `label` locate a cell in messages. Raise
    `InputError` if there are no times, or if one is unreadable, ambiguous or written unlike the
    first.
    """
    known = [index for index, text in enumerate(texts) if not is_missing(text)]
    moments: list[_Moment] = []
    for index in known:
        moment = _moment(texts[index]) or _moment(f"{texts[index]} 0:00:00")
        if moment and not moment.has_seconds:
            raise InputError(
                f"{label}, line {lines[index]}: the time '{texts[index]}' may be hours and "
                "minutes, or minutes and seconds. Save the times like 12:03:45."
            )
        if moment is None or (moments and _form(moment) != _form(moments[0])):
            raise InputError(
                f"{label}, line {lines[index]}: '{texts[index][:40]}' is not a time, or is "
                "written unlike the first. Correct the cell, or leave it empty."
            )
        moments.append(moment)
    if not moments:
        raise InputError(f"{label} has no times. Check that it was saved whole.")
    first = moments[0]
    times = np.array([m.seconds - (m.zone or 0) + (first.zone or 0) for m in moments])
    if first.day is not None:
        times += DAY * np.array([moment.day for moment in moments])
    elif len(dates := list(dict.fromkeys(moment.date for moment in moments))) > 1:
        later = np.array([dates.index(moment.date) for moment in moments])
        # Whichever part is the day, a log that runs forward passes one midnight at each new date.
        times += DAY * later * (-1 if np.median(np.diff(times)) < 0 else 1)
    else:
        times = np.unwrap(times, period=first.period)
    seconds = np.full(len(texts), np.nan)
    seconds[known] = _spread_within_seconds(times)
    return Clock(seconds, first.day is not None, first.zone, first.period)


def _form(moment: _Moment) -> tuple[object, ...]:
    """Return a key that is equal for stamps that have the same parts."""
    return moment.period, not moment.date, moment.day is None, moment.zone is None


def _spread_within_seconds(times: Floats) -> Floats:
    """Return the times with rows that share a whole second spread evenly over that second.

    They are unchanged unless all are whole seconds, in order, and typically shared by several rows.
    """
    steps = np.diff(times)
    ticks, firsts, counts = np.unique(times, return_index=True, return_counts=True)
    if len(ticks) < 3 or np.any(times % 1) or np.any(steps < 0) or np.median(counts) < 2:
        return times
    slots, before = counts.astype(float), np.zeros(len(ticks))
    slots[[0, -1]] = np.maximum(counts[[0, -1]], np.median(counts[1:-1]))
    before[0] = slots[0] - counts[0]  # the log begins part of the way through a second
    place = np.arange(len(times)) - np.repeat(firsts - before, counts)
    return times + (place + 0.5) / np.repeat(slots, counts)


def summer_time_start(clock: Clock) -> float | None:
    """Return the clock's seconds just after it skipped an hour for summer time, or None.

    Only a clock without a time zone counts, and only a single such skip during the night.
    """
    times = np.unique(clock.seconds[np.isfinite(clock.seconds)])
    if clock.zone is not None or len(times) < 3 or (not clock.dated and times[0] < 1):
        return None
    usual = np.median(np.diff(times))
    landing = times[1:] // HOUR * HOUR
    skipped = (abs(np.diff(times) - HOUR - usual) <= usual) & (times[:-1] < landing - HOUR)
    found = landing[skipped & (landing % DAY <= _NIGHT)]
    return float(found[0]) if len(found) == 1 and usual < HOUR / 2 else None


def seconds_between(earlier: str, later: str) -> float:
    """Return the seconds from one time stamp to another, or 0 if either cannot be read.

    A date counts only if its year comes first.
    """
    first, second = _moment(earlier), _moment(later)
    if not first or not second:
        return 0.0
    return second.seconds - first.seconds + DAY * ((second.day or 0) - (first.day or 0))


def start_text(value: object, key: str) -> str:
    """Return the key `log_start` as text, or raise `InputError` if it is not a time.

    The value may be a date or time object, which TOML and Python both have.
    """
    text = value.isoformat() if hasattr(value, "isoformat") else str(value).strip()
    if not is_moment(text):
        try:
            instant_s(text, key)
        except InputError:
            raise InputError(f"{key} is '{text[:40]}'. Give {_FORMS}.") from None
    return text


def start_on(clock: Clock, start: str, label: str) -> tuple[float, list[str]]:
    """Return the clock's seconds at `start`, and a warning if a time zone had to be assumed.

    `start` is the text of `log_start`. If it or the clock has no date, the occurrence nearest to
    the middle of the log is taken. Raise `InputError` if the log passes it more than once, or if
    the log has hours and `start` has none.
    """
    if not (moment := _moment(start)):
        seconds = instant_s(start, "log_start")
        if seconds < EPOCH[0]:
            return seconds, []
        day, seconds = divmod(unix_seconds(seconds), DAY)
        moment = _Moment(seconds, DAY, "", int(day), 0.0, True)
    if moment.period < clock.period:
        raise InputError(f"{label} has hours in its times, but log_start has none. Give them.")
    both = moment.zone is not None and clock.zone is not None
    seconds = moment.seconds + ((clock.zone or 0) - (moment.zone or 0)) * both
    warnings = []
    if not both and 0 in (moment.zone, clock.zone):
        warnings.append(
            f"Only one of {label} and log_start is marked as UTC. Both are taken to be in UTC."
        )
    if clock.dated and moment.day is not None:
        return seconds + DAY * moment.day, warnings
    low, high = np.nanmin(clock.seconds), np.nanmax(clock.seconds)
    turns = np.round(((low + high) / 2 - seconds) / clock.period)
    nearby = seconds + clock.period * (turns + np.arange(-1, 2))
    if np.sum((low <= nearby) & (nearby <= high)) > 1:
        raise InputError(
            f"{label} passes {start} more than once. Give log_start and the log's times with "
            "dates like 2026-03-04, or keep only this recording's rows."
        )
    return float(nearby[1]), warnings
