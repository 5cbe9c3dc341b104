"""The engine against closed forms, with a forward model that it has never seen."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import curve_fit

from cavityscope.models.forward import Prediction
from cavityscope.models.stiffness_forms import Uniform
from cavityscope.recover.data.series import read_series
from cavityscope.recover.engine.fitter import minimise
from cavityscope.recover.engine.intervals import parameter_estimate
from cavityscope.recover.engine.linear import LinearModel
from cavityscope.recover.engine.noise_model import NoiseModel
from cavityscope.recover.engine.objective import Objective
from cavityscope.recover.engine.observation import Placement
from cavityscope.recover.engine.parameters import LOG, Parameter, Parameters
from cavityscope.recover.notes import Notes

TIME, ERROR = np.linspace(0, 30, 40), 0.05


@dataclass(frozen=True)
class Creeping:
    """η = amplitude (1 − exp(−t/τ)), which depends on the time and not on the stretch."""

    form = Uniform()
    observables = ("eta",)

    def solved_at(self, values, histories):
        return self

    def predict(self, values, histories):
        return [
            self._predict(values["amplitude"], values["tau"], h.time[:, None]) for h in histories
        ]

    def _predict(self, amplitude, tau, time):
        rise, zero = -np.expm1(-time / tau), 0 * time
        by_tau = -amplitude * (1 - rise) * time / tau**2
        jacobian = {"amplitude": rise, "tau": by_tau, "log_stretch": zero}
        return Prediction(amplitude * rise, jacobian, zero, zero, np.ones(len(time), dtype=bool))


def test_a_model_of_time_gets_the_estimates_and_errors_of_least_squares():
    def z_of(time, amplitude, tau, origin):
        return origin + 100 * amplitude * np.expm1(-time / tau)

    z = z_of(TIME, 0.2, 8, 50) + np.random.default_rng(1).normal(0, ERROR, len(TIME))
    columns = {"cavity": "a", "time_s": TIME, "a_v_um": 100.0, "z_um": z, "z_err_um": ERROR}
    start = {"amplitude": Parameter(0.02, 0.1), "tau": Parameter(50, 0.7, 1e-3, 1e3, LOG)}
    objective = Objective(
        cavities=read_series(pd.DataFrame(columns), Notes()),
        observables=("z_um",),
        model=Creeping(),
        parameters=Parameters(start),
        placements={"a": Placement(0, z[0])},
        noise=NoiseModel({}, {}),
        rest_sd=0,
        duration=1,
    )
    fit = minimise(objective.start())
    values, covariance = curve_fit(z_of, TIME, z, [0.2, 8, 50], 0 * z + ERROR, absolute_sigma=True)
    assert fit.converged and fit.dof == len(TIME) - 3
    for name, value, variance in zip(start, values, np.diag(covariance), strict=False):
        found = parameter_estimate(fit, name, verify=True)
        assert found.value == pytest.approx(value, abs=0.01 * np.sqrt(variance))
        assert found.stderr**2 == pytest.approx(variance * fit.variance_inflation, rel=0.03)
    assert objective.parameters.values == {"amplitude": 0.02, "tau": 50}


def test_a_bound_on_one_parameter_shortens_the_interval_of_another():
    """With x ≥ 0, χ² = x² + (y − x)² reaches 4 at y = −2 and at y = √8."""
    rows = [np.array([[1.0, 0, 0], [-1, 1, 0]])]
    linear = LinearModel.of(rows, np.array([0, -np.inf]), np.full(2, np.inf))
    ends = [linear.end(np.array([0, side]), 4.0)[0][1] for side in (-1.0, 1.0)]
    assert ends == pytest.approx([-2, np.sqrt(8)], rel=0.005)
    unbounded = replace(linear, low=np.full(2, -np.inf))
    reach = unbounded.end(np.array([0, -1.0]), stats.chi2.ppf(0.95, 1))[0][1]
    assert reach == pytest.approx(-1.96 * np.sqrt(2), rel=0.005)
