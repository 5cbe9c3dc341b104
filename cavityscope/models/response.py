"""What the dimensionless models of one step of stiffness offer: RR1, RR2, the table and `fe`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from cavityscope._arrays import Floats, Mask


@dataclass(frozen=True)
class Response:
    """A model's answer, one row for each state asked for. NaN where it has no answer."""

    eta: Floats
    #: The model's estimate of its own numerical error in η (one standard deviation).
    eta_error: Floats | None = None
    #: Cavity pressure over Ḡ.
    pressure: Floats | None = None
    #: a_k/a_V about C, with θ from the stiffening direction; column k is degree k.
    modes: Floats | None = None


class StepModel(Protocol):
    """Migration of cavities in one specimen."""

    def respond(
        self, gamma: float, length: ArrayLike, offset: ArrayLike, stretch: ArrayLike
    ) -> Response:
        """Return the response of cavities in the states (L*, Z̄*, Λ ≥ 1), in a solid of contrast Γ
        ≥ 1.

        The arguments are broadcast to one dimension.
        """
        ...


def as_rows(length: ArrayLike, offset: ArrayLike, stretch: ArrayLike) -> tuple[Floats, ...]:
    """Return the arguments of `respond` as three arrays of one length."""
    return tuple(
        np.broadcast_arrays(*(np.ravel(x).astype(float) for x in (length, offset, stretch)))
    )


def cavities_in(length: Floats, offset: Floats) -> Iterator[tuple[float, float, Mask]]:
    """Yield each distinct (L*, Z̄*) among the rows, with the rows that share it."""
    for pair in dict.fromkeys(zip(length.tolist(), offset.tolist(), strict=True)):
        yield *pair, (length == pair[0]) & (offset == pair[1])
