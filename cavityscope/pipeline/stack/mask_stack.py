"""The user's own segmentation, opened to match a stack of images."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from cavityscope._arrays import Image
from cavityscope.errors import InputError
from cavityscope.io.stacks.stack import BlankFrame, Stack, UnreadableFrame, open_stack
from cavityscope.segment.wall import NoWall


class MaskStack:
    """A stack of masks, regrouped into the frames and slices of the images.

    Segmentation programs often lose track of which planes were slices and which were frames. So the
    mask's planes are matched to those of the images by their order.
    """

    def __init__(self, stack: Stack, images: Stack, label: str) -> None:
        self.stack, self._slices, self.label = stack, images.slices, label
        self._last: tuple[int, Image] | None = None

    def _read(self, index: int) -> Image:
        """Return one frame of the mask as its file groups them, with shape (slices, y, x).

        The last frame is cached. A frame of zeros is valid here, since it merely lies outside the
        cavity. Raises `NoWall` for a frame that cannot be read.
        """
        stack = self.stack
        if self._last is None or self._last[0] != index:
            try:
                pixels = stack.read(index)
            except BlankFrame:
                pixels = np.zeros((stack.slices, stack.height, stack.width), np.uint8)
            except UnreadableFrame as error:
                raise NoWall("unreadable") from error
            self._last = index, pixels.reshape(-1, stack.height, stack.width)
        return self._last[1]

    def labels(self, index: int) -> Image:
        """Return the mask of the images' frame `index`, with shape (y, x) or (slices, y, x)."""
        indices = range(index * self._slices, (index + 1) * self._slices)
        planes = [self._read(i // self.stack.slices)[i % self.stack.slices] for i in indices]
        return np.stack(planes) if self._slices > 1 else planes[0]


@contextmanager
def open_masks(mask: Any, images: Stack, images_label: str) -> Iterator[MaskStack]:
    """Open `mask`, a path or an array, as the masks of `images`.

    Raises `InputError` if it cannot be opened, or if its planes differ from those of the images in
    size or number. `images_label` names the images in that message.
    """
    label = os.fspath(mask) if isinstance(mask, str | os.PathLike) else "The mask"
    with _open_mask(mask, images) as stack:
        if _plane_shape(stack) != _plane_shape(images):
            raise InputError(
                f"{label} has {_describe_size(stack)}, "
                f"but {images_label} has {_describe_size(images)}. "
                "Give a mask of the same size and length, made from the whole, uncropped stack."
            )
        yield MaskStack(stack, images, label)


def _open_mask(mask: Any, images: Stack) -> Stack:
    """Open a mask with the axes that its file declares, or failing that as TZYX or TYX."""
    try:
        return open_stack(mask)
    except InputError as error:
        for axes in ("TZYX", "TYX"):
            try:
                return open_stack(mask, axes=axes)
            except InputError:
                continue
        raise InputError(f"The mask for {images.name} cannot be opened. {error}") from error


def _plane_shape(stack: Stack) -> tuple[int, int, int]:
    """Return the total number of planes, and their height and width."""
    return stack.frames * stack.slices, stack.height, stack.width


def _describe_size(stack: Stack) -> str:
    sides = [stack.slices] * (stack.slices > 1) + [stack.height, stack.width]
    return f"{stack.frames} frame(s) of {' × '.join(map(str, sides))} pixels"
