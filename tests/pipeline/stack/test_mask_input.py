import numpy as np
import pandas as pd
import pytest
import tifffile
from click.testing import CliRunner

from cavityscope import InputError, measure_stack
from cavityscope.cli.main import commands
from cavityscope.io.experiment_file import read_experiment

RADII, ROWS = np.array([14, 17, 20, 23.0]), 40.3 + np.arange(4)


def discs(radii=RADII):
    y, x = np.indices((80, 90))
    return np.array([np.hypot(x - 44.6, y - row) < r for r, row in zip(radii, ROWS, strict=True)])


@pytest.fixture
def images(tmp_path):
    """Pure noise, so that nothing but the mask can give the wall."""
    noise = np.random.default_rng(0).integers(1, 200, (4, 80, 90), np.uint8)
    return save(tmp_path / "images.tif", noise)


def save(path, planes):
    tifffile.imwrite(path, planes.astype(np.uint8), imagej=True, metadata={"axes": "TYX"})
    return path


def test_the_mask_decides_the_wall_and_a_changed_one_is_measured_again(images, tmp_path):
    out = tmp_path / "out"
    for radii in (RADII, RADII + 2):
        mask = save(tmp_path / "mask.tif", 255 * discs(radii))
        arguments = ["measure", images, "--mask", mask, "--axis", "up", "--out", out]
        assert CliRunner().invoke(commands, list(map(str, arguments))).exit_code == 0
        frames = pd.read_csv(out / "frames.csv")
        assert (frames.status == "ok").all()
        assert frames.a_v_px.to_numpy() == pytest.approx(radii, abs=0.15)
        assert frames.y_px.to_numpy() == pytest.approx(ROWS, abs=0.15)
    report = (out / "report.html").read_text(encoding="utf-8")
    assert "The wall is that of the mask" in report
    assert "the boundary of a mask" in report and "blurred step" not in report


def test_an_empty_mask_fails_its_frame_alone(images, tmp_path):
    masks = discs()
    masks[2] = False
    for mask in (masks, save(tmp_path / "mask.tif", masks)):
        frames = measure_stack(images, mask=mask, axis="up").frames
        assert list(frames["flags"]) == ["", "", "no_cavity", ""]


def test_masks_that_are_all_empty_give_no_number(images, tmp_path):
    found = measure_stack(images, mask=save(tmp_path / "mask.tif", 0 * discs()), axis="up")
    assert (found.frames.status == "failed").all()


@pytest.mark.parametrize(
    ("cut", "size"), [(np.s_[:3], r"3 frame\(s\) of 80 × 90"), (np.s_[:, 1:], "79 × 90")]
)
def test_a_mask_of_another_length_or_size_is_refused(images, tmp_path, cut, size):
    mask = save(tmp_path / "mask.tif", discs()[cut])
    with pytest.raises(InputError, match=rf"mask\.tif has .*{size}.*images\.tif has .* same size"):
        measure_stack(images, mask=mask)


def test_a_missing_mask_and_a_map_of_probabilities_are_refused(images, tmp_path):
    with pytest.raises(InputError, match=r"mask for images cannot be opened.*gone\.tif"):
        measure_stack(images, mask=tmp_path / "gone.tif")
    with pytest.raises(InputError, match=r"frame 0.*Threshold it"):
        measure_stack(images, mask=0.1 + 0.8 * discs())


def test_volumes_take_a_mask_whose_slices_were_saved_as_frames(tmp_path):
    z, y, x = np.indices((24, 48, 48))
    balls = np.array(
        [np.sqrt((x - 23.4) ** 2 + (y - 24.2) ** 2 + (2 * z - 23) ** 2) < r for r in (12, 16)]
    )
    mask = save(tmp_path / "mask.tif", balls.reshape(-1, 48, 48))
    keys = {"axes": "TZYX", "axis": "deeper", "pixel_size": "1 um", "slice_step": "2 um"}
    frames = measure_stack(np.ones(balls.shape), mask=mask, **keys).frames
    assert frames.a_v_px.to_numpy() == pytest.approx([12, 16], abs=0.15)
    assert frames["slice"].to_numpy() == pytest.approx(11.5, abs=0.07)


def test_a_lobe_in_a_mask_is_a_crack(images):
    masks = discs()
    masks[2, 39:46, 60:72] = masks[3, 40:47, 60:82] = True
    frames = measure_stack(images, mask=masks, axis="up").frames
    assert list(frames["flags"].str.contains("crack")) == [False, False, True, True]


def test_an_experiment_file_finds_its_mask_beside_it(tmp_path):
    path = tmp_path / "experiment.toml"
    path.write_text('[[cavity]]\nstack = "a.tif"\nmask = "masks\\a.tif"\n')
    assert read_experiment(path).cavities[0][0].mask == str(tmp_path / "masks" / "a.tif")
