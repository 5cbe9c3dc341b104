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
    """Segmenting tools often forget which planes were slices, so the images' order decides."""

    def __init__(self, stack: Stack, images: Stack, label: str) -> None:
        self.stack, self._slices, self.label = stack, images.slices, label
        self._last: tuple[int, Image] | None = None

    def _read(self, index: int) -> Image:
        """Read one frame of the mask.

        A plane of zeros is no damage here, since it lies outside the cavity.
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
        places = range(index * self._slices, (index + 1) * self._slices)
        planes = [self._read(at // self.stack.slices)[at % self.stack.slices] for at in places]
        return np.stack(planes) if self._slices > 1 else planes[0]


@contextmanager
def open_masks(mask: Any, images: Stack, images_label: str) -> Iterator[MaskStack]:
    label = os.fspath(mask) if isinstance(mask, str | os.PathLike) else "The mask"
    with _opened(mask, images) as stack:
        if _planes(stack) != _planes(images):
            raise InputError(
                f"{label} has {_size(stack)}, but {images_label} has {_size(images)}. "
                "Give a mask of the same size and length, made from the whole, uncropped stack."
            )
        yield MaskStack(stack, images, label)


def _opened(mask: Any, images: Stack) -> Stack:
    """Open a mask as its file describes itself, or else with the dimensions of the images."""
    try:
        return open_stack(mask)
    except InputError as error:
        for axes in ("TZYX", "TYX"):
            try:
                return open_stack(mask, axes=axes)
            except InputError:
                continue
        raise InputError(f"The mask for {images.name} cannot be opened. {error}") from error


def _planes(stack: Stack) -> tuple[int, int, int]:
    return stack.frames * stack.slices, stack.height, stack.width


def _size(stack: Stack) -> str:
    sides = [stack.slices] * (stack.slices > 1) + [stack.height, stack.width]
    return f"{stack.frames} frame(s) of {' × '.join(map(str, sides))} pixels"
