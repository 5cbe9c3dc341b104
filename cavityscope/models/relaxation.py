"""Transient networks (Green and Tobolsky), which make a gel relax.

Each network is neo-Hookean, and keeps breaking and forming again, free of stress, at the rate 1/τ.
So it remembers a tensor M with dM/dt = (C⁻¹ − M)/τ, and adds G F M Fᵀ to the Cauchy stress.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from cavityscope._arrays import Floats
from cavityscope.errors import InputError


class Network(NamedTuple):
    """A network's moduli on the soft and the stiff side, over the permanent Ḡ, and its time τ."""

    soft: float
    stiff: float
    time: float


def check_history(time: Floats, stretch: Floats) -> None:
    """Raise `InputError` unless there is a finite time for each stretch, and none runs backward."""
    if time.shape != stretch.shape or not np.isfinite(time).all():
        raise InputError(f"time is {time.tolist()}. Give one finite time for each stretch.")
    if np.any(backward := np.diff(time) < 0):
        first, second = time[backward.argmax() :][:2]
        raise InputError(f"time runs backward, from {first:g} to {second:g}. Give it in order.")


def transient_pressure(time: Floats, stretch: Floats, relaxation_time: float) -> Floats:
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
