"""A needle in the pictures is found from any side, and named if it is not declared."""

import pytest

import cavityscope as cs


def measured(folder, **scene):
    scene = cs.Scene(**{"size": (128, 128)} | scene)
    keys = {"cavities": [(100, 0)], "stretch": [1, 1.3, 1.6], "model": "table"}
    cs.simulate_experiment(folder, cs.Specimen(gamma=1), scene=scene, **keys)
    return cs.measure_stack(folder / "cavity-1.tif", axis="up", workers=1).frames


@pytest.mark.parametrize(
    ("degrees", "from_z", "look"), [(90, 0, "dark"), (270, 180, "rim"), (200, 110, "dark")]
)
def test_its_direction_and_radius_are_measured(tmp_path, degrees, from_z, look):
    first = measured(tmp_path, needle=degrees, needle_width=14, look=look).iloc[0]
    assert first.needle_angle_deg == pytest.approx(from_z, abs=4)
    assert first.needle_radius_um == pytest.approx(7 * first.a_v_um / first.a_v_px, rel=0.15)


def test_it_is_found_in_a_volume(tmp_path):
    frames = measured(tmp_path, size=(40, 64, 64), slice_step=1.6, needle=90, needle_width=8)
    assert frames.needle_angle_deg[0] == pytest.approx(0, abs=6)


@pytest.mark.parametrize("clutter", ["interface", "rings", "speckle", "window", "dust"])
def test_clutter_is_no_needle(tmp_path, clutter):
    assert "needle_angle_deg" not in measured(tmp_path, clutter=[clutter])


@pytest.mark.slow
def test_a_uniform_gel_on_an_undeclared_needle_has_nothing_to_quote(shared):
    result = cs.run_experiment(shared / "cases/bench/undeclared-needle/experiment.toml", workers=1)
    (finding,) = result.findings
    assert finding.kind == "needle" and 'needle_from = "+z"' in finding.text
    assert result.frames.needle_radius_um.median() == pytest.approx(30, rel=0.1)
    assert result.quote is None and not result.gradient_detected
