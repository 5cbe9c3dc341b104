"""The default fit, on curves from an independent solver with the standard noise."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import gels
from support.specimens import covers, values, warned

from cavityscope import InputError, Specimen, _progress, load_result, recover_gradient
from cavityscope.models import real_gel
from cavityscope.recover import analysis
from cavityscope.recover.engine import fitter
from cavityscope.synthetic.specimen import inflate
from cavityscope.synthetic.trials import noisy_curves

TRUTH = np.array(list(gels.TRUTH.values()))
#: Fewer cavities, where a test is not about precision.
FOUR = "cavity in ('c2', 'c3', 'c5', 'c6')"


def fit(table, **options):
    return recover_gradient(table, workers=1, **options)


def errors(result):
    """Of Γ and L, relative, and of the midplane over L."""
    return abs(values(result.joint) - TRUTH) / [3, 200, 200]


def holds_the_truth(result):
    return all(covers(getattr(result.joint, name), true) for name, true in gels.TRUTH.items())


@cache
def stiffening():
    return fit(gels.noisy(gels.exact("quadratic"), 0))


def test_with_pressures_a_gel_that_stiffens_gives_its_gradient_and_modulus():
    result = stiffening()
    assert (result.quote, result.stiffer_toward, result.joint.model) == ("joint", "+z", "auto")
    assert np.all(errors(result) < [0.025, 0.025, 0.02]) and holds_the_truth(result)
    assert result.joint.gamma.high - result.joint.gamma.low < 2 * 1.5 * 0.025 * 3
    assert result.moduli.mean_kpa.value == pytest.approx(5, rel=0.06)
    assert covers(result.moduli.soft_kpa, 2.5) and covers(result.moduli.stiff_kpa, 7.5)
    assert not result.warnings and not result.findings


def test_the_budget_names_the_effect_that_matters():
    budget = {line.effect: line for line in stiffening().joint.budget}
    assert set(budget) == {
        "material",
        "surface_tension",
        "drift",
        "not_at_rest",
        "edge",
        "relaxation",
    }
    assert max(budget, key=lambda name: abs(budget[name].shift["modulus_kpa"])) == "material"
    assert budget["material"].shift["modulus_kpa"] < -1  # an ideal gel's Ḡ is far too high


def test_local_moduli_follow_the_profile():
    local = stiffening().local_moduli
    true = 5 * gels.step(np.arange(-450, 451, 150))
    # Each cavity averages the gel around it.
    assert [m.shear_kpa.value for m in local] == pytest.approx(true, rel=0.12)
    assert all(covers(m.radius_um, 100) for m in local)


@pytest.mark.slow
def test_without_pressures_a_dish_is_allowed_for_whichever_way_z_counts(tmp_path):
    table = gels.noisy(gels.exact("dish").drop(columns="pressure_kpa"), 1)
    turned = table.assign(z_um=-table.z_um, a3_rel=-table.a3_rel)
    result = fit(turned, out=tmp_path, dish_radius="4 mm", floor_z="1.5 mm", surface_z="-1.5 mm")
    assert result.stiffer_toward == "-z"
    assert np.all(abs(values(result.joint) - [3, 200, -40]) < [0.08 * 3, 6, 6])
    assert "the cavities' pressures" in [remedy.measurement for remedy in result.joint.remedies[:2]]
    assert "The dish" in (tmp_path / "report.html").read_text(encoding="utf-8")
    loaded = load_result(tmp_path / "result.json")
    assert (loaded.joint, loaded.stiffness) == (result.joint, result.stiffness)


@pytest.mark.slow
def test_a_needle_of_unknown_grip():
    result = fit(gels.noisy(gels.exact("needle").query(FOUR + " and frame < 7"), 0), **gels.NEEDLE)
    assert holds_the_truth(result) and errors(result)[0] < 0.1  # the ideal gel's is 77 % off
    assert result.joint.effects["grip"].low > 0.6


@pytest.mark.slow
def test_tension_drift_and_a_missing_first_frame_together():
    table = gels.exact("tension").query(FOUR + " and frame > 0")
    result = fit(gels.noisy(table.assign(z_um=table.z_um + 0.5 * table.frame), 0))
    assert holds_the_truth(result) and covers(result.moduli.mean_kpa, 5)
    for name, true in {"surface_tension_mn_m": 150, "drift_um": 4.5, "prestretch": 0.15}.items():
        assert covers(result.joint.effects[name], true) and result.joint.effects[name].low > 0


def test_a_strong_gradient_is_not_turned_round_by_the_drift_that_the_test_allows(monkeypatch):
    """Simulated: Γ = 3.2 in a quadratic gel. To first order, a large drift explains it best."""
    monkeypatch.setattr(analysis._Analysis, "_fit", lambda *_: None)
    dish = {"dish_radius": "1861 um", "floor_z": "-546 um", "surface_z": "558 um"}
    result = fit(Path(__file__).with_name("stiffer-toward-minus-z.csv"), **dish)
    # The roadmap takes its direction from that test, and finds a peak only on the right side.
    assert 0 < result.roadmap.midplane_um.value < 150


@pytest.mark.slow
def test_fixed_parameters_stay_and_an_unknown_rest_is_fitted():
    table = gels.noisy(gels.exact("gent").query(FOUR + " and frame > 2"), 0)
    keys = {"material": "gent 40", "surface_tension": "0 mN/m", "rest": "unknown"}
    result = fit(table, fix=["length=0.2 mm", "drift=0 um"], **keys)
    assert (result.joint.length_um.value, result.joint.length_um.stderr) == (200, 0)
    assert errors(result).max() < 0.025
    assert [m.radius_um.value for m in result.local_moduli] == pytest.approx([100] * 4, rel=0.08)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["uniform-dish", "uniform-needle"])
def test_a_uniform_gel_is_graded_only_if_its_bench_is_not_declared(name):
    table = (
        gels.exact(name).query("cavity in ('c1', 'c7') and frame < 8").drop(columns="pressure_kpa")
    )
    table = gels.noisy(table, 0)
    assert not fit(table, **gels.declared(name)).gradient_detected
    assert fit(table, model="table").gradient_detected


@pytest.mark.slow
@pytest.mark.parametrize("creep", [0, 0.5])
def test_a_hold_measures_the_drift_and_exposes_creep(creep):
    table = gels.exact("ideal").query(FOUR + " and frame < 7")
    last = table.query("frame == 6")
    hold = [
        last.assign(frame=6 + k, time_s=12 + 2 * k, pressure_kpa=last.pressure_kpa - creep * k / 4)
        for k in range(1, 5)
    ]
    table = pd.concat([table, *hold]).sort_values(["cavity", "frame"])
    result = fit(gels.noisy(table.assign(z_um=table.z_um - 0.4 * table.frame), 0))
    assert result.quote == "joint" and holds_the_truth(result)
    # A fall that starts only with the hold, and never slows, is no relaxation.
    assert not result.relaxation.detected and bool(warned(result, "after the peak")) == bool(creep)
    assert creep or result.joint.effects["drift_um"].value == pytest.approx(-4, abs=0.4)


@pytest.mark.slow
def test_data_that_no_gel_explains_are_not_to_be_quoted():
    table = gels.noisy(gels.exact("ideal").query(FOUR + " and frame < 7"), 0)
    result = fit(table.assign(a3_rel=table.a3_rel + 0.02 * table.frame))
    assert result.quote is None and warned(result, "Without the shapes it fits")


@pytest.mark.slow
def test_a_needle_from_the_side_leaves_nothing_to_quote_without_pressures_or_modes():
    table = gels.noisy(gels.exact("ideal").query(FOUR + " and frame < 5").iloc[:, :5], 0)
    result = fit(table, needle_from="side", material="neo-hookean", fix={"length": "200 um"})
    assert result.quote is None and warned(result, "needle from the side")


@pytest.mark.slow
def test_cavities_that_cannot_separate_gamma_from_length_leave_an_end_open():
    specimen, stretch = Specimen(gamma=3, length_um=5000), np.linspace(1, 2, 6)
    truth = [inflate(specimen, radius, 0, stretch, "table") for radius in (40, 90)]
    table = noisy_curves(truth, [0.01] * 2, np.random.default_rng(0))
    result = fit(table, midplane="0 um", material="neo-hookean", fix="drift=0 um")
    assert result.joint.gamma.high is None and covers(result.joint.gamma, 3)
    assert warned(result, "no upper limit on Γ") or warned(result, "no lower or upper limit on Γ")


@pytest.mark.slow
def test_a_fit_that_does_not_converge_or_a_solver_that_fails_gives_no_number(monkeypatch):
    table = gels.noisy(gels.exact("fung").query("cavity in ('c3', 'c5') and frame < 6"), 0)
    monkeypatch.setattr(fitter, "_MOST_ROUNDS", 0)
    result = fit(table)
    assert result.joint.gamma is result.quote is None and warned(result, "did not converge")
    monkeypatch.setattr(real_gel, "solve_cavity", lambda _: np.linalg.cholesky([[-1]]))
    result = fit(table)
    assert result.quote is None and warned(result, "no stable inflation")
    assert len(result.frames) == len(table) and len(result.local_moduli) == 2


@pytest.mark.slow
def test_two_cavities_that_move_alike_show_their_gradient_in_their_shapes():
    table = gels.noisy(gels.exact("fung").query("cavity in ('c3', 'c5') and frame < 6"), 0)
    assert holds_the_truth(fit(table))


@pytest.mark.slow
def test_cracked_frames_and_a_doubtful_first_frame_stay_out_unless_named():
    table = gels.noisy(gels.exact("ideal"), 0).assign(status="ok", flags="")
    cracked = (table.cavity == "c3") & (table.frame > 6)
    table.loc[cracked, "flags"] = "crack"
    table.loc[cracked, "z_um"] -= 2 * (table.frame - 6) ** 2
    table.loc[(table.cavity == "c5") & (table.frame == 0), "status"] = "doubtful"
    result = fit(table, model="table")
    assert errors(result).max() < 0.02 and len(result.joint.checks) == 6
    assert warned(result, "'c3' cracks") and warned(result, "first frame is doubtful")
    assert errors(fit(table, model="table", keep_cracked=True)).max() > 0.05


def test_errors_that_frames_share_do_not_average_out():
    truth = [
        inflate(replace(Specimen(), gamma=1), 50, z, np.linspace(1, 2, 30), "table")
        for z in (0, 99)
    ]
    table = noisy_curves(truth, [0.01] * 2, np.random.default_rng(0))
    table["z_um"] += 0.002 * (table.a_v_um - 50)
    assert fit(table, model="table").gradient_detected
    shared = table.assign(z_shared_err_um=0.1, z_err_um=np.hypot(0.1, 0.01))
    assert not fit(shared, model="table").gradient_detected and not fit(shared).gradient_detected


def test_modes_whose_whole_error_is_called_shared_are_not_exact():
    still = [inflate(Specimen(gamma=1), 50, z, np.linspace(1, 2, 8), "table") for z in (0, 99)]
    table = noisy_curves(still, [0.2] * 2, np.random.default_rng(0))
    for name in ("a2", "a3"):
        table[[f"{name}_rel", f"{name}_err_rel", f"{name}_shared_err_rel"]] = 0, 0.002, 0.002
    # Every value is within its error of a sphere's.
    table["a3_rel"] = 0.002 * (1 - 50 / table.a_v_um) * (table.a_v_um / 100) ** 2
    assert fit(table).detection.p_value > 0.1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"floor_z": "-400 um", "surface_z": "2 mm"}, "'c1' is not inside its dish"),
        ({"dish_radius": "90 um"}, "does not fit in its dish"),
        ({"needle_radius": "120 um", "needle_from": "+z"}, "wider than its needle"),
        ({"needle_radius": "20 um"}, "where the needle enters"),
        ({"material": "gent 8"}, "past the Gent limit"),
        ({"model": "table", "material": "gent 40"}, "cannot take material"),
        ({"model": "fe", "floor_z": "-2 mm"}, "cannot take floor_z"),
        ({"model": "rr2", "profile": "free"}, "ideal gel"),
        ({"surface_tension": "72"}, "no unit"),
        ({"rest": "unkown"}, "Give unknown"),
        ({"fix": "gama=3"}, "Did you mean 'gamma'"),
        ({"fix": "gamma=3", "profile": "linear"}, "no gamma to fix"),
        ({"fix": "m=2"}, "from 0 to 1"),
    ],
)
def test_refusals_name_the_cause(options, words):
    with pytest.raises(InputError, match=words):
        fit(gels.exact("ideal"), **options)


@pytest.mark.slow
def test_the_band_ends_in_the_intervals_of_the_plateaus():
    table = gels.exact("quadratic").query("frame < 7 and cavity in ('c1', 'c3', 'c5', 'c7')")
    result = fit(gels.noisy(table, 0))
    band, moduli = result.stiffness, result.moduli
    for end, plateau in ((0, moduli.soft_kpa), (-1, moduli.stiff_kpa)):
        shares = np.array([band.low_kpa[end], band.high_kpa[end]]) / band.kpa[end]
        assert shares - 1 == pytest.approx(
            np.divide([plateau.low, plateau.high], plateau.value) - 1, rel=0.03
        )


def test_a_long_fit_reports_its_progress_in_a_log(monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_SECONDS_BETWEEN_LINES", 0)
    fit(gels.noisy(gels.exact("ideal").query(FOUR), 0), model="table", progress=True)
    assert "fitting: " in capsys.readouterr().err
