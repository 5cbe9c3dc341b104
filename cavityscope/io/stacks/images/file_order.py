"""Lay a family of numbered files out along time, depth and channels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.errors import InputError
from cavityscope.io.stacks.images import numbering
from cavityscope.io.stacks.images.numbering import Counted
from cavityscope.io.stacks.source import check_size, listing

#: More files than this that differ only by c1, c2, … are frames: few instruments have more colours.
MAX_LONE_CHANNELS = 4


@dataclass(frozen=True)
class Grid:
    """Files in row-major order, with None for a hole. `ticks` is as in `Source`."""

    axes: str
    shape: list[int]
    files: Sequence[Path | None]
    ticks: Floats | None = None


def arrange(files: list[Path], dimensions: int, label: str, notes: list[str]) -> Grid:
    """The files by the numbers in their names. The user's axes ask for `dimensions` of them."""
    counters = numbering.counters(files)
    rows = [tuple(counter.values[i] for counter in counters) for i in range(len(files))]
    order = sorted(range(len(files)), key=rows.__getitem__)
    for one, other in pairwise(order):
        if rows[one] == rows[other]:
            raise InputError(
                f"{label} has two files with one number, {files[one].name} and "
                f"{files[other].name}. Remove one, or select the images with a glob."
            )
    # A number that differs in every file is their count, whatever else the names carry.
    unique = [counter for counter in counters if len(set(counter.values)) == len(files)]
    labelled = any(counter.axis in "ZC" for counter in counters)
    if len(counters) == 1 or (not unique and (labelled or dimensions == len(counters))):
        return _by_axes(files, counters, notes, label)
    if unique:
        timed = [counter for counter in unique if counter.axis == "T"]
        count = (timed or unique)[0]
        if timed or all(count.values[a] < count.values[b] for a, b in pairwise(order)):
            return _by_axes(files, [count], notes, label)
    notes.append(
        "Several numbers vary in the files' names, and they were sorted by the leftmost first, "
        f"from {files[order[0]].name} to {files[order[-1]].name}. Gaps cannot be seen. "
        "If the numbers count frames and slices, set axes to TZYX or ZTYX."
    )
    return Grid("Q", [len(files)], [files[i] for i in order])


def _by_axes(files: list[Path], counters: list[Counted], notes: list[str], label: str) -> Grid:
    axes = "".join(counter.axis if counter.axis != "P" else "Q" for counter in counters)
    if axes == "C" and len(files) > MAX_LONE_CHANNELS:
        axes = "Q"
    if axes.count("Q") == 1 and "T" not in axes and len(axes) > 1:
        axes = axes.replace("Q", "T")
    indices, shape, ticks = [], [], None
    for dimension, (axis, counter) in enumerate(zip(axes, counters, strict=True)):
        values = sorted(set(counter.values))
        places = numbering.places(values) or list(range(len(values)))
        if gaps := [
            f"{values[i]} and {values[i + 1]}" for i in np.flatnonzero(np.diff(places) > 1)
        ]:
            notes.append(
                f"The files' numbers have gaps, between {listing(gaps)}. "
                "Times from a frame interval allow for them."
            )
            if (
                axis in "TQ"
            ):  # a missing slice leaves a hole, but a missing frame only a longer wait
                ticks = np.reshape(np.array(places, float), (1,) * dimension + (-1,))
                places = list(range(len(values)))
        place = dict(zip(values, places, strict=True))
        indices.append([place[value] for value in counter.values])
        shape.append(places[-1] + 1)
    check_size(label, math.prod(shape), 1)
    laid: list[Path | None] = [None] * math.prod(shape)
    for number, path in zip(np.ravel_multi_index(indices, shape), files, strict=True):
        laid[number] = path
    if set(axes) - set("TQ"):
        notes.append(f"The numbers in the files' names were read as the axes {axes}.")
    return Grid(axes, shape, laid, ticks)
