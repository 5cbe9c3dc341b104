"""What the report shows of a stack, frame by frame."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cavityscope._arrays import Floats
from cavityscope._digits import rounded_to_error, typeset, with_error


@dataclass(frozen=True)
class View:
    """A picture along two coordinates (0 is x, 1 is y, 2 is depth), and what is drawn on it."""

    plane: tuple[int, int]
    #: Left, top, right and bottom, in pixels.
    box: tuple[float, float, float, float]
    jpeg: bytes
    #: (n, 2) points in pixels, under the keys "contour", "used", "rejected", "axis", "C" and "O".
    marks: dict[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class FrameReview:
    """The pictures of one frame: one view of an image, or the cuts through a volume."""

    frame: int
    views: list[View]


@dataclass(frozen=True)
class FieldReview:
    """A whole frame with several cavities. The view's marks are their outlines, by number."""

    name: str
    frame: int
    view: View


@dataclass(frozen=True)
class StackReview:
    """The pictures, outlines and notes that the report shows for one cavity's stack."""

    name: str
    notes: list[str]
    frames: list[FrameReview]
    #: The contours of a few frames in one plane, by frame.
    outlines: dict[int, Floats]
    plane: tuple[int, int]
    field: FieldReview | None = None


def frame_summary(row: Any) -> str:
    """Return a line of text with the radius, stretch and η of a measured row of `frames.csv`."""
    unit, label = ("um", "µm") if np.isfinite(row["a_v_um"]) else ("px", "px")
    radius, error = row[f"a_v_{unit}"], row[f"a_v_err_{unit}"]
    size = f"aᵥ = {with_error(radius, error)} {label}"
    if np.isnan(row["stretch"]):
        return f"{size}, with no resting state"
    stretch = rounded_to_error(row["stretch"], row["stretch"] * error / radius)
    return typeset(f"{size}, Λ = {stretch}, η = {with_error(row['eta'], row['eta_err'])}")
