"""Measuring every cavity of a stack."""

import re

import numpy as np
import pandas as pd
import pytest
import tifffile
from pandas.testing import assert_frame_equal
from scipy import ndimage
from support.fields import discs

from cavityscope import (
    InputError,
    Scene,
    load_frames,
    measure_stack,
    run_experiment,
    simulate_experiment,
)
from cavityscope.cli.main import main

KEYS = {"axis": "up", "axes": "TYX", "pixel_size": "2 um", "all": True}
COLUMNS = ["x_px", "y_px", "a_v_px"]
AT_REST = np.array([(40.3, 36.6, 11), (130.7, 48.2, 15), (84.5, 110.4, 9)])
#: By frame and cavity.
TRUTH = np.array([AT_REST * [1, 1, stretch] for stretch in (1, 1.2, 1.5, 1.8)])
BY_CAVITY = TRUTH.swapaxes(0, 1).reshape(-1, 3)


@pytest.fixture(scope="module")
def stack():
    return discs((150, 180), TRUTH)


def test_each_cavity_has_its_rows_its_position_and_its_own_resting_state(stack):
    found = measure_stack(stack, name="well", stage_x="1 mm", stage_z="-50 um", **KEYS)
    frames = found.frames
    assert list(frames.cavity) == [f"well-{number}" for number in (1, 2, 3) for _ in range(4)]
    assert (frames.field == "well").all() and (frames.status == "ok").all()
    assert frames[COLUMNS].to_numpy() == pytest.approx(BY_CAVITY, abs=0.05)
    assert frames.stretch.to_numpy() == pytest.approx([1, 1.2, 1.5, 1.8] * 3, abs=0.01)
    assert frames.x_um.to_numpy() == pytest.approx(1000 + 2 * (BY_CAVITY[:, 0] - 89.5), abs=0.1)
    assert frames.z_um.to_numpy() == pytest.approx(-50 - 2 * (BY_CAVITY[:, 1] - 74.5), abs=0.1)
    assert [shape.a_v for shape in found.shapes] == pytest.approx(list(frames.a_v_px))


def test_the_number_of_workers_changes_nothing(stack):
    one, two = (measure_stack(stack, workers=count, **KEYS).frames for count in (1, 2))
    assert_frame_equal(one, two, check_exact=True)


@pytest.mark.parametrize(
    "change", [lambda s: np.rot90(s, axes=(1, 2)), lambda s: s[:, ::-1], lambda s: s[:, 3:, 5:] / 7]
)
def test_turning_flipping_or_shifting_the_field_keeps_every_radius(stack, change):
    radii = measure_stack(change(stack), **KEYS).frames.a_v_px
    assert np.sort(radii) == pytest.approx(np.sort(BY_CAVITY[:, 2]), abs=0.05)


def test_a_bubble_that_keeps_its_size_among_growing_ones_is_left_out():
    circles = [[*frame, (150, 120, 12)] for frame in TRUTH]
    assert measure_stack(discs((150, 180), circles), **KEYS).frames.cavity.nunique() == 3


def test_in_a_still_every_round_object_is_measured(stack):
    frames = measure_stack(stack[2:3], **KEYS).frames
    assert frames[COLUMNS].to_numpy() == pytest.approx(TRUTH[2], abs=0.05)


def test_a_region_limits_the_cavities(stack):
    frames = measure_stack(stack, region=(0, 0, 179, 70), **KEYS).frames
    assert frames[COLUMNS].to_numpy() == pytest.approx(BY_CAVITY[:8], abs=0.05)


def test_a_cavity_that_appears_late_fails_until_then():
    circles = [frame[: 2 + (at > 0)] for at, frame in enumerate(TRUTH)]
    frames = measure_stack(discs((150, 180), circles), **KEYS).frames
    assert list(np.flatnonzero(frames.status == "failed")) == [8]


def test_overlapping_cavities_are_each_measured_on_their_free_wall():
    circles = [[(50.3, 48.6, radius), (92.4, 52.1, 0.8 * radius)] for radius in (16, 20, 24, 27)]
    frames = measure_stack(discs((104, 140), circles), **KEYS).frames
    truth = np.swapaxes(circles, 0, 1).reshape(-1, 3)
    assert frames[COLUMNS].to_numpy() == pytest.approx(truth, abs=0.2)
    assert not frames["flags"].str.contains("crack").any()


