"""Markers, colours and legends that all figures share."""

import re
from collections.abc import Sequence
from itertools import groupby
from typing import Any

from matplotlib.axes import Axes
from matplotlib.colors import to_hex

_MOST_IN_LEGEND, _LONGEST_LABEL = 14, 16  # the entries and characters that fit beside the axis
_MARKERS = "os^Dv<>"  # seven shapes and ten colours tell 70 series apart, also in grey print
_MANY_POINTS = 300  # beyond this, markers merge into a line and only enlarge the file
# A name is cut between words, and within a word only if that is too long to be kept whole.
_PIECE = re.compile(r"[^\W_]{1,6}|.")


def axis_or_new(ax: Axes | None) -> Axes:
    """Return `ax`, or the axis of a new pyplot figure if it is None."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def series_style(index: int, count: int, color: Any = None) -> dict[str, Any]:
    """Return the keyword arguments of `plot` for series number `index`, which has `count` points.

    A long series is drawn as a line without markers. `color` replaces the series' usual colour.
    """
    color = f"C{index % 10}" if color is None else color
    if count > _MANY_POINTS:
        return {"color": color, "linewidth": 0.8}
    marker = _MARKERS[index % len(_MARKERS)]
    return {"color": color, "marker": marker, "markersize": 3.5, "linestyle": "none"}


def shortened(names: Sequence[str]) -> list[str]:
    """Return a label for each name, such that the labels fit a legend and differ from each other.

    A long name keeps the parts that set it apart. Labels that would still be equal are numbered.
    """
    long = {name: _PIECE.findall(name) for name in names if len(name) > _LONGEST_LABEL}
    short = [_abbreviate(long[n], list(long.values())) if n in long else n for n in names]
    return [
        label if short.count(label) == 1 else f"{number}: {label}"
        for number, label in enumerate(short, 1)
    ]


def _abbreviate(pieces: list[str], all_names: list[list[str]]) -> str:
    """Return a name cut down to the legend's width, with "…" for what is left out.

    `pieces` is the name split by `_PIECE`, and `all_names` holds all the long names split likewise.
    The pieces at which it first differs from each other name are kept first, then those that some
    other name lacks, and then the neighbours of both.
    """
    first_differences = {
        next((at for at, piece in enumerate(pieces) if other[at : at + 1] != [piece]), None)
        for other in all_names
    }
    first = {at for at in first_differences if at is not None}
    rare = {at for at, piece in enumerate(pieces) if any(piece not in other for other in all_names)}
    distinctive = first | rare or {0, len(pieces) - 1}

    def joined(kept: set[int]) -> str:
        runs = groupby(range(len(pieces)), kept.__contains__)
        return "".join("".join(pieces[at] for at in run) if keep else "…" for keep, run in runs)

    kept: set[int] = set()
    for at in sorted(
        range(len(pieces)),
        key=lambda at: (at not in first, min(abs(at - to) for to in distinctive)),
    ):
        is_wanted = at in distinctive or kept & {at - 1, at + 1}
        if is_wanted and len(joined(kept | {at})) <= _LONGEST_LABEL:
            kept.add(at)
    return joined(kept)


def series_colour(ax: Axes, label: str | None, color: Any) -> Any:
    """Return the one colour of a data set that shares the axis, or None if it needs none.

    A labelled set takes the next colour that the axis has not used.
    """
    if color is not None or (label is None and not ax.lines):
        return color
    used = {to_hex(line.get_color()) for line in ax.lines}
    return next((f"C{n}" for n in range(10) if to_hex(f"C{n}") not in used), "0.3")


def label_data_set(ax: Axes, handles: Sequence[Any], label: str) -> None:
    """Give the first of a data set's artists that label, and its one entry in the legend."""
    for handle in handles[:1]:
        handle.set_label(label)
        legend(ax, [handle], [label])


def legend(ax: Axes, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """Add entries to the legend beside the axis, unless there are too many to fit.

    The labels are shortened, and are never read as mathtext, because users choose the names.
    """
    if (earlier := ax.get_legend()) and len(handles) + len(earlier.texts) <= _MOST_IN_LEGEND:
        handles = [*earlier.legend_handles, *handles]
        labels = [*(text.get_text() for text in earlier.texts), *labels]
    if 0 < len(handles) <= _MOST_IN_LEGEND:
        shown = shortened(["".join(c if c.isprintable() else " " for c in s) for s in labels])
        box = ax.legend(
            handles,
            ["label"] * len(shown),
            loc="upper left",
            bbox_to_anchor=(1, 1),
            frameon=False,
            fontsize=8,
            handlelength=1.2,
            handletextpad=0.5,
            borderaxespad=0.2,
        )
        # matplotlib leaves out a label that starts with an underscore, so they are set afterward.
        for text, label in zip(box.get_texts(), shown, strict=True):
            text.set_text(label)
            text.set_parse_math(False)
