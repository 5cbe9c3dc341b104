"""What the report shows of a stack, frame by frame."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cavityscope._arrays import Floats

_MOST_DECIMALS = 8  # only a noise-free rendering has a smaller error


@dataclass(frozen=True)
class View:
    """A picture along two coordinates (0 is x, 1 is y, 2 is depth), and what is drawn on it."""

    plane: tuple[int, int]
    #: Left, top, right and bottom, in pixels.
    box: tuple[float, float, float, float]
    jpeg: bytes
    #: Rows of points under "contour", "used", "rejected", "axis", "C" and "O".
    marks: dict[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class FrameReview:
    frame: int
    views: list[View]


@dataclass(frozen=True)
class StackReview:
    name: str
    notes: list[str]
    frames: list[FrameReview]
    #: The contours of a few frames in one plane, by frame.
    outlines: dict[int, Floats]
    plane: tuple[int, int]


def frame_numbers(row: Any) -> str:
    """The radius, the stretch and η of a measured row of `frames.csv`."""
    unit, shown = ("um", "µm") if np.isfinite(row["a_v_um"]) else ("px", "px")
    radius, error = row[f"a_v_{unit}"], row[f"a_v_err_{unit}"]
    size = f"aᵥ = {_with_error(radius, error)} {shown}"
    if np.isnan(row["stretch"]):
        return f"{size}, with no resting state"
    stretch = f"{row['stretch']:.{_decimals(row['stretch'] * error / radius)}f}"
    return f"{size}, Λ = {stretch}, η = {_with_error(row['eta'], row['eta_err'])}"


def _decimals(error: float) -> int:
    """As far as the second digit of the error."""
    if not 0 < error < np.inf:
        return 4
    return int(np.clip(1 - np.floor(np.log10(error)), 0, _MOST_DECIMALS))


def _with_error(value: float, error: float) -> str:
    if not 0 < error < np.inf:
        return f"{value:.5g}".replace("-", "−")
    digits = _decimals(error)
    return f"{value:.{digits}f} ± {error:.{digits}f}".replace("-", "−")
