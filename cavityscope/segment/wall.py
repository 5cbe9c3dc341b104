"""A wall as it is traced in one frame."""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from cavityscope._arrays import Floats, Mask
from cavityscope.segment.contour import Contour

#: Below this signal-to-noise ratio, a wall may be traced on the wrong flank of its edge.
FAINT = 2.0


class WallKind(Enum):
    """How a wall appears in the image. The values are those of the option `wall`."""

    #: The edge of a dark or a bright body.
    DARK = "dark"
    BRIGHT = "bright"
    #: A thin dark or bright line.
    DARK_RIM = "dark-rim"
    BRIGHT_RIM = "bright-rim"
    #: Where the tracer beads of the gel end.
    SPECKLE = "speckle"
    #: A line that is bright on one side of the cavity and dark on the other.
    RELIEF = "relief"

    @classmethod
    def of(cls, polarity: int, *, rim: bool = False) -> "WallKind":
        """Return the dark kind for a polarity of +1 and the bright for −1, as a line if `rim`."""
        return cls(("dark" if polarity > 0 else "bright") + ("-rim" if rim else ""))

    @property
    def polarity(self) -> int:
        """+1 if the image brightens on leaving the cavity, else −1. Relief counts as bright."""
        return -1 if self.value.startswith(("bright", "relief")) else 1

    @property
    def is_rim(self) -> bool:
        """Whether the wall is traced as a line, and not as a step."""
        return self.value.endswith(("rim", "relief"))


class NoWall(Exception):
    """The frame cannot be measured. The argument is the flag that says why."""


@dataclass(frozen=True)
class Wall:
    """Wall points, one for each ray, in the coordinates of a `Frame`."""

    kind: WallKind
    contour: Contour
    points: Floats
    #: The rays that lie wholly on readable pixels.
    seen: Mask
    #: The rays that show true wall.
    used: Mask
    #: Relative inverse variances of the points.
    weights: Floats
    #: The standard deviation of the edge's blur along each coordinate, in pixels.
    blur: Floats
    #: The height of the edge, in grey levels.
    contrast: float
    #: The share of the wall inside the frame that something covers.
    hidden: float
    #: The edge's signal-to-noise ratio, scaled so that rings in pure noise stay below 1.
    snr: float
    #: The scatter in pixels of those points that have beads or speckle beside them.
    grain: float = 0.0
    #: In relief contrast, the factor that turns each ray's profile into a bright line.
    gains: Floats | None = None
    #: The part of `hidden` that known neighbours account for.
    blocked: float = 0.0

    @property
    def plane_blur(self) -> float:
        """The blur in the image plane."""
        return float(self.blur[0])

    @property
    def missing(self) -> float:
        """The share of the whole wall that is covered or outside the frame."""
        return float(1 - np.mean(self.seen) * (1 - self.hidden))
