"""Statistics that outliers do not move."""

import numpy as np

from cavityscope._arrays import Floats

_MEDIAN_TO_DEVIATION = 1.4826


def robust_spread(residuals: Floats) -> float:
    """The standard deviation about zero, from the median size."""
    return _MEDIAN_TO_DEVIATION * float(np.median(np.abs(residuals)))
