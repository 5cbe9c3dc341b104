"""Simulated real gels, compared with independently computed curves."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from support import gels

from cavityscope import InputError, Scene, Specimen, simulate_experiment
from cavityscope.synthetic.specimen import inflate

STRETCH = [1, 1.15, 1.6]
NEEDLE = {"needle_radius_um": 30, "needle_from": "+z"}


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("fung", {"material": "fung 0.1"}),
        ("tension", {"surface_tension_mn_m": 150}),
        ("dish", {"dish_radius_um": 4000, "floor_z_um": -1500, "surface_z_um": 1500}),
        ("needle", NEEDLE),
        ("layer", {"profile": "layer.csv"}),
    ],
)
def test_each_effect_gives_the_independent_curve(name, keys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    z = np.linspace(-1500, 1500, 301)
    pd.DataFrame({"z_um": z, "relative": gels.PROFILES["layer"](z)}).to_csv("layer.csv")
    found = inflate(Specimen(**gels.TRUTH, modulus_kpa=5, **keys), 100, -150, STRETCH)
    true = gels.exact(name).query("cavity == 'c3' and frame in (0, 1, 4)")
    np.testing.assert_allclose(found.a_v, true.a_v_um, rtol=1e-6)
    np.testing.assert_allclose(found.z + 150, true.z_um + 150, rtol=5e-3)
    if name != "layer":  # a table's modulus is its geometric mean
        np.testing.assert_allclose(found.pressure, true.pressure_kpa, rtol=1e-3)


def test_the_experiment_file_declares_the_bench_and_the_truth_drifts(tmp_path):
    gel = Specimen(gamma=1, grip=0, drift_um=2, edge_offset_um=1, **NEEDLE)
    keys = {"cavities": [(100, 0)], "stretch": [1.1, 1.2, 1.2], "scene": Scene(size=(48, 48))}
    path = simulate_experiment(tmp_path, gel, **keys)
    assert tomllib.loads(path.read_text())["recovery"] == gels.NEEDLE
    truth = pd.read_csv(tmp_path / "truth.csv")
    assert np.diff(truth.z_um).tolist() == pytest.approx([2, 2], abs=1e-4)
    assert truth.a_v_um.tolist() == pytest.approx([111, 121, 121], abs=0.1)


@pytest.mark.parametrize(
    ("keys", "model", "words"),
    [
        ({"surface_tension_mn_m": 70}, "fe", "with it the gel's modulus"),
        ({"needle_from": "side"}, "fe", "axial symmetry"),
        ({"floor_z_um": -50}, "fe", "not inside its dish"),
        ({"material": "gent 2"}, "fe", "Gent limit"),
        ({"material": "gent 40"}, "table", "ideal gel"),
        ({"profile": "linear"}, "rr2", "only a step"),
    ],
)
def test_refusals_name_the_cause(keys, model, words):
    with pytest.raises(InputError, match=words):
        inflate(Specimen(**keys), 100, 0, STRETCH, model)
