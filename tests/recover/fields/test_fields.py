"""The fit of bubbles that share a film, mostly on curves from an independent 3D solver."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import bubbles, gels
from support.specimens import covers, warned

import cavityscope as cs
from cavityscope.synthetic.bubbles import cast_bubbles, grow_together
from cavityscope.synthetic.trials import noisy_curves

KNOWN = {"material": "neo-hookean", "surface_tension": "0 mN/m"}


def curves(name):
    return gels.noisy(bubbles.exact(name), 0, bubbles.NOISE)


def fit(table, **options):
    return cs.recover_gradient(table, workers=1, **bubbles.CUVETTE | options)


def assert_finds(result, gel, within, tilt=0):
    joint = result.joint
    assert result.quote == "joint" and not result.findings
    for name in ("gamma", "length_um", "midplane_um"):
        scale = gel.gamma if name == "gamma" else gel.length_um
        assert getattr(joint, name).value == pytest.approx(getattr(gel, name), abs=within * scale)
    assert joint.effects["tilt_deg"].value == pytest.approx(tilt, abs=2)


@pytest.mark.slow
@pytest.mark.parametrize("flip", [1, pytest.param(-1, marks=pytest.mark.slow)])
def test_the_gradient_is_found_whichever_way_up(flip, tmp_path):
    table, faces = curves("graded"), {"floor_z": f"{-6 * flip} mm", "surface_z": f"{6 * flip} mm"}
    result = fit(table.assign(z_um=flip * table.z_um), out=tmp_path, export=True, **KNOWN, **faces)
    assert_finds(result, replace(bubbles.GRADED, midplane_um=150 * flip), 0.04)
    assert covers(result.joint.gamma, 3) and covers(result.joint.length_um, 500)
    assert not result.warnings and (tmp_path / "figures/field.svg").exists()
    assert {"neighbours", "dish"} <= {line.effect for line in result.joint.budget}
    loaded = cs.load_result(tmp_path / "result.json").motions
    assert loaded == result.motions and len(loaded) == 10
    assert all(m.fitted_um == pytest.approx(m.measured_um, abs=0.5) for m in loaded)


def test_a_uniform_block_is_graded_only_if_its_bubbles_are_taken_to_be_alone():
    assert not fit(curves("uniform")).gradient_detected
    alone = cs.recover_gradient(curves("uniform"), model="table", workers=1)
    assert alone.gradient_detected and warned(alone, "as if each were alone")


def test_a_bubble_that_is_measured_badly_still_pushes():
    table = curves("uniform").assign(status="ok")
    table.loc[table.cavity == "c3", "status"] = "doubtful"
    table = table[(table.cavity != "c3") | table.frame.isin([0, 1, 3])]
    result = fit(table)
    assert not result.gradient_detected and len(result.motions) == 7
    assert all(m.fitted_um == pytest.approx(m.measured_um, abs=0.4) for m in result.motions)


def test_two_films_do_not_push_each_other_and_may_reuse_names():
    again = gels.noisy(bubbles.exact("uniform"), 1, bubbles.NOISE).assign(field="f2")
    result = fit(pd.concat([curves("uniform"), again]))
    assert not result.gradient_detected and not result.findings and len(result.motions) == 16
    assert not warned(result, "overlap")


def test_bubbles_that_overlap_are_left_out_by_name():
    table = curves("uniform")
    twin = table.query("cavity == 'c3'").assign(cavity="twin", a_v_um=lambda t: t.a_v_um / 10)
    result = fit(pd.concat([table, twin.assign(x_um=twin.x_um + 100)]))
    assert warned(result, "'c3', 'twin' overlap") and len(result.motions) == 7
    assert not result.gradient_detected


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"box_width": "3.6 mm"}, "'c1', 'c4', 'c8' is not inside its container"),
        ({"floor_z": "-1 mm"}, "not inside its container"),
        ({"dish_radius": "5 mm"}, "Keep one"),
        ({"depth_spread": "-1 um"}, "Give 0 or more"),
        ({"model": "table"}, "cannot take box_width"),
    ],
)
def test_refusals_name_the_cause(options, words):
    with pytest.raises(cs.InputError, match=words):
        fit(curves("uniform"), **options)


@pytest.mark.slow
def test_without_a_container_the_warning_says_what_one_would_do():
    gel = cs.Specimen(gamma=2.5, length_um=400, stiffer_toward="-z", tilt_deg=-15)
    rng = np.random.default_rng(0)
    paths = grow_together(gel, cast_bubbles(gel, 6, 1.8, rng), np.linspace(1, 1.8, 5), "table")
    result = cs.recover_gradient(noisy_curves(paths, [0.1] * 6, rng), workers=1, **KNOWN)
    assert_finds(result, gel, 0.1, tilt=-15)
    assert warned(result, "No container is declared") and warned(result, "change Γ by about")
    assert warned(result, f"deviation of {result.settings['depth_spread_um']:g} µm")


@pytest.mark.slow
def test_lone_cavities_across_a_tilted_gradient_give_its_own_lengths():
    table = gels.exact("ideal").query("cavity in ('c2', 'c3', 'c5', 'c6') and frame < 6")
    across = table.cavity.map({"c2": 900, "c3": -1200, "c5": 0, "c6": 1500})
    sine, cosine = np.sin(np.radians(12)), np.cos(np.radians(12))
    table = table[["cavity", "frame", "a_v_um"]].assign(
        x_um=cosine * across + sine * table.z_um, z_um=cosine * table.z_um - sine * across
    )
    result = cs.recover_gradient(gels.noisy(table, 0, bubbles.NOISE), workers=1, **KNOWN)
    assert_finds(result, cs.Specimen(**gels.TRUTH), 0.04, tilt=12)


@pytest.mark.slow
def test_a_free_profile_follows_the_step():
    result = fit(curves("graded"), profile="free", **KNOWN)
    found = np.interp(
        z := np.linspace(-900, 1200, 8), result.stiffness.z_um, result.stiffness.relative
    )
    ratio = found / (1 + np.tanh((z - 150) / 500) / 2)
    assert result.quote == "stiffness" and ratio == pytest.approx(ratio.mean(), rel=0.05)


@pytest.mark.slow
def test_the_independent_film_alone_gives_the_gradient(shared, tmp_path):
    stack = (shared / "bubbles/graded.tif").as_posix()
    (tmp_path / "e.toml").write_text(f'[[cavity]]\nstack = "{stack}"\nall = true\naxis = "up"\n')
    result = cs.run_experiment(tmp_path / "e.toml", workers=1, **bubbles.CUVETTE)
    assert_finds(result, bubbles.GRADED, 0.06)
    assert covers(result.joint.gamma, 3) and warned(result, "outside the picture")
    assert not warned(result, "across the axis")
