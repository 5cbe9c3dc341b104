"""The check of the arguments that the table and the finite elements share."""

import numpy as np
from numpy.typing import ArrayLike

from cavityscope.errors import InputError


def check_state(gamma: float, length: ArrayLike, offset: ArrayLike, stretch: ArrayLike) -> None:
    """Raise `InputError` unless all arguments are finite, with Γ ≥ 1, L* > 0 and Λ ≥ 1."""
    lengths, offsets, stretches = np.asarray(length), np.asarray(offset), np.asarray(stretch)
    rules = (
        (
            "gamma",
            np.asarray(gamma),
            gamma >= 1,
            "of 1 or more: the stiff side's modulus over the soft side's",
        ),
        ("length", lengths, lengths > 0, "above 0: the gradient's width in cavity radii"),
        ("offset", offsets, True, "of cavity radii from the cavity's centre to the midplane"),
        (
            "stretch",
            stretches,
            stretches >= 1,
            "of 1 or more: the cavity's radius over its resting radius",
        ),
    )
    for name, values, allowed, remedy in rules:
        is_valid = np.isfinite(values) & allowed
        if not is_valid.all():
            raise InputError(f"{name} is {values[~is_valid][0]:g}. Give a finite number {remedy}.")
