"""ln G as a cubic spline under a Gaussian-process prior, whose smoothness the data choose."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.models.stiffness_forms import Form, Splined, Uniform
from cavityscope.recover.engine.fitter import Fit, minimise
from cavityscope.recover.engine.linear import triangle
from cavityscope.recover.engine.objective import Linearisation
from cavityscope.recover.engine.parameters import JointPrior, Parameter

# Knots lie this many radii apart among the cavities, which cannot see finer detail. Farther than
# `_NEAR` radii from all of them the spacing grows by `_GROWTH` of the distance, out to `_REACH`.
_SPACING, _NEAR, _GROWTH, _REACH = 0.5, 1.5, 0.6, 20.0
_MOST_KNOTS = 80
# The hyperparameters: standard deviations of ln G, and the number of correlation lengths from one
# knot spacing to the whole span.
_AMPLITUDES, _LENGTHS = np.geomspace(0.003, 3, 31), 12
# This many draws of noise give a p-value of 1 % to within about a fifth of itself.
_DRAWS = 2000
# What can be resolved is judged for features of this size in ln G, with no smoothness assumed.
_FEATURE = 0.1


def _knots(point: Linearisation) -> tuple[float, ...]:
    """Return the z of the knots in µm. They are densest near the cavities."""
    z, radius = point.positions, np.array([each.reference.radius for each in point.cavities])
    ends = (z - _REACH * radius).min(), (z + _REACH * radius).max()
    near = (z[:, None] + radius[:, None] * np.linspace(-_REACH, _REACH, 201)).ravel()
    fine = np.unique(np.append(np.linspace(*ends, 2001), near))
    beyond = np.maximum(abs(fine[:, None] - z) - _NEAR * radius, 0)
    density = 1 / np.min(_SPACING * radius + _GROWTH * beyond, axis=1)
    count = np.append(0, np.cumsum(np.diff(fine) * (density[1:] + density[:-1]) / 2))
    stations = np.linspace(0, count[-1], min(int(np.ceil(count[-1])) + 1, _MOST_KNOTS))
    return tuple(np.interp(stations, count, fine).tolist())


def with_spline(point: Linearisation, base: Form) -> Linearisation:
    """Return the point with its stiffness written as `base` times the exponential of a spline."""
    model, values = point.objective.model, point.parameters.values
    form = Splined(base, _knots(point))
    ratio = model.form.modulus(values, form.places) / base.modulus(values, form.places)
    spline = {n: Parameter(v, 0.4) for n, v in zip(form.own_names, np.log(ratio), strict=True)}
    parameters = point.parameters.without(set(model.form.names) - set(base.names)).plus(spline)
    return point.changed(model=replace(model, form=form), parameters=parameters)  # type: ignore[type-var]


@dataclass(frozen=True, eq=False)
class SplineEvidence:
    """What the data say of a spline, once every other parameter is marginalised."""

    point: Linearisation

    @property
    def _form(self) -> Splined:
        form = self.point.objective.model.form
        assert isinstance(form, Splined)
        return form

    @property
    def _is_whole(self) -> bool:
        """Whether the spline is the whole profile, and so needs a free constant."""
        return not self._form.base.names and type(self._form.base) is Uniform

    @cached_property
    def _likelihood(self) -> tuple[Floats, Floats, float]:
        """The three terms of χ² = |matrix @ coefficients − target|² + floor."""
        point = self.point.changed(priors=()) if self.point.objective.priors else self.point
        is_spline = point.parameters.direction(*self._form.own_names) > 0
        order, count = (
            [*np.flatnonzero(~is_spline), *np.flatnonzero(is_spline), -1],
            int(is_spline.sum()),
        )
        factor = triangle(point.linear.rows[:, order])[-count - 1 :, -count - 1 :]
        matrix, coefficients = factor[:-1, :-1], point.parameters.coordinates()[is_spline]
        return matrix, matrix @ coefficients - factor[:-1, -1], factor[-1, -1] ** 2

    @cached_property
    def _correlations(self) -> Floats:
        """The Matérn 3/2 correlation matrix of the coefficients, for each correlation length."""
        knots, places = self._form.knots, self._form.places
        lengths = np.geomspace(np.diff(knots).min(), np.ptp(knots), _LENGTHS)[:, None, None]
        distance = np.sqrt(3) * abs(places[:, None] - places) / lengths
        return (1 + distance) * np.exp(-distance) + 1e-10 * np.eye(len(places))

    @property
    def _dof(self) -> int:
        return max(sum(block.weighting.dof for block in self.point.blocks), 1)

    def _log_marginal_likelihood(self, targets: Floats) -> Floats:
        """Return the log marginal likelihood as (target, length, amplitude), amplitude 0 first."""
        (matrix, _, floor), scores = self._likelihood, []
        if self._is_whole:
            constant = matrix.sum(axis=1)
            norm = 1 + constant @ constant
            across = np.eye(len(constant)) - np.outer(constant, constant) / (norm + np.sqrt(norm))
            matrix, targets = across @ matrix, targets @ across
        for correlation in self._correlations:
            vectors, singular, _ = np.linalg.svd(matrix @ np.linalg.cholesky(correlation))
            gain = 1 + np.outer(singular, np.append(0, _AMPLITUDES)) ** 2
            reduced = ((targets @ vectors) ** 2 @ (1 / gain) + floor) / self._dof
            # A reduced χ² above 1 inflates all variances.
            cost = np.where(reduced > 1, 1 + np.log(np.maximum(reduced, 1)), reduced)
            scores.append(-(self._dof * cost + np.log(gain).sum(axis=0)) / 2)
        return np.stack(scores, axis=1)

    def prior(self) -> JointPrior:
        """Return the prior whose covariance is the mean over the hyperparameters' posterior."""
        scores = self._log_marginal_likelihood(self._likelihood[1][None])[0, :, 1:]
        weights = np.exp(scores - scores.max())
        covariance = np.tensordot(weights @ _AMPLITUDES**2 / weights.sum(), self._correlations, 1)
        root = np.linalg.inv(np.linalg.cholesky(covariance + self._is_whole))
        return JointPrior(self._form.own_names, np.pad(root, ((0, 0), (0, 1))))

    def p_value(self) -> float:
        """Return how often noise alone would favour a spline as much as these data do."""
        _, target, floor = self._likelihood
        noise = np.sqrt(max(floor / max(self._dof - len(target), 1), 1))
        draws = noise * np.random.default_rng(0).normal(size=(_DRAWS, len(target)))
        scores = self._log_marginal_likelihood(np.vstack([target, draws]))
        gains = scores.max(axis=(1, 2)) - scores[:, 0, 0]
        return float(np.mean(gains >= gains[0] - 1e-9))

    def resolution(self, z: Floats) -> Floats:
        """Return the width in µm of the finest feature of ln G that would show at each z."""
        matrix = self._likelihood[0] * _FEATURE / np.sqrt(self.point.variance_inflation)
        resolved = 1 - np.diag(np.linalg.inv(np.eye(len(matrix)) + matrix.T @ matrix))
        places = self._form.places
        return 1 / np.interp(z, places, np.maximum(resolved, 1e-9) / np.gradient(places))


def fit_free(start: Linearisation, stop: Callable[[Linearisation], bool] = lambda _: False) -> Fit:
    """Return the fit of a profile of any shape, from a point that `with_spline` has made."""

    def update(point: Linearisation) -> Linearisation:
        point = point.changed(priors=())
        return point.changed(priors=(SplineEvidence(point).prior(),))

    return minimise(start, update_priors=update, stop=stop)
