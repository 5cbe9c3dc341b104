"""Public files in vendor formats give the readings of independent readers."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from support.stack_checks import info_json, load, says

from cavityscope.errors import InputError
from cavityscope.io.stacks.stack import open_stack

ROOT = os.environ.get("CAVITYSCOPE_TEST_DATA")
pytestmark = pytest.mark.skipif(not ROOT, reason="CAVITYSCOPE_TEST_DATA is not set")
READERS = {"nd2": "nd2", "czi": "czifile", "lif": "liffile", "ome-zarr": "zarr"}
MICRO_MANAGER = "ome-tiff/181003_multi_pos_time_course_1_MMStack.ome.tif"
CZI = "czi/CD_s_1_t_3_c_2_z_5.czi"

# name, series: (frames, slices, channels, height, width), pixel size, slice step, first times
LISTED = {
    ("tiff/12bit.cropped.tif", 0): ((1, 1, 1, 100, 100), None, None, None),
    ("tiff/12in16bit.tif", 0): ((1, 1, 1, 100, 100), None, None, None),
    ("tiff/16bit.MM.cropped.tif", 0): ((1, 1, 1, 64, 64), None, None, None),
    ("tiff/hopper_bigtiff.tif", 0): ((1, 1, 3, 128, 128), None, None, None),
    ("tiff/hopper4.tif", 0): ((1, 1, 1, 128, 128), None, None, None),
    ("tiff/hopper4I.tif", 0): ((1, 1, 1, 128, 128), None, None, None),
    ("tiff/shapes_lzw.tif", 0): ((1, 1, 3, 72, 128), None, None, None),
    ("imagej/tiff_stack.tif", 0): ((5, 1, 1, 512, 512), None, None, None),
    ("imagej/2ch_ij.tif", 0): ((5, 1, 2, 15, 6), None, None, None),
    ("imagej/image2.tif", 0): ((1, 1, 6, 200, 200), 0.345944, None, None),
    ("ome-tiff/time-series.ome.tif", 0): ((7, 1, 1, 167, 439), None, None, None),
    (MICRO_MANAGER, 0): ((10, 1, 1, 256, 256), 5.2304, None, [0, 3.916, 8.909]),
    ("ome-tiff/multifile", 0): ((1, 5, 1, 24, 18), None, None, None),
    ("ome-tiff/multifile/multifile-Z1.ome.tiff", 0): ((1, 5, 1, 24, 18), None, None, None),
    ("ome-tiff/multifile/multifile-Z4.ome.tiff", 0): ((1, 5, 1, 24, 18), None, None, None),
    ("video/bubbletracking_1.avi", 0): ((9, 1, 1, 300, 450), None, None, [0, 1 / 7]),
    ("video/bulk-water.mov", 0): ((480, 1, 3, 424, 640), None, None, [0, 1001 / 24000]),
    ("cine/cine_781.cine", 0): ((15, 1, 1, 256, 256), None, None, [0, 111.07e-6]),
    ("cine/cine_legacy.cine", 0): ((97, 1, 1, 128, 128), None, None, [0, 28e-6, 57e-6]),
    ("cine/chart1.cine", 0): ((1, 1, 1, 1080, 2048), None, None, [0]),
    ("mraw/ball_12bit.cihx", 0): ((15, 1, 1, 384, 384), None, None, [0, 1 / 30000]),
    ("mraw/beam.mraw", 0): ((4, 1, 1, 80, 1024), None, None, [0, 0.05]),
    ("nd2/example-timelapse.nd2", 0): ((53, 1, 1, 64, 64), 0.325, None, [0, 0.50016]),
    ("nd2/example-zstack.nd2", 0): ((1, 11, 1, 128, 128), 0.323390, 6.0, [0]),
    (CZI, 0): ((3, 5, 2, 170, 240), 0.0905767, 0.32, [0, 59.978, 119.990]),
    ("lsm/test.lsm", 0): ((1, 1, 1, 512, 512), 0.691888, None, None),
    ("lif/xz-example.lif", 0): ((20, 1, 2, 128, 128), 0.140280, None, [0, 0.53, 1.06]),
    ("lif/xz-example.lif", 1): ((1, 23, 2, 128, 128), 0.140280, 0.229062, [0]),
    ("lif/xz-example.lif", 2): ((1, 1, 2, 512, 512), 0.102697, None, [0]),
    ("lif/xz-example_c0t0.tif", 0): ((1, 1, 1, 128, 128), None, None, [0]),
    ("ome-zarr/image-03.zarr", 0): ((1, 2, 1, 100, 100), 1.0, 1.0, None),
}


def public(name):
    if reader := READERS.get(name.partition("/")[0]):
        pytest.importorskip(reader)
    return Path(ROOT) / "formats" / name


def pixels(name, **options):
    return load(public(name), **options)[1]


@pytest.mark.parametrize(("name", "series"), LISTED)
def test_info_gives_the_listed_readings(name, series):
    sizes, pixel, step, times = LISTED[name, series]
    facts = info_json(public(name), "--series", series)
    assert tuple(facts[k] for k in ("frames", "slices", "channels", "height", "width")) == sizes
    assert facts["pixel_size_um"] == (pixel and pytest.approx(pixel, rel=1e-5))
    assert facts["slice_step_um"] == (step and pytest.approx(step, rel=1e-5))
    assert (facts["times_s"] is None) == (times is None)
    if times:
        assert len(facts["times_s"]) == sizes[0]
        assert_allclose(facts["times_s"][: len(times)], times, rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "frames", "low", "high"),
    [
        ("tiff/12bit.cropped.tif", 1, 0, 30),
        ("tiff/16bit.MM.cropped.tif", 1, 291, 694),
        ("tiff/hopper4.tif", 1, 0, 15),
        ("imagej/tiff_stack.tif", 5, 477, 576),
        ("cine/cine_781.cine", 1, 75, 3028),
        ("cine/cine_legacy.cine", 1, 0, 6081),
        ("cine/chart1.cine", 1, 6406 >> 6, 65343 >> 6),  # FFmpeg's, which scales to 16 bits
        ("mraw/ball_12bit.cihx", 15, 84, 4095),
        ("mraw/beam.cihx", 4, 0, 4095),
    ],
)
def test_listed_ranges(name, frames, low, high):
    values = pixels(name)[:frames]
    assert (values.min(), values.max()) == (low, high)


def test_pairs_that_hold_one_image():
    assert_array_equal(pixels("tiff/12bit.cropped.tif"), pixels("tiff/12in16bit.tif"))
    assert_array_equal(pixels("tiff/hopper4I.tif"), pixels("tiff/hopper4.tif"))
    assert_array_equal(
        pixels("lif/xz-example.lif", channel=0)[:1], pixels("lif/xz-example_c0t0.tif")
    )


@pytest.mark.parametrize(
    ("name", "options", "part"),
    [
        ("tiff/shapes_lzw.tif", {"channel": 2}, np.s_[None, ..., 2]),
        ("imagej/2ch_ij.tif", {"channel": 1}, np.s_[:, 1]),
        ("imagej/image2.tif", {"channel": 4}, np.s_[None, 4]),
        ("ome-tiff/time-series.ome.tif", {}, np.s_[:]),
        (MICRO_MANAGER, {"series": 1}, np.s_[:, 1]),
        ("ome-tiff/multifile/multifile-Z1.ome.tiff", {}, np.s_[None]),
        ("lsm/test.lsm", {}, np.s_[None]),
    ],
)
def test_tiff_layouts_agree_with_tifffile(name, options, part):
    assert_array_equal(pixels(name, **options), tifffile.imread(public(name))[part])


@pytest.mark.parametrize("name", ["cine/cine_781.cine", "cine/cine_legacy.cine"])
def test_cine_agrees_with_pims(name):
    peer = pytest.importorskip("pims").Cine(str(public(name)))
    stack, frames = load(public(name))
    assert_array_equal(frames, [peer[i] for i in range(len(peer))])
    times = np.array([peer.get_time_to_trigger(i) for i in range(len(peer))])
    assert_allclose(stack.times_s, times - times[0], atol=5e-7)  # PIMS rounds to the epoch's float


def test_czi_agrees_with_zeiss():
    frames = pixels(CZI, channel=1)
    with pytest.importorskip("pylibCZIrw.czi").open_czi(str(public(CZI))) as peer:
        box = peer.total_bounding_box
        for t, z in np.ndindex(3, 5):
            plane = {"T": t, "Z": box["Z"][0] + z, "C": box["C"][0] + 1}
            assert_array_equal(frames[t, z], peer.read(plane=plane)[..., 0])


def test_nd2_frames_outlive_their_file_and_slices_may_be_frames():
    path = public("nd2/example-zstack.nd2")
    stack, frames = load(path, axes="TYX")
    assert_array_equal(frames, pytest.importorskip("nd2").imread(path))
    assert_allclose(np.diff(stack.times_s), 0.50016, rtol=1e-4)


def test_a_header_without_its_pixels_is_refused():
    with pytest.raises(InputError, match=r"sample_60k_16bit\.mraw, is missing"):
        open_stack(public("mraw/sample_60k_16bit.cih"))


def test_an_ome_set_that_lacks_a_slice_is_refused(tmp_path):
    shutil.copytree(
        public("ome-tiff/multifile"), tmp_path / "set", ignore=lambda *_: ["multifile-Z3.ome.tiff"]
    )
    with pytest.raises(InputError, match="lacks some of its files"):
        open_stack(tmp_path / "set")


@pytest.mark.parametrize("name", ["nd2/example-timelapse.nd2", "lsm/test.lsm", CZI, MICRO_MANAGER])
def test_cut_short_gives_true_frames_or_a_refusal(name, tmp_path):
    _, whole = load(public(name), channel=0)
    data, path = public(name).read_bytes(), tmp_path / Path(name).name
    for length in np.random.default_rng(0).integers(len(data), size=6):
        path.write_bytes(data[:length])
        try:
            stack, frames = load(path, channel=0)
        except InputError as error:
            assert path.name in str(error)
        else:
            assert_array_equal(frames, whole[: len(frames)])
            assert len(frames) == len(whole) or says(stack, "cut short")
