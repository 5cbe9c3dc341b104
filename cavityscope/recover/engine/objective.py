"""The objective of a fit, and its linearisation at one point."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from cavityscope._arrays import Floats
from cavityscope.models.forward import ForwardModel, History
from cavityscope.recover.data.observables import OBSERVABLES
from cavityscope.recover.data.series import Series
from cavityscope.recover.engine.layout import Layout
from cavityscope.recover.engine.linear import LinearModel
from cavityscope.recover.engine.noise_model import NoiseModel, estimate_noise
from cavityscope.recover.engine.observation import Expectation, Placement, history_of, observe
from cavityscope.recover.engine.parameters import JointPrior, Parameters
from cavityscope.recover.engine.residuals import Block, Weighting, weigh
from cavityscope.recover.notes import Unsupported

#: The significance level of the tests for a gradient, the profile's shape and relaxation.
SIGNIFICANCE_LEVEL = 0.01
#: The p-value below which a check on a fit fails.
ALARM_LEVEL = 0.001
#: Above this reduced χ² the optimum is far away, and the linearised fit is only a rough guide.
FAR = 4.0
# Every parameter has a prior this many trust radii wide, so that no covariance is singular.
_WIDEST_PRIOR = 300.0
# The cavities' reference frames differ by this share of their common prestretch.
_PRESTRETCH_SCATTER = 0.3
_COLUMNS = {each.predicted_as: column for column, each in OBSERVABLES.items()}


@dataclass(frozen=True, kw_only=True, eq=False)
class Objective:
    """χ² of the data about a forward model, plus the priors, at the parameters' present values."""

    #: The data. Each cavity's time counts from its reference state.
    cavities: Sequence[Series]
    #: The columns that are fitted, of those that the model predicts.
    observables: tuple[str, ...]
    model: ForwardModel
    parameters: Parameters
    #: Each cavity's nonlinear nuisance parameters, by its name.
    placements: Mapping[str, Placement]
    #: Priors besides those of the single parameters.
    priors: tuple[JointPrior, ...] = ()
    #: The random errors, or None if they are to be estimated from the residuals.
    noise: NoiseModel | None = None
    #: The prior standard deviation of each reference's ln Λ, or None if no frame is at rest.
    rest_sd: float | None
    #: The length of a typical recording, over which the drift is counted.
    duration: float
    #: A column of the Jacobian that is fitted for each cavity by itself, to first order.
    per_cavity_parameter: str | None = None
    #: The cavities' x and their pushes on each other, or None if x is not fitted.
    layout: Layout | None = None

    @cached_property
    def histories(self) -> list[History]:
        """Each cavity's radius, position and stretches at this point, as the model takes them."""
        values = self.parameters.values
        found = [history_of(each, values, self.placements[each.name]) for each in self.cavities]
        if layout := self.layout:
            return [replace(h, z=layout.position(h.name, h.z, values)) for h in found]
        return found

    def solve(self, *, may_drop_frames: bool = False) -> "Linearisation | None":
        """Solve the model and return the linearisation, or None if a frame is out of its reach.

        With `may_drop_frames`, frames at stretches that the model cannot reach are left out
        instead, unless they belong to a reference state.
        """
        if not (model := self.model.solved_at(self.parameters.values, self.histories)):
            return None
        layout = self.layout and self.layout.solved_at(model.form, self.parameters.values)
        point = Linearisation(replace(self, model=model, layout=layout))
        pairs = [(s, e.valid) for s, e in zip(self.cavities, point.expectations, strict=True)]
        if all(valid.all() for _, valid in pairs):
            return point
        if may_drop_frames and all(valid[series.rest].all() for series, valid in pairs):
            return point.changed(cavities=[series.only(valid) for series, valid in pairs])
        return None

    def start(self) -> "Linearisation":
        """Return the linearisation at the start of a fit, or raise `Unsupported`."""
        if not (point := self.solve(may_drop_frames=True)):
            raise Unsupported("the solver finds no stable inflation at the starting guess.")
        return point


