"""Whether a frame shows the same as an earlier one, so that it need not be searched again."""

import cv2
import numpy as np

from cavityscope._arrays import Floats
from cavityscope._robust import robust_std
from cavityscope.segment.frame import Frame

#: Noise alone keeps the largest difference of many cells below this many standard deviations.
_SIGNIFICANT = 6.5


class Fingerprint:
    """A frame's mean grey values in cells small enough to show an object of this `radius`."""

    def __init__(self, frame: Frame, radius: float) -> None:
        self._cell = max(int(radius / 2), 1)
        self._means = self._binned(frame)

    def matches(self, frame: Frame) -> bool:
        """Return whether `frame` differs from this one only by noise and a change of gain."""
        means = self._binned(frame)
        gain = means.sum(dtype=float) / (self._means.sum(dtype=float) or 1)
        change = (means - gain * self._means).ravel()
        return bool(np.abs(change).max() <= _SIGNIFICANT * robust_std(change[::3]))

    def _binned(self, frame: Frame) -> Floats:
        planes = frame.pixels.reshape(-1, *frame.pixels.shape[-2:])[:: self._cell]
        rows, columns = (max(side // self._cell, 1) for side in planes.shape[1:])
        planes = planes[:, : rows * self._cell, : columns * self._cell]
        means = [
            cv2.resize(plane.astype(np.float32), (columns, rows), interpolation=cv2.INTER_AREA)
            for plane in planes
        ]
        return np.nan_to_num(np.array(means, np.float32), posinf=0, neginf=0)
