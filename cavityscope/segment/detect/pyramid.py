"""The detector's input: a Gaussian pyramid of the image, with its local contrast normalised."""

from collections.abc import Iterator
from typing import Any

import cv2
import numpy as np

from cavityscope._arrays import Floats, Image

#: The radii that the network detects, in pixels of a level. The ranges of two levels overlap.
RADII = (4.5, 16.0)
#: The widths of the two windows over which contrast is normalised, in pixels of a level.
_WINDOWS = (33, 9)


def pyramid(image: Image) -> Iterator[tuple[int, Floats]]:
    """Yield the scale (1, 2, 4 …) and the pixels of each level that could hold an object.

    Pixel i of a level lies at i × scale in the image. Pixels that are not finite get the median.
    """
    level = np.asarray(image, dtype=np.float32)
    if image.dtype.kind == "f" and not (finite := np.isfinite(level)).all():
        level = np.where(finite, level, np.median(level[finite]) if finite.any() else 0)
    scale = 1
    while min(level.shape) > RADII[0] and max(level.shape) > 2 * RADII[0]:
        yield scale, level
        scale, level = 2 * scale, np.asarray(cv2.pyrDown(level), np.float32)


def normalised(level: Floats) -> Floats:
    """Return the network's three input channels for a level, with the shape (3, height, width).

    Two hold the grey values less their local mean, over their local standard deviation, so the
    image's gain and offset do not matter. The third is 1, and tells the image from its padding.
    """
    image = level - np.float32(level.mean())
    image /= np.abs(image).max() or 1
    channels = np.ones((3, *level.shape), np.float32)
    floor: Any = np.float32(1e-7)  # keeps rounding errors in a flat region from being amplified
    for channel, width in zip(channels, _WINDOWS, strict=False):
        detail = image - _local_mean(image, width)
        variance = np.maximum(_local_mean(detail * detail, width), 0) + floor
        np.clip(detail / np.sqrt(variance), -4, 4, out=channel)
        floor = floor + variance / 100
    return channels


def _local_mean(image: Floats, width: int) -> Floats:
    return np.asarray(cv2.blur(cv2.blur(image, (width, width)), (width, width)), np.float32)
