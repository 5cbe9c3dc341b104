"""The closed form for one transient network in a uniform gel, integrated exactly."""

import math

import numpy as np
from scipy import special


def transient_pressure(time, stretch, relaxation_time):
    """Return the pressure that one network adds in a uniform gel, over its modulus, at each time.

    The gel has rested before the first time, and the stretch is linear in time between the others.
    What formed at the stretch b adds (5 − 4 b/Λ − (b/Λ)⁴)/2, so only the means of b and b⁴ matter.
    """
    means, orders = np.ones((len(time), 2)), np.arange(5)
    for row in range(1, len(time)):
        age = max((time[row] - time[row - 1]) / relaxation_time, 1e-30)
        # ∫ uᵏ exp(−age u) age du, where u runs from 0 at this time to 1 at the one before.
        moments = special.factorial(orders) * special.gammainc(orders + 1, age) / age**orders
        now, back = stretch[row], stretch[row - 1] - stretch[row]
        formed = [
            sum(math.comb(n, k) * now ** (n - k) * back**k * moments[k] for k in range(n + 1))
            for n in (1, 4)
        ]
        means[row] = np.exp(-age) * means[row - 1] + formed
    return (5 - 4 * means[:, 0] / stretch - means[:, 1] / stretch**4) / 2
