"""The inflation of one cavity on one mesh."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.models.fe import sensitivity
from cavityscope.models.fe.assembly import Body
from cavityscope.models.fe.case import Case
from cavityscope.models.fe.cavity_surface import MAX_DEGREE
from cavityscope.models.fe.continuation import Continuation

# Beyond this Λ the mesh's near field and its outer boundary are too close to the cavity.
_LARGEST_STRETCH = 20.0


class Curves(NamedTuple):
    """One row for each stretch; NaN past the end of the path."""

    eta: Floats
    pressure: Floats
    modes: Floats


class InflationPath:
    """Solves as far as it is asked to, and remembers."""

    def __init__(
        self,
        case: Case,
        *,
        degree: int,
        tolerance: float,
        refinement: float = 1.0,
        thin_layers: bool = True,
    ) -> None:
        self._body = Body(case, case.mesh(degree, refinement), thin_layers=thin_layers)
        self._steps = Continuation(self._body, tolerance)

    def last_stretch(self, up_to: float) -> float:
        """`up_to`, or the smaller Λ at which the path ends."""
        return self._steps.reach(min(up_to, _LARGEST_STRETCH))

    def at(self, stretches: Floats) -> Curves:
        return self._curves(stretches, self._states(stretches))

    def with_rates(
        self, stretches: Floats, changes: Callable[[Floats], Floats]
    ) -> tuple[Curves, Floats]:
        """The curves, and their derivatives (stretch, observed, parameter) as in `sensitivity`.

        `changes` takes Z to ∂G/∂p for each parameter p of the stiffness, along a new first axis.
        """
        states, at_points = self._states(stretches), self._body.at_points(changes)
        size = len(sensitivity.OBSERVED), len(at_points) + len(sensitivity.CONSTANTS)
        rates = np.full((len(stretches), *size), np.nan)
        for row, (stretch, state) in enumerate(zip(stretches, states, strict=True)):
            if state is not None:
                with suppress(np.linalg.LinAlgError):
                    rates[row] = sensitivity.rates(self._body, stretch, state, at_points)
        return self._curves(stretches, states), rates

    def _states(self, stretches: Floats) -> list[Floats | None]:
        return [self._steps.state_at(s) if s <= _LARGEST_STRETCH else None for s in stretches]

    def _curves(self, stretches: Floats, states: list[Floats | None]) -> Curves:
        body = self._body
        eta, pressure = np.full((2, len(stretches)), np.nan)
        modes = np.full((len(stretches), MAX_DEGREE + 1), np.nan)
        for row, (stretch, state) in enumerate(zip(stretches, states, strict=True)):
            if state is not None:
                deviation = body.wall_deviation(state)
                eta[row] = body.wall.migration(stretch, deviation)
                pressure[row] = body.sphere_pressure(stretch) + body.split(state)[2]
                modes[row] = body.wall.modes(stretch, deviation, eta[row])
        return Curves(eta, pressure, modes)
