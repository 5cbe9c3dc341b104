"""Read a terminal's log of a serial port: readings among messages, often with time stamps.

Each of these lines is an example of a reading:

12:03:45.120 -> P: 2.68 kPa
t=2000 ms, p=26.8 mbar
2000,2.68
"""

import re
from collections import Counter

from cavityscope.io.tables.cells import Cells, fewer_decimals
from cavityscope.io.tables.clocks import STAMP

_STAMPED = re.compile(rf"\s*[\[(]?({STAMP})[\])]?(?:\s*(?:->|→|>+|[:|,;]|-(?=\s))|(?=\s|$))")
_LETTER = r"[^\W\d_]"
#: What may stand between readings: a level like INFO, a state like OK, a dash or a bracket.
_WORD = re.compile(rf"[\s,;|]*(?:{_LETTER}+:?(?=[\s,;|\]]|$)|-(?=\s)|[\[\]])")
_LONGEST = 1000  # characters; a longer line is not a reading
# A kind of line with less than this share of the commonest kind's count is a message or garbled.
_RARE = 0.1
_EMPTY_CELL = re.compile(r"(?<=[,;]) *(?=[,;])")
_SPLITS = (r"[,;\t|]", r"\s{2,}", r"\s+(?![(\[])")
#: One reading's name, number and unit. The name and the unit may be empty.
_Field = tuple[str, str, str]


def _field_pattern(decimal_comma: bool) -> re.Pattern[str]:
    """Return the pattern of a name, a number and a unit, of which only the number is needed."""
    number = rf"[-+−]?(?:\d+(?:[.{',' * decimal_comma}]\d*)?|\.\d+)(?:e[-+]?\d+)?|nan\b"
    name = rf"{_LETTER}[\w ()\[\]/°%]{{0,60}}?\"?\s*[=:]\s*\"?|(?:{_LETTER}\w*\s){{1,3}}"
    unit = rf"(?:[°%]|{_LETTER})[\w/]*+(?!\"?\s*(?:[(\[][^)\]]*[)\]]\s*)?[=:])"
    return re.compile(
        rf"[\s,;|{{\"]*({name})?({number})(?![\d.:-])(?:[\s,;]*({unit}))?\"?", re.IGNORECASE
    )


def is_stamped(line: str) -> bool:
    """Return whether the line begins with a time stamp."""
    return bool(_STAMPED.match(line))


def read(text: str, label: str) -> Cells | None:
    """Return a table with a column for each name and unit, or None unless most lines are readings.

    A line's kind is whether it has a time stamp, with the names and units of its readings. Lines of
    an unusual kind are left out, and so is a last line that was cut short.
    """
    lines = [_unstamped(line) for line in text.split("\n")]
    commas = [rest for _, rest in lines if re.search(r"\d,\d", rest)]
    pattern = _field_pattern(
        not any(re.search(r"\d\.\d", rest) for _, rest in lines[len(lines) // 2 :])
        and all(re.search(rf"[;\t=:]|{_LETTER}", rest) for rest in commas)
    )
    fields = [_fields(rest, pattern) for _, rest in lines]
    kinds = [
        (bool(stamp), *((name, unit) for name, _, unit in found)) if found else ()
        for (stamp, _), found in zip(lines, fields, strict=True)
    ]
    usual = _usual(kinds)
    kept = [index for index, kind in enumerate(kinds) if kind in usual]
    others = [index for index, (_, rest) in enumerate(lines) if rest and kinds[index] not in usual]
    if len(kept) < 2 or len(kept) <= sum(index > kept[0] for index in others):
        return None
    last, before = (fields[index][-1] for index in kept[:-3:-1])
    if kept[-1] == len(lines) - 1 and not last[2] and fewer_decimals(last[1], before[1]):
        others.append(kept.pop())
    names = _names([lines[index][1] for index in others if index < kept[0]], len(fields[kept[0]]))
    columns: dict[tuple[str, int], int] = {}
    readings = [_by_column(lines[index][0], fields[index], names, columns) for index in kept]
    # A message has no number, or comes before the readings.
    lost = [index + 1 for index in others if index > kept[0] and re.search(r"\d", lines[index][1])]
    note = f"{label}: {len(lost)} line(s) unlike its readings are left out, first line "
    return Cells(
        label,
        [heading for heading, _ in columns],
        [[reading.get(index, "") for index in range(len(columns))] for reading in readings],
        [index + 1 for index in kept],
        "\t",
        notes=(f"{note}{lost[0]}.",) if lost else (),
    )


def _unstamped(line: str) -> tuple[str, str]:
    """Return a line's time stamp, or "" if it has none, and the rest of the line."""
    match = _STAMPED.match(line)
    return (match[1], line[match.end() :].strip()) if match else ("", line.strip())


def _fields(rest: str, pattern: re.Pattern[str]) -> list[_Field]:
    """Return a line's readings, or an empty list unless they and plain words make up all of it."""
    rest = _EMPTY_CELL.sub("nan", rest)  # an empty cell keeps its place
    fields, position = [], 0
    while len(rest) < _LONGEST and (
        match := pattern.match(rest, position) or _WORD.match(rest, position)
    ):
        if match.re is pattern:
            fields.append(((match[1] or "").strip(' \t"=:'), match[2], match[3] or ""))
        position = match.end()
    return [] if rest[position:].strip(" \t,;|}") else fields


def _usual(kinds: list[tuple]) -> set[tuple]:
    """Return the commonest kind of line, and frequent ones that name other readings."""
    counts = Counter(kind for kind in kinds if kind).most_common()
    usual: set[tuple] = set()
    for kind, count in counts:
        is_named = all(name or unit for name, unit in kind[1:])
        if not usual or (is_named and count > max(_RARE * counts[0][1], 1)):
            usual.add(kind)
    return usual


def _names(earlier: list[str], count: int) -> list[str]:
    """Return `count` headings from the last of the `earlier` lines that has so many, or blanks."""
    for line in reversed(earlier):
        for split in _SPLITS:
            names = [name.strip(' "') for name in re.split(split, line.strip("#% \t,;"))]
            if len(names) == count and all(re.search(_LETTER, name) for name in names):
                return names
    return [""] * count


def _by_column(
    stamp: str, fields: list[_Field], names: list[str], columns: dict[tuple[str, int], int]
) -> dict[int, str]:
    """Return one line's values by their columns. A new heading is added to `columns`."""
    pairs = [("Time stamp", stamp)] * bool(stamp)
    for index, (name, number, unit) in enumerate(fields):
        name = name or ("" if unit else "".join(names[index : index + 1]))
        heading = f"{name} ({unit})" if name and unit else name or unit
        pairs.append((heading or f"Column {len(pairs) + 1}", number))
    values: dict[int, str] = {}
    for heading, value in pairs:
        repeat = 0
        while (place := columns.setdefault((heading, repeat), len(columns))) in values:
            repeat += 1
        values[place] = value
    return values
