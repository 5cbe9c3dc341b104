import json

import numpy as np
import pandas as pd
import pytest
from support.specimens import noisy, values

from cavityscope import InputError, Specimen, plan_experiment, recover_gradient, validate
from cavityscope.recover.planning.design import Rig, expected_errors
from cavityscope.recover.planning.forecast import Guess

RIG = {"min_radius": "30 um", "max_radius": "120 um", "noise": "0.4 um"}
GUESS = {"gamma": 3, "length": "200 um"}
STRETCH = tuple(np.linspace(1, 2, 11))


@pytest.fixture(scope="module")
def plan():
    return plan_experiment(cavities=5, **RIG, **GUESS)


def design_of(plan):
    return tuple((cavity["radius_um"], cavity["z_um"]) for cavity in plan.cavities)


def test_expected_errors_match_simulated_recoveries(plan):
    specimen = Specimen(gamma=3, length_um=200)
    fits = [
        values(recover_gradient(noisy(0.4, seed, specimen, design_of(plan), STRETCH)).joint)
        for seed in range(100)
    ]
    assert list(plan.expected_stderr.values()) == pytest.approx(
        np.std(fits, axis=0, ddof=1), rel=0.3
    )


@pytest.mark.parametrize(("excess", "factor"), [(1, 1), (0.5, 2), (2, 0.5), (2, 2), (0.5, 0.5)])
def test_the_plan_beats_evenly_spaced_cavities_even_if_the_guess_is_off(plan, excess, factor):
    rig, truth = Rig(0.4, 2, 11), Guess(3, 200).unknowns(excess, factor)
    planned, even = (
        expected_errors([rig.curve(*cavity) for cavity in design], 1, truth)
        for design in (design_of(plan), [(60, z) for z in np.linspace(-400, 400, 5)])
    )
    assert np.all(planned < even)


def test_the_next_cavity_goes_where_the_data_are_lacking(tmp_path):
    specimen = Specimen(gamma=3, length_um=200, midplane_um=1000, stiffer_toward="-z")
    noisy(0.2, 0, specimen, tuple((100.0, z) for z in (1000, 1200, 1400)), STRETCH, "table").to_csv(
        tmp_path / "frames.csv", index=False
    )
    plan_experiment(tmp_path, after=tmp_path, **RIG)
    saved = json.loads((tmp_path / "plan.json").read_text())
    assert saved["midplane_um"] == pytest.approx(1000, abs=10)
    assert len(saved["cavities"]) == 1
    assert saved["cavities"][0]["z_um"] < -50


def test_a_recoverys_folder_serves_as_the_result_so_far(tmp_path):
    noisy(0.2, 0, model="table").to_csv(tmp_path / "curves.csv", index=False)
    recover_gradient(tmp_path / "curves.csv", tmp_path / "out", midplane="35 um")
    assert plan_experiment(after=tmp_path / "out", **RIG).midplane_um == 35


def test_migration_below_the_noise_is_said_to_be():
    plan = plan_experiment(
        gamma=1.2, length="5 mm", min_radius="10 um", max_radius="20 um", noise="1 um"
    )
    assert "too small to see" in plan.warnings[0]
    assert plan.min_spacing_um >= 200


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"min_radius": "1 mm"}, "above the largest"),
        ({"cavities": 2}, "from 3"),
        ({"noise": "0.4"}, "no unit"),
        ({"gamma": 1}, "above 1"),
    ],
)
def test_an_impossible_plan_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        plan_experiment(**RIG | GUESS | changes)


def test_validation_shows_the_roadmaps_bias_beside_the_joint_fit(tmp_path):
    summary = validate(
        tmp_path, gammas=[1, 2.5], lengths=["200 um"], noises=[0.001], trials=3, image_trials=1
    )
    rows = summary.query("quantity == 'gamma'")
    assert list(rows.source) == ["curves", "images"]
    assert rows.joint_bias.abs().max() < 0.01
    assert rows.roadmap_bias.between(0.14, 0.4).all()
    assert summary.query("gamma == 1").detected.max() == 0
    assert len(pd.read_csv(tmp_path / "trials.csv")) == 4 + 4 * 6
    assert "Coverage" in (tmp_path / "report.html").read_text()
