"""Linear interpolation between pixel centres, at 2D arrays of indices. It is NaN outside them."""

import cv2
import numpy as np
from numpy.lib.stride_tricks import as_strided

from cavityscope._arrays import Floats, Image

_WORTH_READING_IN_PLACE = 300**2  # pixels
_BATCH = 2**15  # points whose working arrays stay in the processor's cache


def sample_image(image: Image, x: Floats, y: Floats) -> Floats:
    """Return the image's values at (x, y). Only the part that the points span is read."""
    (height, width), (x0, x1, y0, y1) = image.shape, (x.min(), x.max(), y.min(), y.max())
    left, top = max(int(x0), 0), max(int(y0), 0)
    patch = image[top : max(int(y1) + 2, 0), left : max(int(x1) + 2, 0)]
    if not patch.size:
        return np.full(x.shape, np.nan)
    # Sixteen bits are read in place: rounding to their levels adds far less than their noise.
    if patch.dtype != np.uint16 or patch.size < _WORTH_READING_IN_PLACE:
        patch = np.asarray(patch, np.float32)
    columns, rows = np.asarray(x - left, np.float32), np.asarray(y - top, np.float32)
    values = cv2.remap(patch, columns, rows, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    values = np.asarray(values, np.float32)
    if min(x0, y0) < 0 or x1 > width - 1 or y1 > height - 1:
        values[(x < 0) | (y < 0) | (x > width - 1) | (y > height - 1)] = np.nan
    return values


def sample_volume(volume: Image, x: Floats, y: Floats, z: Floats) -> Floats:
    """Return the volume's values at (x, y, z), where z counts slices.

    This equals SciPy's `map_coordinates` of order 1, but takes under half its time and avoids its
    slow import.
    """
    voxels = _Voxels(np.require(volume, requirements="A"))
    places, values = [np.ravel(part) for part in (z, y, x)], np.empty(x.size)
    for start in range(0, x.size, _BATCH):
        batch = slice(start, start + _BATCH)
        values[batch] = voxels.at([part[batch] for part in places])
    return values.reshape(x.shape)


class _Voxels:
    """A volume as one row over the memory that it spans, which may hold other channels too.

    It is never copied, so of a mapped file only what is sampled is read.
    """

    def __init__(self, volume: Image) -> None:
        self._shape, last = volume.shape, np.array(volume.shape) - 1
        self._steps = np.array(volume.strides) // volume.itemsize * (last > 0)
        forward = np.flip(volume, tuple(np.flatnonzero(self._steps < 0)))
        span = np.abs(self._steps) @ last + 1
        self._row = as_strided(forward, (span,), (volume.itemsize,), writeable=False)
        corners = np.moveaxis(np.indices((2, 2, 2)), 0, -1) @ self._steps
        # Where the first cell starts in the row, and its eight corners from there.
        self._first = np.maximum(-self._steps, 0) @ last + corners.min()
        self._corners = corners - corners.min()

    def at(self, places: list[Floats]) -> Floats:
        """Return the trilinear interpolation at flat arrays of z, y and x, or NaN outside."""
        count, shares = len(places[0]), []
        cells, outside = np.full(count, self._first), np.zeros(count, bool)
        for place, size, step in zip(places, self._shape, self._steps, strict=True):
            within = np.fmin(np.fmax(place, 0), size - 1)
            below = np.minimum(np.floor(within), max(size - 2, 0))
            outside |= within != place
            cells += below.astype(np.intp) * step
            shares.append(within - below)
        values = np.empty((2, 2, 2, count), np.promote_types(self._row.dtype, np.float32))
        for which, corner in np.ndenumerate(self._corners):
            values[which] = self._row[corner:].take(cells)
        with np.errstate(invalid="ignore", over="ignore"):  # infinite voxels
            for share in shares:
                low, values = values
                values -= low
                values *= share
                values += low
        values[outside] = np.nan
        return values
