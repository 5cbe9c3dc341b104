"""What segmentation finds in a frame."""

import math
from dataclasses import dataclass
from enum import Enum

import numpy as np

from cavityscope._arrays import Floats, Mask
from cavityscope.segment.contour import Contour


class WallKind(Enum):
    """How the wall shows: the edge of a dark or bright body, a thin line, or where beads end."""

    DARK = "dark"
    BRIGHT = "bright"
    DARK_RIM = "dark-rim"
    BRIGHT_RIM = "bright-rim"
    SPECKLE = "speckle"

    @classmethod
    def of(cls, polarity: int, *, rim: bool = False) -> "WallKind":
        return cls(("dark" if polarity > 0 else "bright") + ("-rim" if rim else ""))

    @property
    def polarity(self) -> int:
        """+1 where the image brightens on leaving the cavity, else −1."""
        return -1 if self.value.startswith("bright") else 1

    @property
    def is_rim(self) -> bool:
        return self.value.endswith("rim")


class NoWall(Exception):
    """The frame cannot be measured. The argument is the flag that says why."""


@dataclass(frozen=True)
class Wall:
    """Wall points, one for each ray, in the coordinates of a `Frame`."""

    kind: WallKind
    contour: Contour
    points: Floats
    #: Rays that lie wholly on readable pixels.
    seen: Mask
    #: Rays that show true wall.
    used: Mask
    #: Relative inverse variances of the points.
    weights: Floats
    #: The standard deviation of the edge's blur along each coordinate, in pixels.
    blur: Floats
    #: The height of the edge, in grey levels.
    contrast: float
    #: The share of the wall inside the frame that something covers.
    hidden: float
    #: Whether the edge looks alike all round.
    is_coherent: bool
    #: Whether the grey values on one side of the wall are cut off by the camera's range.
    saturated: bool

    @property
    def plane_blur(self) -> float:
        """The blur in the image plane."""
        return float(self.blur[0])

    @property
    def is_whole(self) -> bool:
        """Whether most of it shows, as a chance ring in a textured background does not."""
        share = 0.4 if self.kind is WallKind.SPECKLE else 0.55
        return bool(self.used.sum() > share * self.seen.sum() and self.hidden < 0.35)

    @property
    def is_convincing(self) -> bool:
        """Whether it could pass for a cavity with no help from another frame. A smudge cannot."""
        return self.is_whole and self.plane_blur < max(0.2 * self.contour.radius, 1.7)


def prominence(wall: Wall) -> float:
    """The extent of wall seen, weighted up by its contrast and down if broken or blurred."""
    extent = wall.contour.radius * float(np.mean(wall.seen)) * (1 - wall.hidden) ** 2
    return extent * math.sqrt(wall.contrast / wall.plane_blur)


def coincide(one: Contour, other: Contour, share: float) -> bool:
    """Whether two contours agree to half a pixel plus that share of the radius."""
    apart = math.dist(one.middle, other.middle) + abs(one.radius - other.radius)
    return apart < 0.5 + share * one.radius


def overlap(one: Contour, other: Contour) -> bool:
    """Whether either holds the other's centre."""
    return math.dist(one.middle, other.middle) < max(one.radius, other.radius)


def is_jump(one: Contour, other: Contour) -> bool:
    """Whether the change from one frame to another is too large to be sure of the same cavity."""
    return not (overlap(one, other) and alike_in_size(one, other))


def alike_in_size(one: Contour, other: Contour) -> bool:
    return 0.5 < one.radius / other.radius < 2
