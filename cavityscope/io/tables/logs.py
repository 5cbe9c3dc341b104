"""Join a log of pressure, injected volume or the stage's position to a stack's frames."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cavityscope._arrays import Floats
from cavityscope.errors import InputError, suggest
from cavityscope.io.tables.cells import Cells, is_value
from cavityscope.io.tables.clocks import (
    EPOCH,
    HOUR,
    Clock,
    is_moment,
    read_clock,
    start_on,
    summer_time_start,
    unix_seconds,
)
from cavityscope.io.tables.column_roles import CLOCK, EPOCH_S, Request, Role, role_as
from cavityscope.io.tables.columns import Sheet, checked_values, clock_of, only_sheet, sheets_of
from cavityscope.io.tables.gaps import gaps_over
from cavityscope.io.tables.headings import QUANTITIES, Meaning, split_heading, squashed
from cavityscope.io.tables.named_columns import NoSuchColumn, listed, read_named
from cavityscope.io.tables.units import instant_s

_QUANTITIES = ("pressure_kpa", "stage_z_um", "volume_nl")
_TIMES = ("time_s", CLOCK, EPOCH_S)
_WANTED = [("frame",), ("time",), ("pressure",), ("stage_z",), ("volume",)]
#: Headings of pressures that are not the cavity's, such as the room's or a set point.
_OTHER_PRESSURE = re.compile(
    r"amb|atm|baro|room|set|target|command|limit|max|min|err|std|sd$|offset|zero"
)
#: Headings of durations, which are in a unit of time but do not say when a row was recorded.
_INTERVAL = re.compile(r"^d?t$|delta|δ|between|interval|step|period|exposure|duration|delay")


class NoStart(InputError):
    """The log may be sound, but it is not known where in it the stack begins."""


@dataclass(frozen=True)
class Log:
    """A log that has been read for one cavity, with any warnings in `notes`."""

    sheet: Sheet
    #: That cavity's rows, typed and indexed by line number.
    rows: pd.DataFrame
    notes: list[str]

    @property
    def quantities(self) -> list[str]:
        """Those of `pressure_kpa`, `stage_z_um` and `volume_nl` that the log holds."""
        return [name for name in _QUANTITIES if name in self.rows]

    @property
    def by_frame(self) -> bool:
        """Whether the rows are matched to frames by number, and not by time.

        A frame column is preferred unless the time column was identified more reliably.
        """
        rank = {"user": 2, "ours": 1, "others": 0}
        times = [rank[role.named_by] for role in map(self.sheet.role, _TIMES) if role]
        frame = self.sheet.role("frame")
        return frame is not None and rank[frame.named_by] >= max(times, default=0)


def log_request(columns: Mapping[str, str] | None = None) -> Request:
    """Return the columns to look for in a log. `columns` is the key `log_columns`."""
    ignored = [stem for stem in QUANTITIES if (stem,) not in _WANTED]
    return Request(_WANTED, read_named(columns or {}, "log_columns"), "log_columns", ignored)


def read_log(path: str, cavity: str, columns: Mapping[str, str] | None = None) -> Log:
    """Return the log in a file, with its values in s, kPa, µm and nL.

    If it has a `cavity` column, or a sheet for each cavity, only that cavity's rows count.
    `columns` is the key `log_columns`. Raise `InputError` if the log has no known quantity, has
    neither times nor frames, or has no row for the cavity.
    """
    request = log_request(columns)
    found = sheets_of(path, request)
    own = [cells for cells in found if cells.sheet and squashed(cells.sheet) == squashed(cavity)]
    remedy = f"None is named '{cavity}', like the cavity. "
    sheet = _sheet(_without_messages(only_sheet(own or found, request, path, remedy)), request)
    sheet, notes = _with_guessed_pressure(_with_guessed_time(sheet))
    sheet.require(*_QUANTITIES)
    if not any(map(sheet.role, _TIMES)):
        sheet.require("time_s", "frame")
    rows = checked_values(sheet.typed(), sheet.cells.label)
    if "cavity" in rows:
        names = rows["cavity"].unique().tolist()
        if cavity not in names:
            raise InputError(
                f"{path} has no row for the cavity '{cavity}'. {suggest(cavity, names)}"
            )
        rows = rows[rows["cavity"] == cavity]
    return Log(sheet, rows, [*sheet.cells.notes, *notes])


def _sheet(cells: Cells, request: Request) -> Sheet:
    """Return the log with its columns' roles.

    A cavity's logs share `log_columns`, so a named quantity may be in another of them. Its absence
    here gives only a note, provided that this log has a pressure or a stage position.
    """
    try:
        return Sheet.of(cells, request)
    except NoSuchColumn as error:
        absent = error.named
        if absent.meaning.name not in _QUANTITIES:
            raise
        named = [replace(n, heading="") if n == absent else n for n in request.named]
        note = f"{cells.label} has no column '{absent.heading}', so gives no {absent.meaning.name}."
        sheet = _sheet(replace(cells, notes=(*cells.notes, note)), replace(request, named=named))
        if not any(map(sheet.role, _QUANTITIES[:2])):
            raise
        return sheet


def _without_messages(cells: Cells) -> Cells:
    """Return the log without the lines that are not readings.

    A logger prints remarks among them, and may be stopped in the middle of a line.
    """
    width = len(cells.header)
    if not cells.delimiter or width < 2:
        return cells
    kept = [
        index
        for index, row in enumerate(cells.rows)
        if not row[0].startswith("#") and (len(row) > 1 or is_value(row[0]))
    ]
    notes = cells.notes
    if len(kept) > 1 and len(cells.rows[kept[-1]]) < width <= len(cells.rows[kept[-2]]):
        notes += (
            f"{cells.label} is cut short in line {cells.lines[kept.pop()]}, which is left out.",
        )
    rows, lines = [cells.rows[index] for index in kept], [cells.lines[index] for index in kept]
    return replace(cells, rows=rows, lines=lines, notes=notes)


def _with_guessed_time(sheet: Sheet) -> Sheet:
    """Return the sheet with a guessed time or frame column, if it has neither.

    A column counts if it has a unit of time, reads like a clock, or is headed "slice" or "image".
    The guess is made only if there is exactly one such column.
    """
    if any(map(sheet.role, (*_TIMES, "frame"))):
        return sheet
    found = {}
    for index, heading in enumerate(sheet.cells.header):
        name, unit = split_heading(heading)
        if name in ("slice", "image"):
            found[index] = Role("frame", named_by="others")
        elif index not in sheet.roles and not _INTERVAL.search(name):
            role = role_as(sheet.cells, index, Meaning("time", unit), "others")
            found |= {index: role} if role else {}
    return replace(sheet, roles=sheet.roles | found) if len(found) == 1 else sheet


def _with_guessed_pressure(sheet: Sheet) -> tuple[Sheet, list[str]]:
    """Return the sheet with a guessed pressure column if it has none, and any warning.

    A channel of any name is taken as the cavity's pressure if it alone has a unit of pressure.
    Several such channels raise `InputError`, unless the log gives the stage's position.
    """
    if sheet.role("pressure_kpa") or any(n.meaning.stem == "pressure" for n in sheet.request.named):
        return sheet, []
    found = {
        index: Role("pressure_kpa", factor, heading, "others")
        for index, heading in sheet.unassigned.items()
        if (factor := Meaning("pressure", split_heading(heading)[1]).factor)
        if not _OTHER_PRESSURE.search(split_heading(heading)[0])
    }
    label, headings = sheet.cells.label, listed([role.unit_text for role in found.values()])
    if len(found) == 1:
        note = f"{label}: the column {headings} is taken as the cavity's pressure."
        return replace(sheet, roles=sheet.roles | found), [note]
    note = f"{label}: none of {headings} is used. Say which is the pressure with log_columns."
    if found and not sheet.role("stage_z_um"):
        sheet.require("pressure_kpa")
    return sheet, [note] * bool(found)


def join_log(
    path: str,
    cavity: str,
    frames: int,
    times_s: Floats | None,
    start: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> tuple[dict[str, Floats], list[str]]:
    """Read one cavity's log with `read_log`, and return what `join` gives for it."""
    return join(read_log(path, cavity, columns), frames, times_s, start)


