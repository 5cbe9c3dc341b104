import numpy as np
import pandas as pd
import pytest

from cavityscope import InputError, recover_gradient
from cavityscope.pipeline.recover import recovered_curves
from cavityscope.recover.data.series import read_series
from cavityscope.recover.diagnostics.pump_line import COMPLIANCE, RATIO, compare_volumes
from cavityscope.recover.notes import Notes

KNOWN = {"material": "neo-hookean", "surface_tension": "0"}


def injection(compliance, seed=0, rows=20, noise=1.0):
    """A cavity of 200 µm in a neo-Hookean gel of 6 kPa, on a line of that compliance in nL/kPa."""
    rng, stretch = np.random.default_rng(seed), np.linspace(1, 1.9, rows)
    pressure, radius = 3 * (5 - 4 / stretch - stretch**-4), 200 * stretch
    volume = 4e-6 / 3 * np.pi * radius**3 + compliance * pressure
    return pd.DataFrame(
        {
            "cavity": "c",
            "a_v_um": radius + noise * rng.normal(0, 0.1, rows),
            "pressure_kpa": pressure + noise * rng.normal(0, 0.02, rows),
            "volume_nl": volume,
        }
    )


def compared(table, compliance=None):
    notes = Notes()
    return compare_volumes(read_series(table, notes), table, compliance, notes), notes.warnings


@pytest.mark.parametrize("typed", ["8 nL/kPa", "0.8 µL / bar", "8 pl/Pa", "0.008 mm³/kPa"])
def test_a_given_compliance_is_taken_from_the_pumped_volume(typed):
    log = injection(8, rows=100).drop(columns="a_v_um")
    result = recover_gradient(log, line_compliance=typed, **KNOWN)
    (local,) = result.local_moduli
    assert local.radius_um.value == pytest.approx(200, rel=0.005)
    assert local.shear_kpa.value == pytest.approx(6, rel=0.005)
    assert not result.joint.effects


def test_the_shared_compliant_line(shared):
    log = shared / "cases/bench/compliant-line.csv"
    result = recover_gradient(log, line_compliance="10 nL/kPa")
    (local,) = result.local_moduli
    assert local.radius_um.value == pytest.approx(250, rel=0.02)
    assert local.shear_kpa.value == pytest.approx(5, rel=0.02)
    assert recovered_curves(result).a_v_um.equals(result.frames.a_v_um)


def test_measured_radii_give_the_compliance_in_the_result_and_the_report(tmp_path):
    table = injection(3).assign(volume_nl=lambda t: t.volume_nl + 500)
    result = recover_gradient(table, tmp_path, **KNOWN)
    assert result.joint.effects[COMPLIANCE].value == pytest.approx(3, rel=0.05)
    assert result.joint.effects[RATIO].value == pytest.approx(1, abs=0.01)
    assert not any("pump" in text for text in result.warnings)
    assert "Compliance of the line" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_intervals_cover_and_sound_volumes_raise_no_alarm():
    trials = [compared(injection(3, seed)) for seed in range(100)]
    found = [effects[COMPLIANCE] for effects, _ in trials]
    assert sum(each.low < 3 < each.high for each in found) >= 88
    assert not any(warnings for _, warnings in trials)


@pytest.mark.parametrize("given", [None, 3.0])
def test_a_wrong_pixel_size_shows_in_the_ratio_and_spares_the_compliance(given):
    table = injection(3, noise=0.1).assign(a_v_um=lambda t: t.a_v_um / 1.1)
    effects, (warning,) = compared(table, given)
    assert "1.33 times the volume" in warning
    if given:
        assert COMPLIANCE not in effects
    else:
        assert effects[COMPLIANCE].value == pytest.approx(3, rel=0.01)


@pytest.mark.parametrize(
    "table",
    [
        injection(0, noise=0),
        injection(3).assign(volume_nl=np.nan),
        injection(3, rows=3),
    ],
    ids=["radii from the volumes", "no volumes", "too few rows"],
)
def test_nothing_is_said_without_independent_volumes(table):
    assert compared(table) == ({}, [])


def test_a_compliance_that_cannot_be_used_is_mentioned():
    assert "not used" in compared(injection(3).drop(columns="volume_nl"), 3.0)[1][0]


@pytest.mark.parametrize(
    ("typed", "words"),
    [
        ("3", "no unit"),
        ("3 nL", "nL/kPa"),
        ("-3 nL/kPa", "0 or more"),
        ("3 uL/kPa", "all of the volume"),
    ],
)
def test_a_wrong_compliance_is_refused(typed, words):
    with pytest.raises(InputError, match=words):
        recover_gradient(injection(3).drop(columns="a_v_um"), line_compliance=typed)
