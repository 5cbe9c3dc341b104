"""The inflation of one cavity on one mesh."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.models.fe import sensitivity
from cavityscope.models.fe.assembly import Body, Tangent
from cavityscope.models.fe.case import Case
from cavityscope.models.fe.cavity_surface import MAX_DEGREE
from cavityscope.models.fe.continuation import Continuation, extrapolate, newton

# Beyond this Λ the mesh's near field and its outer boundary are too close to the cavity.
_LARGEST_STRETCH = 20.0
# A state found from a guess lies on the same branch if it moved by less than this share of
# the inflation. Within the second share of its own size, the first factors serve its derivatives.
_SAME_BRANCH, _SAME_TANGENT = 0.15, 0.005


class Curves(NamedTuple):
    """One row for each stretch; NaN past the end of the path."""

    eta: Floats
    pressure: Floats
    modes: Floats


class Sensitive(NamedTuple):
    curves: Curves
    #: (stretch, observed, parameter), as `sensitivity` orders them.
    rates: Floats
    states: Floats
    #: Makes `sensitivity.memory_kernel`, which only a gel that relaxes needs.
    memory_kernel: Callable[[], Floats]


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
        self._steps, self._tolerance = Continuation(self._body, tolerance), tolerance

    def last_stretch(self, up_to: float) -> float:
        """Return `up_to`, or the smaller Λ at which the path ends."""
        return self._steps.reach(min(up_to, _LARGEST_STRETCH))

    def at(self, stretches: Floats) -> Curves:
        return curves_of(self._body, stretches, self._states(stretches))

    def with_rates(
        self, stretches: Floats, nodes: Floats, near: Floats | None = None
    ) -> Sensitive | None:
        """Return the curves with their derivatives, or None if the path ends before the last
        stretch.

        Those of the stiffness are by ln G at the `nodes` of Z.
        Each state is sought from those of a case `near` this one, or else from the ones before it.
        Only if that fails is the path followed in short steps.
        """
        body, states, rates = self._body, [], []
        lump = body.lumping(nodes)
        levels, whole = np.log(np.append(1, stretches)), [np.zeros(body.size)]
        for row, stretch in enumerate(stretches):
            if near is not None and near.shape == (len(stretches), body.size):
                state, tangent = self._from(near[row], stretch)
            else:
                state, tangent = self._from(
                    extrapolate(levels[: row + 1], whole, levels[row + 1]), stretch
                )
            if state is None and (state := self._states(stretches[row : row + 1])[0]) is None:
                return None
            try:
                rates.append(sensitivity.rates(body, stretch, state, lump, tangent))
            except np.linalg.LinAlgError:
                return None
            states.append(state)
            whole.append(state + body.carried(stretch))
        return Sensitive(
            curves_of(body, stretches, [*states]),
            np.array([each.by_input for each in rates]),
            np.array(whole[1:]),
            partial(sensitivity.memory_kernel, body, rates, nodes),
        )

    def _from(self, near: Floats, stretch: float) -> tuple[Floats | None, Tangent | None]:
        """Return the state if it lies close to that guess, and its tangent if that has
        been made.
        """
        guess, moves = near - self._body.carried(stretch), slice(self._body.band.size)
        solved = newton(self._body, stretch, guess, self._tolerance)
        if solved is None:
            return None, None
        scale = abs(solved.state[moves]).max() + 1e-3 * (stretch - 1)
        moved = abs(solved.state - guess)[moves].max()
        if moved > _SAME_BRANCH * max(scale, stretch - 1):
            return None, None
        return solved.state, solved.tangent if moved < _SAME_TANGENT * scale else None

    def _states(self, stretches: Floats) -> list[Floats | None]:
        return [self._steps.state_at(s) if s <= _LARGEST_STRETCH else None for s in stretches]


def curves_of(body: Body, stretches: Floats, states: list[Floats | None]) -> Curves:
    """Return what is measured of each state, or NaN where there is none."""
    eta, pressure = np.full((2, len(stretches)), np.nan)
    modes = np.full((len(stretches), MAX_DEGREE + 1), np.nan)
    for row, (stretch, state) in enumerate(zip(stretches, states, strict=True)):
        if state is not None:
            deviation = body.wall_deviation(state)
            eta[row] = body.wall.migration(stretch, deviation)
            pressure[row] = body.sphere_pressure(stretch) + body.split(state)[2]
            modes[row] = body.wall.modes(stretch, deviation, eta[row])
    return Curves(eta, pressure, modes)