def join(
    log: Log, frames: int, times_s: Floats | None, start: str | None = None
) -> tuple[dict[str, Floats], list[str]]:
    """Return each logged quantity at every frame, by its column's name, and any warnings.

    `frames` is the number of frames, and `times_s` their times from the first. A log by frame is
    joined by number. Any other is interpolated linearly in time, and `start` is what its clock read
    at the first frame. A frame beyond the log or in a gap of it gets NaN.

    Raise `NoStart` if the frames cannot be placed in the log's time, and `InputError` if the log
    cannot be used for another reason.
    """
    path = log.sheet.cells.label
    frame_keys: Floats
    if log.by_frame:
        (keys, warnings), frame_keys, remedy = _frames(log, frames), np.arange(float(frames)), ""
    elif times_s is None:
        raise InputError(
            f"{path} is a log in time, but the stack has no times. Give frame_interval, "
            "or log by frame."
        )
    else:
        (keys, warnings, span), frame_keys = _times(log, times_s, start), times_s
        remedy = f" It {_ask_start(span, times_s, start)}"
    joined: dict[str, Floats] = {}
    warnings = log.notes + warnings
    for name in log.quantities:
        known = pd.Series(log.rows[name].to_numpy(), keys)[np.isfinite(keys)].dropna()
        values = (
            _at_frames(known, frame_keys, path)
            if log.by_frame
            else _at_times(known, frame_keys, path)
        )
        missing = int(np.isnan(values).sum())
        is_needed = name != "volume_nl" or not joined
        if is_needed and (known.empty or (missing == frames and log.by_frame)):
            raise InputError(f"{path} has no {name} for any frame. Check that it is this stack's.")
        if is_needed and missing == frames:
            raise NoStart(f"{path} has no {name} for any frame.{remedy}")
        if is_needed and missing:
            warnings.append(f"The log {path} has no {name} for {missing} frame(s).{remedy}")
        if not log.by_frame and (gaps := gaps_over(known.index.to_numpy(), frame_keys)):
            inside = np.any(
                [(begin < frame_keys) & (frame_keys < end) for begin, end in gaps], axis=0
            )
            values[inside] = np.nan
            warnings += [
                f"The log {path} has a gap from {gaps[0][0]:.2f} to {gaps[0][1]:.2f} s after frame "
                f"0{', and more' * (len(gaps) > 1)}, so {inside.sum()} frame(s) get no {name}. "
                "If it stayed steady then, add rows that say so."
            ] * is_needed
        joined[name] = values
    return joined, warnings