@dataclass(frozen=True, eq=False)
class Linearisation:
    """An objective to first order about its point, where its model has been solved or nearly so.

    Its statistics are those after the best linear step, so `changed` can tell what other data or
    parameters would give without solving the model again.
    """

    objective: Objective

    def changed(self, **changes: Any) -> "Linearisation":
        """Return the linearisation with those fields of the objective replaced."""
        return Linearisation(replace(self.objective, **changes))

    def without(self, name: str) -> "Linearisation":
        """Return the linearisation without that cavity."""
        return self.changed(cavities=[each for each in self.cavities if each.name != name])

    @property
    def cavities(self) -> Sequence[Series]:
        return self.objective.cavities

    @property
    def parameters(self) -> Parameters:
        return self.objective.parameters

    @cached_property
    def expectations(self) -> list[Expectation]:
        """The values that the model expects for each cavity, with their derivatives."""
        objective, values = self.objective, self.parameters.values
        predictions = objective.model.predict(values, objective.histories)
        columns = tuple(_COLUMNS[name] for name in objective.model.observables)
        common: dict[str, Any] = {"values": values, "duration": objective.duration}
        alone = [
            observe(s, h, prediction, columns, origin=objective.placements[s.name].origin, **common)
            for s, h, prediction in zip(
                self.cavities, objective.histories, predictions, strict=True
            )
        ]
        if not (layout := objective.layout):
            return alone
        pushes = layout.pushes(objective.model.form, values, self.cavities)
        return [
            layout.observe(*each, values) for each in zip(self.cavities, alone, pushes, strict=True)
        ]

    @cached_property
    def positions(self) -> Floats:
        """Each cavity's measured position at rest, along the gradient's axis."""
        pairs = [(series.name, series.reference.origin) for series in self.cavities]
        layout, values = self.objective.layout, self.parameters.values
        return np.array([layout.position(name, z, values) if layout else z for name, z in pairs])

    @cached_property
    def noise(self) -> NoiseModel:
        """The random errors: those of the objective, or else estimated from the residuals."""
        objective, prestretch = self.objective, self.parameters.values.get("prestretch", 0.0)
        fitted = [name for name in self.expectations[0].columns if name in objective.observables]
        return objective.noise or estimate_noise(
            self.cavities, self.expectations, fitted, prestretch
        )

    def weighting(self, index: int, per_cavity_parameter: str | None) -> Weighting:
        """Return the weighting of one cavity, with `per_cavity_parameter` fitted for it alone."""
        objective, series, expected = self.objective, self.cavities[index], self.expectations[index]
        rest_sd = None
        if objective.rest_sd is not None and not series.is_inflated:
            rest_sd = np.hypot(objective.rest_sd, _PRESTRETCH_SCATTER * self.noise.prestretch)
        return weigh(
            series,
            expected,
            objective.placements[series.name],
            np.isfinite(expected.stacked(series.values)) & expected.selects(*objective.observables),
            self.noise.errors(series, expected),
            rest_sd=rest_sd,
            has_gauge_zero=objective.rest_sd is not None,
            per_cavity_parameter=per_cavity_parameter,
        )

    def block(self, index: int, weighting: Weighting) -> Block:
        """Return one cavity's residuals under that weighting."""
        expected, parameters = self.expectations[index], self.parameters
        residuals = np.nan_to_num(expected.values - expected.stacked(self.cavities[index].values))
        zero = np.zeros_like(residuals)
        columns = np.dstack([*(expected.jacobian.get(n, zero) for n in parameters.free), residuals])
        return Block(weighting, columns * np.append(parameters.derivatives, 1))

    @cached_property
    def blocks(self) -> list[Block]:
        """Each cavity's whitened residuals, as a linear function of the step."""
        own = self.objective.per_cavity_parameter
        return [self.block(i, self.weighting(i, own)) for i in range(len(self.cavities))]

    @cached_property
    def prior_rows(self) -> Floats:
        """The residuals of all priors on the shared parameters, as rows over (step, 1)."""
        parameters, sd = self.parameters, self.parameters.vector("prior_sd")
        from_mean = np.where(
            np.isinf(sd), 0, parameters.coordinates() - parameters.vector("prior_mean")
        )
        sd = np.minimum(sd, _WIDEST_PRIOR * parameters.vector("trust_radius"))
        rows = np.column_stack([np.eye(len(from_mean)), from_mean]) / sd[:, None]
        return np.vstack([rows, *(prior.in_steps(parameters) for prior in self.objective.priors)])

    def linear_model(self, blocks: Sequence[Block]) -> LinearModel:
        """Return χ² of those cavities and of the priors, as a function of the step."""
        here = self.parameters.coordinates()
        low, high = (self.parameters.coordinates(end) - here for end in ("low", "high"))
        return LinearModel.of([*(block.rows for block in blocks), self.prior_rows], low, high)

    @cached_property
    def linear(self) -> LinearModel:
        """χ² of all cavities and priors, as a function of the step."""
        return self.linear_model(self.blocks)

    @cached_property
    def best(self) -> Parameters:
        """The parameters after the best step."""
        return self.parameters.moved(self.linear.best)

    @property
    def chi_square(self) -> float:
        """χ² after the best step."""
        return self.linear.least

    @cached_property
    def dof(self) -> int:
        """The degrees of freedom of χ²."""
        without_prior = int(np.isinf(self.parameters.vector("prior_sd")).sum())
        prior_rows = sum(len(prior.rows) for prior in self.objective.priors)
        return sum(block.weighting.dof for block in self.blocks) + prior_rows - without_prior

    @property
    def reduced_chi_square(self) -> float:
        return self.chi_square / max(self.dof, 1)

    @property
    def variance_inflation(self) -> float:
        """The factor on all variances that makes them match the misfit. It is never below 1."""
        return max(self.reduced_chi_square, 1.0)

    @property
    def misfits(self) -> bool:
        """Whether χ² is too large for the errors, by an F test."""
        dofs = max(self.dof, 1), min(self.noise.dof, 1e9)
        return bool(stats.f.sf(self.reduced_chi_square, *dofs) < ALARM_LEVEL)

    def p_value(self, fall: float, unknowns: int) -> float:
        """Return the p-value of an F test of a simpler model against this one.

        The simpler model has `unknowns` fewer parameters, and its χ² is higher by `fall`.
        """
        ratio = fall / unknowns / self.variance_inflation
        return float(stats.f.sf(ratio, unknowns, min(self.noise.dof, max(self.dof, 1))))
