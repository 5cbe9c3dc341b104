"""The default fit of gels that relax, on curves from an independent solver."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import gels
from support.specimens import covers

import cavityscope as cs
from cavityscope.recover.data.readings import with_readings
from cavityscope.recover.data.series import read_series
from cavityscope.recover.notes import Notes

FOUR = "cavity in ('c2', 'c3', 'c5', 'c6')"


def curves(name="relaxing-soft-side"):
    return gels.noisy(gels.exact(name).query(FOUR), 0)


def values(estimates):
    return [each.value for each in estimates]


@pytest.mark.slow
@pytest.mark.parametrize("pressures", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_the_contrast_and_the_modulus_follow_the_truth_through_time(pressures, tmp_path):
    table = curves() if pressures else curves().filter(regex="^(?!pressure)")
    result = cs.recover_gradient(table, tmp_path, at_time="40 s", export=True, workers=1)
    found = result.relaxation
    assert found.detected and result.quote == "joint" and not result.findings
    added = 1.75 * np.exp(-np.array(found.time_s) / 8)
    limit = 0.03 if pressures else 0.08
    assert values(found.gamma) == pytest.approx((7.5 + added) / (2.5 + added), rel=limit)
    assert values(found.mean_kpa) == pytest.approx(5 + added if pressures else [], rel=0.06)
    assert result.joint.gamma.value == pytest.approx(found.gamma[found.time_s.index(40)].value)
    assert result.joint.length_um.value == pytest.approx(200, rel=0.03)
    assert cs.load_result(tmp_path / "result.json").relaxation == found
    assert "describe the gel 40 s after" in (tmp_path / "report.html").read_text(encoding="utf-8")
    figures = {path.stem for path in (tmp_path / "figures").iterdir()}
    assert {"gamma-time", "migration-time"} <= figures
    assert ({"pressure-time", "pressure-radius", "modulus-time"} <= figures) == pressures


@pytest.mark.slow
def test_a_plain_ramp_of_another_law_of_relaxation_is_covered():
    path = Path(__file__).parents[1] / "diagnostics/samples/relaxing-ramp.csv"
    result = cs.recover_gradient(path, workers=1)
    found = result.relaxation
    assert result.quote == "joint" and not result.findings and covers(result.joint.gamma, 3)
    assert all(map(covers, found.mean_kpa, 5 + 1.5 * np.exp(-np.array(found.time_s) / 30)))


def test_an_elastic_gel_is_not_said_to_relax_but_its_intervals_allow_for_it():
    table = curves("ideal").query("frame < 7")
    allowed, denied = (
        cs.recover_gradient(table, workers=1, relaxation=word) for word in ("auto", "none")
    )
    assert not allowed.relaxation.detected and allowed.relaxation.at_time_s == 4
    assert not denied.relaxation.detected and denied.relaxation.at_time_s is None
    assert allowed.joint.gamma.stderr > denied.joint.gamma.stderr
    assert covers(allowed.joint.gamma, 3) and covers(allowed.moduli.mean_kpa, 5)


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda t: t.assign(time_s=t.time_s.mask(t.frame == 5, 1)), {}, "runs backward"),
        (lambda t: t.assign(time_s=60 - t.time_s), {}, "runs backward"),
        (lambda t: t, {"at_time": "1 h"}, "Give a time in that range"),
        (lambda t: t, {"at_time": "1 ms"}, "Give a time in that range"),
        (lambda t: t.drop(columns="time_s"), {"at_time": "3 s"}, "not all frames have times"),
        (lambda t: t, {"at_time": "3 s", "relaxation": "none"}, "Keep one"),
        (lambda t: t, {"at_time": "3"}, "unit"),
        (lambda t: t, {"relaxation": "yes"}, "Give none"),
    ],
)
def test_refusals_name_the_cause(change, options, words):
    with pytest.raises(cs.InputError, match=words):
        cs.recover_gradient(change(curves()), workers=1, **options)


def test_readings_between_the_frames_become_rows_with_the_radius_of_their_time():
    frames = gels.exact("relaxing").query("cavity == 'c4' and time_s <= 10")
    time = np.arange(0.01, 10, 0.02)
    log = pd.DataFrame({"cavity": "c4", "time_s": time, "pressure_kpa": 2 * time})
    (series,) = read_series(pd.concat([frames, log], ignore_index=True), Notes())
    merged = with_readings(series)
    between = np.isnan(merged.values["z_um"])
    assert between.sum() == 4 * (len(frames) - 1)
    assert merged.values["pressure_kpa"][between] == pytest.approx(2 * merged.time[between])
    assert merged.a_v == pytest.approx(100 + 9 * merged.time, rel=1e-4)


@pytest.mark.slow
def test_two_cycles_on_a_compliant_line(shared):
    path = shared / "cases/bench/two-cycles/experiment.toml"
    result = cs.run_experiment(path, workers=1, **gels.NEEDLE)
    found = result.relaxation
    assert result.quote == "joint" and len(result.joint.checks) == 5 and not result.findings
    assert not any("local modulus" in warning for warning in result.warnings)
    true = 5 + 1.5 * np.exp(-np.array(found.time_s) / 8)
    assert values(found.mean_kpa) == pytest.approx(true, rel=0.06)
    assert result.joint.effects["line_compliance_nl_kpa"].value == pytest.approx(2, rel=0.05)
