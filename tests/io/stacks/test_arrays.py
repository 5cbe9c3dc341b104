"""Arrays as stacks, in memory and in general-purpose files."""

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from support.stack_checks import load, says
from support.stack_forms import as_rgb, growing_disc

from cavityscope.errors import InputError
from cavityscope.io.stacks.stack import open_stack

FRAMES = growing_disc(6)


@pytest.mark.parametrize(
    ("array", "axes", "expected"),
    [
        (FRAMES[0], None, FRAMES[:1]),
        (FRAMES[0], "TYX", FRAMES[:1]),
        (FRAMES[:3], None, FRAMES[:3]),
        (list(FRAMES), None, FRAMES),
        (FRAMES > 99, None, FRAMES > 99),
        (as_rgb(FRAMES, (1, 0, 0)), None, FRAMES),
        (as_rgb(FRAMES), "TYXC", FRAMES),
        (as_rgb(FRAMES), "ZYX", FRAMES[None]),
        (FRAMES[None], "TZYX", FRAMES[None]),
        (FRAMES[:, None], "TZYX", FRAMES),
        (FRAMES.T, "XYT", FRAMES),
    ],
)
def test_numpy(array, axes, expected):
    stack, read = load(array, axes=axes)
    assert_array_equal(read, expected)
    assert (stack.files, stack.pixel_size_um, stack.times_s) == ((), None, None)
    assert FRAMES.flags.writeable


def test_frames_that_may_come_last_need_axes():
    with pytest.raises(InputError, match="YXT"):
        open_stack(np.moveaxis(FRAMES, 0, -1))


def test_the_channel_with_a_wall_beats_noise_and_uneven_light():
    rng, frames = np.random.default_rng(0), growing_disc(6, 96, 128)
    light = 30.0 * np.arange(128) + rng.normal(0, 3, frames.shape)
    channels = np.stack([light, rng.uniform(0, 4e3, frames.shape), frames], axis=1)
    stack, read = load(channels, axes="TCYX")
    assert_array_equal(read, frames)
    assert says(stack, "Channel 2 of 3")


def test_dask_computes_only_the_frame_read():
    dask, computed = pytest.importorskip("dask.array"), []

    def frame(block_id=None):
        computed.append(block_id[0])
        return FRAMES[block_id[0]][None]

    lazy = dask.map_blocks(frame, chunks=((1,) * 6, (40,), (48,)), meta=FRAMES[:0])
    with open_stack(lazy) as stack:
        assert_array_equal(stack.read(4), FRAMES[4])
    assert computed == [4]


def test_xarray_gives_axes_and_calibration():
    xarray = pytest.importorskip("xarray")
    coordinates = {
        "x": ("x", 500.0 * np.arange(48), {"units": "nm"}),
        "y": ("y", -0.5 * np.arange(40), {"units": "µm"}),
        "time": np.datetime64("2024-01-01") + np.array([0, 1, 2, 4, 8, 9], "m8[s]"),
    }
    array = xarray.DataArray(FRAMES, coordinates, ("time", "y", "x"), name="gel")
    stack, read = load(array.transpose("x", "time", "y"))
    assert_array_equal(read, FRAMES)
    assert (stack.name, stack.pixel_size_um) == ("gel", 0.5)
    assert_allclose(stack.times_s, [0, 1, 2, 4, 8, 9])
    assert (
        load(xarray.DataArray(FRAMES, {"x": np.arange(48)}, ("t", "y", "x")))[0].pixel_size_um
        is None
    )


def test_mat_orders(tmp_path):
    path = tmp_path / "a.mat"
    for stored in (FRAMES, np.moveaxis(FRAMES, 0, -1), np.moveaxis(as_rgb(FRAMES), 0, -1)):
        scipy.io.savemat(path, {"movie": stored})
        stack, read = load(path)
        assert_array_equal(read, FRAMES)
        assert says(stack, "were read as")
    scipy.io.savemat(path, {"movie": growing_disc(44)})
    with pytest.raises(InputError, match="--axes"):
        open_stack(path)
    assert_array_equal(load(path, axes="TYX")[1], growing_disc(44))


def test_mat_structs(tmp_path):
    path, last = tmp_path / "a.mat", np.moveaxis(FRAMES, 0, -1)
    scipy.io.savemat(path, {"run": {"camera": {"images": last, "fps": 5}}})
    assert_array_equal(load(path)[1], FRAMES)
    greys = np.random.default_rng(0).permutation(256)
    movie = np.empty(len(FRAMES), [("cdata", object), ("colormap", object)])
    movie[:] = [(np.argsort(greys).astype("u1")[f], as_rgb(greys / 255)) for f in FRAMES]
    scipy.io.savemat(path, {"mov": movie})
    assert_array_equal(load(path)[1], FRAMES)
    scipy.io.savemat(path, {"run": {"field": last * 1j}})
    with pytest.raises(InputError, match=r"structs.*run"):
        open_stack(path)
