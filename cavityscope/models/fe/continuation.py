"""Numerical continuation: Newton's method in steps of rising volume, while the solid is stable."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.models.fe.assembly import Body, Tangent, equations_at
from cavityscope.models.fe.memory import TransientStress

# Steps in ln Λ. The path ends where even the shortest one fails.
_FIRST_STEP = 0.03
_LONGEST_STEP = 0.2
_SHORTEST_STEP = 1e-3
# No answer is given this close to the last step: the equations there may be all but singular.
_MARGIN = 0.01
# The step size is adapted so that Newton's method corrects the predicted state by this share of the
# deviation. A step that needs more than the limit is rejected, because it may have jumped to
# another branch.
_TARGET_ERROR = 0.004
_ERROR_LIMIT = 0.05
# With a loose tolerance the target is this many times the tolerance, since one more iteration makes
# up that difference.
_TARGET_OVER_TOLERANCE = 10.0
# The steps only give initial guesses to other solves, so this relative tolerance is enough.
_STEP_TOLERANCE = 3e-5
# Corrections below this share of Λ − 1 are rounding error.
_ROUNDING = 1e-13
# A factorisation costs as much as several residuals. So an old one is reused as long as each
# correction is at most this share of the one before (a modified Newton method).
_CONTRACTION = 0.3
_MAX_FACTORINGS = 4
_MAX_ITERATIONS = 40
# Each prediction is a cubic through this many states.
_STENCIL = 4


class Solved(NamedTuple):
    """An equilibrium, with the last factored Newton matrix that was used to find it."""

    state: Floats
    tangent: Tangent


def newton(
    body: Body,
    stretch: float,
    state: Floats,
    tolerance: float,
    tangent: Tangent | None = None,
    *,
    transient: TransientStress | None = None,
) -> Solved | None:
    """Return the stable equilibrium near the guess `state`, or None if none is found.

    `tolerance` is relative to the state's largest displacement. A `tangent` from a nearby state is
    reused while it converges quickly. `transient` is the stress of a relaxing gel's networks.
    """
    equations = equations_at(body, stretch, transient)
    displacements = slice(body.band.size)
    factorings, previous = 0, np.inf
    # A relaxing gel may be stressed at Λ = 1, so its rounding error does not vanish there.
    rounding = _ROUNDING * (stretch if transient else stretch - 1)
    for _ in range(_MAX_ITERATIONS):
        fresh = tangent is None
        if tangent is None:
            factorings += 1
            if factorings > _MAX_FACTORINGS:
                return None
            try:
                tangent = equations.linearise(state)
            except np.linalg.LinAlgError:
                return None
        correction = tangent.correction(equations.residual(state))
        size = abs(correction[displacements]).max()
        if not size < stretch:
            return None
        if fresh or size < previous:
            state = state + correction
        if size <= tolerance * abs(state[displacements]).max() + rounding:
            return Solved(state, tangent)
        if not fresh and size > _CONTRACTION * previous:
            tangent = None
        previous = size
    return None


def extrapolate(
    log_stretches: Sequence[float] | Floats, states: Sequence[Floats], log_stretch: float
) -> Floats:
    """Return the state at `log_stretch`, from the polynomial through the last few `states`."""
    log_stretches, states = log_stretches[-_STENCIL:], states[-_STENCIL:]
    weights = [
        np.prod([(log_stretch - b) / (a - b) for b in log_stretches if b != a])
        for a in log_stretches
    ]
    return np.array(weights) @ np.array(states)


class Continuation:
    """The equilibria of one body at rising stretches, found by a predictor-corrector method.

    Its steps do not depend on which stretches are asked for.
    """

    def __init__(self, body: Body, tolerance: float) -> None:
        self.body = body
        self._tolerance = tolerance
        self._target_error = min(
            max(_TARGET_ERROR, _TARGET_OVER_TOLERANCE * tolerance), _ERROR_LIMIT / 2
        )
        #: ln Λ of each step so far.
        self.log_stretches = [0.0]
        self.states = [np.zeros(body.size)]
        self._tangents: list[Tangent] = []
        self._step_scale = (self._target_error / _TARGET_ERROR) ** (1 / 2)
        self._step = _FIRST_STEP * self._step_scale

    def reach(self, stretch: float) -> float:
        """Follow the path to `stretch`, and return that or the smaller Λ at which the path ends."""
        while self._trusted_stretch() < stretch and self._step >= _SHORTEST_STEP:
            self._advance()
        return min(stretch, self._trusted_stretch())

    def state_at(self, stretch: float) -> Floats | None:
        """Return the solution at `stretch`, or None past the end of the path."""
        if stretch == 1:
            return self.states[0]
        if self.reach(stretch) < stretch:
            return None
        log_stretch = np.log(stretch)
        after = bisect_left(self.log_stretches, log_stretch)
        guess = self._predict(log_stretch, after + 1)
        nearer = after - (
            log_stretch < (self.log_stretches[after - 1] + self.log_stretches[after]) / 2
        )
        tangent = self._tangents[max(nearer - 1, 0)]
        solved = newton(self.body, stretch, guess, self._tolerance, tangent)
        solved = solved or newton(self.body, stretch, guess, self._tolerance)
        return None if solved is None else solved.state

    def _trusted_stretch(self) -> float:
        """Return the largest Λ at which the steps so far allow an answer."""
        return max(float(np.exp(self.log_stretches[-1] - _MARGIN)), 1.0)

    def _predict(self, log_stretch: float, known: int) -> Floats:
        """Return the state at that ln Λ, predicted from the last few of the first `known` ones."""
        log_stretches, states = (
            self.log_stretches[:known][-_STENCIL:],
            self.states[:known][-_STENCIL:],
        )
        carried = [self.body.carried(np.exp(each)) for each in (*log_stretches, log_stretch)]
        return (
            extrapolate(log_stretches, [*np.add(states, carried[:-1])], log_stretch) - carried[-1]
        )

    def _advance(self) -> None:
        """Try one step, keep its state if it is accepted, and adapt the size of the next step."""
        log_stretch = self.log_stretches[-1] + self._step
        guess = self._predict(log_stretch, len(self.log_stretches))
        solved = newton(
            self.body, np.exp(log_stretch), guess, max(self._tolerance, _STEP_TOLERANCE)
        )
        if solved is None:
            self._step /= 3
            return
        displacements = slice(self.body.band.size)
        # The scale includes the growth of the cavity, so that a faint gradient takes long steps.
        scale = abs(solved.state[displacements]).max() + 0.1 * np.expm1(log_stretch)
        prediction_error = abs(solved.state - guess)[displacements].max() / scale
        if len(self.log_stretches) > 1 and prediction_error > _ERROR_LIMIT:
            self._step /= 2
            return
        self.log_stretches.append(log_stretch)
        self.states.append(solved.state)
        self._tangents.append(solved.tangent)
        if len(self.log_stretches) > 2:
            factor = np.clip(
                (self._target_error / max(prediction_error, _ROUNDING)) ** (1 / _STENCIL), 0.5, 2
            )
            self._step = min(self._step * factor, _LONGEST_STEP * self._step_scale)
