"""Grey values between pixel centres."""

import cv2
import numpy as np

from cavityscope._arrays import Floats, Image


def sample(image: Image, x: Floats, y: Floats, *, smooth: float = 0.0) -> Floats:
    """Bilinear samples at the 2D arrays `x`, `y`; NaN outside the image.

    Only the part of the image that they span is touched. It is first blurred by about `smooth`
    pixels, and binned where that is much more than one.
    """
    margin = int(3 * smooth) + 2
    left, top = max(int(x.min()) - margin, 0), max(int(y.min()) - margin, 0)
    right, bottom = max(int(x.max()) + margin + 1, 0), max(int(y.max()) + margin + 1, 0)
    patch = np.asarray(image[top:bottom, left:right], dtype=np.float32)
    binning = max(int(smooth), 1)
    height, width = patch.shape[0] // binning, patch.shape[1] // binning
    if min(height, width) < 2:
        return np.full(x.shape, np.nan)
    if binning > 1:
        whole = patch[: height * binning, : width * binning]
        patch = cv2.resize(whole, (width, height), interpolation=cv2.INTER_AREA)
    if smooth:
        patch = cv2.GaussianBlur(patch, (0, 0), smooth / binning, borderType=cv2.BORDER_REPLICATE)
    columns = ((x - left + 0.5) / binning - 0.5).astype(np.float32)
    rows = ((y - top + 0.5) / binning - 0.5).astype(np.float32)
    values = cv2.remap(patch, columns, rows, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    outside = (x < 0) | (y < 0) | (x > image.shape[1] - 1) | (y > image.shape[0] - 1)
    return np.where(outside | ~np.isfinite(values), np.nan, values.astype(float))


def along(image: Image, points: Floats, ways: Floats, steps: Floats, smooth: float = 0.0) -> Floats:
    """One row of samples for each point, `steps` pixels from it along its unit vector."""
    x, y = (points[:, i, None] + ways[:, i, None] * steps for i in (0, 1))
    return sample(image, x, y, smooth=smooth)
