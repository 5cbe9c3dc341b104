"""Newton's method along the path of rising volume, for as long as the solid is stable."""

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
# Steps aim at a first Newton correction of this share of the deviation. One that needs more than
# the limit is refused, because it may have jumped to another branch.
_AIM = 0.004
_LIMIT = 0.05
# With a loose tolerance the aim is this many times that, which one more correction makes good.
_AIM_OVER_TOLERANCE = 10.0
# Steps only seed other solves, so this relative tolerance will do.
_STEP_TOLERANCE = 3e-5
# Corrections below this share of Λ − 1 are rounding error.
_ROUNDING = 1e-13
# Factoring costs several residuals, so old factors serve while they contract this fast.
_CONTRACTION = 0.3
_MAX_FACTORINGS = 4
_MAX_ITERATIONS = 40
# States behind each prediction: a cubic.
_STENCIL = 4


class Solved(NamedTuple):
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
    """Return the stable equilibrium near `state`, or None if there is none to be found."""
    equations = equations_at(body, stretch, transient)
    moves = slice(body.band.size)
    factorings, previous = 0, np.inf
    rounding = _ROUNDING * (stretch if transient else stretch - 1)  # a history may pass Λ = 1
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
        size = abs(correction[moves]).max()
        if not size < stretch:
            return None
        if fresh or size < previous:
            state = state + correction
        if size <= tolerance * abs(state[moves]).max() + rounding:
            return Solved(state, tangent)
        if not fresh and size > _CONTRACTION * previous:
            tangent = None
        previous = size
    return None


def extrapolate(levels: Sequence[float] | Floats, states: Sequence[Floats], level: float) -> Floats:
    """Return the polynomial in ln Λ through the last few states."""
    levels, states = levels[-_STENCIL:], states[-_STENCIL:]
    weights = [np.prod([(level - b) / (a - b) for b in levels if b != a]) for a in levels]
    return np.array(weights) @ np.array(states)


class Continuation:
    """The states of one body. Its steps do not depend on which stretches are asked for."""

    def __init__(self, body: Body, tolerance: float) -> None:
        self.body = body
        self._tolerance = tolerance
        self._aim = min(max(_AIM, _AIM_OVER_TOLERANCE * tolerance), _LIMIT / 2)
        #: ln Λ of each step so far.
        self.levels = [0.0]
        self.states = [np.zeros(body.size)]
        self._tangents: list[Tangent] = []
        self._stride = (self._aim / _AIM) ** (1 / 2)
        self._step = _FIRST_STEP * self._stride

    def reach(self, stretch: float) -> float:
        """Follow the path to `stretch`. Returns that, or the smaller Λ at which the path ends."""
        while self._trusted() < stretch and self._step >= _SHORTEST_STEP:
            self._advance()
        return min(stretch, self._trusted())

    def state_at(self, stretch: float) -> Floats | None:
        """Return the solution at `stretch`, or None past the end of the path."""
        if stretch == 1:
            return self.states[0]
        if self.reach(stretch) < stretch:
            return None
        level = np.log(stretch)
        after = bisect_left(self.levels, level)
        guess = self._predict(level, after + 1)
        nearer = after - (level < (self.levels[after - 1] + self.levels[after]) / 2)
        tangent = self._tangents[max(nearer - 1, 0)]
        solved = newton(self.body, stretch, guess, self._tolerance, tangent)
        solved = solved or newton(self.body, stretch, guess, self._tolerance)
        return None if solved is None else solved.state

    def _trusted(self) -> float:
        return max(float(np.exp(self.levels[-1] - _MARGIN)), 1.0)

    def _predict(self, level: float, known: int) -> Floats:
        """Return the polynomial through the last few of the first `known` states."""
        levels, states = self.levels[:known][-_STENCIL:], self.states[:known][-_STENCIL:]
        carried = [self.body.carried(np.exp(each)) for each in (*levels, level)]
        return extrapolate(levels, [*np.add(states, carried[:-1])], level) - carried[-1]

    def _advance(self) -> None:
        level = self.levels[-1] + self._step
        guess = self._predict(level, len(self.levels))
        solved = newton(self.body, np.exp(level), guess, max(self._tolerance, _STEP_TOLERANCE))
        if solved is None:
            self._step /= 3
            return
        moves = slice(self.body.band.size)
        # Against the growth of the cavity too, so that a faint gradient takes long steps.
        scale = abs(solved.state[moves]).max() + 0.1 * np.expm1(level)
        miss = abs(solved.state - guess)[moves].max() / scale
        if len(self.levels) > 1 and miss > _LIMIT:
            self._step /= 2
            return
        self.levels.append(level)
        self.states.append(solved.state)
        self._tangents.append(solved.tangent)
        if len(self.levels) > 2:
            factor = np.clip((self._aim / max(miss, _ROUNDING)) ** (1 / _STENCIL), 0.5, 2)
            self._step = min(self._step * factor, _LONGEST_STEP * self._stride)
