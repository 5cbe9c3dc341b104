import json

import numpy as np
import pandas as pd
import pytest
from support.specimens import noisy

from cavityscope import InputError, Specimen, plan_experiment, predict, recover_gradient, validate
from cavityscope.recover.planning.rehearsal import Guess, PlannedExperiment, expected_scatter
from cavityscope.recover.settings import Settings
from cavityscope.synthetic.specimen import inflate
from cavityscope.synthetic.trials import noisy_curves

RIG = {"min_radius": "120 um", "max_radius": "120 um", "noise": "0.4 um"}
GUESS = {"gamma": 3, "length": "200 um"}
STRETCH = tuple(np.linspace(1, 2, 11))
BENCH = PlannedExperiment(0.4, 2, 11, Settings(), [])


@pytest.fixture(scope="module")
def plan():
    return plan_experiment(cavities=5, workers=1, **RIG, **GUESS)


def design_of(plan):
    return tuple((cavity["radius_um"], cavity["z_um"]) for cavity in plan.cavities)


@pytest.mark.slow
def test_a_fit_of_the_planned_cavities_states_errors_like_the_plans(plan):
    """benchmarks/profiles.py compares them with the scatter of many such fits."""
    gel = Specimen(gamma=3, length_um=200, material="gent 40")
    paths = [inflate(gel, *cavity, STRETCH) for cavity in design_of(plan)]
    table = noisy_curves(paths, [0.4] * 5, np.random.default_rng(0), modes=True)
    joint = recover_gradient(table, workers=1).joint
    for name, planned in plan.expected_stderr.items():
        assert 0.5 < planned / getattr(joint, name).stderr < 1.3
    assert plan.stderr_with_pressures["gamma"] < 0.7 * plan.expected_stderr["gamma"]


@pytest.mark.slow
def test_the_plan_says_how_far_from_a_face_to_stay_and_how_to_resolve_a_feature(plan):
    far = plan.undeclared_face_distance_um / 120
    eta = predict("fe", gamma=1, length=1, stretch=2, dish=(None, -far, None))["eta"][0]
    assert -eta * 240 == pytest.approx(0.4, rel=0.1)
    assert plan.feature["width_um"] == 200 and plan.feature["spacing_um"] <= 400
    assert BENCH.finest_feature(120, 120) < BENCH.finest_feature(120, 720) / 1.5


@pytest.mark.slow
@pytest.mark.parametrize(("excess", "factor"), [(1, 1), (0.5, 2), (2, 0.5)])
def test_the_plan_beats_smaller_evenly_spaced_cavities_even_if_the_guess_is_off(
    plan, excess, factor
):
    planned, even = (
        expected_scatter(BENCH.rehearse(Guess(3, 200).scaled(excess, factor), design))
        for design in (design_of(plan), [(60, z) for z in np.linspace(-400, 400, 5)])
    )
    assert np.all(planned < even)


@pytest.mark.slow
def test_the_next_cavity_goes_where_the_data_are_lacking(tmp_path):
    specimen = Specimen(gamma=3, length_um=200, midplane_um=1000, stiffer_toward="-z")
    noisy(0.2, 0, specimen, tuple((100.0, z) for z in (1000, 1200, 1400)), STRETCH, "table").to_csv(
        tmp_path / "frames.csv", index=False
    )
    recover_gradient(tmp_path / "frames.csv", tmp_path, model="table")
    plan_experiment(tmp_path, after=tmp_path, **RIG)
    saved = json.loads((tmp_path / "plan.json").read_text())
    assert saved["midplane_um"] == pytest.approx(1000, abs=10)
    assert len(saved["cavities"]) == 1
    assert saved["cavities"][0]["z_um"] < -50


@pytest.mark.slow
def test_a_recoverys_folder_serves_as_the_result_so_far(tmp_path):
    noisy(0.2, 0, model="table").to_csv(tmp_path / "curves.csv", index=False)
    recover_gradient(tmp_path / "curves.csv", tmp_path / "out", midplane="35 um", model="table")
    assert plan_experiment(after=tmp_path / "out", max_stretch=1.2, **RIG).midplane_um == 35


@pytest.mark.slow
def test_migration_below_the_noise_is_said_to_be():
    plan = plan_experiment(
        gamma=1.2, length="5 mm", min_radius="20 um", max_radius="20 um", noise="1 um"
    )
    assert "too small to see" in plan.warnings[0]
    assert plan.min_spacing_um >= 200


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"min_radius": "1 mm"}, "above the largest"),
        ({"cavities": 2}, "from 3"),
        ({"noise": "0.4"}, "no unit"),
        ({"dish_radius": "300 um"}, "radii from the dish"),
        ({"gamma": 1}, "above 1"),
    ],
)
def test_an_impossible_plan_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        plan_experiment(**RIG | GUESS | changes)


@pytest.mark.slow
def test_validation_shows_the_roadmaps_bias_beside_the_joint_fit(tmp_path):
    summary = validate(
        tmp_path,
        gammas=[1, 2.5],
        lengths=["200 um"],
        noises=[0.001],
        trials=3,
        image_trials=1,
        model="table",
    )
    rows = summary.query("quantity == 'gamma'")
    assert list(rows.source) == ["curves", "images"]
    assert rows.joint_bias.abs().max() < 0.01
    assert rows.roadmap_bias.between(0.14, 0.4).all()
    assert summary.query("gamma == 1").detected.max() == 0
    assert len(pd.read_csv(tmp_path / "trials.csv")) == 4 + 4 * 6
    assert "Coverage" in (tmp_path / "report.html").read_text()
