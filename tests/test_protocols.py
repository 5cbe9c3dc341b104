"""Each protocol, filled in and followed on simulated stacks, gives the result that it describes."""

import ast
import json
import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from scipy import ndimage
from support.specimens import noisy
from test_docs import EXAMPLE, ROOT, blocks, call, read, run_block

import cavityscope
from cavityscope import Scene, Specimen

PROTOCOLS = sorted(path.parent.name for path in ROOT.glob("protocols/*/experiment.toml"))
FILL_IN = '"FILL IN"'
#: Two frames at rest, then the inflation.
STRETCH = [1, 1, 1.2, 1.4, 1.6, 1.8, 2]
MARKS = [4, 20, 43, 75]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def fill_in(protocol, defaults, cavities):
    """Write the protocol's file with each gap filled, from one dictionary for each table."""
    tables = read(f"protocols/{protocol}/experiment.toml").split("[[cavity]]")
    assert len(tables) == 1 + len(cavities)
    for index, values in enumerate([defaults, *cavities]):
        for key in re.findall(rf"^(\w+) = {FILL_IN}", tables[index], re.MULTILINE):
            tables[index] = tables[index].replace(FILL_IN, json.dumps(values[key]), 1)
    Path("experiment.toml").write_text("[[cavity]]".join(tables), encoding="utf-8")


def fill_in_from(simulated, protocol, reference):
    """Fill it in as the user who recorded that simulated experiment would."""
    cavities = tomllib.loads(simulated.read_text())["cavity"]
    for keys in cavities:
        with cavityscope.open_stack(keys["stack"]) as stack:
            keys["pixel_size"] = f"{stack.pixel_size_um} um"
    defaults = {"axis": "up", "position_error": "1 um", "reference": reference}
    fill_in(protocol, defaults | {"pixel_size": cavities[0]["pixel_size"]}, cavities)


def follow(protocol):
    for block in blocks(f"protocols/{protocol}/README.md"):
        run_block(block, {})
    return cavityscope.load_result("results/result.json")


def simulate(specimen, cavities, stretch=STRETCH):
    return cavityscope.simulate_experiment(
        ".", specimen, cavities=cavities, stretch=stretch, scene=Scene(size=(96, 96)), model="table"
    )


def assert_says(result, protocol, *phrases):
    """The phrases are in one warning, and the protocol quotes them."""
    said = result.warnings + result.roadmap.notes
    assert any(all(phrase in text for phrase in phrases) for text in said), said
    assert all(phrase in read(f"protocols/{protocol}/README.md") for phrase in phrases)


def assert_good_joint_fit(result, truth):
    joint = result.joint
    assert result.stiffer_toward == truth.stiffer_toward
    assert joint.reduced_chi_square < 4
    for name in ("gamma", "length_um", "midplane_um"):
        estimate, scale = getattr(joint, name), truth.gamma if name == "gamma" else truth.length_um
        assert estimate.low is not None and estimate.high is not None
        assert abs(estimate.value - getattr(truth, name)) < min(4 * estimate.stderr, 0.03 * scale)
    assert not re.search("misses|The shape of|disagrees", " ".join(result.warnings))


def in_chamber(frames, shifts):
    """The frames with a strip of marks to their left, each then moved by its (x, y)."""
    rng = np.random.default_rng(0)
    wide = np.pad(frames.astype(float), [(0, 0), (0, 0), (48, 0)], mode="edge")
    wide[:, :, :48] = wide[:, :, 48:52].mean() + rng.normal(0, 40, wide[:, :, :48].shape)
    wide[:, :, :44] += 1000 * ndimage.gaussian_filter(rng.normal(size=(frames.shape[1], 44)), 1.5)
    moved = [
        ndimage.shift(f, (y, x), mode="nearest") for f, (x, y) in zip(wide, shifts, strict=True)
    ]
    return np.rint(moved).astype(np.uint16)


def save(name, frames):
    tifffile.imwrite(name, frames, imagej=True, metadata={"axes": "TYX"})


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_an_unfilled_file_is_refused_by_its_key(protocol, capsys):
    assert call(["run", str(ROOT / "protocols" / protocol / "experiment.toml"), "--out", "r"]) == 2
    assert re.search(rf"(axis|pixel_size) still says {FILL_IN}", capsys.readouterr().err)


