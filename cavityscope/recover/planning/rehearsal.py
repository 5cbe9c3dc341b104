"""The default fit on cavities that are not yet made: what they would tell, and how well."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace

import numpy as np
from scipy.linalg import solve_triangular

from cavityscope._arrays import Floats
from cavityscope.models.materials import Law, as_general, get_law
from cavityscope.models.stiffness_forms import Step, Uniform
from cavityscope.recover.curves import make_curves
from cavityscope.recover.gel_parameters import Space, add_step, gel_parameters
from cavityscope.recover.joint.budget import MODE_NOISE, PRESSURE_NOISE
from cavityscope.recover.joint.real.first_guess import first_owns
from cavityscope.recover.joint.real.gauss_newton import Experiment, State, start_at
from cavityscope.recover.joint.real.paths import Solve, SolvedPath, Task
from cavityscope.recover.joint.real.scatter import Scatter
from cavityscope.recover.joint.real.smooth_profile import Evidence, with_spline
from cavityscope.recover.joint.real_gel import make_experiment
from cavityscope.recover.noise import with_errors
from cavityscope.recover.notes import Notes
from cavityscope.recover.series import MODES, Series, Z
from cavityscope.recover.settings import Settings

_DRAWS = 400  # of the noise: their scatter is then known to 4 %
#: The gel that is expected unless the user names one. It stiffens mildly, as most do.
USUAL_MATERIAL = "gent 40"
_MODE_SHARE = 0.5  # the noise of a₂ and a₃ over a_V, as a share of that of z over A
_ROW = 5  # cavities, of which the middle two gaps are like those of a longer row


@dataclass(frozen=True)
class Guess:
    gamma: float
    length: float
    midplane: float | None = None
    direction: int = 1
    #: Ḡ, if pressures have given it.
    modulus: float | None = None

    def scaled(self, excess: float, factor: float, shift: float = 0.0) -> "Guess":
        """With Γ − 1 and L multiplied, and the midplane moved."""
        gamma, midplane = 1 + excess * (self.gamma - 1), (self.midplane or 0) + shift
        return replace(self, gamma=gamma, length=factor * self.length, midplane=midplane)


@dataclass(frozen=True)
class Bench:
    """Each inflation gives frames from Λ = 1, with the error `noise` in µm on z and a_V."""

    noise: float
    max_stretch: float
    frames: int
    settings: Settings
    done: list[Series]
    solve: Solve
    #: The gel's true law, which the fit is not told.
    law: Law = field(default_factory=lambda: get_law(USUAL_MATERIAL))

    def _series(self, radius: float, z: float, number: int) -> Series:
        values, errors = np.full((2, self.frames, 4), np.nan)
        values[:, Z], errors[:, Z] = z, self.noise
        values[:, MODES], errors[:, MODES] = 0, _MODE_SHARE * self.noise / radius
        duration = np.median([np.ptp(series.time) for series in self.done]) if self.done else 1
        return Series(
            name=f"\0{number}",  # no table holds such a name
            role="",
            placed=True,
            position_err=0.0,
            pixel=np.nan,
            row=np.arange(self.frames),
            frame=np.arange(self.frames),
            time=np.linspace(0, duration, self.frames),
            rest=np.arange(self.frames) == 0,
            a_v=radius * np.linspace(1, self.max_stretch, self.frames),
            a_v_err=np.full(self.frames, self.noise),
            edge_err=np.zeros(self.frames),
            values=values,
            errors=errors,
            shared=np.zeros((self.frames, 4)),
        )

    def _experiment(self, cavities: Sequence[tuple[float, float]]) -> Experiment:
        every = self.done + [
            self._series(*cavity, number) for number, cavity in enumerate(cavities)
        ]
        curves = with_errors(make_curves(every, Notes()), Notes())[0]
        return make_experiment(every, curves, self.settings, self._solve_roughly)

    def _solve_roughly(self, tasks: Sequence[Task]) -> list[SolvedPath | None]:
        return self.solve([replace(task, is_rough=True) for task in tasks])

    def _state(self, experiment: Experiment, form: Step | Uniform, guess: Guess) -> State:
        radius = float(np.median([series.reference.radius for series in experiment.cavities]))
        parameters = gel_parameters(self.settings, radius, guess.modulus)
        for name, value in asdict(as_general(self.law)).items():
            parameters[name].value = value
        if isinstance(form, Step):
            start = guess.gamma, guess.length, guess.midplane or 0.0
            add_step(parameters, start, radius, np.array([[1e-300, -np.inf], [np.inf, np.inf]]))
        state = start_at(experiment, form, Space(parameters), first_owns(experiment))
        unstated = np.array([1, MODE_NOISE, MODE_NOISE, PRESSURE_NOISE * (guess.modulus or 1)])
        return replace(state, held_scatter=Scatter(np.ones(4), unstated, np.inf))

    def rehearse(self, guess: Guess, cavities: Sequence[tuple[float, float]]) -> State:
        """The fit's state at the guess, with the cavities done and then these."""
        step = Step(self.settings.step_shape, guess.direction)
        return self._state(self._experiment(cavities), step, guess)

    def information(
        self, guess: Guess, candidates: Sequence[tuple[float, float]]
    ) -> tuple[Floats, Floats]:
        """That of each candidate, and of all else. The last three are ln Γ, ln L and midplane/L."""
        state = self.rehearse(guess, candidates)
        scale = np.ones(len(state.at))
        scale[-3:] = 1 / np.log(guess.gamma), 1, guess.length
        parts = [block.reduced[:, :-1] * scale for block in state.blocks]
        known = np.vstack([*parts[: -len(candidates)], state.prior_rows[:, :-1] * scale])
        return np.array([part.T @ part for part in parts[-len(candidates) :]]), known.T @ known

    def finest_feature(self, radius: float, spacing: float) -> float:
        """The width of the finest feature of ln G that a row of such cavities shows throughout."""
        places = spacing * (np.arange(_ROW) - _ROW // 2)
        bench = replace(self, done=[], settings=Settings())
        state = bench._state(
            bench._experiment([(radius, z) for z in places]), Uniform(), Guess(1, 1)
        )
        splined = replace(with_spline(state, Uniform()), held_scatter=state.scatter)
        return float(
            Evidence(splined, is_whole=True).resolution(np.linspace(-1, 1, 21) * spacing).max()
        )


def expected_scatter(state: State) -> Floats:
    """That of Γ, L and the midplane over draws of noise.

    The material's constants cannot be negative, so the nearer the gel is to the ideal one, the
    less they and Γ scatter.
    """
    linear, rng = state.linear, np.random.default_rng(0)
    pulls = np.zeros((len(state.at), _DRAWS))
    for block in state.blocks:
        own, top = block.own, block.factor[: block.own]
        taken = block.columns[:, :own] @ solve_triangular(top[:, :own], top[:, own:-1])
        pulls += (block.columns[:, own:-1] - taken).T @ rng.normal(size=(len(taken), _DRAWS))
    pulls += (state.prior_rows[:, :-1].T @ state.prior_rows[:, -1])[:, None]
    matrix = linear.rows[:-1, :-1]
    steps = [
        replace(linear, rows=np.column_stack([matrix, target])).best
        for target in solve_triangular(matrix, pulls, trans="T").T
    ]
    return (np.std(steps, axis=0) * state.space.rates(state.values))[-3:]
