"""Statistics of residuals, most of them robust, without NumPy's overhead on short arrays."""

import numpy as np

from cavityscope._arrays import Floats

# The standard deviation of a normal distribution over its median absolute deviation.
_MEDIAN_TO_DEVIATION = 1.4826


def median(values: Floats) -> float:
    """Return the median of a one-dimensional array that is not empty."""
    ordered, count = np.sort(values), len(values)
    return float(ordered[count // 2] + ordered[(count - 1) // 2]) / 2


def robust_std(residuals: Floats) -> float:
    """Return a robust standard deviation about zero, from the median absolute residual."""
    return _MEDIAN_TO_DEVIATION * median(np.abs(residuals))


def rms(values: Floats) -> float:
    """Return the root mean square."""
    return float(np.sqrt(np.mean(values**2)))


def autocorrelation(residuals: Floats) -> float:
    """Return the lag-one autocorrelation of residuals about zero, or 0 if they all vanish."""
    return float(residuals[1:] @ residuals[:-1] / (residuals @ residuals + 1e-300))
