"""What a run writes, and what it does with a stack that it cannot measure."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import tifffile
from pandas.testing import assert_frame_equal
from support.sample import NAMES, contents, edit

from cavityscope import InputError, load_frames, load_result, recover_gradient, run_experiment
from cavityscope.pipeline import run

PROMISED = """cavity frame time_s status flags x_px y_px slice a_v_px a_v_um a_v_err_um z_um
z_err_um stretch delta_um eta eta_err a0_rel a1_rel a2_rel a3_rel a4_rel a5_rel
a6_rel a7_rel a8_rel"""

pytestmark = pytest.mark.usefixtures("no_report")


def test_frames_csv_has_the_promised_columns_and_the_truth(sample):
    table = pd.read_csv(sample.out / "frames.csv")
    truth = pd.read_csv(sample.experiment.with_name("truth.csv"))
    assert list(table)[:26] == PROMISED.split()
    assert_frame_equal(table[["cavity", "frame"]], truth[["cavity", "frame"]])
    assert (table["status"] == "ok").all() and (table["time_s"] == 2 * table["frame"]).all()
    for name in ("a_v_um", "z_um"):
        assert (abs(table[name] - truth[name]) < 0.004 * truth["a_v_um"]).all()
    assert (table["pressure_kpa"] == truth["pressure_kpa"]).all()


def test_result_json_is_strict_and_has_the_promised_keys(sample):
    result = json.loads((sample.out / "result.json").read_text(), parse_constant=pytest.fail)
    assert (result["format"], result["gradient_detected"]) == (1, True)
    assert (result["stiffer_toward"], result["joint"]["model"]) == ("+z", "table")
    for key, truth in {"midplane_um": 40, "gamma": 3, "alpha": 0.5, "length_um": 200}.items():
        assert result["joint"][key]["value"] == pytest.approx(truth, rel=0.03)
        for estimate in (result["joint"][key], result["roadmap"][key]):
            assert list(estimate) == ["value", "stderr", "low", "high"]
            assert estimate["low"] < estimate["value"] < estimate["high"]
    assert any("biased" in text for text in result["roadmap"]["notes"])
    assert result["version"] and result["settings"]["cavities"][0]["stage_z"].endswith(" um")
    assert sum(len(entry["sha256"]) == 64 for entry in result["inputs"]) == 11


def test_outputs_load_back_whole(sample):
    assert load_result(sample.out / "result.json") == sample.result
    assert_frame_equal(
        load_frames(sample.out / "frames.csv"), sample.result.frames, rtol=1e-9, atol=0
    )


@pytest.mark.slow
def test_recover_on_the_frames_gives_the_runs_result(sample, tmp_path):
    experiment, out = sample.copy_to(tmp_path)
    edit(experiment, '-1.tif"', '-1.tif"\nreference = [1]\nexclude = [0]\nposition_error = "2 um"')
    edit(experiment, '-5.tif"', '-5.tif"\nrole = "none"')
    ran = run_experiment(experiment, out)
    again = recover_gradient(out / "frames.csv", out, model="table")
    assert ran.joint != sample.result.joint
    assert_frame_equal(again.summary(), ran.summary(), rtol=1e-5)
    assert again.roadmap.cavities == ran.roadmap.cavities
    assert load_result(out / "result.json") == again


@pytest.mark.slow
def test_a_result_without_estimates_loads_back(sample, tmp_path):
    result = recover_gradient(sample.result.frames.assign(z_um=0.0), tmp_path)
    assert not result.gradient_detected and result.joint.gamma is None
    assert load_result(tmp_path / "result.json") == result


def test_bad_stacks_lose_no_other_result_and_inputs_stay_unchanged(sample, tmp_path):
    experiment, out = sample.copy_to(tmp_path)
    gel = experiment.parent
    (gel / "empty.tif").touch()
    (gel / "junk.tif").write_bytes(b"II*\0" + b"\xff" * 99)
    noise = np.random.default_rng(0).poisson(100, (2, 48, 48)).astype(np.uint16)
    tifffile.imwrite(gel / "noise.tif", noise, imagej=True, metadata={"axes": "TYX"})
    bad = ["missing", "empty", "junk", "noise"]
    with experiment.open("a") as file:
        file.writelines(f'[[cavity]]\nstack = "{name}.tif"\nz = "0 um"\n' for name in bad)
    before = contents(gel)
    result = run_experiment(experiment, out)
    assert list(result.unmeasured) == bad
    assert all(f"{name}.tif" in why for name, why in result.unmeasured.items())
    assert (result.joint, result.roadmap) == (sample.result.joint, sample.result.roadmap)
    assert load_result(out / "result.json") == result
    assert contents(gel) == before


def test_a_fault_in_one_stack_loses_no_other(sample, tmp_path, monkeypatch):
    experiment, out = sample.copy_to(tmp_path)
    edit(experiment, '-3.tif"', '-3.tif"\nwall = "dark"')
    monkeypatch.setattr(run, "record_stack", lambda *_: 1 / 0)
    result = run_experiment(experiment, out)
    assert "ZeroDivisionError" in result.unmeasured["cavity-3"]
    assert set(result.frames["cavity"]) == set(NAMES) - {"cavity-3"}


@pytest.mark.slow
def test_one_stack_under_two_names_is_reported(sample, tmp_path):
    experiment, out = sample.copy_to(tmp_path)
    edit(experiment, "cavity-3.tif", "cavity-2.tif")
    warnings = run_experiment(experiment, out).warnings
    assert any("'cavity-2', 'cavity-3' are one measurement" in text for text in warnings)


@pytest.mark.slow
def test_an_estimated_axis_gives_the_same_gradient_with_a_warning(sample, tmp_path):
    experiment, _ = sample.copy_to(tmp_path)
    edit(experiment, 'axis = "up"', "")
    result = run_experiment(experiment, workers=1)
    assert result.joint.gamma.value == pytest.approx(3, rel=0.02)
    assert result.joint.midplane_um.value == pytest.approx(40, abs=3)
    assert any("The axis was estimated" in text for text in result.warnings)


def test_options_win_over_the_files_recovery_table(sample, tmp_path):
    experiment, out = sample.copy_to(tmp_path)
    edit(experiment, 'model = "table"', 'midplane = "9 um"\nmodel = "rr2"')
    joint = run_experiment(experiment, out, midplane="0.04 mm").joint
    assert joint.model == "rr2"
    assert joint.midplane_um == replace(joint.midplane_um, value=40, stderr=0)


def test_an_input_is_never_overwritten(sample, tmp_path):
    experiment, out = sample.copy_to(tmp_path)
    edit(experiment, "cavity-1-pressure.csv", "../out/frames.csv")
    before = contents(out)
    with pytest.raises(InputError, match=r"frames\.csv is an input and would be overwritten"):
        run_experiment(experiment, out)
    assert contents(out) == before
