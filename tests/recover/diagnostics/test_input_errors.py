"""Whole recoveries with one input error. Truly Γ = 3, L = 200 µm and the midplane is at 40 µm."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import gels, input_errors
from support.specimens import covers

from cavityscope import load_result, recover_gradient, run_experiment

SAMPLES = Path(__file__).with_name("samples")


def named(result):
    return [(finding.kind, finding.cavity, finding.frame) for finding in result.findings]


def assert_holds_the_truth(result):
    assert result.gradient_detected and result.stiffer_toward == "+z"
    assert all(covers(getattr(result.joint, name), true) for name, true in gels.TRUTH.items())
    assert not result.moduli or covers(result.moduli.mean_kpa, 5)


def test_a_lost_minus_sign_is_named_everywhere(tmp_path):
    result = recover_gradient(SAMPLES / "typo-hides-gradient.csv", tmp_path, workers=1)
    assert named(result) == [("outlier", "c3", 2)] and "sign" in result.findings[0].text
    assert_holds_the_truth(result)
    assert result.warnings[0] == result.findings[0].text
    assert load_result(tmp_path / "result.json").findings == result.findings
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index("likely holds a mistake") < page.index("<table") < page.index("is set aside")
    assert page.index("is set aside") < page.index("roadmap is biased")


def test_the_ideal_gel_withstands_it_too():
    result = recover_gradient(SAMPLES / "typo-hides-gradient.csv", model="table")
    assert named(result) == [("outlier", "c3", 2)]
    assert_holds_the_truth(result)


def test_an_empty_resting_row():
    result = recover_gradient(SAMPLES / "rest-row-empty.csv", workers=1)
    assert named(result) == [("not_at_rest", "c1", 0)]
    assert_holds_the_truth(result)


@pytest.mark.slow
def test_diameters():
    result = recover_gradient(SAMPLES / "diameters.csv", workers=1)
    assert named(result) == [("scale", None, None)] and "diameters" in result.findings[0].text
    assert result.quote is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "findings", "quote"),
    [
        ("knocked-frame-hides-gradient", [("outlier", "cavity-1", 1)], "joint"),
        ("three-cavities-wrong-position", [("position", "cavity-5", None)], None),
        ("axis-upside-down", [("axis_sign", None, None)], None),
        ("slow-drift", [("drift", None, None)], "joint"),
        ("first-frame-not-at-rest", [("not_at_rest", None, None)], "joint"),
        ("frames-reversed", [("order", f"cavity-{n}", None) for n in (1, 3, 5)], "joint"),
    ],
)
def test_mistakes_with_stacks(shared, case, findings, quote):
    result = run_experiment(shared / "cases" / "mistakes" / case / "experiment.toml", workers=1)
    assert (named(result), result.quote) == (findings, quote)
    assert result.warnings[0] == result.findings[0].text and result.stiffer_toward == "+z"
    if quote:
        assert_holds_the_truth(result)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("error", "kind"),
    [
        (input_errors.pixel_size, "scale"),
        (input_errors.axis, "axis_sign"),
        (input_errors.late_start, "not_at_rest"),
        (input_errors.drift, "drift"),
    ],
)
def test_one_cavitys_input_error_is_named_and_the_others_give_the_truth(error, kind):
    table = gels.exact("gent").query("cavity not in ('c1', 'c7') and frame % 2 == 0")
    table = gels.noisy(table.drop(columns="frame").reset_index(drop=True), 1)
    result = recover_gradient(
        input_errors.make(error, table, "c3", np.random.default_rng(0)), workers=1
    )
    assert named(result) == [(kind, "c3", None)] and result.quote == "joint"
    assert_holds_the_truth(result)


@pytest.mark.slow
def test_an_input_error_is_found_in_a_gel_that_is_no_step():
    table = gels.noisy(gels.exact("layer").query("cavity != 'c1' and frame % 2 == 0"), 3)
    table.loc[table.cavity == "c5", "z_um"] += 100
    result = recover_gradient(table, workers=1)
    assert named(result) == [("position", "c5", None)] and result.quote == "stiffness"
    z = np.linspace(-300, 450, 6)
    found = np.interp(z, result.stiffness.z_um, result.stiffness.kpa)
    assert found == pytest.approx(5 * gels.PROFILES["layer"](z), rel=0.06)


@pytest.mark.slow
def test_short_curves_without_errors_keep_their_gradient():
    table = pd.read_csv(SAMPLES / "typo-hides-gradient.csv").drop(columns="z_err_um")
    result = recover_gradient(table, workers=1)
    assert named(result) == [("outlier", "c3", 2)]
    assert_holds_the_truth(result)
