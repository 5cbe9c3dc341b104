"""Filters that are applied to every frame of a stack, where its first frames call for them."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import cv2
import numpy as np

from cavityscope._arrays import Floats, Image
from cavityscope._robust import robust_std
from cavityscope.segment.contour import OUTLIER
from cavityscope.segment.frame import Frame
from cavityscope.segment.results import Film, Frames

#: No pixel is divided by less than this share of the mean light, which would amplify its noise.
_DIMMEST = 0.3


@dataclass(frozen=True)
class FilteredFilm:
    """A film whose pixels pass through `function`."""

    film: Film
    function: Callable[[Image], Image]

    @contextmanager
    def open(self) -> Iterator[Any]:
        with self.film.open() as frames:
            yield _FilteredFrames(frames, self.function)


class _FilteredFrames:
    def __init__(self, frames: Frames, function: Callable[[Image], Image]) -> None:
        self._frames, self._function = frames, function

    def __getattr__(self, name: str) -> Any:
        return getattr(self._frames, name)

    def read(self, index: int) -> Frame:
        frame = self._frames.read(index)
        return replace(frame, pixels=self._function(frame.pixels))


def without_hot_pixels(pixels: Image) -> Image:
    """Return an image or a volume with its isolated outliers replaced, or itself if it has none.

    An outlier departs from the median around it by far more than the noise and the local range. A
    blurred bead raises the pixels around it, and so is no outlier.
    """
    if pixels.ndim == 3:
        planes = [(plane, without_hot_pixels(plane)) for plane in pixels]
        changed = any(before is not after for before, after in planes)
        return np.array([after for _, after in planes]) if changed else pixels
    image = pixels if pixels.dtype in (np.uint8, np.uint16) else pixels.astype(np.float32)
    smooth = cv2.medianBlur(image, 3)
    departure = cv2.absdiff(image, smooth)
    noise = max(robust_std(np.nan_to_num(departure[::5, ::5]).ravel()), image.dtype.kind != "f")
    local_range = cv2.morphologyEx(smooth, cv2.MORPH_GRADIENT, np.ones((5, 5), np.uint8))
    outlying = departure > OUTLIER * (local_range + np.float32(2 * noise))
    if not outlying.any():
        return pixels
    # Three in a row are a thin line, which may be a wall.
    outlying &= cv2.boxFilter(outlying.view(np.uint8), -1, (5, 5), normalize=False) < 3
    return np.where(outlying, smooth, pixels).astype(pixels.dtype) if outlying.any() else pixels


def background_of(images: list[Image]) -> Floats:
    """Return each pixel's mean over those of the images in which no dark wall covers it."""

    def smooth(image: Image) -> Floats:  # so that the noise does not choose the images
        return np.asarray(cv2.blur(np.nan_to_num(image.astype(np.float32)), (3, 3)), np.float32)

    changes = np.diff([smooth(image)[::4, ::4].copy() for image in images], axis=0)
    noise = robust_std(changes.ravel()) / math.sqrt(2)
    least = reduce(np.maximum, map(smooth, images)) - OUTLIER * noise
    total, count = np.zeros((2, *least.shape), np.float32)
    for image in images:
        clear = smooth(image) >= least
        total, count = total + np.where(clear, image.astype(np.float32), 0), count + clear
    return total / np.maximum(count, 1)


def flat_fielded(pixels: Image, background: Floats) -> Image:
    """Return an image divided by its `background`, and scaled to that background's mean."""
    usual = np.abs(np.nan_to_num(background[::4, ::4])).mean() + np.float32(1e-30)
    return usual * (1 + (pixels - background) / np.maximum(background, _DIMMEST * usual))
