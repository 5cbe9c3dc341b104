"""The shapes f of a step of stiffness, G(Z) = Ḡ (1 + α f((Z − Z̄)/L)), with its midplane at Z̄."""

from typing import Protocol

import numpy as np
from scipy import special

from cavityscope._arrays import Floats
from cavityscope.errors import InputError, suggest


class Profile(Protocol):
    """The function f: odd, rising from −1 to 1, with unit slope at 0.

    The unit slope makes α/L the relative gradient on the midplane, whatever the profile.
    """

    def __call__(self, u: Floats, /) -> Floats: ...


def tanh(u: Floats, /) -> Floats:
    return np.tanh(u)


def erf(u: Floats, /) -> Floats:
    return special.erf(np.sqrt(np.pi) / 2 * u)


def arctan(u: Floats, /) -> Floats:
    return 2 / np.pi * np.arctan(np.pi / 2 * u)


PROFILES: dict[str, Profile] = {"tanh": tanh, "erf": erf, "arctan": arctan}


def get_profile(profile: str | Profile) -> Profile:
    """Return the profile of that name, or raise `InputError`. A function is returned as it is."""
    if not isinstance(profile, str):
        return profile
    if profile not in PROFILES:
        raise InputError(f"'{profile}' is not a stiffness profile. {suggest(profile, PROFILES)}")
    return PROFILES[profile]


def alpha_of(gamma: float) -> float:
    """Return α = (Γ − 1)/(Γ + 1)."""
    return (gamma - 1) / (gamma + 1)


def gamma_of(alpha: float) -> float:
    """Return Γ = (1 + α)/(1 − α)."""
    return (1 + alpha) / (1 - alpha)
