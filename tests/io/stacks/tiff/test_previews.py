"""A thumbnail is never taken for the data."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from support.stack_checks import load, says
from support.stack_forms import as_rgb, grey_tiff, growing_disc, numbered

from cavityscope.errors import InputError
from cavityscope.io.stacks.stack import open_stack

FRAMES = growing_disc(6, top=4095)
SMALL = (FRAMES[:, ::4, ::4] >> 4).astype("u1")


@pytest.mark.parametrize("marked", [0, 1])
@pytest.mark.parametrize("metadata", [None, {}])
@pytest.mark.parametrize(
    "layout", ["sF", "Fs", "ssF", "sFFF", "sFsFsF", "FsFsFs", "ssFsF", "sssFFF"]
)
def test_pages_in_any_order(tmp_path, layout, metadata, marked):
    frames = iter(FRAMES)
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        for kind in layout:
            image = next(frames) if kind == "F" else as_rgb(SMALL[0])
            tiff.write(image, metadata=metadata, subfiletype=marked * (kind == "s"))
    assert_array_equal(load(tmp_path / "a.tif")[1], FRAMES[: layout.count("F")])


@pytest.mark.parametrize("ome", [False, True])
@pytest.mark.parametrize("previews", [1, 6])
def test_an_array_after_its_previews_keeps_its_axes(tmp_path, ome, previews):
    volumes = FRAMES.reshape(2, 3, 40, 48)
    with tifffile.TiffWriter(tmp_path / "a.tif", ome=ome) as tiff:
        tiff.write(SMALL[:previews].squeeze(), photometric="minisblack")
        tiff.write(volumes, photometric="minisblack", metadata={"axes": "TZYX"})
    assert_array_equal(load(tmp_path / "a.tif")[1], volumes)


@pytest.mark.parametrize("marked", [0, 1])
def test_the_largest_image_below_a_preview(tmp_path, marked):
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        tiff.write(as_rgb(SMALL[0]), subfiletype=marked, subifds=2)
        tiff.write(as_rgb(FRAMES[1]), subfiletype=1)  # a preview of full size
        tiff.write(FRAMES[0], photometric="cfa", extratags=[(33421, 3, 2, (2, 2), True)])
    stack, read = load(tmp_path / "a.tif")
    assert_array_equal(read, FRAMES[:1])
    assert says(stack, "raw mosaic")


def test_a_pyramid_is_read_at_its_base(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        tiff.write(FRAMES, subifds=1)
        tiff.write(FRAMES[:, ::2, ::2], subfiletype=1)
    assert_array_equal(load(tmp_path / "a.tif")[1], FRAMES)


@pytest.mark.parametrize("metadata", [None, {}])
@pytest.mark.parametrize("images", [SMALL[0], SMALL])
def test_previews_alone_are_read_only_on_request(tmp_path, images, metadata):
    grey_tiff(tmp_path / "a.tif", images, subfiletype=1, metadata=metadata)
    with pytest.raises(InputError, match="preview"):
        open_stack(tmp_path / "a.tif")
    assert_array_equal(load(tmp_path / "a.tif", series=0)[1].squeeze(), images)


def test_an_overview_is_not_the_recording(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as tiff:
        tiff.write(np.ones((90, 90), "u1"), metadata={"Name": "macro image"})
        tiff.write(FRAMES, metadata={"axes": "TYX"})
    assert_array_equal(load(tmp_path / "a.ome.tif")[1], FRAMES)


@pytest.mark.parametrize("name", ["a_{}.jpg", "gel_thumb_{}.tif", "gel_{}.png"])
def test_thumbnails_in_a_folder(tmp_path, name):
    numbered(tmp_path, FRAMES, "gel_{}.tif".format, grey_tiff)
    numbered(tmp_path, SMALL, name.format)
    assert_array_equal(load(tmp_path)[1], FRAMES)


def test_a_stack_is_preferred_to_a_still_before_it(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.ones((300, 300), "u1"))
    tifffile.imwrite(tmp_path / "a.tif", FRAMES, append=True)
    assert_array_equal(load(tmp_path / "a.tif")[1], FRAMES)
