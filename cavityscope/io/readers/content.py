"""Choices that only the pixels can settle: the channel, and time against depth."""

from collections.abc import Sequence

import numpy as np

from cavityscope._arrays import Floats, Image

#: Pixels along the short side that are looked at: enough to see a cavity, and quick.
GLANCE = 256
#: The side of the blocks that are averaged: it cuts noise fourfold and keeps a small cavity.
BLOCK = 4
#: In a volume round a cavity, the end slices have under this share of the middle's contrast.
EMPTY_CONTRAST = 0.5


def glance(plane: Image) -> Floats:
    """A thinned copy of `plane`, with the median in place of values that are not finite."""
    step = max(1, min(plane.shape) // GLANCE)
    values = plane[::step, ::step].astype(float)
    finite = np.isfinite(values)
    return np.where(finite, values, np.median(values[finite]) if finite.any() else 0.0)


def _blocks(values: Floats) -> Floats:
    side = min(BLOCK, *values.shape)
    rows, columns = (size // side for size in values.shape)
    return values[: rows * side, : columns * side].reshape(rows, side, columns, side).mean((1, 3))


def information(glances: Sequence[Floats], *, same_scale: bool) -> float:
    """How much a channel shows, as the contrast that outlasts averaging.

    The colours of one camera share a scale. Separate channels have their own gains, so theirs is
    taken relative to the contrast before averaging, which includes the noise.
    """
    structure = sum(float(_blocks(values).std()) for values in glances)
    total = sum(float(values.std()) for values in glances)
    return structure if same_scale or total == 0 else structure / total


def looks_like_volume(first: Floats, middle: Floats, last: Floats) -> bool:
    """Whether an object in the middle image is absent from both ends, as in a z-stack of it.

    A cavity that is followed in time is there from the first image, or still there in the last.
    """
    contrasts = []
    for values in (first, middle, last):
        blocks = _blocks(values)
        # A wall is a step between blocks two apart, where uneven light is not.
        rises = [np.abs(blocks[2:] - blocks[:-2]), np.abs(blocks[:, 2:] - blocks[:, :-2])]
        contrasts.append(max(float(rise.max(initial=0.0)) for rise in rises))
    return max(contrasts[0], contrasts[2]) < EMPTY_CONTRAST * contrasts[1]
