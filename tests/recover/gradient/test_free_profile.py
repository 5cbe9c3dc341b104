"""Profiles that are no tanh step."""

import numpy as np
import pandas as pd
import pytest
from support import gels
from support.specimens import covers, warned

from cavityscope import InputError, Specimen, plot_profile, recover_gradient
from cavityscope.recover.gradient.band import step_parameters_of
from cavityscope.synthetic.specimen import inflate
from cavityscope.synthetic.trials import noisy_curves, score_profile


def fit(name, rows="frame >= 0", **options):
    table = gels.noisy(gels.exact(name).drop(columns="pressure_kpa").query(rows), 0)
    return recover_gradient(table, workers=1, **options)


def table_of(name, folder, reach=900):
    z, path = np.linspace(-reach, reach, 361), folder / "profile.csv"
    pd.DataFrame({"z (mm)": z / 1e3, "Young (Pa)": 9e3 * gels.PROFILES[name](z)}).to_csv(
        path, index=False
    )
    return path


@pytest.mark.slow
@pytest.mark.parametrize(("name", "options"), [("layer", {}), ("ramp", {"profile": "free"})])
def test_the_free_profile_follows_the_truth(name, options, tmp_path):
    result = fit(name, out=tmp_path, export=name == "ramp", **options)
    assert (result.quote, result.stiffness.form) == ("stiffness", "free")
    score = score_profile(result, Specimen(profile=str(table_of(name, tmp_path))))
    assert score["error"] < 0.025 and score["worst"] < 0.06
    assert score["half_width"] < 0.06 and score["covered"] > 0.85
    assert all(covers(getattr(result.stiffness, key), true) for key, true in gels.TRUTH.items())
    assert "Quote the stiffness profile" in (tmp_path / "report.html").read_text(encoding="utf-8")
    if name == "ramp":
        exported = pd.read_csv(tmp_path / "figures/profile.csv")
        assert exported["relative"].tolist() == pytest.approx(result.stiffness.relative)
    else:
        assert result.stiffness.shape_p_value < 0.01


@pytest.mark.slow
def test_a_free_fit_at_its_minimum_ends_though_far_knots_still_wander():
    table = gels.noisy(gels.exact("ramp").drop(columns="pressure_kpa"), 121)
    assert recover_gradient(table, workers=1).quote == "stiffness"


def test_plateaus_give_a_tanh_step_its_own_parameters_and_other_shapes_none():
    z = np.linspace(-300, 400, 701)
    shapes = [gels.step(z), gels.step(80 - z), 2 + z / 1e3, 2 - np.exp(-((z / 90) ** 2)) + z / 1e5]
    found = step_parameters_of(z, np.array(shapes))
    np.testing.assert_allclose(found[:2], [[3, 200, 40]] * 2, rtol=1e-3)
    assert np.isnan(found[2:]).all()


@pytest.mark.slow
def test_a_linear_gradient_with_pressures_has_a_slope_and_no_gamma():
    gel = Specimen(gamma=3, length_um=2000, profile="linear", modulus_kpa=4)
    truth = [inflate(gel, 100, z, np.linspace(1, 2, 6)) for z in (-900, -700, 900)]
    table = noisy_curves(truth, [0.2] * 3, np.random.default_rng(0), modes=True, modulus_kpa=4)
    line = recover_gradient(table, workers=1, profile="linear")
    assert (line.quote, line.stiffness.form, line.joint.gamma) == ("stiffness", "linear", None)
    assert covers(line.joint.effects["slope_per_um"], 0.5 / 2000)

    free = recover_gradient(table, workers=1, profile="free")
    found = free.stiffness
    assert found.gamma is None and warned(free, "Γ is open")
    assert covers(found.gradient_per_um, np.log(1.225 / 0.775) / 1800)
    assert np.interp(900, found.z_um, found.kpa) == pytest.approx(4.9, rel=0.1)
    # No cavity sees the middle of the gap, and the figure draws no band there.
    assert [bool(np.interp(z, found.z_um, found.resolved)) for z in (-800, 100, 900)] == [
        True,
        False,
        True,
    ]
    assert len(plot_profile(free).collections[0].get_paths()) == 2


@pytest.mark.slow
def test_a_users_table_is_fitted(tmp_path):
    result = fit(
        "layer", "cavity in ('c2', 'c3', 'c5') and frame < 7", profile=table_of("layer", tmp_path)
    )
    assert (result.quote, result.stiffness.form) == ("stiffness", "table")
    effects = result.joint.effects
    assert covers(effects["table_power"], 1) and covers(effects["table_shift_um"], 0)


@pytest.mark.slow
@pytest.mark.parametrize(("cavities", "quote"), [("c2 c3 c4 c5 c6", "joint"), ("c2 c3 c6", None)])
def test_a_misplaced_cavity_is_not_taken_for_a_shape(cavities, quote):
    table = gels.exact("ideal").query("cavity in @cavities.split() and frame % 2 == 0")
    table = gels.noisy(table.assign(z_um=table.z_um + 100 * (table.cavity == "c3")), 0)
    result = recover_gradient(table.filter(regex="^(?!pressure)"), workers=1)
    assert result.quote == quote
    assert not quote or (
        warned(result, "'c3' disagrees")
        and abs(result.joint.gamma.value - 3) < 3 * result.joint.gamma.stderr
    )


def test_too_few_positions_give_no_free_profile():
    result = fit("ideal", "cavity == 'c4'", profile="free")
    assert result.gradient_detected and result.stiffness is result.quote is None
    assert warned(result, "only 1 position")


def test_a_table_that_is_short_or_not_positive_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"runs from z = -300 to 300"):
        fit("ideal", "frame < 3", profile=table_of("ideal", tmp_path, 300))
    (tmp_path / "g.csv").write_text("z_um,shear_kpa\n-500,2\n0,0\n500,4\n")
    with pytest.raises(InputError, match=r"g.csv: shear_kpa is 0 at z = 0"):
        fit("ideal", profile=tmp_path / "g.csv")
