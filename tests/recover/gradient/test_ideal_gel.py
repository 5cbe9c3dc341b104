from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.specimens import GRADED, ONE_SIZE, covers, exact, noisy, values, warned

import cavityscope
from cavityscope import Scene, Specimen, simulate_experiment
from cavityscope.io.tables.columns import read_table
from cavityscope.recover.data.curves import make_curves
from cavityscope.recover.data.series import read_series
from cavityscope.recover.data.z_errors import with_errors
from cavityscope.recover.engine import fitter
from cavityscope.recover.engine.objective import SIGNIFICANCE_LEVEL
from cavityscope.recover.gradient.experiment import Solver, prepare
from cavityscope.recover.gradient.profile_fits import gradient_p_value
from cavityscope.recover.gradient.uniform_gel import fit_uniform
from cavityscope.recover.notes import Notes
from cavityscope.recover.settings import Settings

recover_gradient = partial(cavityscope.recover_gradient, model="table")
run_experiment = partial(cavityscope.run_experiment, model="table")
TRUTH = [2.6, 150, 35]
UNIFORM = Specimen(gamma=1, modulus_kpa=4.0)


def test_five_cavities_of_one_size_give_all_three_parameters_and_the_moduli():
    result = recover_gradient(exact())
    assert values(result.joint) == pytest.approx(TRUTH, rel=0.003)
    moduli = result.moduli
    for estimate, truth in (
        (moduli.mean_kpa, 4),
        (moduli.soft_kpa, 8 / 3.6),
        (moduli.stiff_kpa, 8 * 2.6 / 3.6),
    ):
        assert estimate.value == pytest.approx(truth, rel=0.002)
        assert covers(estimate, truth)
    assert not any(
        warned(result, words) for words in ("misses", "does not fit", "disagrees", "separate")
    )


def test_the_reference_solutions_give_back_their_parameters():
    table = pd.read_csv(Path(__file__).parents[3] / "datasets" / "reference" / "finite_element.csv")
    parts = []
    for (length, offset), path in table.query("gamma == 4").groupby(["length", "offset"]):
        a_v = 100 / length * np.append(1, path.stretch)
        z = -offset * 100 / length - a_v * np.append(0, path.eta)
        parts.append(pd.DataFrame({"cavity": f"{length} {offset}", "a_v_um": a_v, "z_um": z}))
    assert values(recover_gradient(pd.concat(parts)).joint) == pytest.approx(
        [4, 100, 0], rel=0.01, abs=0.1
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_the_global_minimum_is_found_for_any_specimen_and_design(seed):
    rng = np.random.default_rng(seed)
    length = 10 ** rng.uniform(0, 3)
    specimen = Specimen(
        gamma=rng.uniform(1.2, 9),
        length_um=length,
        midplane_um=rng.normal(0, 20 * length),
        stiffer_toward=rng.choice(["+z", "-z"]),
    )
    radius = length * 10 ** rng.uniform(-1, 0.5)
    places = specimen.midplane_um + (length + radius) * (
        np.linspace(-1.5, 1.5, 5) + rng.uniform(-1, 1)
    )
    result = recover_gradient(
        exact(specimen, tuple((radius, z) for z in places), tuple(np.linspace(1, 1.6, 7)), "table")
    )
    assert result.stiffer_toward == specimen.stiffer_toward
    error = values(result.joint) - [specimen.gamma, length, specimen.midplane_um]
    assert np.all(np.abs(error) < 0.005 * np.array([specimen.gamma, length, length]))


@pytest.mark.slow
def test_from_images_of_a_specimen_stiffer_toward_minus_z(tmp_path):
    specimen = Specimen(
        gamma=5.5, length_um=120, midplane_um=-20, stiffer_toward="-z", modulus_kpa=2.0
    )
    scene = Scene(size=(160, 160), needle=90)
    path = simulate_experiment(
        tmp_path, specimen, cavities=ONE_SIZE, stretch=np.linspace(1, 2, 6), scene=scene
    )
    result = run_experiment(path)
    assert result.stiffer_toward == "-z"
    assert np.all(np.abs(values(result.joint) - [5.5, 120, -20]) < 0.03 * np.array([5.5, 120, 120]))
    assert result.moduli.mean_kpa.value == pytest.approx(2, rel=0.01)
    assert not warned(result, "does not fit")


@pytest.mark.slow
def test_intervals_cover_and_errors_match_the_scatter():
    fits = [recover_gradient(noisy(0.2, seed)).joint for seed in range(100)]
    estimates = np.array([(fit.gamma, fit.length_um, fit.midplane_um) for fit in fits])
    assert (
        np.mean([covers(e, t) for row in estimates for e, t in zip(row, TRUTH, strict=True)]) > 0.88
    )
    stated = np.mean([[e.stderr for e in row] for row in estimates], axis=0)
    assert stated == pytest.approx(np.std([values(fit) for fit in fits], axis=0), rel=0.3)


def test_without_stated_errors_the_scatter_gives_them():
    table = noisy(0.2, 0)
    stated, bare = (recover_gradient(t).joint for t in (table, table[["cavity", "a_v_um", "z_um"]]))
    assert bare.gamma.stderr == pytest.approx(stated.gamma.stderr, rel=0.3)


@pytest.mark.slow
def test_more_frames_cannot_average_away_the_error_of_the_reference():
    few, many = (
        recover_gradient(
            noisy(0.2, 0, stretch=(1, *np.linspace(1.95, 2, count)), model="table")
        ).joint
        for count in (10, 400)
    )
    assert many.gamma.stderr > 0.6 * few.gamma.stderr


def test_stage_errors_widen_the_midplane():
    table = noisy(0.05, 0)
    assert recover_gradient(table).joint.midplane_um.stderr < 0.3
    assert recover_gradient(table.assign(position_err_um=10.0)).joint.midplane_um.stderr > 4


def test_small_cavities_on_the_midplane_cannot_separate_gamma_from_length():
    specimen = Specimen(gamma=3, length_um=5000)
    result = recover_gradient(
        noisy(0.01, 0, specimen, ((40.0, 0), (60.0, 0), (90.0, 0)), model="table"), midplane="0 um"
    )
    assert warned(result, "cannot separate Γ from L")
    assert result.joint.gamma.high is None
    assert covers(result.joint.gamma, 3)
    assert covers(result.joint.alpha_over_length_per_um, 1e-4)
    assert result.joint.correlations["gamma,length_um"] > 0.99


def test_large_cavities_give_gamma_and_only_an_upper_limit_on_length():
    specimen = Specimen(gamma=3, length_um=3)
    design = tuple((300.0, z) for z in (-500, -150, 100, 600))
    joint = recover_gradient(
        noisy(1.0, 0, specimen, design, tuple(np.linspace(1, 1.5, 6)), "table")
    ).joint
    assert joint.gamma.value == pytest.approx(3, rel=0.05)
    assert joint.length_um.low is None
    assert 3 < joint.length_um.high < 100


def test_a_misplaced_cavity_is_named():
    table = noisy(0.05, 0)
    table.loc[table.cavity == "cavity-2", "z_um"] -= 40
    result = recover_gradient(table)
    assert warned(result, "does not fit")
    assert warned(result, "'cavity-2' disagrees") and result.quote is None


def test_wrong_shapes_are_warned_of():
    assert warned(
        recover_gradient(exact().assign(a2_rel=lambda t: t.a2_rel + 0.03 * (t.stretch - 1))),
        "does not fit",
    )


def test_a_gauges_offset_does_not_move_the_modulus():
    moduli = recover_gradient(exact().assign(pressure_kpa=lambda t: t.pressure_kpa + 101.3)).moduli
    assert moduli.mean_kpa.value == pytest.approx(4, rel=0.002)


def test_frames_beyond_the_table_are_left_out_and_said_to_be():
    result = recover_gradient(exact(stretch=(1, 1.3, 1.7, 2.2, 3, 4, 4.6)))
    assert warned(result, "leaves out the frames of 'cavity-1' from a stretch of 4.60")
    assert values(result.joint) == pytest.approx(TRUTH, rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{"profile": "arctan"}, {"gamma": 20}])
