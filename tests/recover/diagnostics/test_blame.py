"""What is named as an input error, and what is put down to the model."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import gels
from support.specimens import covers, warned

from cavityscope import recover_gradient
from cavityscope.recover.data.observables import PRESSURE
from cavityscope.recover.data.series import read_series
from cavityscope.recover.diagnostics.stuck_gauge import without_stuck_readings
from cavityscope.recover.notes import Notes

SAMPLES = Path(__file__).with_name("samples")
FOUR = "cavity in ('c2', 'c3', 'c5', 'c6') and frame % 2 == 0"


def kinds(result):
    return [finding.kind for finding in result.findings]


def test_z_in_nanometres_is_named_and_undone():
    result = recover_gradient(SAMPLES / "z-in-nanometres.csv", workers=1)
    assert kinds(result) == ["scale"] and result.quote is None
    assert "z is 1,000 times too large, as it would be in nanometres" in result.findings[0].text
    assert result.joint.gamma.value == pytest.approx(3, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("radii", "moves", "positions", "words"),
    [
        (1, 1e-3, 1e-3, "z is 1,000 times too small, as it would be in millimetres"),
        (1, 10, 10, "z is 10 times too large"),
        (1, 0.1, 0.1, "z is 10 times too small"),
        (1, 1, 1e-3, "each position is 1,000 times too small"),
        (1e-3, 1, 1, "a_V is 1,000 times too small"),
        (1e3, 1e3, 1, "the pixel size is 1,000 times too large"),
    ],
)
def test_other_powers_of_ten_are_named(radii, moves, positions, words):
    table = gels.noisy(gels.exact("ideal").query(FOUR), 0)
    origin = table.groupby("cavity").z_um.transform("first")
    table["z_um"] = positions * origin + moves * (table.z_um - origin)
    table[["a_v_um", "a_v_err_um", "z_err_um"]] *= [radii, radii, moves]
    result = recover_gradient(table, model="table")
    assert kinds(result) == ["scale"] and words in result.findings[0].text
    assert result.quote is None and covers(result.joint.length_um, 200)


def test_a_gauge_at_its_limit_is_named_and_what_lies_below_is_fitted():
    result = recover_gradient(SAMPLES / "gauge-capped.csv")
    assert kinds(result) == ["pressure"] and "24 kPa" in result.findings[0].text
    (local,) = result.local_moduli
    assert covers(local.shear_kpa, 20) and covers(local.radius_um, 300)


def stuck(a_v, pressure):
    table = pd.DataFrame({"cavity": "a", "a_v_um": a_v, "pressure_kpa": pressure})
    (series,) = without_stuck_readings(read_series(table, Notes()), Notes())
    return np.isnan(series.values[PRESSURE])


def test_a_hold_or_a_coarse_or_slow_gauge_is_not_stuck():
    stretch = np.linspace(1, 4, 300)
    pressure = 2.5 - 2 / stretch - 0.5 / stretch**4
    assert np.array_equal(stuck(stretch, np.minimum(pressure, 1.5)), pressure >= 1.5)
    assert not stuck(np.minimum(stretch, 2), np.minimum(pressure, pressure[100])).any()
    assert not stuck(stretch, np.repeat(pressure[::20], 20)).any()
    for resolution in np.geomspace(0.01, 0.3, 20):
        assert not stuck(stretch, np.round(pressure / resolution)).any()


@pytest.mark.slow
def test_a_gel_that_relaxes_without_times_is_not_blamed_on_the_user():
    table = pd.read_csv(SAMPLES / "relaxing-ramp.csv").drop(columns="time_s", errors="ignore")
    result = recover_gradient(table, workers=1)
    assert "rate at which" in result.relaxation.note and result.relaxation.at_time_s is None
    assert not result.findings and result.quote is None
    assert warned(result, "The model does not fit") and warned(result, "Relaxation of the gel")
    assert not warned(result, "pixel size")


@pytest.mark.slow
@pytest.mark.parametrize("model", ["table", "rr2", pytest.param("fe", marks=pytest.mark.slow)])
def test_an_ideal_model_that_misses_a_stiffening_gel_quotes_nothing(model):
    result = recover_gradient(gels.noisy(gels.exact("fung").query(FOUR), 0), model=model, workers=1)
    assert result.joint.gamma and result.quote is None and not result.findings
    assert model == "rr2" or warned(result, "The ideal gel leaves out strain stiffening")
