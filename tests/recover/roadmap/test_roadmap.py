from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.specimens import exact, noisy, noted, values

from cavityscope import InputError, Specimen, recover_gradient, run_experiment

CURVES = pd.read_csv(Path(__file__).parents[3] / "datasets" / "reference" / "table1_curves.csv")
TABLE_1 = {
    1.1: 0.0496,
    1.2: 0.0948,
    1.5: 0.209,
    2: 0.350,
    3: 0.531,
    4: 0.643,
    6: 0.775,
    8: 0.851,
    10: 0.900,
}
SPECIMEN = Specimen(gamma=2, length_um=200, midplane_um=30)
DESIGN = tuple(SPECIMEN.roadmap_design())


def cavity(gamma, length):
    """The reference curve of a cavity on the midplane of a gradient with L = 100 µm."""
    rows = CURVES.query("gamma == @gamma and length == @length")
    a_v = 100 / length * np.append(1, rows.stretch)
    return pd.DataFrame(
        {"cavity": f"L*={length}", "a_v_um": a_v, "z_um": -a_v * np.append(0, rows.eta)}
    )


def recover(table, model="table", **options):
    """The roadmap does not depend on the joint fit's model, so the quickest is the default."""
    return recover_gradient(table, model=model, **options)


@pytest.fixture(scope="module")
def perfect():
    """The recovery from noise-free curves of the roadmap's own design."""
    return recover(exact(SPECIMEN, DESIGN, model="table"), "rr2")


@pytest.mark.parametrize(("gamma", "alpha"), TABLE_1.items())
def test_the_papers_table_1(gamma, alpha):
    small = 8 if gamma > 4 else 2
    roadmap = recover(pd.concat([cavity(gamma, 0.01), cavity(small, 100)]), midplane="0 um").roadmap
    assert roadmap.alpha.value == pytest.approx(alpha, rel=0.005)
    assert roadmap.alpha.value / roadmap.length_um.value == pytest.approx(
        (small - 1) / (small + 1) / 100, rel=0.005
    )


def test_a_large_cavity_alone_gives_a_lower_bound_on_gamma_and_no_length():
    result = recover(cavity(4, 0.01), midplane="0 um")
    assert result.roadmap.alpha.value == pytest.approx(0.643, rel=0.005)
    assert result.roadmap.gamma.high is None
    assert result.roadmap.length_um is None
    assert noted(result, "step 3 cannot give L")


def test_a_small_cavity_alone_gives_no_gamma():
    result = recover(cavity(2, 100), midplane="0 um")
    assert result.roadmap.gamma is None
    assert result.roadmap.alpha_over_length_per_um.value == pytest.approx(1 / 300, rel=0.005)


def test_its_bias_on_perfect_data_has_the_known_sign_and_size(perfect):
    result = perfect
    gamma, length, midplane = values(result.roadmap)
    assert 1.14 < gamma / 2 < 1.4
    assert 1 < length / 200 < 1.3
    assert midplane - 30 == pytest.approx(-200 / 4 * np.log(2), rel=0.15)
    assert result.roadmap.cavities["large"] == ["cavity-6"]
    assert noted(result, "roadmap is biased")
    assert noted(result, "too far from the gradual limit")


def test_mirroring_the_specimen_mirrors_the_answer(perfect):
    table = exact(SPECIMEN, DESIGN, model="table")
    one, other = perfect, recover(table.assign(z_um=-table.z_um))
    assert (one.stiffer_toward, other.stiffer_toward) == ("+z", "-z")
    assert values(other.roadmap) * [1, 1, -1] == pytest.approx(values(one.roadmap), rel=1e-4)


def test_a_scan_alone_gives_the_midplane_but_no_gamma():
    result = recover(exact(SPECIMEN, DESIGN[:5], model="table"))
    assert result.roadmap.midplane_um.value == pytest.approx(-4, abs=5)
    assert result.roadmap.gamma is None
    assert noted(result, "step 2 cannot give Γ")
    assert result.joint.gamma is not None


def test_a_scan_on_one_side_of_the_peak_gives_no_midplane():
    design = tuple((60.0, z) for z in (100, 200, 300, 420))
    result = recover(exact(SPECIMEN, design, model="table"))
    assert result.roadmap.midplane_um is None
    assert noted(result, "Extend the scan")


def test_two_sizes_that_are_both_small_give_no_gamma():
    result = recover(exact(SPECIMEN, ((60.0, 30), (15.0, 30)), model="table"), midplane="30 um")
    assert result.roadmap.gamma is None
    assert noted(result, "too far from the steep limit")


def test_a_narrow_window_lessens_the_bias_and_weights_are_an_option():
    table = exact(SPECIMEN, DESIGN, tuple(np.linspace(1, 2.2, 25)), model="table")
    whole, early, late, weighted = (
        recover(table, midplane="30 um", **options).roadmap.gamma.value
        for options in ({}, {"max_stretch": 1.15}, {"min_stretch": 1.5}, {"weighted": True})
    )
    assert 2 < early < 2.2 < whole
    assert len({round(g, 3) for g in (whole, late, weighted)}) == 3


def test_a_named_role_wins():
    table = exact(SPECIMEN, DESIGN, model="table")
    result = recover(table.assign(role=np.where(table.cavity == "cavity-3", "small", "")))
    assert result.roadmap.cavities["small"] == ["cavity-3"]


def test_the_midplanes_error_is_carried_into_the_later_steps():
    table = noisy(0.03, 0, SPECIMEN, DESIGN, model="table").assign(position_err_um=25.0)
    free = recover(table).roadmap
    fixed = recover(table, midplane=f"{free.midplane_um.value} um").roadmap
    assert free.midplane_um.stderr > 8
    assert free.gamma.value == pytest.approx(fixed.gamma.value)
    assert free.gamma.stderr > fixed.gamma.stderr
    assert free.length_um.stderr > fixed.length_um.stderr


def test_the_joint_fit_of_rr2_to_its_own_curves_is_exact():
    table = exact(replace(SPECIMEN, profile="erf"), DESIGN, model="rr2")
    result = recover(table, "rr2", profile="erf")
    assert values(result.joint) == pytest.approx([2, 200, 30], rel=1e-3)


@pytest.mark.parametrize(
    "options", [{"min_stretch": 0.5}, {"max_stretch": 1}, {"midplane": "3"}, {"profile": "tan"}]
)
def test_impossible_settings_are_refused(options):
    with pytest.raises(InputError):
        recover(cavity(2, 100), **options)


@pytest.mark.slow
def test_images_and_their_exact_curves_agree(shared):
    folder = shared / "scenes" / "example"
    seen, known = (
        run_experiment(folder / "experiment.toml", model="table"),
        recover_gradient(folder / "exact_curves.csv", model="table"),
    )
    difference = values(seen.roadmap) - values(known.roadmap)
    assert np.all(np.abs(difference) < 0.05 * values(known.roadmap)[[0, 1, 1]])
    assert np.all(np.abs(values(seen.joint) - [3.2, 250, -60]) < 0.03 * np.array([3.2, 250, 250]))
