"""The fit of one cavity's pressures by the closed form for a uniform gel, which may relax."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import lmfit
import numpy as np
from scipy import stats

from cavityscope._arrays import Floats, Mask
from cavityscope._robust import autocorrelation
from cavityscope.models.fading_memory import fine_grid, hereditary_integral
from cavityscope.models.materials import NEO_HOOKEAN, General, inflation_pressure
from cavityscope.models.relaxation import network_pressures
from cavityscope.recover.data.observables import PRESSURE
from cavityscope.recover.data.series import Series
from cavityscope.recover.engine.linear import LinearModel
from cavityscope.recover.gradient.presets import (
    EFFECTS,
    REST_SD,
    SHARE_SD,
    TENSION_SD,
    gel_parameters,
)
from cavityscope.recover.result import Estimate
from cavityscope.recover.settings import Settings

# The fewest pressures that a fit needs, not counting one at rest.
FEWEST = 3
# The prior mean and standard deviation of ln Λ for a reference that is known not to be at rest.
_INFLATED = 0.3
# Longer logs are thinned to this many rows. More would slow the fit without changing the curve.
_MOST_ROWS = 500
# The limit in each pass. Further evaluations would only move along a flat valley of χ².
_MOST_EVALUATIONS = 60
_MOST_CORRELATION = 0.98
# The inverse standard deviation of a prior that is effectively flat.
_FLAT_PRIOR_WEIGHT = 1e-6
# The relative step for finite differences, and the least share that counts as above zero.
_DIFFERENCE_STEP = 1e-7
# lmfit takes square roots of the covariance's diagonal, even where it is negative.
_minimize = np.errstate(invalid="ignore")(lmfit.minimize)


class PressureCurve:
    """One cavity's pressures in the rows `fitted`, and the model of them.

    All rows count as the history of the deformation. `known` holds the joint fit's estimates of the
    material, the tension and the prestretch. G is the modulus at `at_time`, and each relaxation
    time has a share of it. The shares are transient networks, unless the gel `is_quasi_linear`.
    """

    def __init__(
        self,
        series: Series,
        fitted: Mask,
        settings: Settings,
        known: Mapping[str, Estimate],
        relaxation_times: tuple[float, ...] = (),
        at_time: float = 0.0,
        *,
        is_quasi_linear: bool = False,
    ) -> None:
        self._is_quasi_linear = is_quasi_linear
        fitted = fitted & np.isfinite(series.values[PRESSURE])
        kept = _thinned(series, np.flatnonzero(fitted).max(initial=0))
        series, rows = series.only(kept), np.flatnonzero(fitted[kept])
        self._series, self._settings, self._known, self.used = (
            series,
            settings,
            known,
            series.only(rows),
        )
        self.pressure, self.is_open = self.used.values[PRESSURE], settings.rest == "unknown"
        self.has_zero = not self.is_open and bool(self.used.rest.any())
        self.times = np.array(relaxation_times)
        self.unrelaxed, self.shares = (
            np.exp(-at_time / self.times),
            [f"s{i}" for i in range(len(self.times))],
        )
        if len(rows) and relaxation_times:
            self._time, self._log_a_v, places = fine_grid(series.time, np.log(series.a_v + 1e-9))
            self._places = places[rows]
        self._networks = lru_cache(maxsize=2)(self._networks_at)

    @property
    def is_long_enough(self) -> bool:
        return len(self.pressure) >= FEWEST + self.has_zero and bool(np.ptp(self.used.a_v) > 0)

    def _networks_at(self, log_radius: float) -> Floats:
        """Return each network's pressure per unit modulus at that ln A, as (row, network)."""
        if not self.shares:
            return np.zeros((len(self.pressure), 0))
        # A gel that is meant to be at rest at first has had the time to relax.
        log_stretch = self._log_a_v - (log_radius if self.is_open else self._log_a_v[0])
        stretch = np.exp(np.maximum(log_stretch, 0 if self.is_open else -0.5))
        if self._is_quasi_linear:
            elastic = inflation_pressure(NEO_HOOKEAN, stretch - 1)
            return hereditary_integral(self._time, elastic, self.times)[:, self._places].T
        return network_pressures(self._time, stretch, self.times)[:, self._places].T

    def model(self, values: Mapping[str, float], scale: float = 1.0) -> tuple[Floats, Floats]:
        """Return the pressures at `scale` times the radii, and their derivatives by the shares."""
        law = self._settings.law or General(*(values[name] for name in EFFECTS["material"]))
        a_v, modulus = scale * self.used.a_v, np.exp(values["log_modulus"])
        # Below the stress-free radius, the liquid does not yet press on the gel.
        strain = np.maximum(a_v / np.exp(values["log_radius"]) - 1, 0 if self.is_open else -0.5)
        # Beyond the law's limit of stretch the pressure is NaN, and a large value stands for it.
        elastic = modulus * np.nan_to_num(inflation_pressure(law, strain), nan=1e3)
        d_shares = modulus * self._networks(values["log_radius"]) - np.outer(
            elastic, self.unrelaxed
        )
        others = 2 * values["surface_tension_mn_m"] / a_v + values["zero"]
        return elastic + d_shares @ [values[name] for name in self.shares] + others, d_shares

    def fit(self, *, relaxes: bool) -> "PressureFit":
        """Return the fit with the shares free, or else with all of them held at 0."""
        a_v, pressure, rest = self.used.a_v, self.pressure, self._series.reference.radius
        zero = self.has_zero * pressure.min()
        radius, modulus = _ideal_guess(a_v, pressure - zero, None if self.is_open else rest)
        parameters, priors = _parameters(self._series, self._settings, self._known, radius, modulus)
        parameters.add("zero", zero, vary=self.has_zero)
        for name in self.shares:
            parameters.add(name, 0.01 * SHARE_SD * relaxes, vary=relaxes, min=0, max=10 * SHARE_SD)
            priors[name] = 0.0, SHARE_SD
        fit = PressureFit(self, parameters.valuesdict(), priors, _free(parameters), np.ones(0))
        stated, scale = self.used.errors[PRESSURE], 1.0
        pressure_err = np.full(len(a_v), 0.01 * np.ptp(pressure)) if np.isnan(stated[0]) else stated
        # The errors depend on the curve's slope, and the priors' weight on the scatter, so the fit
        # is repeated with both renewed.
        for _ in range(3):
            rise = self.model(fit.values, 1 + _DIFFERENCE_STEP)[0] - self.model(fit.values)[0]
            errors = scale * np.hypot(
                pressure_err, rise / (_DIFFERENCE_STEP * a_v) * self.used.a_v_err
            )
            fit = replace(fit, errors=errors + 1e-4 * np.ptp(pressure))
            found = _minimize(
                lambda trial, fit=fit: fit.residuals(trial.valuesdict()),
                parameters,
                "least_squares",
                jac=lambda trial, fit=fit, **_: fit.jacobian_at(trial),
                x_scale="jac",
                calc_covar=False,
                max_nfev=_MOST_EVALUATIONS if relaxes else None,
                ftol=1e-6,
            )
            parameters = found.params
            fit = replace(fit, values=parameters.valuesdict(), converged=found.success or relaxes)
            scale *= fit.error_factor(fit.scaled)
        return fit


