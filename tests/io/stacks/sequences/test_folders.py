"""Folders and globs of numbered images."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.stack_checks import load, says
from support.stack_forms import growing_disc, imagej_tiff, numbered

from cavityscope.errors import InputError
from cavityscope.io.stacks.stack import UnreadableFrame, open_stack

FRAMES = growing_disc(12)
VOLUMES = FRAMES.reshape(3, 4, 40, 48)


@pytest.mark.parametrize(
    "name",
    [
        lambda i: f"img-{i}.png",
        lambda i: f"Img{i - 5:06}.png",  # numbered from the trigger
        lambda i: f"img_{i - 20}.png",  # all before the trigger
        lambda i: f"t{0.25 * i + 9:g}s.png" if i % 4 else f"t{0.25 * i + 9:.1f}s.png",
        lambda i: f"cavity_{i}_{(7 * i) % 5}kPa.png",
        lambda i: f"{(7 * i) % 5}kPa_frame{i}.png",
        lambda i: f"2024-05-01_12-{(55 + i) // 60}-{(55 + i) % 60}.png",
        lambda i: f"shot_{i // 4}_{i % 4}.png",
        lambda i: f"c{i}.png",
    ],
)
def test_numeric_order(tmp_path, name):
    numbered(tmp_path, FRAMES, name)
    stack, read = load(tmp_path)
    assert_array_equal(read, FRAMES)
    assert len(stack.files) == 12 and not says(stack, "have gaps")


def test_gaps_are_reported_and_timed(tmp_path):
    numbered(tmp_path, FRAMES[:5], lambda i: f"img_{[10, 20, 30, 60, 70][i]}.png")
    stack, _ = load(tmp_path, frame_interval="2 s")
    assert says(stack, "between 30 and 60")
    assert_allclose(stack.times_s, [0, 2, 4, 10, 12])
    with pytest.raises(InputError, match="lacks some of the volume's slices"):
        open_stack(tmp_path, axes="ZYX")


def test_names_give_the_axes(tmp_path):
    for channel in (0, 1):
        numbered(tmp_path, FRAMES - channel, lambda i, c=channel: f"a_z{i % 4}_t{i // 4}_ch{c}.png")
    assert_array_equal(load(tmp_path, channel=1)[1], VOLUMES - 1)
    (tmp_path / "a_z2_t1_ch1.png").unlink()
    with open_stack(tmp_path, channel=1) as stack:
        assert says(stack, "missing or incomplete: 1")
        assert_array_equal(stack.read(2), VOLUMES[2] - 1)
        with pytest.raises(UnreadableFrame):
            stack.read(1)


def test_axes_settle_two_bare_numbers(tmp_path):
    numbered(tmp_path, FRAMES, lambda i: f"{i // 4}_{i % 4}.png")
    assert_array_equal(load(tmp_path, axes="TZYX")[1], VOLUMES)


def test_a_volume_in_each_file(tmp_path):
    def write(path, volume):
        imagej_tiff(path, volume, "ZYX", finterval=None, spacing=3)

    numbered(tmp_path, VOLUMES, "volume{}.tif".format, write)
    stack, read = load(tmp_path)
    assert_array_equal(read, VOLUMES)
    assert stack.slice_step_um == 3


@pytest.mark.parametrize(
    "header", [{}, {"axes": "ZYX", "finterval": None}, {"axes": "ZYX", "spacing": 0.65}]
)
def test_separate_recordings_are_not_joined(tmp_path, header):
    numbered(tmp_path, VOLUMES, "cavity-{}.tif".format, lambda p, f: imagej_tiff(p, f, **header))
    with pytest.raises(InputError, match=r"separate stacks.*cavity-0\.tif"):
        open_stack(tmp_path)


def test_positions_are_series_and_a_glob_selects(tmp_path):
    folder = tmp_path / "gel [2]"
    numbered(folder, FRAMES, lambda i: f"pos{i % 2}_{i // 2}.png")
    numbered(folder, FRAMES[:1], lambda _: "background.png")
    stack, read = load(folder, series=1)
    assert_array_equal(read, FRAMES[1::2])
    assert says(stack, "background.png") and stack.name == "gel [2]"
    assert_array_equal(load(folder / "pos1_*.png")[1], FRAMES[1::2])


def test_bad_files_lose_only_their_frames(tmp_path):
    numbered(tmp_path, [*FRAMES[:4], FRAMES[4, :20]], "{}.png".format)
    (tmp_path / "0.png").write_bytes(b"")
    with open_stack(tmp_path) as stack:
        assert_array_equal(stack.read(2), FRAMES[2])
        for index, cause in [(0, "0 bytes"), (4, "differs in size")]:
            with pytest.raises(UnreadableFrame, match=cause):
                stack.read(index)


def test_two_files_with_one_number_are_refused(tmp_path):
    numbered(tmp_path, FRAMES[:3], lambda i: f"{['1', '01', '2'][i]}.png")
    with pytest.raises(InputError, match="two files with the same number"):
        open_stack(tmp_path)


def test_jpeg_is_near_and_a_cut_one_is_unreadable(tmp_path):
    numbered(tmp_path, FRAMES[:2], lambda i: f"{i}.{['jpg', 'JPEG'][i]}")
    assert np.abs(load(tmp_path)[1] - FRAMES[:2].astype(int)).mean() < 8
    (tmp_path / "1.JPEG").write_bytes((tmp_path / "1.JPEG").read_bytes()[:-200])
    with pytest.raises(UnreadableFrame, match="truncated"):
        load(tmp_path)
