"""Names for array types, and two operations on rows of vectors."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Mask = NDArray[np.bool_]
Image = NDArray[Any]


def norms(vectors: Floats) -> Floats:
    """Return the length of each row."""
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))


def perpendiculars(units: Floats) -> Floats:
    """Return unit vectors at right angles to each row of `units` and to each other.

    `units` has shape (n, d), and the result has shape (d − 1, n, d). In 2D each result is its row
    after a quarter turn from +x toward +y.
    """
    if units.shape[1] == 2:
        return (units[:, ::-1] * [-1, 1])[None]
    first = np.cross(np.eye(3)[np.argmin(np.abs(units), axis=1)], units)
    first /= norms(first)[:, None]
    return np.stack([first, np.cross(units, first)])
