"""What segmentation finds in a frame."""

import math
from dataclasses import dataclass
from enum import Enum

import numpy as np

from cavityscope._arrays import Floats, Mask
from cavityscope.segment.contour import Contour

# Changes from one frame to the next that a cavity often shows: of the logarithms of its contrast,
# blur, size and clarity, of its place in radii, of its hidden share, and of its elongation.
_CONTRAST_STEP, _BLUR_STEP, _SIZE_STEP, _CLARITY_STEP = 0.4, 0.5, 0.35, 0.5
_PLACE_STEP, _HIDDEN_STEP, _ELONGATION_STEP = 0.35, 0.2, 0.08
#: More clarity than this tells nothing more.
CLEAR = 1.5
#: With this share hidden, stray edges could have been joined into the wall.
BROKEN = 0.35
#: A wall with this `mismatch`, three usual changes, is another object.
UNLIKE = 9.0
#: This much more hidden wall than in a neighbouring frame calls for a wider search.
WORSE = 0.1
_SUDDEN = 5.0  # a knock or a loss of focus is believed however large, but not two at once
_OPENED = 7.5  # a cavity that loses a side must otherwise agree well, as a needle's tip does not
_SOFTEST = 0.4  # radii of blur; beyond it a body has no level middle, and so no edge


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
    #: How far it stands above the noise and its background's texture: chance rings stay below 1.
    clarity: float
    #: Whether it lacks a whole side, as a drop on a floor does, and the tip of a needle.
    is_open: bool
    #: The scatter in pixels of those points that have beads or speckle beside them.
    grain: float = 0.0
    #: The grey level at the foot of the edge, negated if the cavity is bright.
    floor: float = 0.0

    @property
    def plane_blur(self) -> float:
        """The blur in the image plane."""
        return float(self.blur[0])

    @property
    def size_doubt(self) -> float:
        """How far blur, and wall that is out of sight, may put the contour's radius off."""
        unseen = self.hidden + (1 - self.seen.mean()) / 4
        return float(0.3 * (self.plane_blur + self.contour.radius * unseen))

    @property
    def is_broken(self) -> bool:
        """Whether it lacks so much that stray edges could have been joined into it."""
        share = 0.4 if self.kind is WallKind.SPECKLE else 0.55
        is_sparse = self.used.sum() <= share * self.seen.sum()
        return bool(self.is_open or is_sparse or self.hidden >= BROKEN)

    @property
    def is_convincing(self) -> bool:
        """Whether it could pass for a cavity with no help from another frame. A smudge cannot."""
        return bool(
            self.clarity > 1
            and not self.is_broken
            and self.plane_blur < max(_SOFTEST * self.contour.radius, 1.7)
        )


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


def mismatch(wall: Wall, like: Wall, *, any_size: bool = False) -> float:
    """How unlike a cavity's wall in a nearby frame this one is: squared usual changes, summed.

    The contrast, the look and the course all count, so that one may be odd if the others agree.
    """
    now, then = wall.contour, like.contour
    contrast = math.log(wall.contrast / like.contrast) / _CONTRAST_STEP
    blur = math.log(wall.plane_blur / like.plane_blur) / _BLUR_STEP
    size = 0 if any_size else math.log(now.radius / then.radius) / _SIZE_STEP
    place = math.dist(now.middle, then.middle) / max(now.radius, then.radius) / _PLACE_STEP
    hidden = max(wall.hidden - like.hidden, 0) / _HIDDEN_STEP
    longer = max(now.elongation - then.elongation, 0) / _ELONGATION_STEP
    fading = math.log(min(wall.clarity / min(like.clarity, CLEAR), 1)) / _CLARITY_STEP
    # With half of it out of the frame, a wall is open or not by chance.
    is_opened = wall.is_open != like.is_open and max(wall.seen.mean(), like.seen.mean()) > 0.5
    return (
        contrast**2
        + min(blur**2, _SUDDEN)
        + min(size**2, _SUDDEN + 1.5 * max(abs(size) - _SUDDEN**0.5, 0))
        + min(place**2, _SUDDEN)
        + min(longer**2, _SUDDEN)
        + hidden**2
        + fading**2
        + _OPENED * bool(is_opened)
    )


def is_twin(one: Wall, other: Wall) -> bool:
    """Whether two frames show the same rigid thing, which may have been shaken."""
    size = one.contour.radius
    slack = 0.1 + 0.004 * size + min(one.size_doubt, other.size_doubt) / 3
    return (
        one.kind.polarity == other.kind.polarity
        and abs(size - other.contour.radius) < slack
        and math.dist(one.contour.middle, other.contour.middle) < slack + 0.2 * size
        and 0.5 < one.contrast / other.contrast < 2
    )
