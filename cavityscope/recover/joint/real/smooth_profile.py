"""ln G as a spline under a Gaussian-process prior, whose smoothness the data choose."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.models.stiffness_forms import Form, Splined, Uniform
from cavityscope.recover.gel_parameters import Space, Traits, add
from cavityscope.recover.joint.real.gauss_newton import Experiment, State, minimise, start_at
from cavityscope.recover.joint.real.linear import triangle

# Knots lie this many radii apart among the cavities, which cannot see finer detail. Farther than
# `_NEAR` radii from all of them the spacing grows by `_GROWTH` of the distance, out to `_REACH`.
_SPACING, _NEAR, _GROWTH, _REACH = 0.5, 1.5, 0.6, 20.0
_MOST_KNOTS = 80
# The prior's standard deviations of ln G, and its lengths from one spacing to the whole span.
_SIZES, _LENGTHS = np.geomspace(0.003, 3, 31), 12
_DRAWS = 2000  # for a chance of 1 % to within a fifth
# What can be resolved is judged for features of this size in ln G, with no smoothness assumed.
_FEATURE = 0.1


def knots_for(experiment: Experiment) -> tuple[float, ...]:
    z, radius = np.array([(s.reference.origin, s.reference.radius) for s in experiment.cavities]).T
    ends = (z - _REACH * radius).min(), (z + _REACH * radius).max()
    near = (z[:, None] + radius[:, None] * np.linspace(-_REACH, _REACH, 201)).ravel()
    fine = np.unique(np.append(np.linspace(*ends, 2001), near))
    beyond = np.maximum(abs(fine[:, None] - z) - _NEAR * radius, 0)
    density = 1 / np.min(_SPACING * radius + _GROWTH * beyond, axis=1)
    count = np.append(0, np.cumsum(np.diff(fine) * (density[1:] + density[:-1]) / 2))
    stations = np.linspace(0, count[-1], min(int(np.ceil(count[-1])) + 1, _MOST_KNOTS))
    return tuple(np.interp(stations, count, fine).tolist())


def with_spline(state: State, base: Form) -> State:
    """The state, with its stiffness written as `base` times a spline."""
    form, parameters = (
        Splined(base, knots_for(state.experiment)),
        state.present_parameters(),
    )
    for name in set(state.form.names) - set(base.names):
        del parameters[name]
    rest = state.form.modulus(state.values, form.places) / base.modulus(state.values, form.places)
    for name, value in zip(form.own_names, np.log(rest), strict=True):
        add(parameters, name, value, Traits(0.4))
    return start_at(state.experiment, form, Space(parameters), state.owns, state.paths)


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the data say of a state's spline, once every other unknown is marginalised."""

    state: State
    #: Whether the spline is the whole profile, and so needs a free level and slope.
    is_whole: bool

    @property
    def form(self) -> Splined:
        assert isinstance(self.state.form, Splined)
        return self.state.form

    @cached_property
    def mine(self) -> np.ndarray:
        return np.isin(self.state.space.names, self.form.own_names)

    @cached_property
    def _data(self) -> tuple[Floats, Floats, float]:
        """χ² = |matrix @ coefficients − target|² + floor."""
        rows, count = replace(self.state, prior=None).linear.rows, int(self.mine.sum())
        order = [*np.flatnonzero(~self.mine), *np.flatnonzero(self.mine), -1]
        factor = triangle(rows[:, order])[-count - 1 :, -count - 1 :]
        matrix = factor[:-1, :-1]
        return matrix, matrix @ self.state.at[self.mine] - factor[:-1, -1], factor[-1, -1] ** 2

    @cached_property
    def _lengths(self) -> Floats:
        return np.geomspace(np.diff(self.form.knots).min(), np.ptp(self.form.knots), _LENGTHS)

    def _matern(self, length: float) -> Floats:
        distance = np.sqrt(3) * abs(self.form.places[:, None] - self.form.places) / length
        return (1 + distance) * np.exp(-distance) + 1e-10 * np.eye(len(distance))

    def _covariance(self, size: float, length: float) -> Floats:
        return size**2 * self._matern(length) + self.is_whole

    def _scores(self, targets: Floats, floor: Floats | float) -> Floats:
        """ln of the marginal likelihood, (target, length, size). A misfit widens all errors."""
        matrix, freedom = self._data[0], max(sum(b.freedom for b in self.state.blocks), 1)
        if self.is_whole:
            level = matrix.sum(axis=1)
            across = np.eye(len(level)) - np.outer(level, level) / (
                1 + level @ level + np.sqrt(1 + level @ level)
            )
            matrix, targets = across @ matrix, targets @ across
        scores = []
        for length in self._lengths:
            ways, power, _ = np.linalg.svd(matrix @ np.linalg.cholesky(self._matern(length)))
            gain = 1 + np.outer(power, np.append(0, _SIZES)) ** 2
            misfit = ((targets @ ways) ** 2 @ (1 / gain) + floor) / freedom
            cost = np.where(misfit > 1, 1 + np.log(np.maximum(misfit, 1)), misfit)
            scores.append(-(freedom * cost + np.log(gain).sum(axis=0)) / 2)
        return np.stack(scores, axis=1)

    @cached_property
    def weights(self) -> Floats:
        """The posterior of the prior's (length, size)."""
        scores = self._scores(self._data[1][None], self._data[2])[0, :, 1:]
        weights = np.exp(scores - scores.max())
        return weights / weights.sum()

    def under(self, length: int, size: int) -> State:
        root = np.linalg.cholesky(self._covariance(_SIZES[size], self._lengths[length]))
        prior = np.zeros((len(root), len(self.mine) + 1))
        prior[:, np.flatnonzero(self.mine)] = np.linalg.inv(root)
        state = replace(self.state, prior=prior)
        # The data's part stays as it is.
        for name in ("values", "predictions", "scatter", "errors", "blocks"):
            vars(state)[name] = getattr(self.state, name)
        return state

    def likeliest(self) -> State:
        return self.under(*map(int, np.unravel_index(self.weights.argmax(), self.weights.shape)))

    def chance_without_spline(self) -> float:
        """How often noise alone would favour a spline as much as these data do."""
        _, target, floor = self._data
        noise = np.sqrt(
            max(floor / max(sum(b.freedom for b in self.state.blocks) - len(target), 1), 1)
        )
        draws = noise * np.random.default_rng(0).normal(size=(_DRAWS, len(target)))
        scores = self._scores(np.vstack([target, draws]), floor)
        gains = scores.max(axis=(1, 2)) - scores[:, 0, 0]
        return float(np.mean(gains >= gains[0] - 1e-9))

    def draws(self, count: int) -> Floats:
        """Coordinates from the posterior, with the smoothness as uncertain as the data leave it."""
        rng, found = np.random.default_rng(0), []
        counts = rng.multinomial(count // 50, self.weights.ravel()).reshape(self.weights.shape)
        for length, size in np.argwhere(counts):
            state = self.under(length, size)
            found.append(draws_of(state, 50 * counts[length, size], rng))
        return np.concatenate(found)

    def resolution(self, z: Floats) -> Floats:
        """The width of the finest feature of ln G that the data would show at each z."""
        matrix = self._data[0] * _FEATURE / np.sqrt(self.state.widening)
        seen = 1 - np.diag(np.linalg.inv(np.eye(len(matrix)) + matrix.T @ matrix))
        places = self.form.places
        return 1 / np.interp(z, places, np.maximum(seen, 1e-9) / np.gradient(places))


def draws_of(state: State, count: int, rng: np.random.Generator) -> Floats:
    """Coordinates from the linear model's posterior, in pairs about its centre."""
    covariance = state.widening * state.linear.covariance
    size = np.sqrt(np.diag(covariance))
    power, ways = np.linalg.eigh(covariance / np.outer(size, size))
    spread = (
        rng.normal(size=(count // 2, len(size))) * np.sqrt(np.maximum(power, 0)) @ ways.T * size
    )
    return state.at + state.linear.best + np.vstack([spread, -spread])


def fit_free(start: State) -> tuple[State, bool]:
    """A profile of any shape, from the fit of another."""
    return minimise(with_spline(start, Uniform()), prepare=lambda s: Evidence(s, True).likeliest())
