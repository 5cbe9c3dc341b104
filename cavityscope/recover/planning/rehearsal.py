"""Simulate the default fit on cavities that are not yet made, to forecast its errors."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace

import numpy as np
from scipy.linalg import solve_triangular

from cavityscope._arrays import Floats
from cavityscope.models.materials import Law, as_general, get_law
from cavityscope.models.neighbours.field import Field, Geometry, Neighbours
from cavityscope.models.neighbours.walls import Walls
from cavityscope.models.profiles import alpha_of
from cavityscope.models.relaxation import Network
from cavityscope.models.relaxing_gel import RelaxingGel
from cavityscope.models.spectrum import SIDES, Spectrum
from cavityscope.models.stiffness_forms import Step, Uniform
from cavityscope.recover.data.curves import make_curves
from cavityscope.recover.data.observables import MODES, OBSERVABLES, PRESSURE, X, Z
from cavityscope.recover.data.series import Series
from cavityscope.recover.data.z_errors import with_errors
from cavityscope.recover.diagnostics.budget import MODE_NOISE, PRESSURE_NOISE
from cavityscope.recover.engine.layout import Layout
from cavityscope.recover.engine.noise_model import NoiseModel
from cavityscope.recover.engine.objective import Linearisation
from cavityscope.recover.gradient.experiment import Solver, prepare
from cavityscope.recover.gradient.presets import gel_parameters, step_parameters
from cavityscope.recover.gradient.spline_prior import SplineEvidence, with_spline
from cavityscope.recover.notes import Notes
from cavityscope.recover.settings import Settings

# With this many draws of the noise, the scatter of the estimates is known to 4 %.
_DRAWS = 400
#: The gel that is expected unless the user names one. It stiffens mildly, as most do.
USUAL_MATERIAL = "gent 40"
_MODE_SHARE = 0.5  # the noise of a₂ and a₃ over a_V, as a share of that of z over A
# The number of cavities in a simulated row. Its middle two gaps are like those of a longer row.
_ROW = 5


@dataclass(frozen=True)
class Guess:
    """A step of stiffness, in µm and kPa. `direction` is +1 if it is stiffer toward +z, else −1."""

    gamma: float
    length: float
    midplane: float | None = None
    direction: int = 1
    #: Ḡ, if pressures have given it.
    modulus: float | None = None

    def scaled(self, excess: float, factor: float, shift: float = 0.0) -> "Guess":
        """Return the guess with Γ − 1 and L multiplied, and the midplane moved."""
        gamma, midplane = 1 + excess * (self.gamma - 1), (self.midplane or 0) + shift
        return replace(self, gamma=gamma, length=factor * self.length, midplane=midplane)


@dataclass(frozen=True)
class PlannedExperiment:
    """The planned experiment: its rig, its gel, and how each cavity is inflated and recorded.

    Each inflation has `frames` frames from Λ = 1 to `max_stretch`. `noise` is the standard error of
    z and of a_V, in µm.
    """

    noise: float
    max_stretch: float
    frames: int
    settings: Settings
    #: The cavities that have been measured so far.
    done: list[Series]
    solver: Solver = field(default_factory=Solver)
    #: The gel's true law, which the fit is not told.
    law: Law = field(default_factory=lambda: get_law(USUAL_MATERIAL))

    #: The seconds of the inflation and of a hold after it. Without a ramp the frames have no times,
    #: and the fit takes the gel to be elastic.
    ramp: float | None = None
    hold: float = 0.0
    #: The gel's true transient networks, which the fit is not told either.
    networks: Sequence[Network] = ()

    def _series(self, radius: float, z: float, number: int) -> Series:
        """Return the frames and errors of a planned cavity of that radius and z, in µm."""
        usual = np.median([np.ptp(series.time) for series in self.done]) if self.done else 1
        rising = np.linspace(0, 1, self.frames)
        held = rising[1:] if self.hold else rising[:0]
        time = np.append((self.ramp or usual) * rising, (self.ramp or 0) + self.hold * held)
        ones, frames = np.ones(len(time)), np.arange(len(time))
        absent = dict.fromkeys(OBSERVABLES, ones * np.nan)
        mode_errors = dict.fromkeys(MODES, ones * _MODE_SHARE * self.noise / radius)
        return Series(
            name=f"\0{number}",  # no table holds such a name
            role="",
            placed=True,
            position_err=0.0,
            pixel=np.nan,
            row=frames,
            frame=frames,
            time=time,
            moment=time,
            is_timed=self.ramp is not None,
            rest=frames == 0,
            a_v=radius * (1 + (self.max_stretch - 1) * np.append(rising, held * 0 + 1)),
            a_v_err=ones * self.noise,
            edge_err=ones * 0,
            values=absent | {Z: ones * z} | dict.fromkeys(MODES, ones * 0),
            errors=absent | {Z: ones * self.noise} | mode_errors,
            shared=dict.fromkeys(OBSERVABLES, ones * 0),
        )

    def rehearse(
        self, guess: Guess | None, cavities: Sequence[tuple[float, float]], x: Floats | None = None
    ) -> Linearisation:
        """Return the linearised fit of the cavities in `done` and of new ones at these (radius, z).

        The gel is that of `guess`, or uniform if that is None. With an `x` for each cavity, they
        are the bubbles of one film.
        """
        all_cavities = self.done + [
            self._series(*cavity, index) for index, cavity in enumerate(cavities)
        ]
        layout = None
        if x is not None:
            all_cavities, layout = _as_film(all_cavities, x, self.settings)
        curves = with_errors(make_curves(all_cavities, Notes()), Notes())[0]
        # Quadratic elements err by up to 0.5 % in η, which is accurate enough for a plan.
        data = prepare(all_cavities, curves, self.settings, replace(self.solver, degree=2), layout)
        modulus = guess.modulus if guess else None
        parameters = gel_parameters(self.settings, float(np.median(data.radii)), modulus)
        for name, value in asdict(as_general(self.law)).items():
            parameters = parameters.changed(name, value=value)
        if guess:
            start = guess.gamma, guess.length, guess.midplane or 0.0
            parameters = parameters.plus(
                step_parameters(start, data.origins, data.radii, data.extent)
            )
        form = Step(self.settings.step_shape, guess.direction) if guess else Uniform()
        unstated = {PRESSURE: PRESSURE_NOISE * (modulus or 1)} | dict.fromkeys(MODES, MODE_NOISE)
        objective = replace(data.objective(form, parameters), noise=NoiseModel({}, unstated))
        if guess and isinstance(model := objective.model, RelaxingGel):
            shares = _shares(self.networks, guess, model.spectrum)
            given = {
                name: objective.parameters[name]._replace(value=v) for name, v in shares.items()
            }
            objective = replace(objective, parameters=objective.parameters.plus(given))
        return objective.start()

    def information(
        self, guess: Guess, candidates: Sequence[tuple[float, float]]
    ) -> tuple[Floats, Floats]:
        """Return the Fisher information of each candidate, and that of the priors and `done`.

        The last three coordinates are ln Γ, ln L and the midplane over L.
        """
        point = self.rehearse(guess, candidates)
        scale = np.ones(len(point.parameters.free))
        scale[-3:] = [guess.gamma, guess.length, guess.length] / point.parameters.derivatives[-3:]
        parts = [block.rows[:, :-1] * scale for block in point.blocks]
        known = np.vstack([*parts[: -len(candidates)], point.prior_rows[:, :-1] * scale])
        return np.array([part.T @ part for part in parts[-len(candidates) :]]), known.T @ known

    def finest_feature(self, radius: float, spacing: float) -> float:
        """Return the width of the finest feature of ln G that a row of such cavities resolves."""
        row = [(radius, z) for z in spacing * (np.arange(_ROW) - _ROW // 2)]
        point = replace(self, done=[], settings=Settings(), ramp=None, hold=0.0).rehearse(None, row)
        evidence = SplineEvidence(with_spline(point, Uniform()))
        return float(evidence.resolution(np.linspace(-1, 1, 21) * spacing).max())


def _as_film(cavities: list[Series], x: Floats, settings: Settings) -> tuple[list[Series], Layout]:
    """Return the cavities at those x, and their layout as one field of unknown depths."""
    names = [series.name for series in cavities]
    places = np.column_stack([x, np.nan * x, [series.reference.origin for series in cavities]])
    film = Field(names, places, cavities[0].moment, np.array([series.a_v for series in cavities]))
    geometry = Geometry([film], Walls.of(settings), settings.depth_spread_um or 0.0)
    placed = [
        replace(s.with_values({X: 0 * s.a_v + at}), errors={**s.errors, X: s.errors[Z]})
        for s, at in zip(cavities, x, strict=True)
    ]
    return placed, Layout(dict(zip(names, x.tolist(), strict=True)), Neighbours(geometry))


def _shares(networks: Sequence[Network], guess: Guess, spectrum: Spectrum) -> dict[str, float]:
    """Return the shares that stand for those networks, each at its nearest relaxation time."""
    moduli = np.zeros((len(SIDES), len(spectrum.times)))
    for soft, stiff, time in networks:
        moduli[:, abs(np.log(np.divide(spectrum.times, time))).argmin()] += soft, stiff
    plateaus = 1 + alpha_of(guess.gamma) * np.array([-1, 1]) + moduli @ spectrum.unrelaxed
    return dict(zip(spectrum.names(*SIDES), (moduli / plateaus[:, None]).ravel(), strict=True))


def expected_scatter(point: Linearisation) -> Floats:
    """Return the standard deviations of Γ, L and the midplane over draws of the noise.

    The material's constants cannot be negative, so the nearer the gel is to the ideal one, the
    less they and Γ scatter.
    """
    linear, rng = point.linear, np.random.default_rng(0)
    gradients = np.tile(point.prior_rows[:, :-1].T @ point.prior_rows[:, -1], (_DRAWS, 1))
    for block in point.blocks:
        of_data = block.projected[: block.weighting.known.sum(), :-1]
        gradients += rng.normal(size=(_DRAWS, len(of_data))) @ of_data
    matrix = linear.rows[:-1, :-1]
    steps = [
        replace(linear, rows=np.column_stack([matrix, target])).best
        for target in solve_triangular(matrix, gradients.T, trans="T").T
    ]
    return (np.std(steps, axis=0) * point.parameters.derivatives)[-3:]
