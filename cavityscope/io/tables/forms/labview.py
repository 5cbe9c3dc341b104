"""Read LabVIEW measurement files (.lvm): a header, then segments that may each have their own."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from cavityscope.errors import InputError
from cavityscope.io.tables.cells import Cells, fewer_decimals
from cavityscope.io.tables.clocks import seconds_between

_MARK = re.compile(r'\s*"?LabVIEW Measurement')
_TIME = "X_Value"
_RESAVE = "Check that it was copied whole, or export it as CSV."


@dataclass
class _Segment:
    """One block of readings: its metadata, its row of headings, and its rows by line number."""

    #: The cells of each line of metadata, by the first cell. A channel's entry is in its column.
    metadata: dict[str, list[str]]
    header: list[str]
    rows: list[tuple[int, list[str]]] = field(default_factory=list)

    def entry(self, key: str, column: int = 1) -> str:
        """Return the metadata entry `key` for the channel in that column, or ""."""
        return "".join(self.metadata.get(key, [])[column : column + 1])

    @property
    def began(self) -> str:
        """The date and time of its first row, or the file's if the channel gives none."""
        is_null = re.search(r"190[34]", self.entry("Date"))  # LabVIEW's time 0, in the local zone
        prefix = "File " if is_null else ""
        date, time = self.entry(f"{prefix}Date"), self.entry(f"{prefix}Time")
        return f"{date} {time}".strip() if time else ""

    @property
    def channels(self) -> list[int]:
        """The indices of the columns that hold readings."""
        return [i for i, name in enumerate(self.header) if name not in (_TIME, "Comment", "")]

    @property
    def headings(self) -> list[str]:
        """Each channel's name, with its unit in brackets."""
        units = [self.entry("Y_Unit_Label", i) for i in self.channels]
        names = [self.header[i] for i in self.channels]
        # "Volts" is LabVIEW's default, and says nothing of a channel whose name has a unit.
        return [
            f"{name} ({unit})" if unit and not name.endswith((")", "]")) else name
            for name, unit in zip(names, units, strict=True)
        ]


def recognises(text: str) -> bool:
    """Return whether the text begins as a LabVIEW measurement file does."""
    return bool(_MARK.match(text))


def read(text: str, label: str) -> Cells:
    """Return the channels of all segments as one table, after a first column of seconds.

    `label` names the file in messages. Raise `InputError` if there are no readings, if a row is
    malformed, or if the segments have different channels.
    """
    stated = re.search(r'^"?Separator"?([\t,;])', text, re.MULTILINE)
    delimiter = stated[1] if stated else "\t"
    segments = [segment for segment in _segments(text, delimiter) if segment.rows]
    if not segments:
        raise InputError(f"{label} is a LabVIEW file with no readings under {_TIME}. {_RESAVE}")
    first, notes = segments[0], []
    if any(segment.headings != first.headings for segment in segments):
        raise InputError(f"{label} has segments with different channels or units. Split it.")
    if not text.endswith("\n") and len(ending := segments[-1].rows) > 1:
        (_, before), (line, last) = ending[-2:]
        if len(last) < len(before) or fewer_decimals(last[-1], "".join(before[-1:])):
            notes.append(f"{label} is cut short in line {line}, which is left out.")
            ending.pop()
    if any(map(_has_default_step, segments)):
        notes.append(
            f"{label} has no times, so its rows are taken to be Delta_X = 1 s apart. LabVIEW also "
            "writes that when it does not know the rate. If it logged at another, correct Delta_X."
        )
    timed: list[tuple[int, float, list[str]]] = []
    for segment in segments:
        rows = list(_timed_rows(segment, label))
        shift = 0.0
        if timed and rows[0][1] <= timed[-1][1]:  # it counts from its own start
            shift = seconds_between(first.began, segment.began) + timed[0][1] - rows[0][1]
        timed += [(line, time + shift, row) for line, time, row in rows]
    return Cells(
        label,
        ["Time (s)" if first.entry("X_Dimension") in ("Time", "") else _TIME, *first.headings],
        [[f"{time:.9f}", *(cell.replace(",", ".") for cell in row)] for _, time, row in timed],
        [line for line, _, _ in timed],
        "\t",
        began=first.began,
        notes=tuple(notes),
    )


def _has_default_step(segment: _Segment) -> bool:
    """Return whether the segment's times come from a Delta_X of exactly 1, LabVIEW's default."""
    untimed = len(segment.rows) > 1 and not any(row[0] for _, row in segment.rows)
    steps = (segment.entry("Delta_X", channel) for channel in segment.channels)
    return untimed and any(re.fullmatch(r"1([.,]0*)?(E\+?0+)?", step) for step in steps)


def _segments(text: str, delimiter: str) -> list[_Segment]:
    """Return the file's segments, each with the metadata that was in force where it began."""
    segments: list[_Segment] = []
    metadata: dict[str, list[str]] = {}
    in_header, special = True, False
    for number, line in enumerate(text.split("\n"), 1):
        cells = [cell.strip().strip('"') for cell in line.split(delimiter)]
        if cells[0] in ("***Start_Special***", "***End_Special***"):
            special = "Start" in cells[0]
        elif special or not any(cells):
            continue
        elif cells[0] == _TIME:
            segments.append(_Segment(dict(metadata), cells))
            in_header = False
        elif recognises(cells[0]):  # the file begins, or another was appended to it
            metadata, in_header = {}, True
        elif in_header or re.fullmatch(r"Channels|Notes|Test_\w+|UUT_\S+", cells[0]):
            metadata.setdefault(f"File {cells[0]}", cells)
            metadata[cells[0]], in_header = cells, True
        else:
            segments[-1].rows.append((number, cells))
    return segments


def _timed_rows(segment: _Segment, label: str) -> Iterator[tuple[int, float, list[str]]]:
    """Yield (line number, seconds, a cell for each channel) for the rows of a segment.

    Channels that were read at different times get a row each. Without a column of times, those come
    from X0 and Delta_X.
    """
    header, channels = segment.header, segment.channels
    clocks = [max(i for i in range(channel) if header[i] == _TIME) for channel in channels]
    has_times = any(row[0] for _, row in segment.rows)
    if not channels:
        raise InputError(f"{label} names no channel beside {_TIME}. {_RESAVE}")
    for count, (line, row) in enumerate(segment.rows):
        if any(row[len(header) :]) and header[-1] != "Comment":
            raise InputError(f"{label}, line {line}, has more cells than channels. {_RESAVE}")
        row = row + [""] * len(header)
        times: dict[float, list[str]] = {}
        for place, (channel, clock) in enumerate(zip(channels, clocks, strict=True)):
            if has_times and not row[clock] and not row[channel]:
                continue
            start, step = (
                (row[clock], "0")
                if has_times
                else (segment.entry("X0", channel) or "0", segment.entry("Delta_X", channel))
            )
            time = _number(start, label, line) + count * _number(step, label, line)
            times.setdefault(time, [""] * len(channels))[place] = row[channel]
        if not times:
            raise InputError(f"{label}, line {line}, has no reading. {_RESAVE}")
        yield from ((line, time, values) for time, values in times.items())


def _number(cell: str, label: str, line: int) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        raise InputError(
            f"{label}, line {line}, has no time: neither {_TIME} nor Delta_X is a number. {_RESAVE}"
        ) from None
