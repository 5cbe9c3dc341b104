"""Image statistics that choose the channel to read, and tell a z-stack from a time series."""

from collections.abc import Sequence

import numpy as np

from cavityscope._arrays import Floats, Image

#: Images are subsampled to no fewer than this many pixels on their short side, which is quick and
#: still shows a cavity.
SUBSAMPLE_SIDE = 256
#: The side in pixels of the blocks that are averaged, which cuts noise fourfold and keeps a small
#: cavity visible.
BLOCK = 4
#: Small images get smaller blocks, to keep this many along a side. Most differences between blocks
#: then stay clear of the wall and measure the noise.
FEWEST_BLOCKS = 16
#: A difference of this many times the median is 3.4 standard deviations of noise, so it is an edge.
ABOVE_NOISE = 5
#: The noise counts as at least this share of the largest difference, so that noise-free images are
#: compared by their edges.
NOISE_FLOOR = 0.01
#: In a volume round a cavity, the end slices have under this share of the middle's contrast.
EMPTY_CONTRAST = 0.5


def subsample(plane: Image) -> Floats:
    """Return a subsampled float copy of `plane`, with its median in place of NaN and infinity."""
    step = max(1, min(plane.shape) // SUBSAMPLE_SIDE)
    values = plane[::step, ::step].astype(float)
    finite = np.isfinite(values)
    return np.where(finite, values, np.median(values[finite]) if finite.any() else 0.0)


def _block_differences(values: Floats) -> Floats:
    """Return the absolute differences between block means two blocks apart, as a flat array.

    They are large across a wall, and small where the illumination is merely uneven.
    """
    side = max(1, min(BLOCK, min(values.shape) // FEWEST_BLOCKS))
    rows, columns = (size // side for size in values.shape)
    blocks = values[: rows * side, : columns * side].reshape(rows, side, columns, side).mean((1, 3))
    steps = [blocks[2:] - blocks[:-2], blocks[:, 2:] - blocks[:, :-2]]
    return np.abs(np.concatenate([[0.0], *(step.ravel() for step in steps)]))


def information(subsamples: Sequence[Floats], *, same_scale: bool) -> tuple[float, float]:
    """Return one channel's edge strength above the noise, and a tie-breaker.

    `subsamples` are images of that channel, and the tie-breaker is the sum of their standard
    deviations. The colours of one camera have the `same_scale`. Separate channels have their own
    gains, so their edges are measured in units of their noise.
    """
    differences = np.concatenate([_block_differences(values) for values in subsamples])
    noise = float(np.median(differences))
    edges = float(np.sqrt(np.mean(np.maximum(differences - ABOVE_NOISE * noise, 0) ** 2)))
    if edges and not same_scale:
        edges /= noise + NOISE_FLOOR * float(differences.max())
    return edges, sum(float(values.std()) for values in subsamples)


def looks_like_volume(first: Floats, middle: Floats, last: Floats) -> bool:
    """Return whether an object in the middle image is absent from both ends, as in a z-stack of it.

    A cavity that is followed in time is there from the first image, or still there in the last.
    """
    return bool(
        max(_block_differences(first).max(), _block_differences(last).max())
        < EMPTY_CONTRAST * _block_differences(middle).max()
    )