def pressure_readings(log: Log, times_s: Floats, start: str | None) -> tuple[Floats, Floats] | None:
    """Return a log's own readings: ascending seconds from the first frame, and pressures in kPa.

    A log by frame, or one without pressures, gives None. Any other must be one that `join` accepts.
    """
    if log.by_frame or "pressure_kpa" not in log.quantities:
        return None
    known = pd.Series(log.rows["pressure_kpa"].to_numpy(), _times(log, times_s, start)[0])
    known = known[np.isfinite(known.index)].dropna().sort_index()
    return known.index.to_numpy(), known.to_numpy()


def _frames(log: Log, count: int) -> tuple[Floats, list[str]]:
    """Return the rows' frame numbers, counted from 0, and any warning.

    A log is taken to count from 1 if it has frames 1 and `count`, the stack's length, and no frame
    0.
    """
    numbers, label = log.rows["frame"].to_numpy(dtype=float), log.sheet.cells.label
    if 0 in numbers or 1 not in numbers:
        return numbers, []
    if count in numbers:
        return numbers - 1, [f"{label} counts frames from 1, so its frame 1 is frame 0 here."]
    return numbers, [
        f"{label} begins at frame 1, which is taken as the stack's second frame. If it counts "
        f"from 1, give it a row for every frame, up to {count}."
    ]