def _thinned(series: Series, last: int) -> np.ndarray:
    """Return the indices of the rows up to `last`, with those at rest.

    Many rows are thinned to a selection that is spread evenly over time and over growth.
    """
    rows = np.arange(last + 1)
    if last < _MOST_ROWS:
        return np.union1d(rows, np.flatnonzero(series.rest))
    size = np.log(np.maximum.accumulate(series.a_v[rows]) + series.a_v[rows].max() / 10)
    progress = rows / last + (size - size[0]) / (np.ptp(size) or 1)
    evenly = np.searchsorted(progress, np.linspace(0, progress[-1], _MOST_ROWS))
    return np.union1d(evenly, np.flatnonzero(series.rest)[:1])


def _free(parameters: lmfit.Parameters) -> list[str]:
    return [name for name, parameter in parameters.items() if parameter.vary]


@dataclass(frozen=True, eq=False)
class PressureFit:
    """The fitted parameters of a `PressureCurve`. Each prior is a mean and a standard deviation."""

    curve: PressureCurve
    values: Mapping[str, float]
    priors: Mapping[str, tuple[float, float]]
    free: list[str]
    errors: Floats
    converged: bool = True

    def residuals(self, values: Mapping[str, float]) -> Floats:
        """Return each pressure's residual over its error, and then the residuals of the priors."""
        of_priors = [(values[name] - mean) / sd for name, (mean, sd) in self.priors.items()]
        return np.append(
            (self.curve.model(values)[0] - self.curve.pressure) / self.errors, of_priors
        )

    def jacobian_at(self, trial: lmfit.Parameters | Floats) -> Floats:
        """Return the Jacobian (residual, free parameter) at lmfit's parameters or their values."""
        if isinstance(trial, lmfit.Parameters):
            return self._jacobian(trial.valuesdict(), self.free)
        return self._jacobian(
            {**self.values, **dict(zip(self.free, trial, strict=True))}, self.free
        )

    def _jacobian(self, values: Mapping[str, float], names: list[str]) -> Floats:
        pressure, d_shares = self.curve.model(values)
        derivatives = dict(zip(self.curve.shares, d_shares.T, strict=True))
        for name in set(names) - derivatives.keys():
            step = _DIFFERENCE_STEP * max(abs(values[name]), 1)
            derivatives[name] = (
                self.curve.model({**values, name: values[name] + step})[0] - pressure
            ) / step
        of_priors = [[(n == name) / sd for n in names] for name, (_, sd) in self.priors.items()]
        of_data = np.transpose([derivatives[name] / self.errors for name in names])
        return np.vstack([of_data, np.reshape(of_priors, (-1, len(names)))])

    @cached_property
    def names(self) -> list[str]:
        """The unknowns, with the shares last, even if they have been held."""
        return [name for name in self.free if name not in self.curve.shares] + self.curve.shares

    @cached_property
    def jacobian(self) -> Floats:
        return self._jacobian(self.values, self.names)

    @cached_property
    def scaled(self) -> Floats:
        """The pressures' residuals over their errors."""
        return self.residuals(self.values)[: len(self.errors)]

    @property
    def miss(self) -> Floats:
        """Fitted minus measured pressures, in kPa."""
        return self.scaled * self.errors

    @property
    def dof(self) -> int:
        return max(len(self.errors) - 1 - self.curve.has_zero - self.curve.is_open, 1)

    @property
    def states_errors(self) -> bool:
        return self.curve.used.states_errors(PRESSURE)

    def error_factor(self, scaled: Floats) -> float:
        """Return the factor by which the errors must be multiplied to match those scaled residuals.

        Correlated residuals count as fewer independent ones, as in a first-order autoregression.
        Stated errors are left as they are if χ² does not exceed its degrees of freedom.
        """
        if scaled @ scaled <= self.dof and self.states_errors:
            return 1.0
        correlation = np.clip(autocorrelation(scaled), 0, _MOST_CORRELATION)
        return float(np.sqrt(scaled @ scaled / self.dof * (1 + correlation) / (1 - correlation)))

    def modulus_factor(self, time: float) -> tuple[float, Floats]:
        """Return G at that time over the fitted G, and its derivatives by the shares."""
        change = np.exp(-time / self.curve.times) - self.curve.unrelaxed
        return max(1 + change @ [self.values[name] for name in self.curve.shares], 1e-3), change

    @cached_property
    def _residuals(self) -> Floats:
        """The residuals, less what the unknowns besides the shares could explain without bounds."""
        basis = np.linalg.qr(self.jacobian[:, : len(self.names) - len(self.curve.shares)])[0]
        return (residuals := self.residuals(self.values)) - basis @ (basis.T @ residuals)

    @cached_property
    def _linear(self) -> LinearModel:
        """χ² near the fit, in which only the shares have a bound."""
        rows = np.column_stack([self.jacobian, self._residuals])
        # A very weak prior keeps the covariance finite where the data give no information.
        faint = _FLAT_PRIOR_WEIGHT * np.eye(len(self.names), len(self.names) + 1)
        low = [-self.values[n] if n in self.curve.shares else -np.inf for n in self.names]
        return LinearModel.of([rows, faint], np.array(low), np.full(len(low), np.inf))

    def interval_offsets(
        self, derivatives: Mapping[str, float], errors: float
    ) -> tuple[float, float]:
        """Return how far a quantity with those derivatives may lie below and above its value.

        The ends are those of its profile likelihood, at that many standard errors.
        """
        direction, linear = (
            np.array([derivatives.get(name, 0.0) for name in self.names]),
            self._linear,
        )
        low, high = (linear.end(s * direction, linear.least + errors**2)[0] for s in (-1, 1))
        return min(low @ direction, 0), max(high @ direction, 0)

    def relaxation_p_value(self) -> float:
        """Return the p-value of the test that no share is above 0, as in the joint fit."""
        linear = self._linear
        is_share = np.isfinite(linear.low)
        if not (
            raised := np.count_nonzero((linear.best - linear.low)[is_share] > _DIFFERENCE_STEP)
        ):
            return 1.0
        left = self.jacobian @ linear.best + self._residuals
        factor = self.error_factor(left[: len(self.errors)])
        fall = linear.holding(is_share, linear.low).least - linear.least
        ratio = fall / raised / (factor**2 + 1e-300)
        return float(stats.f.sf(ratio, raised, 1e9 if self.states_errors else self.dof))


