"""Files of format 1, which every later version must open. Never write them again: add new ones."""

import json
from pathlib import Path

import pytest

from cavityscope import Estimate, InputError, Plan, load_frames, load_result, recover_gradient
from cavityscope.io.experiment_file import read_experiment

FROZEN = Path(__file__).parent / "frozen"


def test_the_experiment_file_opens():
    experiment = read_experiment(FROZEN / "experiment.toml")
    (first, _), (second, stack) = experiment.cavities
    assert (experiment.name, experiment.recovery.midplane) == ("gel 3", "40 um")
    assert (first.stage_z, first.reference, first.exclude) == (-350, (0, 1), (3, 5, 6))
    assert (second.z, second.axis, second.pressure) == (50, "deeper", (0, 2.5))
    assert stack == str(FROZEN / "cavity-2/*.tif")


def test_the_frames_open():
    frames = load_frames(FROZEN / "frames.csv")
    assert frames.shape == (20, 46)
    assert frames.loc[1, ["a_v_um", "z_um", "eta"]].tolist() == [
        79.95234127,
        -144.0311286,
        0.05072518451,
    ]
    assert frames.loc[6, ["cavity", "frame", "flags"]].tolist() == ["cavity-2", 2, "excluded"]
    assert frames["reference"].tolist() == [True, False, False, False] * 5


def test_the_frames_still_give_their_specimen():
    joint = recover_gradient(FROZEN / "frames.csv").joint
    found = joint.gamma.value, joint.length_um.value, joint.midplane_um.value
    assert found == pytest.approx((3, 200, 40), rel=0.02)


def test_the_result_opens():
    result = load_result(FROZEN / "result.json")
    stored = json.loads((FROZEN / "result.json").read_text())
    assert (result.gradient_detected, result.stiffer_toward) == (True, "+z")
    assert result.joint.gamma == Estimate(**stored["joint"]["gamma"])
    assert result.roadmap.length_um.value == pytest.approx(224.042997)
    assert result.moduli.mean_kpa.value == pytest.approx(5.001288)
    assert list(result.unmeasured) == ["lost"]


def test_a_later_format_is_refused(tmp_path):
    text = (FROZEN / "result.json").read_text().replace('"format": 1', '"format": 99')
    (tmp_path / "result.json").write_text(text)
    with pytest.raises(InputError, match=r"its format is 99.*upgrade"):
        load_result(tmp_path / "result.json")


def test_the_plan_opens_as_a_record():
    stored = json.loads((FROZEN / "plan.json").read_text())
    assert stored.pop("format") == 1
    plan = Plan(**stored)
    assert (len(plan.cavities), plan.cavities[0]["radius_um"]) == (6, pytest.approx(300))
    assert plan.expected_stderr["length_um"] == pytest.approx(0.56, abs=0.005)


def test_a_result_from_before_there_was_a_choice_quotes_the_joint_fit():
    result = load_result(FROZEN / "result.json")
    assert (result.quote, result.stiffness, result.local_moduli) == ("joint", None, [])


def test_the_second_releases_experiment_file_opens():
    experiment = read_experiment(FROZEN / "release-2/experiment.toml")
    ((cavity, _),), recovery = experiment.cavities, experiment.recovery
    assert (cavity.camera_gamma, cavity.log_start, len(cavity.log)) == (2.2, "14:20:05", 2)
    assert (Path(cavity.mask).name, cavity.log_columns) == (
        "cavity-1-mask.tif",
        {"pressure_psi": "AI0"},
    )
    assert (recovery.material, recovery.needle_from, recovery.rest) == ("gent 30", "+z", "unknown")


@pytest.mark.slow
def test_the_second_releases_frames_open_whole_and_give_their_specimen():
    path = FROZEN / "release-2/frames.csv"
    frames = load_frames(path)
    assert list(frames) == path.read_text().splitlines()[0].split(",") and len(frames) == 28
    joint = recover_gradient(path).joint
    assert (joint.gamma.value, joint.length_um.value) == pytest.approx((3, 200), rel=0.02)


def test_the_second_releases_result_and_plan_open():
    path = FROZEN / "release-2/result.json"
    result, stored = load_result(path), json.loads(path.read_text())
    assert (result.quote, result.joint.gamma) == ("joint", Estimate(**stored["joint"]["gamma"]))
    assert result.joint.effects == {k: Estimate(**e) for k, e in stored["joint"]["effects"].items()}
    assert len(result.local_moduli) == len(stored["local_moduli"]) > 0
    plan = json.loads((FROZEN / "release-2/plan.json").read_text())
    assert plan.pop("format") == 1 and len(Plan(**plan).cavities) == 3
