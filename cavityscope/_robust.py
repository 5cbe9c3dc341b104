"""Statistics that outliers do not move, without NumPy's overhead on short arrays."""

import numpy as np

from cavityscope._arrays import Floats

_MEDIAN_TO_DEVIATION = 1.4826


def median(values: Floats) -> float:
    ordered, count = np.sort(values), len(values)
    return float(ordered[count // 2] + ordered[(count - 1) // 2]) / 2


def robust_spread(residuals: Floats) -> float:
    """The standard deviation about zero, from the median size."""
    return _MEDIAN_TO_DEVIATION * median(np.abs(residuals))
