"""Arrange a family of numbered files along time, depth and channels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.errors import InputError
from cavityscope.io.stacks.refusals import check_size, listing
from cavityscope.io.stacks.sequences import numbering
from cavityscope.io.stacks.sequences.name_times import DAY_S
from cavityscope.io.stacks.sequences.numbering import VaryingNumber

#: If more files than this differ only by c1, c2, …, they are frames, because a single letter can
#: mean many things.
MAX_LONE_CHANNELS = 4


@dataclass(frozen=True)
class Grid:
    """Files in row-major order over `shape`, with None for a missing one.

    The other attributes are as in `Source`.
    """

    axes: str
    shape: list[int]
    files: Sequence[Path | None]
    ticks: Floats | None = None
    stamps: Floats | None = None


def arrange(files: list[Path], dimensions: int, label: str, notes: list[str]) -> Grid:
    """Return the files arranged by the numbers in their names, and add `notes` on any guess.

    `dimensions` is the number of axes that the user's `axes` expects the names to supply. Raises
    `InputError` if two files have the same numbers.
    """
    counters = numbering.counters(files)
    clock = next((counter.clock for counter in counters if counter.clock), None)
    counters = _ordering_counters(counters)
    grid = _grid(files, counters, dimensions, label, notes)
    notes += [counter.warning for counter in counters if counter.warning]
    if clock is None or not clock.unit_known:
        return grid
    notes += [clock.warning] * bool(clock.warning)
    seconds = dict(zip(files, clock.seconds, strict=True))
    stamps = np.reshape([seconds[path] if path else np.nan for path in grid.files], grid.shape)
    repeats = len(grid.shape) == 1 and len(set(clock.seconds)) < len(files)
    return grid if repeats else replace(grid, stamps=stamps)


def _ordering_counters(counters: list[VaryingNumber]) -> list[VaryingNumber]:
    """Return those of `counters` that decide the files' order.

    A clock is dropped if the other numbers are labelled with axes or count the files. Otherwise it
    decides alone if it can, and failing that all the numbers are kept.
    """
    at = next((i for i, counter in enumerate(counters) if counter.clock), None)
    if at is None or len(counters) == 1:
        return counters
    timed, others = counters[at], counters[:at] + counters[at + 1 :]
    order = np.argsort(timed.values, kind="stable")
    if len(set(zip(*(c.values for c in others), strict=True))) == len(order):
        labelled = any(counter.axis in "TZC" for counter in others)
        steps = np.diff(np.take(others[0].values, order))
        if labelled or (len(others) == 1 and steps.min() == 1):
            return others
    # A number on the left may be a date in another form, and then the days must not be mixed.
    midnight = np.diff(np.take(timed.values, order) // DAY_S) > 0
    days_agree = all(
        (midnight | (np.diff(np.take(c.values, order)) >= 0)).all() for c in counters[:at]
    )
    if len(set(timed.values)) == len(order) and timed.clock and (timed.clock.dated or days_agree):
        return [timed]
    if any(counter.axis in "ZC" for counter in others):
        return counters
    return [replace(c, axis="Q") if c.clock else c for c in counters]


def _grid(
    files: list[Path], counters: list[VaryingNumber], dimensions: int, label: str, notes: list[str]
) -> Grid:
    """Return the grid of `files`, with an axis for each counter or with a single axis for all."""
    rows = [tuple(counter.values[i] for counter in counters) for i in range(len(files))]
    order = sorted(range(len(files)), key=rows.__getitem__)
    for one, other in pairwise(order):
        if rows[one] == rows[other]:
            raise InputError(
                f"{label} has two files with the same number, {files[one].name} and "
                f"{files[other].name}. Remove one, or select the images with a glob."
            )
    # A number that differs in every file is their count, whatever else the names carry.
    unique = [counter for counter in counters if len(set(counter.values)) == len(files)]
    labelled = any(counter.axis in "ZC" for counter in counters)
    if len(counters) == 1 or (not unique and (labelled or dimensions == len(counters))):
        return _grid_by_counters(files, counters, notes, label)
    if unique:
        timed = [counter for counter in unique if counter.axis == "T"]
        count = (timed or unique)[0]
        if timed or all(count.values[a] < count.values[b] for a, b in pairwise(order)):
            return _grid_by_counters(files, [count], notes, label)
    notes.append(
        "Several numbers vary in the files' names, and they were sorted by the leftmost first, "
        f"from {files[order[0]].name} to {files[order[-1]].name}. "
        "Missing files cannot be detected. "
        "If the numbers count frames and slices, set axes to TZYX or ZTYX."
    )
    return Grid("Q", [len(files)], [files[i] for i in order])


def _grid_by_counters(
    files: list[Path], counters: list[VaryingNumber], notes: list[str], label: str
) -> Grid:
    """Return a grid with one axis for each of `counters`, and add a note on any gaps."""
    axes = "".join(counter.axis if counter.axis != "P" else "Q" for counter in counters)
    if len(counters) == 1 and counters[0].clock:  # slices are saved by the clock too
        axes = "Q"
    if axes == "C" and len(counters[0].word) == 1 and len(files) > MAX_LONE_CHANNELS:
        axes = "Q"
    if axes.count("Q") == 1 and "T" not in axes and len(axes) > 1:
        axes = axes.replace("Q", "T")
    indices, shape, ticks = [], [], None
    for dimension, (axis, counter) in enumerate(zip(axes, counters, strict=True)):
        values = sorted(set(counter.values))
        places = counter.clock.places() if counter.clock else numbering.places(values)
        if counter.clock and not places and np.ptp(np.diff(values)) > counter.clock.resolution:
            notes.append(
                "The times in the files' names are unevenly spaced. "
                "A frame interval does not allow for that."
            )
        places = places if places and axis != "C" else list(range(len(values)))
        names = dict(zip(counter.values, (path.name for path in files), strict=True))
        ends = [names[value] for value in values] if counter.clock else values
        if gaps := [f"{ends[i]} and {ends[i + 1]}" for i in np.flatnonzero(np.diff(places) > 1)]:
            notes.append(
                f"The files' numbers have gaps, between {listing(gaps)}. "
                "Times from a frame interval allow for them."
            )
            # A missing slice leaves a hole in the grid, but a missing frame only a longer interval.
            if axis in "TQ":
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
