"""A cavity's keys do to `frames.csv` what they say."""

import numpy as np
import pandas as pd
import pytest
import tifffile
from numpy.testing import assert_allclose
from support.sample import STRETCH

from cavityscope import InputError, measure_stack, open_stack

CLOSE_UM = 0.3  # a thirteenth of a pixel


@pytest.fixture
def truth(sample):
    return pd.read_csv(sample.experiment.with_name("truth.csv")).query("cavity == 'cavity-2'")


@pytest.fixture
def pixel(sample):
    with open_stack(sample.stack(2)) as stack:
        return stack.pixel_size_um


@pytest.fixture
def measure(sample, pixel):
    def call(change=lambda frames: frames, **keys):
        keys = {
            "axis": "up",
            "pixel_size": f"{pixel} um",
            "frame_interval": "2 s",
            "axes": "TYX",
        } | keys
        return measure_stack(change(tifffile.imread(sample.stack(2))), **keys)

    return call


def test_stage_z_is_that_of_the_images_centre(measure, pixel):
    table = measure(stage_z="-0.35 mm").frames
    assert_allclose(table["z_um"], -350 + (47.5 - table["y_px"]) * pixel)
    assert_allclose(measure().frames["z_um"], table["z_um"] + 350)


def test_z_is_that_of_the_undeformed_cavity(measure, truth):
    table = measure(z="10 um").frames
    assert table["z_um"][0] == 10
    assert_allclose(table["z_um"], truth["z_um"], atol=CLOSE_UM)
    assert_allclose(table["delta_um"], 10 - truth["z_um"], atol=CLOSE_UM)
    assert_allclose(table["eta"], truth["eta"], atol=0.003)


@pytest.mark.parametrize(("axis", "turns"), [("left", 1), ("down", 2), ("0", 3)])
def test_axis_says_where_z_points_as_displayed(axis, turns, measure, truth):
    table = measure(lambda frames: np.rot90(frames, turns, (1, 2)), axis=axis, z="10 um").frames
    assert_allclose(table["z_um"], truth["z_um"], atol=CLOSE_UM)


def test_reference_frames_are_averaged(measure):
    found = measure(reference=[1, 2], z="5 um")
    table, rest = found.frames, found.frames.iloc[1:3]
    assert table["reference"].tolist() == [False, True, True, False, False]
    assert_allclose(table["stretch"], np.array(STRETCH) / 1.375, rtol=3e-3)
    assert rest[["stretch", "delta_um", "z_um"]].mean().tolist() == pytest.approx([1, 0, 5])
    assert any("reference frames differ in radius by 18" in text for text in found.warnings)


def test_excluded_frames_keep_their_rows_but_have_no_numbers(measure):
    found = measure(exclude=[0, 3])
    table = found.frames
    assert table["status"].tolist() == ["failed", "ok", "ok", "failed", "ok"]
    assert table["flags"][[0, 3]].tolist() == ["excluded"] * 2
    assert table.loc[[0, 3], "x_px":"a8_rel"].isna().all(axis=None)
    assert_allclose(table["stretch"], [np.nan, 1, 1.2, np.nan, 1.6], rtol=3e-3)
    assert found.warnings == []


def test_without_a_scale_only_the_micrometre_columns_are_empty(measure):
    found = measure(pixel_size=None, z="10 um")
    assert found.frames.filter(like="_um").isna().all(axis=None)
    assert found.frames[["a_v_px", "stretch", "eta", "eta_err", "a2_rel"]].notna().all(axis=None)
    assert any("no scale" in text for text in found.warnings)


@pytest.mark.parametrize("by", ["frame", "time_s"])
def test_a_stage_log_undoes_the_stages_motion(by, measure, truth, pixel, tmp_path):
    """A stage that follows the cavity toward −z leaves it higher in the image."""
    steps = np.arange(5)
    stage = truth["z_um"].iloc[0] - (47.5 - truth["y_px"].iloc[0] + 2 * steps) * pixel
    log = pd.DataFrame(
        {by: steps if by == "frame" else 2 * steps, "stage_z_um": stage, "pressure_kpa": steps / 2}
    )
    (log if by == "frame" else log.iloc[::2]).to_csv(tmp_path / "log.csv")

    def followed(frames):
        padded = np.pad(frames, ((0, 0), (0, 8), (0, 0)), mode="edge")
        return np.array([padded[step, 2 * step :][:96] for step in steps])

    table = measure(followed, log=tmp_path / "log.csv").frames
    assert_allclose(table["z_um"], truth["z_um"], atol=CLOSE_UM)
    assert_allclose(table["eta"], truth["eta"], atol=0.003)
    assert_allclose(table["pressure_kpa"], steps / 2)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"exclude": [5]}, "frames 0 to 4, but exclude names frame 5"),
        ({"reference": [0], "exclude": [0]}, "None of the reference frames"),
        ({"pressure": ["1 kPa"]}, "1 pressures for 5 frames"),
        ({"log": "stage.csv", "stage_z": "0 um"}, "stage_z_um a second time"),
        ({"log": "stage.csv", "pixel_size": None}, "has no scale"),
        ({"log": "stage.csv", "drift_region": [0, 0, 24, 24]}, "would each correct"),
    ],
)
def test_contrary_keys_are_refused(keys, cause, measure, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "stage.csv").write_text("time_s,stage_z_um\n0,0\n8,4\n")
    with pytest.raises(InputError, match=cause):
        measure(**keys)