def _ideal_guess(a_v: Floats, pressure: Floats, radius: float | None) -> tuple[float, float]:
    """Return A in µm and G in kPa of the nearest neo-Hookean curve. A is `radius`, if given."""
    radii = np.array([radius]) if radius else np.geomspace(a_v.min() / 5, 0.98 * a_v.max(), 120)
    unit = inflation_pressure(NEO_HOOKEAN, np.maximum(a_v / radii[:, None] - 1, 0))
    moduli = unit @ pressure / (np.sum(unit**2, axis=1) + 1e-300)
    best = np.argmin(np.sum((moduli[:, None] * unit - pressure) ** 2, axis=1))
    return float(radii[best]), max(float(moduli[best]), 1e-3 * float(np.ptp(pressure)))


def _parameters(
    series: Series, settings: Settings, known: Mapping[str, Estimate], radius: float, modulus: float
) -> tuple[lmfit.Parameters, dict[str, tuple[float, float]]]:
    """Return the unknowns, and the mean and standard deviation of those that have a prior."""
    gel = gel_parameters(settings, radius, modulus)

    def prior(name: str) -> tuple[float, float]:
        if name not in gel.free:
            return gel.values.get(name, 0.0), 0.0
        # One curve cannot tell a large tension from a large A, so the prior allows only the tension
        # of a liquid.
        sd = TENSION_SD if name in EFFECTS["surface_tension"] else gel[name].prior_sd
        found = known.get(name)
        return (found.value, found.stderr) if found and found.stderr else (0.0, sd)

    parameters = lmfit.Parameters()
    priors: dict[str, tuple[float, float]] = {}
    for name in (*EFFECTS["material"], *EFFECTS["surface_tension"]):
        (mean, sd), high = prior(name), gel[name].high if name in gel.free else np.inf
        start = min(mean + 0.01 * sd, 0.99 * high)  # a search that starts on a bound stays there
        parameters.add(name, start, vary=sd > 0, min=0, max=high)
        priors |= {name: (mean, sd)} if sd else {}
    for name, value in (("log_modulus", modulus), ("log_radius", radius)):
        parameters.add(name, np.log(value), min=np.log(value) - 7, max=np.log(value) + 7)
    if series.is_inflated:
        priors["log_radius"] = np.log(radius) - _INFLATED, _INFLATED
    elif settings.rest is None:
        (mean, sd), error = prior("prestretch"), series.reference.radius_err / radius
        priors["log_radius"] = (
            np.log(radius / (1 + mean)),
            float(np.linalg.norm([sd, error, REST_SD])),
        )
    return parameters, priors
