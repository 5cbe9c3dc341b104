"""Refusal of arguments that describe no cavity."""

import numpy as np
from numpy.typing import ArrayLike

from cavityscope.errors import InputError


def check_state(gamma: float, length: ArrayLike, offset: ArrayLike, stretch: ArrayLike) -> None:
    """Raises `InputError` unless all are finite, with Γ ≥ 1, L* > 0 and Λ ≥ 1."""
    lengths, offsets, levels = np.asarray(length), np.asarray(offset), np.asarray(stretch)
    rules = (
        ("gamma", np.asarray(gamma), gamma >= 1, "at least 1: the stiff plateau over the soft one"),
        ("length", lengths, lengths > 0, "above 0: the gradient's width in cavity radii"),
        ("offset", offsets, True, "of cavity radii from the cavity's centre to the midplane"),
        ("stretch", levels, levels >= 1, "at least 1: the cavity's radius over its first radius"),
    )
    for name, values, allowed, remedy in rules:
        good = np.isfinite(values) & allowed
        if not good.all():
            raise InputError(f"{name} is {values[~good][0]:g}. Give a finite number {remedy}.")
