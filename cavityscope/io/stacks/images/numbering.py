"""The order of numbered files, from their names alone."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

_NUMBER = re.compile(r"(-?[0-9]+)")
_SAME_SUFFIX = {".tiff": ".tif", ".jpeg": ".jpg"}
#: The axis that a word before a number announces. P is a position, which is a series here.
LABELS = {
    word: letter
    for letter, words in {
        "T": "t time tp timepoint frame",
        "Z": "z slice plane zs",
        "C": "c ch chan channel w",
        "P": "p pos position xy series scene well cavity run",
    }.items()
    for word in words.split()
}


@dataclass(frozen=True)
class Counted:
    """A number that varies among a family's names: its axis (Q if unlabelled) and each value."""

    axis: str
    values: list[float]


def _parts(path: Path) -> list[str]:
    """Text and numbers in turn. The folder counts too, for globs that span several."""
    suffix = path.suffix.lower()
    name = unicodedata.normalize("NFC", str(path.with_suffix(""))).lower()
    return _NUMBER.split(name + _SAME_SUFFIX.get(suffix, suffix))


def natural(path: Path) -> list[tuple[str, int]]:
    """A key that sorts `img_2` before `img_10`."""
    parts = _parts(path)
    return [(text, abs(int(n))) for text, n in zip(parts[::2], [*parts[1::2], "0"], strict=True)]


def families(paths: Sequence[Path]) -> list[list[Path]]:
    """The paths, grouped by what is left of their names without the numbers."""
    groups: dict[tuple[str, ...], list[Path]] = {}
    for path in sorted(paths, key=natural):
        groups.setdefault(tuple(_parts(path)[::2]), []).append(path)
    return list(groups.values())


def counters(family: Sequence[Path]) -> list[Counted]:
    """The numbers that vary among one family's names, from left to right."""
    names = [_parts(path) for path in family]
    texts, found, at = names[0], [], 1
    while at < len(texts):
        before, digits = texts[at - 1], [name[at] for name in names]
        # A dash in every name is a separator. Cameras number frames before the trigger below zero.
        if all(d.startswith("-") for d in digits) and not before.endswith(("_", " ")):
            digits = [d[1:] for d in digits]
        values: list[float] = [int(d) for d in digits]
        if at + 2 < len(texts) and texts[at + 1] == ".":
            fractions = [name[at + 2] for name in names]
            if all(f.isdigit() for f in fractions):
                decimals = [float(f"{d}.{f}") for d, f in zip(digits, fractions, strict=True)]
                if len(set(decimals)) == len(set(zip(digits, fractions, strict=True))):
                    values, at = decimals, at + 2
        if len(set(values)) > 1:
            word = re.search(r"([^\W\d_]*)[_ =]?$", before)
            found.append(Counted(LABELS.get(word[1] if word else "", "Q"), values))
        at += 2
    return found


def places(values: Sequence[float]) -> list[int] | None:
    """Where each of these rising numbers stands in their count, or None if they are no count.

    Numbers that mostly rise by one fixed step are a count, with gaps. Clock readings are not.
    """
    steps = [later - earlier for earlier, later in pairwise(values)]
    if not steps or not all(isinstance(step, int) for step in steps):
        return None
    step = min(steps)
    if any(s % step for s in steps) or (step > 1 and 2 * Counter(steps)[step] < len(steps)):
        return None
    return [int((value - values[0]) // step) for value in values]
