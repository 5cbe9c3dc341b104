"""Transient networks, against the closed form and the curves of an independent solver."""

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import integrate
from support import gels
from support.transient import transient_pressure

from cavityscope import InputError, predict
from cavityscope.cli.main import commands
from cavityscope.models.materials import get_law, inflation_pressure
from cavityscope.models.relaxation import network_pressures

TIME, STRETCH = np.array([0, 4, 10, 50, 58, 90.0]), np.array([1, 1.5, 1.9, 1.9, 1.2, 1.2])
#: The plateaus over Ḡ and the time of each network.
NETWORKS = {
    "relaxing": [(0.125, 0.375, 3), (0.1, 0.3, 25)],
    "relaxing-soft-side": [(0.35, 0.35, 8)],
}


@pytest.mark.parametrize("tau", [0.01, 7, 1e6])
def test_the_closed_form_is_the_sum_over_times_of_birth(tau):
    def pressure(now, stretch):
        def born(at):
            ratio = np.interp(at, TIME, STRETCH) / stretch
            return (5 - 4 * ratio - ratio**4) / 2

        def weighted(at):
            return born(at) * np.exp((at - now) / tau) / tau

        start = max(now - 40 * tau, 0)
        return born(0) * np.exp(-now / tau) + integrate.quad(weighted, start, now, points=TIME)[0]

    true = [pressure(*row) for row in zip(TIME, STRETCH, strict=True)]
    assert transient_pressure(TIME, STRETCH, tau) == pytest.approx(true, abs=1e-8)
    fine = np.linspace(0, 90, 901)
    found = network_pressures(fine, np.interp(fine, TIME, STRETCH), np.array([tau]))[0]
    assert np.interp(TIME, fine, found) == pytest.approx(true, abs=1e-4)


def test_a_uniform_gel_meets_the_closed_form_with_any_material_and_tension():
    gel = {"material": "gent 40", "tension": 0.2, "relaxation": [(0.5, 0.5, 2), (0.3, 0.3, 30)]}
    found = predict("fe", gamma=1, length=1, stretch=STRETCH, time=TIME, **gel)
    true = inflation_pressure(get_law("gent 40"), STRETCH - 1) + 0.4 / STRETCH
    true += sum(g * transient_pressure(TIME, STRETCH, tau) for g, _, tau in gel["relaxation"])
    assert found.pressure.to_numpy() == pytest.approx(true, abs=0.002 * true.max())
    assert abs(found.eta).max() < 1e-4


@pytest.mark.parametrize("name", NETWORKS)
@pytest.mark.parametrize("cavity", ["c4", pytest.param("c2", marks=pytest.mark.slow)])
def test_the_independent_curves_are_met(name, cavity):
    rows = gels.exact(name).query("cavity == @cavity")
    origin, history = rows.z_um.iloc[0], {"stretch": rows.a_v_um / 100, "time": rows.time_s}
    step = {"gamma": 3, "length": 2, "offset": (40 - origin) / 100}
    found = predict("fe", **step, **history, relaxation=NETWORKS[name])
    moved, true = found.eta.to_numpy() * rows.a_v_um.to_numpy(), origin - rows.z_um.to_numpy()
    if name == "relaxing":
        # That file's z jumps in the first step, where a gel that relaxes alike is all but elastic.
        elastic = predict("table", **step, stretch=1.09).eta[0]
        assert found.eta[1] == pytest.approx(elastic, rel=0.002)
        true[1:] += moved[1] - true[1]
    np.testing.assert_allclose(moved, true, rtol=0.01, atol=1e-9)
    np.testing.assert_allclose(5 * found.pressure, rows.pressure_kpa, rtol=0.01, atol=0.005)


def test_a_sudden_stretch_meets_both_networks_and_then_only_the_permanent_one():
    """In a dish and on a needle. The sum of the two has the plateaus 1 and 2, so Γ = 2."""
    rig = {"length": 1, "dish": (20, -8, 10), "needle": 0.2, "needle_from": "+z"}
    found = predict(
        "fe", gamma=3, stretch=[1.2] * 2, time=[0, 40], relaxation=[(0.5, 0.5, 1)], **rig
    )
    for row, gamma, mean in ((0, 2, 1.5), (1, 3, 1)):
        elastic = predict("fe", gamma=gamma, stretch=1.2, **rig).iloc[0]
        assert found.eta[row] == pytest.approx(elastic.eta, rel=0.002)
        assert found.pressure[row] == pytest.approx(mean * elastic.pressure, rel=0.002)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"time": [5, 2]}, "runs backward, from 5 to 2"),
        ({"time": [0]}, "one finite time for each stretch"),
        ({"time": None}, "a time for each stretch"),
        ({"model": "table"}, "needs the model fe"),
        ({"relaxation": [(0.2, 0.2, 0)]}, "three numbers"),
        ({"relaxation": (0.2, 0.2, 3)}, "three numbers"),
    ],
)
def test_refusals_name_the_cause(changes, words):
    keys = {"model": "fe", "gamma": 2, "length": 1, "stretch": [1, 1.1], "time": [0, 1]}
    with pytest.raises(InputError, match=words):
        predict(**keys | {"relaxation": [(0.2, 0.2, 3)]} | changes)


def test_the_command_takes_times_and_networks():
    words = "predict --gamma 2 --length 1 --stretch 1.05,1.05 --time 0,9 --relaxation 0.3,0.3,2"
    header, early, late = CliRunner().invoke(commands, words.split()).output.splitlines()
    assert header.startswith("time,stretch,eta,pressure")
    assert float(late.split(",")[2]) > 1.2 * float(early.split(",")[2])


def test_a_gel_with_tension_may_rest_before_it_is_inflated():
    gel = {"tension": 0.1, "relaxation": [(0.1, 0.3, 3)], "stretch": [1, 1, 1.05]}
    found = predict("fe", gamma=3, length=2, offset=4, time=[0, 9, 10], **gel)
    assert found.pressure[:2].tolist() == pytest.approx([0.2, 0.2]) and found.eta[2] > 0
