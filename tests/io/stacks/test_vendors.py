"""Vendor features that the public files lack: several scenes, colour and missing time stamps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.cameras import write_cine
from support.stack_checks import load, says
from support.stack_forms import as_rgb, growing_disc

FRAMES = growing_disc(6)


def test_a_cine_without_stamps_falls_back_on_its_rate_and_says_so(tmp_path):
    write_cine(tmp_path / "a.cine", FRAMES, 0.25, 8, stamped=False)
    stack, _ = load(tmp_path / "a.cine")
    assert_allclose(stack.times_s, 0.025 * np.arange(6))
    assert says(stack, "every n-th frame")


def test_a_colour_cine_is_stored_blue_first(tmp_path):
    write_cine(tmp_path / "a.cine", as_rgb(FRAMES, (1, 0, 0)), 0.25, 8)
    stack, read = load(tmp_path / "a.cine")
    assert_array_equal(read, FRAMES)
    assert says(stack, "Channel 2 (blue)")


def test_czi_scenes_are_series_and_a_missing_plane_is_reported(tmp_path):
    pytest.importorskip("czifile")
    path = tmp_path / "a.czi"
    with pytest.importorskip("pylibCZIrw.czi").create_czi(str(path)) as file:
        for scene, t in np.ndindex(2, 6):
            if (scene, t) != (0, 2):
                colour = as_rgb(FRAMES[t] + scene, (1, 0, 0))
                file.write(colour, (-500 * scene, 0), {"T": t}, scene=scene)
    stack, read = load(path, series=1)
    assert_array_equal(read, FRAMES + 1)
    assert says(stack, "Series 1 of 2") and says(stack, "(blue)") and stack.pixel_size_um is None
    with pytest.raises(ValueError, match=r"Frame 2 .* missing"):
        load(path)


@pytest.mark.parametrize("tiles", [1, 2])
def test_czi_planes_that_shift_stay_in_their_series(tmp_path, tiles):
    pytest.importorskip("czifile")
    with pytest.importorskip("pylibCZIrw.czi").create_czi(str(tmp_path / "a.czi")) as file:
        for t, tile in np.ndindex(6, tiles):
            file.write(FRAMES[t, ..., None] + tile, (44 * tile - t, t % 3), {"T": t})
    stack, read = load(tmp_path / "a.czi", series=tiles - 1)
    assert_array_equal(read, FRAMES + tiles - 1)
    assert says(stack, "up to 5 px apart")
