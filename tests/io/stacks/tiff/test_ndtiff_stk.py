"""Micro-Manager's NDTiff and MetaMorph's STK."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from support.cameras import write_ndtiff, write_stk
from support.stack_checks import load, says
from support.stack_forms import as_rgb, growing_disc

from cavityscope.errors import InputError
from cavityscope.io.stacks.inventory import take_inventory

FRAMES = growing_disc(24, 16, 20, top=4095)
#: The frames, indexed by position, time, channel and slice.
DATA = FRAMES.reshape(2, 2, 2, 3, 16, 20)


def acquisition(folder, **options):
    images = [
        (
            {"z": z - 1, "channel": ["GFP", "BF"][c], "position": p, "time": t},
            DATA[p, t, c, z],
            {"ElapsedTime-ms": 900 * t + z, "ZPosition_um_Intended": 2.5 * z, "PixelSizeUm": 0.4},
        )
        for t, p, z, c in np.ndindex(2, 2, 3, 2)
    ]
    return write_ndtiff(folder, images, {"PixelSize_um": 0}, **options)


@pytest.mark.parametrize(("version", "inner"), [(3, ""), (2, "Full resolution")])
def test_ndtiff_by_its_folder_its_index_or_any_file(tmp_path, version, inner):
    folder = acquisition(tmp_path / "gel" / inner, files=2, version=version)
    for path in (tmp_path / "gel", *folder.iterdir()):
        stack, read = load(path, series=1, channel=1)
        assert_array_equal(read, DATA[1, :, 1])
        assert (stack.pixel_size_um, stack.slice_step_um) == (0.4, 2.5)
        assert_allclose(stack.times_s, [0, 0.9])
    entries, refusals = take_inventory(tmp_path)
    assert [entry.name for entry in entries] == ["gel-0", "gel-1"] and not refusals


def test_the_writer_of_these_tests_agrees_with_tifffile(tmp_path):
    with tifffile.TiffFile(acquisition(tmp_path / "gel") / "gel_NDTiffStack.tif") as tiff:
        assert tiff.series[0].kind == "ndtiff"
        assert_array_equal(tiff.asarray(), DATA.transpose(1, 0, 3, 2, 4, 5))
    assert_array_equal(tifffile.imread(write_stk(tmp_path / "a.stk", FRAMES, 1, 1)), FRAMES)


def test_ndtiff_without_its_index_or_with_one_left_open(tmp_path):
    index = acquisition(tmp_path / "gel") / "NDTiff.index"
    index.write_bytes(index.read_bytes() + bytes(999))
    stack, read = load(tmp_path / "gel", channel=0)
    assert_array_equal(read, DATA[0, :, 0])
    assert not says(stack, "damaged")
    index.unlink()
    stack, read = load(tmp_path / "gel", channel=0)
    assert_array_equal(read, DATA[0, :, 0])
    assert says(stack, "No NDTiff.index")


def test_ndtiff_in_colour(tmp_path):
    frames = growing_disc(3)
    images = [({"time": t}, frame, {}) for t, frame in enumerate(as_rgb(frames, (1, 0, 0)))]
    stack, read = load(write_ndtiff(tmp_path / "gel", images, {"PixelSize_um": 1}))
    assert_array_equal(read, frames)
    assert says(stack, "(red)") and stack.pixel_size_um is None


@pytest.mark.parametrize("day", [0, 2460000])
def test_stk_is_time_or_depth_as_it_says(tmp_path, day, capfd):
    stack, read = load(write_stk(tmp_path / "a.stk", FRAMES[:4], 0.5, 0.2, depth=2.5, day=day))
    assert_array_equal(read, FRAMES[None, :4])
    assert (stack.pixel_size_um, stack.slice_step_um) == (0.5, 2.5)
    stack, read = load(write_stk(tmp_path / "a.stk", FRAMES, 0, 0.2, day=day))
    assert_array_equal(read, FRAMES)
    assert_allclose(stack.times_s, 0.2 * np.arange(24), atol=1e-9)
    assert stack.pixel_size_um is None and capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("wavelengths", "second"),
    [(range(500, 506), [1]), ([488, 561] * 3, [1, 3, 5]), ([488] * 3 + [561] * 3, [3, 4, 5])],
)
def test_stk_wavelengths_are_channels(tmp_path, wavelengths, second):
    path = write_stk(tmp_path / "a.stk", FRAMES[:6], 0.5, 0.2, wavelengths=wavelengths)
    assert_array_equal(load(path, channel=1)[1], FRAMES[second])


def test_a_compressed_stk_is_named(tmp_path):
    path = write_stk(tmp_path / "a.stk", FRAMES, 0.5, 0.2)
    with tifffile.TiffFile(path, mode="r+b") as tiff:
        tiff.pages.first.tags["Compression"].overwrite(5)
    with pytest.raises(InputError, match="compressed MetaMorph"):
        load(path)
