"""What the report shows of a stack, frame by frame."""

from dataclasses import dataclass, field

from cavityscope._arrays import Floats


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
