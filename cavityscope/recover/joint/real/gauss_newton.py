"""The fit of one form of stiffness to all cavities, by Gauss-Newton steps on the solver."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import lmfit
import numpy as np

from cavityscope._arrays import Floats
from cavityscope.errors import InputError
from cavityscope.models.domain import Domain
from cavityscope.models.stiffness_forms import Form
from cavityscope.recover.gel_parameters import Space
from cavityscope.recover.joint.real.linear import Linear
from cavityscope.recover.joint.real.paths import Solve, SolvedPath, Task
from cavityscope.recover.joint.real.residuals import (
    Block,
    Geometry,
    Own,
    Prediction,
    make_block,
    predict,
    task_for,
)
from cavityscope.recover.joint.real.scatter import Scatter, estimate_scatter
from cavityscope.recover.notes import Unsupported
from cavityscope.recover.series import Series
from cavityscope.recover.settings import Settings

FAR = 4.0  # a reduced χ² beyond which the linear model is only a hint
_MOST_ROUNDS = 25
# The fit ends when its next step is this many standard errors long. That step is then taken
# without solving again, which leaves an error of second order.
_SETTLED = 1.0
# The derivatives leave out that a dish shrinks beside a growing A, and the mesh
# changes between rounds, so a step may raise χ² by this much and still be right.
_SLACK = 1.0
# It also ends if steps that promise χ² this little keep gaining next to nothing. What is left is
# then the solver's own roughness, along ways that only the priors hold.
_NEAR, _STALLED, _MOST_STALLS = 4.0, 0.1, 2
_SHORTEST = 0.01  # strides; a fit that needs shorter steps has met the solver's own roughness
_LEVEL_STRIDE = 0.25  # of a cavity's ln Λ
_LEAST_LEVEL = -0.03  # noise may put a resting frame a little below Λ = 1
# Every parameter has a prior this many strides wide, so that none is left without any.
_WIDEST = 300.0


@dataclass(frozen=True, eq=False)
class Experiment:
    """What is fitted. Each series' times count from its reference, in typical recordings."""

    cavities: list[Series]
    #: The error of z in each frame, from the scatter about smooth curves where none is stated.
    z_guesses: list[Floats]
    settings: Settings
    domain: Domain
    solve: Solve

    def only(self, frames: list[np.ndarray]) -> "Experiment":
        return replace(
            self,
            cavities=[
                series.only(keep) for series, keep in zip(self.cavities, frames, strict=True)
            ],
            z_guesses=[guess[keep] for guess, keep in zip(self.z_guesses, frames, strict=True)],
        )

    def without(self, cavity: int) -> "Experiment":
        cavities, guesses = _others(self.cavities, cavity), _others(self.z_guesses, cavity)
        return replace(self, cavities=cavities, z_guesses=guesses)


def _others(each: list, index: int) -> list:
    return each[:index] + each[index + 1 :]


