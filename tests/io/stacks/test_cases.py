"""Small files that the first release misread give their listed answers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.stack_checks import load, says


@pytest.fixture
def case(shared):
    def read(name, **options):
        if reader := {"czi": "czifile", "lif": "liffile"}.get(name[-3:]):
            pytest.importorskip(reader)
        return load(shared / "cases" / "stacks" / name, **options)

    return read


def disc(frame):
    """Return a mask of the pixels that differ clearly from the background."""
    frame = frame.astype(float)
    return np.abs(frame - np.median(frame)) > np.ptp(frame) / 2


@pytest.mark.parametrize(
    ("name", "shape", "channels", "step"),
    [
        ("uncompressed-rgb.avi", (6, 128, 128), 1, None),
        ("preview-first.dng", (1, 256, 320), 1, None),
        ("depth-of-1um.tif", (2, 10, 64, 80), 1, 1),
        ("short-volume.tif", (1, 6, 64, 80), 1, 3),
        ("micro-manager-1.4", (2, 5, 64, 80), 1, None),
        ("shifted-planes.czi", (10, 64, 80), 1, None),
        ("wavelength-scan.lif", (1, 64, 80), 10, None),
        ("no-date.stk", (3, 64, 80), 1, None),
        ("movie-struct.mat", (10, 64, 80), 1, None),
    ],
)
def test_sizes(case, name, shape, channels, step):
    stack, frames = case(name)
    assert (frames.shape, stack.channels, stack.slice_step_um) == (shape, channels, step)
    assert says(stack, "leaves out a spacing of 1") == (step == 1)


def test_frames_before_the_trigger_grow(case):
    stack, frames = case("before-trigger")
    assert (np.diff([disc(frame).sum() for frame in frames]) > 0).all()
    assert says(stack, "minus sign")


@pytest.mark.parametrize("interval", ["10 s", None])
def test_a_clock_in_the_names(case, interval):
    stack, _ = case("clock-in-names", frame_interval=interval)
    assert_allclose(stack.times_s, 10 * np.arange(10))
    assert not says(stack, "gaps")


@pytest.mark.parametrize("name", ["orientation.tif", "orientation.jpg"])
def test_orientation(case, name):
    for frame in case(name)[1]:
        assert np.nonzero(disc(frame))[0].mean() == pytest.approx(25.6, abs=0.3)


def test_values_and_scale(case):
    assert_array_equal(case("display-table.tif")[1], case("display-table-grey.tif")[1])
    assert case("12-bit.pgm")[1].max() == 3007
    assert case("72-dpi.ome.tif")[0].pixel_size_um is None
