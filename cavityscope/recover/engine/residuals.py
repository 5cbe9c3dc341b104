"""One cavity's whitened residuals, with its nuisance parameters eliminated by QR.

Every error that a cavity's frames share is a nuisance parameter with a Gaussian prior. They enter
linearly, so projecting their columns out of the residuals gives them their best values.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from cavityscope._arrays import Floats, Mask
from cavityscope.recover.data.observables import MODES, PRESSURE, X
from cavityscope.recover.data.series import Series
from cavityscope.recover.engine.linear import triangle
from cavityscope.recover.engine.observation import Expectation, Placement

# The prior standard deviation of a₂ and a₃ at rest, since a cavity is seldom a perfect sphere.
_REST_SHAPE = 0.002
# A prior this many times as wide as a quantity's natural size is effectively flat.
_FLAT = 1e6


@dataclass(frozen=True, eq=False)
class Weighting:
    """The covariance of one cavity's data, as random errors and nuisance parameters."""

    #: Arrays (frame, observable): the data that are fitted, and their random errors.
    known: Mask
    errors: Floats
    #: (frame, observable): the change of each value for one standard error of its frame's a_V.
    radius_error: Floats
    #: (frame, observable, nuisance): the change of each value for one prior standard deviation of
    #: each nuisance parameter.
    nuisances: Floats
    #: The first nuisance parameters are those of `Placement`. These are their prior standard
    #: deviations, and how many of them their present values lie from the priors' means.
    prior_sds: Floats
    prior_residuals: Floats
    #: The number of data, less the nuisance parameters that have no prior.
    dof: int

    def whiten(self, columns: Floats) -> Floats:
        """Decorrelate columns (frame, observable, column) and return them as (datum, column)."""
        weight = np.where(self.known, 1 / self.errors, 0)
        white, common = columns * weight[..., None], weight * self.radius_error
        root = np.sqrt(1 + np.sum(common**2, axis=1))
        along = np.einsum("fo,foc->fc", common, white) / (root * (1 + root))[:, None]
        return (white - common[..., None] * along[:, None])[self.known]

    @cached_property
    def factors(self) -> tuple[Floats, Floats]:
        """Q and R of the whitened nuisance columns, with the rows of their priors below them."""
        priors = np.eye(self.nuisances.shape[2])
        return np.linalg.qr(np.vstack([self.whiten(self.nuisances), priors]))


def weigh(
    series: Series,
    expected: Expectation,
    placement: Placement,
    known: Mask,
    errors: Floats,
    *,
    rest_sd: float | None,
    has_gauge_zero: bool,
    per_cavity_parameter: str | None,
) -> Weighting:
    """Return the weighting of one cavity's data.

    `rest_sd` is the prior standard deviation of the reference's ln Λ, or None if that is unknown.
    With `has_gauge_zero`, a reading at rest gives the pressures a free offset.
    `per_cavity_parameter` names a column of the Jacobian that is fitted for this cavity alone, with
    no prior.
    """
    reference, jacobian = series.reference, expected.jacobian
    stretch_sd = (
        1.0 if rest_sd is None else np.hypot(rest_sd, reference.radius_err / reference.radius)
    )
    sds = np.array([stretch_sd, _FLAT * reference.radius, series.position_err])
    columns = [jacobian[name] * sd for name, sd in zip(Placement._fields, sds, strict=True)]

    # A smoothly changing error has three terms: its value at rest, its value at full inflation, and
    # its curvature in between.
    growth, shared = (series.a_v - series.a_v.min())[:, None], expected.stacked(series.shared)
    late, linear = (x / max(x.max(), 1e-9) for x in (growth / series.a_v[:, None], growth))
    is_pressure, model = expected.selects(PRESSURE), expected.smooth_error
    has_zero = has_gauge_zero and bool((known[series.rest] & is_pressure).any())
    has_x = bool((known & expected.selects(X)).any())
    offset = _REST_SHAPE * expected.selects(*MODES) + _FLAT * reference.radius * expected.selects(X)
    offset = offset + has_zero * is_pressure * _FLAT * abs(expected.mechanical).max(axis=0)
    wall_errors = shared * late, shared * (1 - late), shared * (late - linear)
    for error in (model, model * (2 * late - 1), offset, *wall_errors):
        parts = (error * known * observable for observable in np.eye(len(expected.columns)))
        columns += [part for part in parts if part.any()]
    columns += [
        *expected.common_errors,
        jacobian["edge"],
        *([_FLAT * jacobian[per_cavity_parameter]] if per_cavity_parameter else []),
    ]
    prior_residuals = np.array([placement.rest_log_stretch, 0, placement.shift]) / np.where(
        sds > 0, sds, 1
    )
    dof = int(known.sum()) - 1 - has_x - has_zero - bool(per_cavity_parameter) - (rest_sd is None)
    radius_error = jacobian["a_v"] * series.a_v_err[:, None]
    return Weighting(known, errors, radius_error, np.dstack(columns), sds, prior_residuals, dof)


@dataclass(frozen=True, eq=False)
class Block:
    """One cavity's residuals as a linear function of a step in the shared parameters."""

    weighting: Weighting
    #: (frame, observable, parameter + 1): the Jacobian, and then expected minus measured values.
    columns: Floats

    @cached_property
    def _white(self) -> Floats:
        """The whitened columns, with a row for each nuisance parameter's prior below them."""
        priors = np.zeros((self.weighting.nuisances.shape[2], self.columns.shape[2]))
        priors[: len(Placement._fields), -1] = self.weighting.prior_residuals
        return np.vstack([self.weighting.whiten(self.columns), priors])

    @cached_property
    def coupling(self) -> Floats:
        """Qᵀ times the whitened columns: the part that the nuisance parameters can absorb."""
        return self.weighting.factors[0].T @ self._white

    @cached_property
    def projected(self) -> Floats:
        """The whitened columns with the nuisance parameters projected out.

        There is a row for each datum and then for each nuisance parameter's prior. A row times
        (step, 1) is its residual after that step.
        """
        return self._white - self.weighting.factors[0] @ self.coupling

    @cached_property
    def rows(self) -> Floats:
        """`projected`, reduced by QR to a triangular matrix that gives the same χ²."""
        return triangle(self.projected)

    def nuisance_step(self, step: Floats) -> Floats:
        """Return the nuisance parameters' best step for that step, in prior standard deviations."""
        return -solve_triangular(self.weighting.factors[1], self.coupling @ np.append(step, 1))

    def residuals(self, step: Floats) -> Floats:
        """Return fitted minus measured values (frame, observable) after that step."""
        nuisances = self.weighting.nuisances @ self.nuisance_step(step)
        return self.columns @ np.append(step, 1) + nuisances
