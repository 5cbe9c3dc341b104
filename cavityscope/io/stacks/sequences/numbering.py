"""Find the order of numbered files from their names alone.

A family is a set of files whose names differ only in their numbers.
"""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from cavityscope.io.stacks.sequences import micro_manager, name_times

#: Matches a number with its dashes. One dash may be a separator or a minus sign, and two are both.
_NUMBER = re.compile(r"(-?[-+]?[0-9]+)")
#: Matches "am" after a time of day, so that it can be put in one family with "pm".
_MORNING = re.compile(r"(\d[-_.:]\d\d\s?)am(?![a-z])")
#: A marker for the place of a clock reading that was cut out of a name. No file name contains it.
_CLOCK = "\0"
#: How Phantom's software names the frames before the trigger.
_BEFORE_TRIGGER = re.compile(r"Img-\d{6}")
_SAME_SUFFIX = {".tiff": ".tif", ".jpeg": ".jpg"}
#: The axis that a word before a number announces. P is a position, which is a series here.
LABELS = {
    word: letter
    for letter, words in {
        "T": "t time tp timepoint frame",
        "Z": "z slice plane zs",
        "C": "c ch chan channel w wl wavelength lambda",
        "P": "p pos position xy series scene well cavity run",
    }.items()
    for word in words.split()
}


@dataclass(frozen=True)
class VaryingNumber:
    """A number that varies among a family's names.

    `axis` is the letter that its label stands for, or Q if it has none. `values` has its value in
    each file.
    """

    axis: str
    values: list[float]
    #: The word before it.
    word: str = ""
    clock: name_times.Clock | None = None
    #: A note on what the user should check if the files are sorted by this number.
    warning: str = ""


def _name(path: Path) -> str:
    """Return the name by which a file is sorted.

    Its folder counts too, for globs that span several.
    """
    whole = unicodedata.normalize("NFC", str(path.absolute())).lower().replace("−", "-")
    name, suffix = whole[: len(whole) - len(path.suffix)], path.suffix.lower()
    return name + _SAME_SUFFIX.get(suffix, suffix)


def _parts(path: Path) -> list[str]:
    """Return the normalised path split into text and numbers, which alternate."""
    return _NUMBER.split(_MORNING.sub(r"\1pm", _name(path)))


def natural(path: Path) -> list[tuple[str, int]]:
    """Return a key that sorts `img_2` before `img_10`."""
    parts = _parts(path)
    return [
        (text, int(n.lstrip("-+"))) for text, n in zip(parts[::2], [*parts[1::2], "0"], strict=True)
    ]


def families(paths: Sequence[Path]) -> list[list[Path]]:
    """Return the paths, grouped by what is left of their names without the numbers."""
    groups: dict[tuple[str, ...], list[Path]] = {}
    for path in sorted(paths, key=natural):
        groups.setdefault(tuple(_parts(path)[::2]), []).append(path)
    return list(groups.values())


def counters(family: Sequence[Path]) -> list[VaryingNumber]:
    """Return the numbers that vary among one family's names, from left to right."""
    if len(family) < 2:
        return []
    whole = [_name(path) for path in micro_manager.with_axis_labels(family)]
    shared = os.path.commonprefix(whole).rfind(os.sep)  # noqa: RUF071 - of text, not of paths
    whole = [name[max(shared, 0) :] for name in whole]
    if clock := name_times.find(whole):
        whole = [f"{n[:a]}{_CLOCK}0{n[b:]}" for n, (a, b) in zip(whole, clock.spans, strict=True)]
    names = [_NUMBER.split(name) for name in whole]
    texts, found, at = names[0], [], 1
    while at < len(texts):
        before, digits, warning = texts[at - 1], [name[at] for name in names], ""
        if clock and before.endswith(_CLOCK):
            found.append(VaryingNumber("T", clock.seconds, clock=clock))
        if len(set(digits)) > 1:
            digits, warning = _signed(digits, before, family[0])
        values: list[float] = [int(d.lstrip("-+")) * (-1 if "-" in d else 1) for d in digits]
        if at + 2 < len(texts) and texts[at + 1] == "." and not before.endswith(_CLOCK):
            fractions = [name[at + 2] for name in names]
            if all(f.isdigit() for f in fractions):
                pairs = list(zip(digits, fractions, strict=True))
                decimals = [float(f"{'-' * ('-' in d)}{d.lstrip('-+')}.{f}") for d, f in pairs]
                if len(set(decimals)) == len(set(pairs)):
                    values, at = decimals, at + 2
        if len(set(values)) > 1:
            word = re.findall(r"([^\W\d_]*)[_ =]?$", before)[0]
            in_nanometres = re.match(r"[_ ]?nm(?![a-z])", texts[at + 1]) and word not in LABELS
            axis = "C" if in_nanometres else LABELS.get(word, "Q")
            found.append(VaryingNumber(axis, values, word, warning=warning))
        at += 2
    return found


def _signed(digits: list[str], before: str, example: Path) -> tuple[list[str], str]:
    """Return the numbers without a dash that only separates, and a note if it might be a sign.

    Cameras number the frames before their trigger below zero.
    """
    if not all(d.startswith("-") for d in digits):
        return digits, ""
    bare = [d[1:] for d in digits]
    if not all(d.isdigit() and int(d) for d in bare):  # a second sign, or a zero, which has none
        return bare, ""
    if before.endswith(("_", " ", "=", "(", "[", "/", "\\")):
        return digits, ""
    if _BEFORE_TRIGGER.fullmatch(example.stem):
        return digits, (
            f"The dash in {example.name} was read as a minus sign, as Phantom cameras number the "
            "frames before the trigger, so the largest number comes first. If it only separates, "
            "the order is reversed: rename the files with _ in its place."
        )
    return bare, (
        f"The dash in {example.name} was read as a separator. If it is a minus sign, as for frames "
        "before a trigger, the order is reversed: rename the files with _- in its place."
    )


def places(values: Sequence[float]) -> list[int] | None:
    """Return the position from 0 of each of these increasing numbers in an evenly spaced count.

    The count may have gaps: 10, 20, 30, 60 gives 0, 1, 2, 5. The result is None if the numbers are
    not such a count, as with clock readings.
    """
    steps = [later - earlier for earlier, later in pairwise(values)]
    if not steps or not all(isinstance(step, int) for step in steps):
        return None
    step = min(steps)
    if any(s % step for s in steps) or (step > 1 and 2 * Counter(steps)[step] < len(steps)):
        return None
    return [int((value - values[0]) // step) for value in values]
