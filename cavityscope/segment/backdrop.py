"""The fixed background of a stack, which can hide a faint dark ring until it is divided out."""

import math
from functools import reduce

import cv2
import numpy as np

from cavityscope._arrays import Floats
from cavityscope._robust import robust_spread
from cavityscope.segment.frame import Frame

_NOISES = 4.0  # a frame this far below the brightest is in shadow; noise spans three
_COARSE, _HIGH = 8.0, 0.6  # pixels that smooth speckle away, and a share of the mean light
_DIMMEST = 0.3  # of the usual light; dividing by less would raise the noise above any wall


def backdrop_of(frames: list[Frame]) -> Floats:
    """What each pixel shows in those of the frames that have no dark wall there, or NaN."""

    def smooth(frame: Frame) -> Floats:
        """So that the noise does not choose the frames."""
        return np.asarray(cv2.blur(frame.pixels.astype(np.float32), (3, 3)), np.float32)

    brightest = reduce(np.maximum, map(smooth, frames))
    changes = np.diff([smooth(frame)[::4, ::4].copy() for frame in frames], axis=0)
    least = brightest - _NOISES * robust_spread(np.nan_to_num(changes).ravel()) / math.sqrt(2)
    total, count = np.zeros((2, *least.shape), np.float32)
    for frame in frames:
        clear = smooth(frame) >= least
        total, count = total + np.where(clear, frame.pixels.astype(np.float32), 0), count + clear
    backdrop = total / np.maximum(count, 1)
    # A window that shakes would leave a ring of its own, so long, high edges are left blank.
    coarse = cv2.GaussianBlur(np.nan_to_num(backdrop), (0, 0), _COARSE)
    height = np.hypot(*np.gradient(coarse)) * _COARSE * np.sqrt(2 * np.pi)
    return np.where(height > _HIGH * coarse.mean(), np.nan, backdrop)


def flattened(frame: Frame, backdrop: Floats | None) -> Frame:
    """The frame as it would look before an even background."""
    if backdrop is None:
        return frame
    usual = np.abs(np.nan_to_num(backdrop[::4, ::4])).mean() + np.float32(1e-30)
    change = (frame.pixels - backdrop) / np.maximum(backdrop, _DIMMEST * usual)
    return Frame(usual * (1 + np.where(np.isnan(backdrop), 0, change)))
