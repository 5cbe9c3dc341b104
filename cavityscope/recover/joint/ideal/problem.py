"""The joint fit's least-squares problem: all cavities against one forward model.

Its unknowns are (ln α, ln L, z of the midplane). In the logarithms the valley along which small
cavities fix only α/L is straight.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import lmfit
import numpy as np
from scipy.linalg import block_diag

from cavityscope._arrays import Floats, Mask
from cavityscope.models.forward import ForwardModel, Response
from cavityscope.models.profiles import alpha_of, gamma_of
from cavityscope.recover.curves import Curve
from cavityscope.recover.roadmap.regression import values_of

#: The estimates that the unknowns stand for, and the unknowns themselves.
NAMES = ("gamma", "length_um", "midplane_um")
_UNKNOWNS = ("log_alpha", "log_length", "midplane_um")
_LEAST_ALPHA = 1e-5
# L and the midplane are sought this many times beyond the experiment's own lengths. An interval
# that reaches so far is open.
_LENGTH_REACH, _MIDPLANE_REACH = 300.0, 30.0
_NUDGE = 1e-4  # relative step of finite differences; far above the models' rounding
_LEAST_INFLATION = 1e-4  # η is taken as linear in Λ below this, and for noise below Λ = 1
# A mesh's error is much the same for all cavities, and an interpolant's differs from one to the
# next, so a model's stated error is split evenly between the two kinds.
_COMMON_SHARE = np.sqrt(0.5)


class Rows(NamedTuple):
    """One entry for each frame of each cavity."""

    cavity: np.ndarray
    radius: Floats
    origin: Floats
    a_v: Floats
    delta: Floats


@dataclass(frozen=True)
class Whitener:
    """Decorrelates residuals whose covariance is a diagonal plus a few shared errors."""

    own: Floats
    basis: Floats
    damping: Floats

    @classmethod
    def of(cls, own: Floats, shared: Floats) -> "Whitener":
        basis, size, _ = np.linalg.svd(shared / own[:, None], full_matrices=False)
        return cls(own, basis, 1 - 1 / np.sqrt(1 + size**2))

    def __call__(self, residual: Floats) -> Floats:
        scaled = residual / self.own
        return scaled - self.basis @ (self.damping * (scaled @ self.basis))


@dataclass(frozen=True)
class Minimum:
    unknowns: Floats
    chi_square: float
    converged: bool


@dataclass(frozen=True)
class Problem:
    """`direction` is +1 for a specimen stiffer toward +z, else −1."""

    curves: list[Curve]
    direction: int
    model: ForwardModel
    #: Has an answer everywhere, and guides the search through states where `model` has none.
    guide: ForwardModel
    max_gamma: float
    known_midplane: float | None = None
    #: Where `model` stands in for a slow one: the unknowns at which the two were compared, and
    #: the logarithm of their ratio in each row followed by its gradient.
    correction: tuple[Floats, Floats] | None = None

    @cached_property
    def rows(self) -> Rows:
        cavity = np.repeat(np.arange(len(self.curves)), [len(c.a_v) for c in self.curves])
        radius, origin = self.each("radius")[cavity], self.each("origin")[cavity]
        return Rows(cavity, radius, origin, self.joined("a_v"), self.joined("delta"))

    def each(self, name: str) -> Floats:
        return np.array([getattr(curve, name) for curve in self.curves])

    def joined(self, name: str) -> Floats:
        return np.concatenate([getattr(curve, name) for curve in self.curves])

    @cached_property
    def extent(self) -> float:
        """The experiment's largest length."""
        return float(max(np.ptp(self.rows.origin), self.rows.a_v.max()))

    @cached_property
    def bounds(self) -> Floats:
        """Rows of lower and upper limits."""
        origin, reach = self.rows.origin, _MIDPLANE_REACH * self.extent
        return np.array(
            [
                np.log([_LEAST_ALPHA, alpha_of(self.max_gamma)]),
                np.log([self.rows.radius.min() / _LENGTH_REACH, self.extent * _LENGTH_REACH]),
                [origin.min() - reach, origin.max() + reach],
            ]
        ).T

    @property
    def free(self) -> list[int]:
        return [0, 1, 2] if self.known_midplane is None else [0, 1]

    @property
    def freedom(self) -> int:
        return len(self.rows.delta) - len(self.free)

    def only(self, keep: Mask) -> "Problem":
        parts = [c.only(keep[self.rows.cavity == i]) for i, c in enumerate(self.curves)]
        correction = self.correction and (self.correction[0], self.correction[1][keep])
        return replace(self, curves=[c for c in parts if len(c.a_v)], correction=correction)

    def respond(self, model: ForwardModel, unknowns: Floats, rows: Rows | None = None) -> Response:
        rows = rows or self.rows
        return model.respond(
            min(gamma_of(np.exp(unknowns[0])), self.max_gamma),
            np.exp(unknowns[1]) / rows.radius,
            self.direction * (unknowns[2] - rows.origin) / rows.radius,
            np.maximum(rows.a_v / rows.radius, 1 + _LEAST_INFLATION),
        )

    def delta(self, unknowns: Floats, rows: Rows | None = None) -> Floats:
        """The model's migration toward −z, in µm."""
        rows = rows or self.rows
        eta = self.respond(self.model, unknowns, rows).eta
        if np.isnan(eta).any():
            eta = self._guided(eta, self.respond(self.guide, unknowns, rows).eta)
        if self.correction:
            at, ratio = self.correction
            eta = eta * np.exp(ratio[:, 0] + np.tanh(ratio[:, 1:] @ (unknowns - at)))
        inflation = rows.a_v / rows.radius - 1
        return self.direction * rows.a_v * eta * np.minimum(inflation / _LEAST_INFLATION, 1)

    def _guided(self, eta: Floats, guide: Floats) -> Floats:
        """Continue each cavity from its last answer. No row filled like this stays in a result."""
        eta = eta.copy()
        for cavity in np.unique(self.rows.cavity[np.isnan(eta)]):
            mine = self.rows.cavity == cavity
            known = mine & ~np.isnan(eta)
            last = np.argmax(self.rows.a_v * known)
            factor = eta[last] / guide[last] if known.any() and guide[last] > 0 else 1.0
            eta[mine & ~known] = factor * guide[mine & ~known]
        return eta

    def steps(self, unknowns: Floats) -> Floats:
        """Finite-difference steps of the unknowns, each into its range."""
        width = max(np.exp(unknowns[1]), self.rows.radius.min())
        return _NUDGE * np.array([-1, 1, min(width, self.extent)])

    def jacobian(self, unknowns: Floats, whiten: Whitener, columns: list[int]) -> Floats:
        base, steps = self.delta(unknowns), np.diag(self.steps(unknowns))
        changes = [(self.delta(unknowns + steps[i]) - base) / steps[i, i] for i in columns]
        return np.column_stack([whiten(change) for change in changes])

    def whitener(self, unknowns: Floats, model_error: Floats) -> Whitener:
        """The errors near `unknowns`, given the model's own error in η for each row."""
        rows, base = self.rows, self.delta(unknowns)

        def rate(name: str) -> Floats:
            moved = rows._replace(**{name: getattr(rows, name) + _NUDGE * rows.radius})
            return (self.delta(unknowns, moved) - base) / (_NUDGE * rows.radius)

        by_origin, model = rate("origin"), _COMMON_SHARE * model_error * rows.a_v
        at_rest, at_end = self.each("z_shared_err")[rows.cavity].T
        shared = np.column_stack(
            [
                self.each("origin_err")[rows.cavity] * (1 - by_origin),
                self.each("radius_err")[rows.cavity] * rate("radius"),
                self.each("edge_err")[rows.cavity] * (rate("radius") + rate("a_v")),
                self.each("position_err")[rows.cavity] * by_origin,
                model,
                # The model's error also changes along a path.
                model * self._ramp(),
                np.hypot(at_rest, at_end) * (self._ramp() + 1) / 2,
            ]
        )
        blocks = block_diag(*(shared[rows.cavity == i] for i in range(len(self.curves))))
        own = np.hypot(self.joined("z_err"), self.joined("a_v_err") * rate("a_v"))
        return Whitener.of(own, np.column_stack([blocks, model]))

    def _ramp(self) -> Floats:
        """From −1 at rest to 1 at each cavity's largest stretch."""
        return np.concatenate(
            [2 * c.inflation / max(c.inflation.max(), 1e-9) - 1 for c in self.curves]
        )

    def minimise(self, start: Floats, whiten: Whitener, hold: int | None = None) -> Minimum:
        """The local minimum of χ² from `start`, with the unknown `hold` kept as it is."""
        vary = [index for index in self.free if index != hold]
        unknowns = start.copy()
        unknowns[vary] = np.clip(start, *self.bounds)[vary]
        parameters = lmfit.Parameters()
        for index in vary:
            low, high = self.bounds[:, index]
            parameters.add(_UNKNOWNS[index], unknowns[index], min=low, max=high)

        def filled(trial: lmfit.Parameters | Floats) -> Floats:
            unknowns[vary] = values_of(trial) if isinstance(trial, lmfit.Parameters) else trial
            return unknowns

        fit = np.errstate(invalid="ignore")(lmfit.minimize)(  # it takes roots of any covariance
            lambda trial: whiten(self.delta(filled(trial)) - self.rows.delta),
            parameters,
            method="least_squares",
            jac=lambda trial, **_: self.jacobian(filled(trial), whiten, vary),
            x_scale=np.abs(self.steps(unknowns))[vary] / _NUDGE,
            ftol=1e-7,
            max_nfev=400,
            calc_covar=False,
        )
        return Minimum(filled(fit.params), float(np.sum(fit.residual**2)), bool(fit.success))
