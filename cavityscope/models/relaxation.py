"""Transient networks (Green and Tobolsky), which make a gel relax.

Each network is neo-Hookean, and keeps breaking and forming again, free of stress, at the rate 1/τ.
So it remembers a tensor M with dM/dt = (C⁻¹ − M)/τ, and adds G F M Fᵀ to the Cauchy stress.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.errors import InputError
from cavityscope.models.fading_memory import hereditary_integral


class Network(NamedTuple):
    """A network's moduli on the soft and the stiff side, over the permanent Ḡ, and its time τ."""

    soft: float
    stiff: float
    time: float


def networks_of(relaxation: Sequence[Sequence[float]]) -> list[Network]:
    """Return a network for each (soft, stiff, τ), or raise `InputError` if one is invalid."""
    for each in relaxation:
        if np.shape(each) != (3,) or not (np.isfinite(each).all() and min(each) >= 0 < each[2]):
            raise InputError(
                f"relaxation holds {each!r}. Give each network as three numbers: its moduli on the "
                "soft and on the stiff side, in units of Ḡ (0 or more), and its relaxation time "
                "(above 0)."
            )
    return [Network(*each) for each in relaxation]


def check_history(time: Floats, stretch: Floats) -> None:
    """Raise `InputError` unless there is a finite time for each stretch, and none runs backward."""
    if time.shape != stretch.shape or not np.isfinite(time).all():
        raise InputError(f"time is {time.tolist()}. Give one finite time for each stretch.")
    if np.any(backward := np.diff(time) < 0):
        first, second = time[backward.argmax() :][:2]
        raise InputError(f"time runs backward, from {first:g} to {second:g}. Give it in order.")


def network_pressures(time: Floats, stretch: Floats, relaxation_times: Floats) -> Floats:
    """Return the pressure that each network adds in a uniform gel, over its modulus, as (τ, time).

    The gel has rested before the first time, and the times must lie close together. The part of a
    network that formed at the stretch b adds (5 − 4 b/Λ − (b/Λ)⁴)/2, so only the hereditary
    integrals of b and b⁴ are needed.
    """
    powers = np.append(1, stretch)[:, None] ** [1, 4]
    lost = hereditary_integral(np.append(time[0], time), powers, relaxation_times) / powers
    return lost[:, 1:] @ [2, 0.5]