def _times(log: Log, times_s: Floats, start: str | None) -> tuple[Floats, list[str], str]:
    """Return the rows' seconds from the first frame, any warnings, and the log's span in words."""
    rows, cells = log.rows, log.sheet.cells
    elapsed = rows["time_s"].to_numpy() if "time_s" in rows else None
    if elapsed is not None and not np.isfinite(elapsed).any():
        raise InputError(f"{cells.label} has no times. Check that it was saved whole.")
    clock = clock_of(rows, cells.label) if elapsed is None or _is_absolute(start) else None
    if elapsed is not None and clock is None:
        first = elapsed[np.isfinite(elapsed)][0]
        if start and is_moment(start) and is_moment(cells.began):
            began = read_clock([cells.began], [0], cells.label)
            clock = replace(began, seconds=began.seconds[0] + elapsed - first)
        elif EPOCH[0] < np.nanmin(elapsed) <= np.nanmax(elapsed) < EPOCH[1]:
            clock = Clock(unix_seconds(elapsed), dated=True, zone=0.0)
        elif start and is_moment(start):
            raise InputError(
                f"{cells.label} counts seconds, and has no time of day. Give log_start in seconds."
            )
        else:
            span = f"{np.nanmin(elapsed):.10g} s to {np.nanmax(elapsed):.10g} s"
            return elapsed - (instant_s(start, "log_start") if start else 0), [], span
    assert clock
    low, high = float(np.nanmin(clock.seconds)), float(np.nanmax(clock.seconds))
    span = f"{clock.shown(low)} to {clock.shown(high)}"
    origin, warnings = start_on(clock, start, cells.label) if start else (low, [])
    seconds = clock.seconds - origin
    if (change := summer_time_start(clock)) is not None:
        seconds += HOUR * (int(origin >= change) - (clock.seconds >= change))
        warnings.append(
            f"The clock of {cells.label} skips an hour at {clock.shown(change)}. That is taken as "
            "the start of summer time, and not as a pause in the log."
        )
    if start:
        return seconds, warnings, span
    if not clock.dated and 0 <= low < 1:  # a stopwatch
        return clock.seconds, [], span
    step = np.median(np.diff(times_s)) if len(times_s) > 1 else 0.0
    if abs(np.nanmax(seconds) - times_s[-1]) > step / 2:
        raise NoStart(f"{cells.label} {_ask_start(span, times_s, start)}")
    warning = (
        f"{cells.label} lasts as long as the stack, so its first row, at {clock.shown(low)}, is "
        "taken as frame 0. If it is not, give log_start."
    )
    return seconds, [*warnings, warning], span


def _ask_start(span: str, times_s: Floats, start: str | None) -> str:
    """Return the end of a message that gives the log's span and asks for `log_start`."""
    lasts = f", and the stack lasts {times_s[-1]:g} s" * bool(times_s[-1])
    verb = "Check" if start else "Give"
    return f"runs from {span}{lasts}. {verb} log_start, the log's clock at frame 0."


def _is_absolute(start: str | None) -> bool:
    """Return whether `log_start` is a time of day or an epoch time, and not elapsed seconds."""
    return start is not None and (is_moment(start) or instant_s(start, "log_start") > EPOCH[0])


def _at_frames(readings: pd.Series, frames: Floats, path: str) -> Floats:
    """Return the readings, which are indexed by frame, at `frames`. A missing one is NaN."""
    if readings.index.duplicated().any():
        raise InputError(f"{path} lists a frame twice. Keep one row for each.")
    return readings.reindex(frames).to_numpy(dtype=float)


def _at_times(readings: pd.Series, times_s: Floats, path: str) -> Floats:
    """Return the readings, which are indexed by time, interpolated linearly at `times_s`.

    Readings at one time are averaged, and times beyond the log get NaN. Raise `InputError` if the
    log's times are not monotonic.
    """
    if not (readings.index.is_monotonic_increasing or readings.index.is_monotonic_decreasing):
        raise InputError(
            f"{path} goes back in time, as if it held several recordings. Keep one, or name each "
            "row's cavity in a column `cavity`. If summer time ended during it, give its times "
            "with their zone, like 2026-10-25T02:00:00+01:00."
        )
    if readings.empty:
        return np.full(len(times_s), np.nan)
    series = readings.groupby(level=0).mean()
    values = np.interp(times_s, series.index, series, left=np.nan, right=np.nan)
    # A frame a rounding error beyond the log's end is still within it.
    for end in (0, -1):
        values[np.isclose(times_s, series.index[end], rtol=1e-6, atol=1e-6)] = series.iloc[end]
    return values
