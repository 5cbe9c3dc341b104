"""Grey values between a volume's voxels, against SciPy and a closed form."""

import numpy as np
import pytest
from scipy.ndimage import map_coordinates

from cavityscope.segment.interpolation import sample_volume

VIEWS = {
    "whole": lambda v: v,
    "cropped": lambda v: v[2:7, 1:-2, 3:],
    "one channel of two": lambda v: v[1::2],
    "upside down": lambda v: v[::-1],
    "flipped twice": lambda v: v[:, ::-1, ::-2],
    "transposed": lambda v: v.transpose(1, 2, 0),
    "one row": lambda v: v[:, 4:5],
    "repeated": lambda v: np.broadcast_to(v[0], v.shape),
}


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("dtype", ["?", "u1", "u2", "i4", "f2", "f4", "f8"])
def test_any_view_of_any_type_is_read_as_scipy_reads_it(view, dtype):
    rng = np.random.default_rng(0)
    volume = VIEWS[view](rng.integers(0, 2 if dtype == "?" else 256, (9, 11, 13)).astype(dtype))
    places = np.array([rng.uniform(-1, size, (200, 201)) for size in volume.shape])
    places[:, :40] = np.rint(places[:, :40])  # the voxels themselves, the outermost too
    expected = map_coordinates(volume.astype(float), places, order=1, cval=np.nan)
    assert 1000 < np.isfinite(expected).sum() < expected.size
    np.testing.assert_allclose(sample_volume(volume, *places[::-1]), expected, atol=1e-4)


def test_a_product_of_the_coordinates_is_exact():
    def grey(z, y, x):
        return (z + 1) * (2 * y - 3) * (x + 0.5)

    z, y, x = np.random.default_rng(1).uniform(0, 5, (3, 20, 30))
    assert sample_volume(grey(*np.indices((6, 7, 8))), x, y, z) == pytest.approx(grey(z, y, x))


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_bad_voxel_or_place_spoils_only_itself(bad):
    volume = np.ones((6, 6, 6))
    volume[1, 1, 1] = bad
    places = np.array([[0.5, 1.5, 2.5, bad, -bad]])
    values = sample_volume(volume, places, places, places)
    assert np.isfinite(values[0]).tolist() == [False, False, True, False, False]