def test_the_solver_takes_over_where_the_table_cannot_serve(changes):
    specimen = replace(GRADED, modulus_kpa=None, **changes)
    table = noisy(0.003, 0, specimen, ONE_SIZE[1:], (1, 1.1, 1.2, 1.3))
    joint = recover_gradient(table, profile=specimen.profile).joint
    assert joint.model == "fe"
    assert values(joint) == pytest.approx([specimen.gamma, 150, 35], rel=0.02)


def test_a_homogeneous_solid_has_no_parameters_but_a_modulus():
    result = recover_gradient(
        noisy(0.1, 0, UNIFORM).assign(pressure_kpa=exact(UNIFORM).pressure_kpa)
    )
    assert (result.gradient_detected, result.stiffer_toward) == (False, None)
    assert result.joint.gamma is result.roadmap.midplane_um is None
    assert result.moduli.mean_kpa.value == pytest.approx(4, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("columns", [5, 3])
def test_a_homogeneous_solid_is_called_graded_no_more_often_than_the_level(columns):
    p_values = []
    for seed in range(300):
        table = read_table(noisy(0.1, seed, UNIFORM).iloc[:, :columns], ())
        cavities = read_series(table, Notes())
        curves = with_errors(make_curves(cavities, Notes()), Notes())[0]
        experiment = prepare(cavities, curves, Settings(model="table"), Solver())
        p_values.append(gradient_p_value(experiment, fit_uniform(experiment)))
    assert np.sum(np.less(p_values, SIGNIFICANCE_LEVEL)) <= 7  # 3 expected; 8 has a chance of 1 %
    assert 0.4 < np.median(p_values) < 0.7


@pytest.mark.slow
@pytest.mark.parametrize("needle", [None, 90])
def test_images_of_a_homogeneous_solid_show_no_gradient(tmp_path, needle):
    scene = Scene(size=(128, 128), needle=needle)
    path = simulate_experiment(
        tmp_path, UNIFORM, cavities=ONE_SIZE, stretch=np.linspace(1, 2, 5), scene=scene
    )
    assert not run_experiment(path).gradient_detected


def test_a_fit_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(fitter, "_MOST_ROUNDS", 0)
    result = recover_gradient(noisy(0.1, 0))
    assert result.joint.gamma is None
    assert warned(result, "did not converge")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_nonsense_gives_warnings_and_never_a_traceback(seed):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(2, 30))
    table = pd.DataFrame(
        {
            "cavity": np.sort(rng.integers(0, rng.integers(1, 6), count)),
            "a_v_um": np.sort(10 ** rng.uniform(0, rng.choice([0.01, 0.5, 3]), count)),
            "z_um": np.cumsum(rng.normal(rng.normal(), 1, count)) * 10 ** rng.uniform(-3, 3),
        }
    )
    result = recover_gradient(table.assign(z_err_um=1e-3) if seed % 2 else table)
    assert result.warnings
    assert np.isfinite(result.summary()["value"].astype(float)).all()