@pytest.mark.slow
def test_roadmap():
    shutil.copytree(EXAMPLE, ".", dirs_exist_ok=True)
    fill_in_from(Path("experiment.toml"), "roadmap", reference="0")
    result = follow("roadmap")
    truth = Specimen(gamma=3, length_um=200, midplane_um=40)
    assert_good_joint_fit(result, truth)
    roadmap = result.roadmap
    assert roadmap.cavities["large"] == ["large"] and roadmap.cavities["small"] == ["small"]
    assert 1.1 < roadmap.gamma.value / truth.gamma < 1.45
    assert roadmap.length_um.value == pytest.approx(truth.length_um, rel=0.2)
    assert 0.1 < (truth.midplane_um - roadmap.midplane_um.value) / truth.length_um < 0.35

    frames = cavityscope.load_frames("results/frames.csv")
    after_step_1 = cavityscope.recover_gradient(frames[frames["role"] == "scan"], model="table")
    assert_good_joint_fit(after_step_1, truth)
    one_flank = noisy(0.05, 0, truth, tuple((64.0, z) for z in (100, 200, 300)), model="table")
    bad = cavityscope.recover_gradient(one_flank, model="table")
    assert_says(bad, "roadmap", "does not fall off clearly on both sides")
    too_small = frames[frames["cavity"] != "large"].copy()
    too_small.loc[too_small["cavity"] == "scan-3", "role"] = "large"
    bad = cavityscope.recover_gradient(too_small, model="table")
    assert_says(bad, "roadmap", "cannot give Γ", "too far from the steep limit")


@pytest.mark.slow
def test_one_size_scan():
    plan, run = blocks("protocols/one-size-scan/README.md")
    run_block(plan, {})
    planned = json.loads(Path("plan/plan.json").read_text())["cavities"]
    # The plan's guess is wrong in all three parameters, and the gel is mounted upside down.
    truth = Specimen(gamma=2.4, length_um=260, midplane_um=-50, stiffer_toward="-z")
    cavities = [(cavity["radius_um"], -cavity["z_um"]) for cavity in planned]
    fill_in_from(simulate(truth, cavities), "one-size-scan", reference="0-1")
    run_block(run, {})
    result = cavityscope.load_result("results/result.json")
    assert_good_joint_fit(result, truth)
    assert result.roadmap.length_um is None

    frames = cavityscope.load_frames("results/frames.csv")
    frames.loc[frames["cavity"] == "scan-2", "z_um"] += 100
    bad = cavityscope.recover_gradient(frames, workers=1)
    assert_says(bad, "one-size-scan", "disagrees with the others")


@pytest.mark.slow
def test_unknown_profile():
    z = np.linspace(-2000, 2000, 401)
    pd.DataFrame({"z_um": z, "relative": 1 - 0.4 * np.exp(-((z / 200) ** 2))}).to_csv("band.csv")
    truth, cavities = Specimen(profile="band.csv"), [(100, z) for z in range(-450, 451, 150)]
    keys = {"cavities": cavities, "stretch": [1, 1.25, 1.5, 1.75], "scene": Scene(size=(96, 96))}
    fill_in_from(
        cavityscope.simulate_experiment(".", truth, **keys), "unknown-profile", reference="0"
    )
    result = follow("unknown-profile")
    assert result.quote == "stiffness" and all(result.stiffness.resolved[20:-20])
    edge, middle = np.interp([450, 0], result.stiffness.z_um, result.stiffness.relative)
    assert middle / edge == pytest.approx(0.6, rel=0.06)
    assert_says(result, "unknown-profile", "Γ is open")


