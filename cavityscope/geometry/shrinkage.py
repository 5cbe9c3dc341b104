"""Ridge regression in which the data choose how many Legendre modes they support.

A fixed highest degree either fits the visible wall poorly, or leaves the hidden wall unconstrained.
Instead mode k gets a Gaussian prior with the standard deviation s qᵏ, and s and q are chosen by the
marginal likelihood (empirical Bayes). Modes that the wall shows are barely changed, the rest shrink
to zero, and hidden wall widens the covariance.
"""

import numpy as np

from cavityscope._arrays import Floats

# The candidates for q, from a nearly spheroidal cavity to one with a sharp waist.
_DECAYS = np.array([0.25, 0.5, 0.7, 0.85])
# The candidates for s² over the noise's variance, from a plain sphere to noise-free points.
_RATIOS = 10.0 ** np.arange(-4, 15, 0.75)


def choose_penalty(design: Floats, values: Floats, free: int, largest: float) -> Floats:
    """Return the ridge penalty for each column of `design`, in the regression of `values` on it.

    The first `free` columns get no penalty, and the others are modes of rising degree. The prior's
    scale s is at most `largest`, in the unit of `values`.
    """
    fixed, rest = design[:, :free], np.column_stack([design[:, free:], values])
    rest -= fixed @ np.linalg.solve(fixed.T @ fixed + 1e-12 * np.eye(free), fixed.T @ rest)
    gram = rest.T @ rest
    spectra = _DECAYS[:, None] ** np.arange(len(gram) - 1)
    eigenvalues, vectors = np.linalg.eigh(
        gram[:-1, :-1] * spectra[:, :, None] * spectra[:, None, :]
    )
    projections = np.einsum("qij,qi->qj", vectors, spectra * gram[:-1, -1]) ** 2
    gain = 1 + _RATIOS[:, None, None] * np.maximum(eigenvalues, 0)
    residual_squares = gram[-1, -1] - np.sum(_RATIOS[:, None, None] * projections / gain, axis=-1)
    residual_squares = np.maximum(residual_squares, 1e-14 * gram[-1, -1] + 1e-300)
    degrees_of_freedom = len(values) - free
    cost = degrees_of_freedom * np.log(residual_squares) + np.log(gain).sum(axis=-1)
    cost[1:][(_RATIOS[:, None] * residual_squares / degrees_of_freedom > largest**2)[1:]] = np.inf
    ratio, decay = np.unravel_index(np.argmin(cost), cost.shape)
    return np.concatenate([np.zeros(free), 1 / (_RATIOS[ratio] * spectra[decay] ** 2)])
