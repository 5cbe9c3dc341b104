"""Open a stack with the user's options, and present its frames to the segmentation."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

from cavityscope.errors import InputError
from cavityscope.io.options import Imaging, axis_vector
from cavityscope.io.stacks.stack import BlankFrame, Stack, UnreadableFrame, open_stack
from cavityscope.pipeline.stack.mask_stack import MaskStack, open_masks
from cavityscope.segment.camera_curve import linear_light
from cavityscope.segment.frame import Frame
from cavityscope.segment.results import Hints
from cavityscope.segment.wall import NoWall, WallKind

#: The options that are passed on to `open_stack`.
_READING_KEYS = {"axes", "channel", "series", "pixel_size", "slice_step", "frame_interval"}


@dataclass(frozen=True)
class StackInput:
    """A stack and its imaging options. It can be sent to a worker, which opens it again."""

    #: A path or an array.
    stack: Any
    options: Imaging
    #: A mask given as an array. The options can hold only the path of a mask.
    mask_array: Any = None

    @property
    def is_file(self) -> bool:
        """Whether stack and mask are on disk, so that workers can open them and a cache applies."""
        return isinstance(self.stack, str | os.PathLike) and self.mask_array is None

    @property
    def label(self) -> str:
        """The stack's name in messages."""
        return os.fspath(self.stack) if isinstance(self.stack, str | os.PathLike) else "The array"

    @property
    def hints(self) -> Hints:
        """The options that guide the search for cavities."""
        options = self.options
        return Hints(
            kind=None if options.wall == "auto" else WallKind(options.wall),
            point=options.point,
            region=options.region,
            all=options.all,
            axis=axis_vector(options.axis),
            drift_region=options.drift_region,
        )

    @contextmanager
    def open(self) -> Iterator["Frames"]:
        """Open the stack and its mask. Raises `InputError` if they or the options do not fit."""
        with open_stack(self.stack, **self.options.model_dump(include=_READING_KEYS)) as stack:
            self._check(stack)
            mask = self.options.mask if self.mask_array is None else self.mask_array
            with nullcontext() if mask is None else open_masks(mask, stack, self.label) as masks:
                yield Frames(stack, self.options, masks)

    def _check(self, stack: Stack) -> None:
        """Raise `InputError` if the axis, the point or a region is impossible for this stack."""
        options = self.options
        if options.axis in ("deeper", "shallower") and stack.slices == 1:
            raise InputError(
                f"{self.label} has no slices, so its axis cannot be '{options.axis}'. Give a "
                "direction in the image, or say which dimension holds slices with axes."
            )
        for key in ("point", "region", "drift_region"):
            value = getattr(options, key)
            if value and not (0 <= value[0] < stack.width - 1 and 0 <= value[1] < stack.height - 1):
                raise InputError(
                    f"{self.label}: {key} {list(value)} lies outside the frame. Give x from 0 to "
                    f"{stack.width - 1} and y from 0 to {stack.height - 1}."
                )


def slice_aspect(stack: Stack, refraction: float) -> float:
    """Return the distance between slices, in pixels. A voxel of unknown proportions is a cube."""
    step, pixel = stack.slice_step_um, stack.pixel_size_um
    return refraction * (step / pixel if step and pixel else 1.0)


class Frames:
    """An open stack and its optional mask, with the interface that the segmentation reads."""

    def __init__(self, stack: Stack, options: Imaging, masks: MaskStack | None = None) -> None:
        self.masks, self.mask_label = masks, masks.label if masks else ""
        self.count, self.dimensions = stack.frames, 2 if stack.slices == 1 else 3
        self.frame_bytes = 4 * stack.slices * stack.height * stack.width
        self.stack, self.excluded = stack, set(options.exclude)
        self._gamma = options.camera_gamma
        self.lacks_slice_step = stack.slices > 1 and not (
            stack.slice_step_um and stack.pixel_size_um
        )
        self.aspect = slice_aspect(stack, options.refraction)

    def read(self, index: int) -> Frame:
        """Return a frame in linear light. Raises `NoWall` if it is excluded, blank or damaged."""
        if index in self.excluded:
            raise NoWall("excluded")
        try:
            return Frame(linear_light(self.stack.read(index), self._gamma), self.aspect)
        except UnreadableFrame as error:
            raise NoWall("blank" if isinstance(error, BlankFrame) else "unreadable") from error

    def mask(self, index: int) -> Frame:
        """Return the user's segmentation of a frame, which is nonzero inside the cavities."""
        assert self.masks
        return Frame(self.masks.labels(index), self.aspect)
