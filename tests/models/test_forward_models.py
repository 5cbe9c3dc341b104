"""The forward models that a fit uses, against independent curves and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from support import gels

from cavityscope.models.forward import History
from cavityscope.models.ideal_gel import IdealGel
from cavityscope.models.profiles import tanh
from cavityscope.models.real_gel import RealGel
from cavityscope.models.stiffness_forms import Step
from cavityscope.models.table import Table

STEP, VALUES = Step(tanh, 1), gels.TRUTH | {"modulus_kpa": 5.0}
ROWS = gels.exact("ideal").query("cavity == 'c3' and frame < 7")
HISTORY = History("c3", 100, -150, np.log(ROWS.a_v_um.to_numpy() / 100))
MODELS = {"table": IdealGel(STEP, Table()), "fe": RealGel(STEP)}


def solve_and_predict(model, values, history=HISTORY):
    """Return the prediction of a model that is solved at those very arguments."""
    return model.solved_at(values, [history]).predict(values, [history])[0]


@pytest.mark.parametrize("name", MODELS)
def test_values_are_those_of_the_independent_solver(name):
    eta = (-150 - ROWS.z_um) / ROWS.a_v_um
    true = np.column_stack([eta, ROWS.a2_rel, ROWS.a3_rel, ROWS.pressure_kpa])
    np.testing.assert_allclose(
        solve_and_predict(MODELS[name], VALUES).values, true, rtol=2e-3, atol=5e-5
    )


@pytest.mark.parametrize("name", MODELS)
def test_the_jacobian_is_that_of_the_solved_values(name):
    model, values = MODELS[name], VALUES | {"surface_tension_mn_m": 60.0, "b": 0.1}

    def change(parameter, share):
        moves = {
            "position": replace(HISTORY, z=HISTORY.z + 100 * share),
            "log_radius": replace(HISTORY, radius=100 * np.exp(share)),
        }
        if parameter in moves:
            return solve_and_predict(model, values, moves[parameter]).values
        return solve_and_predict(
            model, values | {parameter: values[parameter] * (1 + share)}
        ).values

    jacobian, units = (
        solve_and_predict(model, values).jacobian,
        values | {"position": 100, "log_radius": 1},
    )
    for parameter in units.keys() & jacobian.keys():
        differences = (change(parameter, 0.02) - change(parameter, -0.02)) / 0.04
        error = abs(units[parameter] * jacobian[parameter] - differences)
        assert np.all(error <= 0.02 * abs(differences).max(axis=0) + 3e-5), parameter


def test_near_a_solve_the_quick_prediction_is_better_than_its_first_order():
    solved = MODELS["fe"].solved_at(VALUES, [HISTORY])
    moved = VALUES | {"length_um": 120, "midplane_um": -30, "modulus_kpa": 8}
    here, true = solved.predict(VALUES, [HISTORY])[0], solve_and_predict(solved, moved).values
    linear = here.values + sum(here.jacobian[k] * (moved[k] - VALUES[k]) for k in VALUES)
    quick = solved.predict(moved, [HISTORY])[0].values
    assert np.all(abs(quick - true)[-1, :3] < 0.6 * abs(linear - true)[-1, :3])
    assert quick[-1, 3] == pytest.approx(true[-1, 3], rel=0.005)
