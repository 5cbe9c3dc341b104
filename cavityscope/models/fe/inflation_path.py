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
# A state counts as on the same branch as its initial guess if it moved from the guess by less than
# the first share of the inflation. If it moved by less than the second share of its own size, the
# factorisation made on the way is reused for its derivatives.
_SAME_BRANCH, _SAME_TANGENT = 0.15, 0.005


class Curves(NamedTuple):
    """η, the cavity's pressure and the modes, with one row for each stretch.

    Rows past the end of the path are NaN. Column k of `modes` is a_k/a_V.
    """

    eta: Floats
    pressure: Floats
    modes: Floats


class CurvesWithDerivatives(NamedTuple):
    """The curves of one inflation, with their derivatives by the solver's inputs."""

    curves: Curves
    #: The shape is (stretch, observable, input), in the order of `sensitivity.Derivatives`.
    derivatives: Floats
    #: The state at each stretch, plus `Body.carried`. They can start the solve of a similar case.
    states: Floats
    #: Makes `sensitivity.memory_kernel`, which only a gel that relaxes needs.
    memory_kernel: Callable[[], Floats]


class InflationPath:
    """The inflation of one cavity, which is solved only as far as needed and then kept.

    `degree`, `tolerance` and `refinement` are as in `FiniteElements`, and `thin_layers` as in
    `Body`.
    """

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
        """Return the curves at those stretches, with NaN past the end of the path."""
        return curves_of(self._body, stretches, self._states(stretches))

    def with_derivatives(
        self, stretches: Floats, nodes: Floats, near: Floats | None = None
    ) -> CurvesWithDerivatives | None:
        """Return the curves with their derivatives, or None if the path ends too early.

        The derivatives by the stiffness are by ln G at the `nodes` of Z. The initial guess of each
        state comes from `near`, the `states` of a similar case, or else from the states before it.
        Only if that fails is the path followed in short steps.
        """
        body, states, derivatives = self._body, [], []
        lump = body.lumping(nodes)
        log_stretches, whole = np.log(np.append(1, stretches)), [np.zeros(body.size)]
        for row, stretch in enumerate(stretches):
            if near is not None and near.shape == (len(stretches), body.size):
                state, tangent = self._solve_near(near[row], stretch)
            else:
                state, tangent = self._solve_near(
                    extrapolate(log_stretches[: row + 1], whole, log_stretches[row + 1]), stretch
                )
            if state is None and (state := self._states(stretches[row : row + 1])[0]) is None:
                return None
            try:
                derivatives.append(sensitivity.derivatives(body, stretch, state, lump, tangent))
            except np.linalg.LinAlgError:
                return None
            states.append(state)
            whole.append(state + body.carried(stretch))
        return CurvesWithDerivatives(
            curves_of(body, stretches, [*states]),
            np.array([each.by_input for each in derivatives]),
            np.array(whole[1:]),
            partial(sensitivity.memory_kernel, body, derivatives, nodes),
        )

    def _solve_near(self, near: Floats, stretch: float) -> tuple[Floats | None, Tangent | None]:
        """Return the equilibrium close to the whole displacement `near`, and its tangent.

        Both are None if no equilibrium lies close. The tangent alone is None if the state moved too
        far from the guess for the factorisation to be reused.
        """
        guess, displacements = near - self._body.carried(stretch), slice(self._body.band.size)
        solved = newton(self._body, stretch, guess, self._tolerance)
        if solved is None:
            return None, None
        scale = abs(solved.state[displacements]).max() + 1e-3 * (stretch - 1)
        moved = abs(solved.state - guess)[displacements].max()
        if moved > _SAME_BRANCH * max(scale, stretch - 1):
            return None, None
        return solved.state, solved.tangent if moved < _SAME_TANGENT * scale else None

    def _states(self, stretches: Floats) -> list[Floats | None]:
        return [self._steps.state_at(s) if s <= _LARGEST_STRETCH else None for s in stretches]


def curves_of(body: Body, stretches: Floats, states: list[Floats | None]) -> Curves:
    """Return η, the pressure and the modes of each state, with NaN for a state that is None."""
    eta, pressure = np.full((2, len(stretches)), np.nan)
    modes = np.full((len(stretches), MAX_DEGREE + 1), np.nan)
    for row, (stretch, state) in enumerate(zip(stretches, states, strict=True)):
        if state is not None:
            deviation = body.wall_deviation(state)
            eta[row] = body.wall.migration(stretch, deviation)
            pressure[row] = body.sphere_pressure(stretch) + body.split(state)[2]
            modes[row] = body.wall.modes(stretch, deviation, eta[row])
    return Curves(eta, pressure, modes)