@pytest.mark.slow
def test_homogeneous_control():
    simulated = simulate(Specimen(gamma=1, modulus_kpa=4), [(100, z) for z in (-400, 0, 400)])
    fill_in_from(simulated, "homogeneous-control", reference="0-1")
    result = follow("homogeneous-control")
    assert not result.gradient_detected and result.joint.gamma is None
    assert cavityscope.load_frames("results/frames.csv")["eta"].abs().max() < 0.005
    modulus = result.moduli.mean_kpa  # a ramp with no hold cannot rule relaxation out
    assert modulus.low < 4 < modulus.high and modulus.value == pytest.approx(4, rel=0.04)
    elastic = cavityscope.recover_gradient("results/frames.csv", relaxation="none", workers=1)
    assert elastic.moduli.mean_kpa.value == pytest.approx(4, rel=0.01)
    assert not any("doubtful" in warning for warning in result.warnings)

    # The default fit allows for drift. It spoils the ideal gel's, which drift_region mends.
    drift = [(0, 0.3 * frame) for frame in range(len(STRETCH))]
    for path in list(Path().glob("*.tif")):
        save(path, in_chamber(tifffile.imread(path), drift))
    assert not cavityscope.run_experiment("experiment.toml", workers=1).gradient_detected
    ideal = {"workers": 1, "model": "table"}
    assert cavityscope.run_experiment("experiment.toml", **ideal).gradient_detected
    mended = re.sub(r"# drift_region = .*", f"drift_region = {MARKS}", simulated.read_text())
    simulated.write_text(mended)
    assert not cavityscope.run_experiment("experiment.toml", **ideal).gradient_detected


@pytest.mark.slow
def test_calibration():
    pixel, angle, drift = 2.5, 97.0, 2.0
    simulate(Specimen(gamma=1), [(100, 0)], stretch=[1] * 11 + [1.8])
    resting = tifffile.imread("cavity-1.tif")[:-1]
    stage = 300 + 10.0 * np.array([0, 1, 2, 3, 4, 5, 4, 3, 2, 1, 0])
    way = np.array([np.cos(np.radians(angle)), -np.sin(np.radians(angle))])
    save("steps.tif", in_chamber(resting, -np.outer(stage - stage.mean(), way) / pixel))
    save("rest.tif", in_chamber(resting, np.outer(np.linspace(0, drift, 11), way) / pixel))
    pd.DataFrame({"frame": range(11), "stage_z_um": stage}).to_csv("steps.csv", index=False)

    measure, fit, run, check = blocks("protocols/calibration/README.md")
    names = {}
    run_block(measure, names)
    run_block(fit, names)
    assert names["pixel_size"] == pytest.approx(pixel, rel=0.005)
    assert names["axis"] == pytest.approx(angle, abs=0.3)

    found = {"pixel_size": f"{names['pixel_size']:.5g} um", "axis": f"{names['axis']:.2f}"}
    fill_in("calibration", found, [{}, {}, {"drift_region": MARKS}])
    run_block(run, names)
    run_block(check, names)
    spans = names["z"].max() - names["z"].min()
    assert spans["steps"] < 0.01 * np.ptp(stage)
    assert spans["rest"] == pytest.approx(drift, rel=0.1)
    assert spans["rest, corrected"] < 0.15 * drift

    reversed_axis = cavityscope.measure_stack(
        "steps.tif", log="steps.csv", axis=angle + 180, pixel_size=f"{pixel} um"
    )
    assert np.ptp(reversed_axis.frames["z_um"]) == pytest.approx(2 * np.ptp(stage), rel=0.02)


def test_the_messages_that_the_protocols_quote_are_in_the_source():
    root, texts = Path(__file__).parents[1], []
    for path in (root / "cavityscope").rglob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        texts += [str(node.value) for node in nodes if isinstance(node, ast.Constant)]
    source = "\n".join(texts)
    rows = [
        line
        for path in (root / "protocols").rglob("*.md")
        for line in path.read_text(encoding="utf-8").splitlines()
        if line.startswith(("| ", "- "))
    ]
    quoted = {phrase for row in rows for phrase in re.findall(r'"([^"]+)"', row)}
    assert len(quoted) > 20
    # The roadmap puts these together from parts, and its own tests look for them whole.
    quoted = {re.sub(r" (Γ|L|steep limit|gradual limit)$", "", phrase) for phrase in quoted}
    assert not {phrase for phrase in quoted if phrase not in source}
