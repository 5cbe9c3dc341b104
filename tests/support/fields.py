"""Films of plain discs, drawn from a formula that shares no code with the package's renderers."""

import numpy as np
from scipy.special import ndtr

_BLUR = 1.1


def discs(size, frames, inside=0.2, seed=0):
    """A film with shot noise. Each of `frames` lists its discs as (x, y, radius).

    The discs have `inside` times the light of the background.
    """
    y, x = np.indices(size)
    cover = np.zeros((len(frames), *size))
    for image, circles in zip(cover, frames, strict=True):
        for cx, cy, radius in circles:
            edge = radius - _BLUR**2 / (2 * radius)  # blur draws a curved edge inward
            np.maximum(image, ndtr((edge - np.hypot(x - cx, y - cy)) / _BLUR), out=image)
    light = 2000 * (1 + (inside - 1) * cover)
    return np.random.default_rng(seed).poisson(light).astype(np.uint16)
