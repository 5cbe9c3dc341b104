"""Choices that only the pixels can settle: the channel, and time against depth."""

from collections.abc import Sequence

import numpy as np

from cavityscope._arrays import Floats, Image

#: Pixels along the short side that are looked at: enough to see a cavity, and quick.
GLANCE = 256
#: The side of the blocks that are averaged: it cuts noise fourfold and keeps a small cavity.
BLOCK = 4
#: Small images get smaller blocks, so that most steps stay clear of the wall and show the noise.
FEWEST_BLOCKS = 16
#: A step of this many median steps is 3.4 standard deviations of noise, so it is an edge.
ABOVE_NOISE = 5
#: Noise counts as at least this share of the largest step, so that clean images compare by edges.
NOISE_FLOOR = 0.01
#: In a volume round a cavity, the end slices have under this share of the middle's contrast.
EMPTY_CONTRAST = 0.5


def glance(plane: Image) -> Floats:
    """Return a thinned copy of `plane`, with the median in place of values that are not finite."""
    step = max(1, min(plane.shape) // GLANCE)
    values = plane[::step, ::step].astype(float)
    finite = np.isfinite(values)
    return np.where(finite, values, np.median(values[finite]) if finite.any() else 0.0)


def _rises(values: Floats) -> Floats:
    """Return the steps between block means that are two apart.

    They are large across a wall, and small in uneven light.
    """
    side = max(1, min(BLOCK, min(values.shape) // FEWEST_BLOCKS))
    rows, columns = (size // side for size in values.shape)
    blocks = values[: rows * side, : columns * side].reshape(rows, side, columns, side).mean((1, 3))
    steps = [blocks[2:] - blocks[:-2], blocks[:, 2:] - blocks[:, :-2]]
    return np.abs(np.concatenate([[0.0], *(step.ravel() for step in steps)]))


def information(glances: Sequence[Floats], *, same_scale: bool) -> tuple[float, float]:
    """Return how much a channel shows: its edges above the noise and, to break a tie, its spread.

    The colours of one camera share a scale. Separate channels have their own gains, so their edges
    are counted in units of their noise.
    """
    rises = np.concatenate([_rises(values) for values in glances])
    noise = float(np.median(rises))
    edges = float(np.sqrt(np.mean(np.maximum(rises - ABOVE_NOISE * noise, 0) ** 2)))
    if edges and not same_scale:
        edges /= noise + NOISE_FLOOR * float(rises.max())
    return edges, sum(float(values.std()) for values in glances)


def looks_like_volume(first: Floats, middle: Floats, last: Floats) -> bool:
    """Return whether an object in the middle image is absent from both ends, as in a z-stack of it.

    A cavity that is followed in time is there from the first image, or still there in the last.
    """
    return bool(
        max(_rises(first).max(), _rises(last).max()) < EMPTY_CONTRAST * _rises(middle).max()
    )
