"""The inputs and the results of measuring a stack."""

from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.geometry.axis import Axis
from cavityscope.geometry.shape import Shape
from cavityscope.segment.frame import Frame
from cavityscope.segment.wall import WallKind

#: Left, top, right and bottom, in pixels.
Box = tuple[int, int, int, int]
#: A drift region that gives a larger error than this, in pixels, has no usable marks.
LARGEST_DRIFT_ERROR = 0.5


class Frames(Protocol):
    """An open stack. Reading raises `NoWall` for a frame that is excluded or unreadable."""

    count: int
    dimensions: int
    frame_bytes: int
    excluded: set[int]
    #: The name of the user's segmentation, or an empty string if there is none.
    mask_label: str

    def read(self, index: int) -> Frame: ...

    def mask(self, index: int) -> Frame:
        """Return the user's segmentation of a frame, which is nonzero inside the cavities."""


class Film(Protocol):
    """A stack that any worker process can open."""

    def open(self) -> AbstractContextManager[Frames]: ...


@dataclass(frozen=True)
class Hints:
    """What the user has specified about the cavities. Every field is optional."""

    kind: WallKind | None = None
    #: An (x, y) inside the cavity, and the box that holds its centre.
    point: tuple[float, float] | None = None
    region: Box | None = None
    #: Whether every cavity is wanted.
    all: bool = False
    #: The unit vector toward +z, as (x, y, depth).
    axis: tuple[float, float, float] | None = None
    drift_region: Box | None = None

    def allow(self, centre: Floats) -> bool:
        """Return whether an object with this centre lies in the region, if there is one."""
        if self.region is None:
            return True
        return bool(np.all((self.region[:2] <= centre[:2]) & (centre[:2] <= self.region[2:])))


@dataclass
class FrameResult:
    """One cavity in one frame. Without a shape the frame has failed, and its flag says why."""

    flags: list[str] = field(default_factory=list)
    shape: Shape | None = None
    #: The wall points that the fit used, and those that it left out.
    used: Floats | None = None
    rejected: Floats | None = None
    #: The specimen's displacement, and the covariance of the frame's own error in it.
    drift: Floats | None = None
    drift_covariance: Floats | None = None
    #: The quality columns of `frames.csv`, and other values that frames are compared by.
    quality: dict[str, float] = field(default_factory=dict)
    #: The variances of a_V, z, a₂ and a₃ in pixels². The first row is independent from frame to
    #: frame, and the second is shared by the frames.
    variances: Floats | None = None
    #: A row for each lobe on the wall: its height, then the unit vector toward it.
    lobes: Floats | None = None

    @property
    def position(self) -> Floats:
        """The centroid, less the drift."""
        assert self.shape is not None
        return self.shape.centroid if self.drift is None else self.shape.centroid - self.drift


@dataclass
class MeasuredCavity:
    """One cavity's results, with an entry for every frame of the stack."""

    results: list[FrameResult]
    #: How its wall appears. None for a mask, and if nothing was found.
    kind: WallKind | None = None
    #: The variance along the axis that the drift's reference frame adds to every frame.
    anchor_variance: float | None = None


@dataclass
class MeasuredStack:
    """The cavities that were measured in one stack, and their common axis."""

    #: If no cavity was found, this holds one whose frames have all failed.
    cavities: list[MeasuredCavity]
    axis: Axis
    #: Facts on how it was measured, and what the user should check.
    notes: list[str]
    warnings: list[str]
