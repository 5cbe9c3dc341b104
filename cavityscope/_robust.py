"""Statistics of residuals, most of them robust, without NumPy's overhead on short arrays."""

import numpy as np

from cavityscope._arrays import Floats

_MEDIAN_TO_DEVIATION = 1.4826


def median(values: Floats) -> float:
    ordered, count = np.sort(values), len(values)
    return float(ordered[count // 2] + ordered[(count - 1) // 2]) / 2


def robust_spread(residuals: Floats) -> float:
    """Return the standard deviation about zero, from the median size."""
    return _MEDIAN_TO_DEVIATION * median(np.abs(residuals))


def autocorrelation(residuals: Floats) -> float:
    """Return the lag-one autocorrelation of residuals about zero, or 0 if they all vanish."""
    return float(residuals[1:] @ residuals[:-1] / (residuals @ residuals + 1e-300))