def test_a_label_image_gives_each_of_its_objects(stack):
    labels = np.array([ndimage.label(frame < 1200)[0] for frame in stack])
    frames = measure_stack(stack, mask=labels, **KEYS).frames
    assert frames[COLUMNS].to_numpy() == pytest.approx(BY_CAVITY, abs=0.25)


def test_a_field_with_nothing_round_fails_with_that_reason():
    found = measure_stack(discs((96, 96), [[]] * 3), **KEYS)
    assert list(found.frames["flags"]) == ["no_cavity"] * 3


@pytest.mark.parametrize("key", [{"point": (40, 36)}, {"z": "0 um"}])
def test_a_key_that_names_one_cavity_is_refused(stack, key):
    with pytest.raises(InputError, match=rf"{next(iter(key))} .*all"):
        measure_stack(stack, **KEYS, **key)


@pytest.mark.slow
def test_the_command_writes_every_cavity_and_a_numbered_field(stack, tmp_path):
    tifffile.imwrite(tmp_path / "a&b.tif", stack, photometric="minisblack")
    words = ["measure", str(tmp_path / "a&b.tif"), "--all", "--axes", "TYX", "--export"]
    for _ in range(2):  # the second run reads the first one's cache
        with pytest.raises(SystemExit, match=r"^0$"):
            main([*words, "--axis", "up", "--out", str(tmp_path / "out")])
        frames = load_frames(tmp_path / "out/frames.csv")
        assert frames[COLUMNS].to_numpy() == pytest.approx(BY_CAVITY, abs=0.05)
    page = (tmp_path / "out/report.html").read_text()
    labels = re.findall(r'<polygon [^>]*/><text x="([\d.]+)" y="([\d.]+)"[^>]*>(\d)<', page)
    assert np.array(labels, float) == pytest.approx(np.c_[AT_REST[:, :2], [1, 2, 3]], abs=1)
    assert "a&b" not in page.partition("<script")[0]
    assert len(list((tmp_path / "out/contours").glob("*.csv"))) == 3


def test_an_experiment_file_may_ask_for_all(stack, tmp_path):
    tifffile.imwrite(tmp_path / "well.tif", stack, photometric="minisblack")
    (tmp_path / "experiment.toml").write_text(
        '[[cavity]]\nstack = "well.tif"\nall = true\naxes = "TYX"\naxis = "up"\n'
        'pixel_size = "2 um"\nstage_z = "0 um"\n[recovery]\nmodel = "table"\n'
    )
    run_experiment(tmp_path / "experiment.toml", tmp_path / "out")
    frames = load_frames(tmp_path / "out/frames.csv")
    assert list(frames.cavity.unique()) == ["well-1", "well-2", "well-3"]


@pytest.mark.slow
def test_ten_bubbles_in_a_graded_gel_are_ten_tracks(shared):
    keys = {"all": True, "axis": "up", "pixel_size": "5 um", "stage_z": "0 um"}
    found = measure_stack(shared / "bubbles/graded.tif", **keys)
    frames, columns = found.frames, ["a_v_um", "x_um", "z_um"]
    assert frames.cavity.nunique() == 10 and (frames.status == "ok").all()
    assert not found.warnings
    for _, truth in pd.read_csv(shared / "bubbles/graded.csv").groupby("cavity"):
        tracks = [rows[columns].to_numpy() for _, rows in frames.groupby("cavity")]
        off = min((np.abs(each - truth[columns].to_numpy()) / 5 for each in tracks), key=np.max)
        assert off[:, 1:].max() < 0.2
        # Neighbours make a bubble bulge out of the image plane, which a_V cannot take in.
        assert np.sqrt(np.mean(off[:, 0] ** 2)) < 0.2


def test_lone_cavities_that_move_across_the_axis_get_one_warning_with_the_angle(tmp_path):
    keys = {"cavities": [(100, -150), (100, -200), (100, 150)], "stretch": [1, 1.3, 1.6, 1.9]}
    path = simulate_experiment(tmp_path, scene=Scene(size=(96, 96)), model="table", **keys)
    path.write_text(path.read_text().replace('axis = "up"', 'axis = "100"'))
    result = run_experiment(path, model="table", workers=1)
    (warning,) = (text for text in result.warnings if "across the axis" in text)
    assert " 10° from +z toward +x" in warning