@dataclass(frozen=True, eq=False)
class State:
    """The model at one point, with all that follows from it linearly."""

    experiment: Experiment
    form: Form
    space: Space
    at: Floats
    owns: list[Own]
    paths: list[SolvedPath]
    #: More rows of prior, over (coordinates, 1).
    prior: Floats | None = None
    #: Errors to keep to, instead of those that this point's residuals suggest.
    held_scatter: Scatter | None = None
    tilted: bool = False

    @cached_property
    def values(self) -> dict[str, float]:
        return self.space.values(self.at)

    @cached_property
    def predictions(self) -> list[Prediction]:
        each = zip(self.experiment.cavities, self.paths, self.owns, strict=True)
        return [
            predict(s, path, self.values, own, self.experiment.settings) for s, path, own in each
        ]

    @cached_property
    def scatter(self) -> Scatter:
        data = self.experiment
        return self.held_scatter or estimate_scatter(
            data.cavities, self.predictions, data.z_guesses, self.values["prestretch"]
        )

    @cached_property
    def errors(self) -> list[Floats]:
        each = zip(
            self.experiment.cavities, self.predictions, self.experiment.z_guesses, strict=True
        )
        return [self.scatter.errors(*part) for part in each]

    def block(self, cavity: int, loose: str | None) -> Block:
        """That cavity's part. `loose` names a quantity that is free for it alone."""
        unknown = self.experiment.settings.rest == "unknown"
        return make_block(
            self.experiment.cavities[cavity],
            self.predictions[cavity],
            self.errors[cavity],
            self.space,
            (self.values, self.owns[cavity]),
            prestretch=None if unknown else self.scatter.prestretch,
            loose=loose,
        )

    @cached_property
    def blocks(self) -> list[Block]:
        return [self.block(i, "tilt" if self.tilted else None) for i in range(len(self.owns))]

    @cached_property
    def prior_rows(self) -> Floats:
        spread, widest = self.space.each("spread"), _WIDEST * self.space.each("stride")
        away = np.where(np.isfinite(spread), self.at - self.space.each("mean"), 0)
        rows = np.column_stack([np.eye(len(away)), away]) / np.minimum(spread, widest)[:, None]
        if self.prior is None:
            return rows
        return np.vstack(
            [rows, np.column_stack([self.prior[:, :-1], self.prior @ np.append(self.at, 1)])]
        )

    def linear_of(self, blocks: Sequence[Block]) -> Linear:
        low, high = (self.space.coordinates(end) - self.at for end in ("min", "max"))
        return Linear.of([*(block.reduced for block in blocks), self.prior_rows], low, high)

    @cached_property
    def linear(self) -> Linear:
        return self.linear_of(self.blocks)

    @property
    def freedom(self) -> int:
        flat = np.sum(np.isinf(self.space.each("spread"))) - (
            0 if self.prior is None else len(self.prior)
        )
        return sum(block.freedom for block in self.blocks) - int(flat)

    @property
    def chi_square(self) -> float:
        """After the last step."""
        return self.linear.least

    @property
    def reduced_chi_square(self) -> float:
        return self.chi_square / max(self.freedom, 1)

    @property
    def widening(self) -> float:
        """The factor on all variances that makes them match the misfit. Never below 1."""
        return max(self.reduced_chi_square, 1.0)

    def present_parameters(self) -> lmfit.Parameters:
        parameters = copy.deepcopy(self.space.parameters)
        for name, value in self.values.items():
            parameters[name].value = value
        return parameters

    def without(self, cavity: int) -> "State":
        owns, paths = _others(self.owns, cavity), _others(self.paths, cavity)
        return replace(self, experiment=self.experiment.without(cavity), owns=owns, paths=paths)

    def owns_after(self, step: Floats, share: float = 1.0) -> list[Own]:
        found = []
        common = np.log1p(self.space.values(self.at + step)["prestretch"])
        for own, block, fit in zip(self.owns, self.blocks, self.predictions, strict=True):
            reach = np.array([_LEVEL_STRIDE, *[fit.geometry.radius] * 2]) * share
            level, *rest = own + np.clip(block.whole_step(step)[:3], -reach, reach)
            found.append(Own(max(level, _LEAST_LEVEL - common), *rest))
        return found

    def moved(
        self, at: Floats, owns: list[Own], *, may_drop_frames: bool = False
    ) -> "State | None":
        """The state at another point. None if a path ends early there, unless frames may go."""
        data, values = self.experiment, self.space.values(at)
        common = Task(self.form, values, data.settings.law, data.domain, 0, 0, 0)
        tasks = [
            task_for(series, own, common) for series, own in zip(data.cavities, owns, strict=True)
        ]
        if self.paths:
            tasks = [
                replace(t, near=path.states) for t, path in zip(tasks, self.paths, strict=True)
            ]
        try:
            for task in tasks:
                data.domain.around(task.z, task.radius).check()
        except InputError:
            return None
        paths = [path for path in data.solve(tasks) if path]
        if len(paths) < len(tasks):
            return None
        if any(path.top < task.top for path, task in zip(paths, tasks, strict=True)):
            each = list(zip(data.cavities, owns, paths, strict=True))
            kept = [Geometry.of(s, values, own).levels <= path.top + 1e-12 for s, own, path in each]
            if not may_drop_frames or not all(
                k[s.rest].all() for k, (s, *_) in zip(kept, each, strict=True)
            ):
                return None
            data = data.only(kept)
        return replace(self, experiment=data, at=at, owns=owns, paths=paths)


def start_at(
    experiment: Experiment,
    form: Form,
    space: Space,
    owns: list[Own],
    near: Sequence[SolvedPath] = (),
) -> State:
    """The state at the parameters' present values. May raise `Unsupported`."""
    at = space.coordinates()
    state = State(experiment, form, space, at, owns, [*near]).moved(at, owns, may_drop_frames=True)
    if state is None:
        raise Unsupported("the solver finds no stable inflation at the starting guess.")
    return state


def minimise(
    state: State,
    *,
    prepare: Callable[[State], State] = lambda state: state,
    is_enough: Callable[[State], bool] = lambda _: False,
    rounds: int | None = None,
) -> tuple[State, bool]:
    """The state from which `linear.best` is the last step, and whether that step is short.

    `prepare` may renew the prior in each round.
    """
    strides, share, state = state.space.each("stride"), 1.0, prepare(state)
    stalls = 0
    for _ in range(rounds or _MOST_ROUNDS):
        linear = state.linear
        step = linear.within(strides).best
        if is_enough(state) or _is_settled(state, step):
            return state, True
        if share < _SHORTEST:
            break
        step = linear.within(share * strides).best
        trial = state.moved(
            state.at + step, state.owns_after(step, share), may_drop_frames=share < 0.3
        )
        after = replace(trial, held_scatter=state.scatter).linear.chi_square() if trial else np.inf
        fall = (linear.chi_square() - after) / state.widening
        promised = (linear.chi_square() - linear.least) / state.widening
        stalls += bool(trial and promised < _NEAR and fall < _STALLED)
        if stalls == _MOST_STALLS:
            return state, True
        if trial and fall > -_SLACK:
            state, share = prepare(trial), min(2 * share, 1)
        else:
            share = min(share, max(float(np.max(abs(step) / strides, initial=0)), share / 8)) / 2
    return state, False


def _is_settled(state: State, step: Floats) -> bool:
    gain = state.linear.chi_square() - state.linear.chi_square(step)
    # A step that gains little may still be long, where the data hardly fix a parameter.
    long = np.max(abs(step) / state.space.each("stride"), initial=0) > 0.3 and gain > 0.02
    own = max(
        np.max(abs(np.subtract(new, old)) / [1, *[fit.geometry.radius] * 2])
        for new, old, fit in zip(state.owns_after(step), state.owns, state.predictions, strict=True)
    )
    return gain < _SETTLED**2 * state.widening and not long and own < 0.02
