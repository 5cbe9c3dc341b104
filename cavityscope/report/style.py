"""What the figures share."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes

_MOST_IN_LEGEND, _LONGEST_LABEL = 14, 16  # what fits beside the axis
_MARKERS = "os^Dv<>"  # seven shapes and ten colours tell 70 series apart, also in grey print
_MANY_POINTS = 300  # beyond this, markers merge into a line and only swell the file


def axis_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def marks(index: int, count: int) -> dict[str, Any]:
    """The look of the `index`th series, which has `count` points."""
    if count > _MANY_POINTS:
        return {"color": f"C{index % 10}", "linewidth": 0.8}
    marker = _MARKERS[index % len(_MARKERS)]
    return {"color": f"C{index % 10}", "marker": marker, "markersize": 3.5, "linestyle": "none"}


def legend(ax: Axes, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """A legend beside the axis, in which users' names stay plain text."""
    if 0 < len(handles) <= _MOST_IN_LEGEND:
        short = [s if len(s) <= _LONGEST_LABEL else s[: _LONGEST_LABEL - 1] + "…" for s in labels]
        shown = ["".join(c if c.isprintable() else " " for c in s) for s in short]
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
