"""One cavity in a gel that relaxes, stepped through its inflation, hold and deflation."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.models.fe.assembly import Body, equations_at
from cavityscope.models.fe.case import Case
from cavityscope.models.fe.continuation import Solved, newton
from cavityscope.models.fe.inflation_path import Curves, curves_of
from cavityscope.models.fe.memory import Memory

# The error of a step is of second order. With these it stays under 0.1 % in η and the pressure.
_LONGEST_STEP = 0.02  # in ln Λ
# After each given time, steps start at this share of the shortest τ, and then double.
_FIRST_DURATION = 0.5
# A step that fails is halved up to this many times, before the path is taken to end.
_MOST_HALVINGS = 4
#: Each transient network's modulus as a function of Z, and its relaxation time.
Networks = Sequence[tuple[Callable[[Floats], Floats], float]]


def relaxing_curves(
    case: Case,
    networks: Networks,
    time: Floats,
    stretch: Floats,
    *,
    degree: int,
    tolerance: float,
) -> Curves:
    """Return the cavity's state at each time, or NaN from where the solid is no longer stable.

    `case` holds the permanent network. The gel has rested before the first time, at which it is
    stretched at once, and between the times the stretch is linear.
    """
    body, shortest = Body(case, case.mesh(degree, 1.0)), min(tau for _, tau in networks)
    spans = zip(np.diff(time, prepend=time[0]), np.append(1, stretch), stretch, strict=False)
    steps = [[*_steps(*span, shortest)] for span in spans]
    return stepped_curves(body, networks, steps, stretch, tolerance)


def stepped_curves(
    body: Body,
    networks: Networks,
    steps: Sequence[Sequence[tuple[float, float]]],
    stretch: Floats,
    tolerance: float,
) -> Curves:
    """Return the curves at each `stretch`, or NaN from where a time step fails.

    For each stretch, `steps` lists the time steps that lead to it from the one before, each as
    (duration, final stretch). The gel starts at rest.
    """
    moduli, times = zip(*((body.at_points(modulus), tau) for modulus, tau in networks), strict=True)
    stepper = _Stepper(body, Memory.at_rest(np.array(moduli), np.array(times)), tolerance)
    states: list[Floats | None] = []
    for group in steps:
        if not all(stepper.step(*each) for each in group):
            break
        states.append(stepper.solved.state if stepper.solved else np.zeros(body.size))
    return curves_of(body, stretch, states + [None] * (len(stretch) - len(states)))


def _steps(
    duration: float, start: float, end: float, shortest: float
) -> Iterator[tuple[float, float]]:
    """Yield the duration and the final stretch of each time step between two given times.

    The stretch goes from `start` to `end`, and `shortest` is the shortest relaxation time.
    """
    longest = _LONGEST_STEP * min(start, end) / (abs(end - start) + 1e-300)
    done, share = 0.0, _FIRST_DURATION * shortest / (duration + 1e-300)
    while done < 1 and (duration or start != end):
        share = min(share, longest)
        share = (1 - done) / np.ceil((1 - done) / share)  # leaves no sliver at the end
        done = 1.0 if done + share > 1 - 1e-9 else done + share
        yield share * duration, start + done * (end - start)
        share *= 2


class _Stepper:
    """The time integrator, which holds the latest state of the solid and of its memory."""

    def __init__(self, body: Body, memory: Memory, tolerance: float) -> None:
        self._body, self._memory, self._tolerance = body, memory, tolerance
        self.stretch = 1.0
        self.solved: Solved | None = None
        #: The derivative of the whole displacement by Λ, over the last step that clearly changed Λ.
        self._slope = np.zeros(body.size)

    def step(self, duration: float, stretch: float, halvings: int = 0) -> bool:
        """Advance by that time to that stretch, and return whether an equilibrium was found."""
        body, transient, growth = (
            self._body,
            self._memory.stress_in(duration),
            stretch - self.stretch,
        )
        state, tangent = self.solved or (np.zeros(body.size), None)
        whole = state + body.carried(self.stretch)
        guess = whole + growth * self._slope - body.carried(stretch)
        if solved := newton(body, stretch, guess, self._tolerance, tangent, transient=transient):
            gradient = equations_at(body, stretch, transient).fields(solved.state)[0]
            if abs(growth) > _LONGEST_STEP / 10:
                self._slope = (solved.state + body.carried(stretch) - whole) / growth
            self._memory = self._memory.after(duration, gradient)
            self.stretch, self.solved = stretch, solved
            return True
        return halvings < _MOST_HALVINGS and all(
            self.step(duration / 2, end, halvings + 1) for end in (stretch - growth / 2, stretch)
        )
