"""What segmentation finds in a frame."""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from cavityscope._arrays import Floats, Mask
from cavityscope.segment.contour import Contour


class WallKind(Enum):
    """How the wall shows: as the edge of a dark or bright body, or as a thin line."""

    DARK = "dark"
    BRIGHT = "bright"
    DARK_RIM = "dark-rim"
    BRIGHT_RIM = "bright-rim"

    @classmethod
    def of(cls, polarity: int, *, rim: bool = False) -> "WallKind":
        return cls(("dark" if polarity > 0 else "bright") + ("-rim" if rim else ""))

    @property
    def polarity(self) -> int:
        """+1 where the image brightens on leaving the cavity, else −1."""
        return 1 if self.value.startswith("dark") else -1

    @property
    def is_rim(self) -> bool:
        return self.value.endswith("rim")


class NoWall(Exception):
    """The frame cannot be measured. The argument is the flag that says why."""


@dataclass(frozen=True)
class Wall:
    """Wall points (x, y) in order around the cavity, one for each ray."""

    kind: WallKind
    contour: Contour
    points: Floats
    #: Rays that lie wholly on readable pixels.
    seen: Mask
    #: Rays that show true wall.
    used: Mask
    #: Relative inverse variances of the points.
    weights: Floats
    #: The standard deviation of the edge's blur in pixels, and its height in grey levels.
    blur: float
    contrast: float
    flags: tuple[str, ...] = ()

    @property
    def hidden(self) -> float:
        """The share of the wall inside the frame that could not be used."""
        return 1 - float(np.sum(self.used) / np.sum(self.seen))
