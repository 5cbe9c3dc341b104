"""The interface of the dimensionless models of one step: RR1, RR2, the table and `fe`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from cavityscope._arrays import Floats, Mask


@dataclass(frozen=True)
class Response:
    """A model's prediction, with one row for each state asked for. Unreached states are NaN."""

    eta: Floats
    #: The model's estimate of its own numerical error in η (one standard deviation).
    eta_error: Floats | None = None
    #: Cavity pressure over Ḡ.
    pressure: Floats | None = None
    #: a_k/a_V about C, with θ from the stiffening direction; column k is degree k.
    modes: Floats | None = None


class StepModel(Protocol):
    """A dimensionless model of cavities in a gel with one step of stiffness."""

    def respond(
        self, gamma: float, length: ArrayLike, offset: ArrayLike, stretch: ArrayLike
    ) -> Response:
        """Return the response of cavities in a gel of contrast Γ ≥ 1.

        `length` is L*, the step's length in resting radii. `offset` is the distance in resting
        radii from the resting centre to the midplane, positive on the soft side. `stretch` is
        Λ ≥ 1. These three are flattened and broadcast together, and give one row each.
        """
        ...


def as_rows(length: ArrayLike, offset: ArrayLike, stretch: ArrayLike) -> tuple[Floats, ...]:
    """Return the arguments of `respond` as three arrays of one length."""
    return tuple(
        np.broadcast_arrays(*(np.ravel(x).astype(float) for x in (length, offset, stretch)))
    )


def cavities_in(length: Floats, offset: Floats) -> Iterator[tuple[float, float, Mask]]:
    """Yield each distinct length and offset among the rows, with a mask of its rows."""
    for pair in dict.fromkeys(zip(length.tolist(), offset.tolist(), strict=True)):
        yield *pair, (length == pair[0]) & (offset == pair[1])
