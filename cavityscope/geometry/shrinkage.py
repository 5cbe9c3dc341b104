"""Least squares in which the data choose how many Legendre modes they support.

A fixed cut-off either leaves true wall unfitted or lets hidden wall swing freely. Instead the modes
get a Gaussian prior of size s qᵏ, with s and q chosen by the marginal likelihood. Modes that the
wall shows are barely touched, the rest shrink to zero, and hidden wall widens the covariance.
"""

import numpy as np

from cavityscope._arrays import Floats

# From a nearly spheroidal cavity to one with a sharp waist.
_DECAYS = np.array([0.25, 0.5, 0.7, 0.85])
# The prior's size over the noise, squared: from no shape at all to noise-free points.
_RATIOS = 10.0 ** np.arange(-4, 15, 0.75)


def choose_penalty(design: Floats, values: Floats, free: int, largest: float) -> Floats:
    """Return the ridge penalty for each column; the first `free` get none, and s is at most
    `largest`.
    """
    fixed, rest = design[:, :free], np.column_stack([design[:, free:], values])
    rest -= fixed @ np.linalg.solve(fixed.T @ fixed + 1e-12 * np.eye(free), fixed.T @ rest)
    gram = rest.T @ rest
    spectra = _DECAYS[:, None] ** np.arange(len(gram) - 1)
    power, vectors = np.linalg.eigh(gram[:-1, :-1] * spectra[:, :, None] * spectra[:, None, :])
    drive = np.einsum("qij,qi->qj", vectors, spectra * gram[:-1, -1]) ** 2
    gain = 1 + _RATIOS[:, None, None] * np.maximum(power, 0)
    left = gram[-1, -1] - np.sum(_RATIOS[:, None, None] * drive / gain, axis=-1)
    left = np.maximum(left, 1e-14 * gram[-1, -1] + 1e-300)
    freedom = len(values) - free
    cost = freedom * np.log(left) + np.log(gain).sum(axis=-1)
    cost[1:][(_RATIOS[:, None] * left / freedom > largest**2)[1:]] = np.inf
    ratio, decay = np.unravel_index(np.argmin(cost), cost.shape)
    return np.concatenate([np.zeros(free), 1 / (_RATIOS[ratio] * spectra[decay] ** 2)])
