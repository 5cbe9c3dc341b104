"""TIFF: calibration, time against depth, series, and memory mapping."""

import mmap
import struct
import subprocess
import sys
import weakref

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from support.stack_checks import load, says
from support.stack_forms import grey_tiff, growing_disc, imagej_tiff, ome_positions, ome_tiff, save

from cavityscope.errors import InputError
from cavityscope.io.stacks.stack import UnreadableFrame, open_stack

FRAMES = growing_disc(12, top=4095)
VOLUMES = FRAMES.reshape(3, 4, 40, 48)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "stack.tif"


@pytest.mark.parametrize(
    ("unit", "per_unit", "expected"),
    [
        *[(unit, 2, 0.5) for unit in ("micron", "microns", "um", "\\u00B5m")],
        ("nm", 0.002, 0.5),
        ("mm", 2000, 0.5),
        ("cm", 20000, 0.5),
        ("um", 1, 1),
        ("pixel", 7.1, None),
        ("inch", 72, None),
        ("cm", 28.3465, None),
        ("um", 0, None),
        ("furlong", 2, None),
    ],
)
def test_imagej_units(path, unit, per_unit, expected):
    imagej_tiff(path, FRAMES, unit=unit, per_unit=per_unit)
    assert load(path)[0].pixel_size_um == pytest.approx(expected)


@pytest.mark.parametrize("unit", ["µm".encode("cp1252"), "µm".encode(), "μm".encode()])
def test_either_mu_in_any_encoding(path, unit):
    grey_tiff(path, FRAMES[0], description=b"ImageJ=1.53\nunit=" + unit + b"\n", resolution=(2, 2))
    assert load(path)[0].pixel_size_um == 0.5


@pytest.mark.parametrize(
    ("per_unit", "unit"),
    [(72, 2), (96, 2), (300, 2), (1, 2), (1, 3), (37.8, 3), (10000, 3), (0, 3), (5000, 1)],
)
def test_placeholder_resolutions_give_no_scale(path, per_unit, unit):
    grey_tiff(path, FRAMES, resolution=(per_unit, per_unit), resolutionunit=unit)
    assert load(path)[0].pixel_size_um is None


def test_imagej_time_unit_counts_and_animation_speed_does_not(path):
    imagej_tiff(path, FRAMES, finterval=20, tunit="ms")
    assert load(path)[0].times_s[1] == pytest.approx(0.02)
    imagej_tiff(path, FRAMES, finterval=None, fps=7)
    assert load(path)[0].times_s is None


@pytest.mark.parametrize(
    "write",
    [
        lambda path: ome_tiff(path, FRAMES, PhysicalSizeY=1.3),
        lambda path: grey_tiff(path, FRAMES, resolution=(144, 72)),
        lambda path: tifffile.imwrite(
            path, FRAMES, imagej=True, resolution=(2, 1), metadata={"unit": "um", "axes": "TYX"}
        ),
    ],
)
def test_oblong_pixels_never_pass_silently(path, write):
    write(path)
    with pytest.raises(InputError, match="2 times as high as wide"):
        open_stack(path)
    assert says(load(path, pixel_size="1 um")[0], "2 times as high as wide")


def sphere_slices():
    """Return a noisy, unevenly lit z-stack through a sphere that is absent from both ends."""
    z, y, x = np.mgrid[-10:10, -20:20, -24:24]
    noise = np.random.default_rng(0).normal(0, 20, z.shape)
    return (300 + 4 * x + 900 * (4 * z**2 + y**2 + x**2 < 14**2) + noise).astype("u2")


@pytest.mark.parametrize(
    ("images", "header", "options", "is_volume"),
    [
        (FRAMES, {}, {}, False),
        (np.concatenate([FRAMES, FRAMES[::-1]]), {}, {}, False),  # inflated, then let down
        (FRAMES, {"spacing": 0.65}, {}, False),  # Set Scale copies the pixel size
        (FRAMES, {"spacing": 2}, {}, True),
        (FRAMES, {}, {"slice_step": "2 um"}, True),
        (sphere_slices(), {}, {}, True),
        (sphere_slices(), {"finterval": 2}, {}, False),
    ],
)
def test_imagej_slices_are_time_or_depth(path, images, header, options, is_volume):
    imagej_tiff(path, images, "ZYX", **{"finterval": None, **header})
    stack, read = load(path, **options)
    assert_array_equal(read, images[None] if is_volume else images)
    assert says(stack, "Set axes")
    other, read = load(path, axes="TYX" if is_volume else "ZYX")
    assert_array_equal(read, images if is_volume else images[None])
    assert not says(other, "Set axes")


@pytest.mark.parametrize("order", ["TZCYX", "CZTYX", "ZTCYX"])
@pytest.mark.parametrize("compression", [None, "zlib"])
def test_ome_dimension_orders(path, order, compression):
    data = np.stack([VOLUMES, VOLUMES + 1], axis=2)
    stored = data.transpose(["TZCYX".index(axis) for axis in order])
    header = {"axes": order, "PhysicalSizeZ": 3, "PhysicalSizeZUnit": "mm"}
    grey_tiff(path, stored, ome=True, metadata=header, compression=compression)
    stack, read = load(path, channel=1)
    assert_array_equal(read, VOLUMES + 1)
    assert (stack.channels, stack.slice_step_um) == (2, 3000)


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_a_bare_stack_that_tifffile_calls_channels(path, kind):
    tifffile.imwrite(path, FRAMES, **{kind: True})
    stack, read = load(path)
    assert_array_equal(read, FRAMES)
    assert says(stack, "too many")
    assert_array_equal(load(path, channel=9)[1], FRAMES[9:10])


def test_without_its_header_an_ome_file_is_not_read_as_frames(path):
    ome_tiff(path, VOLUMES, "TZYX")
    path.write_bytes(path.read_bytes()[:-50])
    with pytest.raises(InputError, match="header that orders its images is lost"):
        open_stack(path)


def test_unlabelled_dimensions_need_axes(path):
    grey_tiff(path, VOLUMES, metadata={})
    with pytest.raises(InputError, match=r"3 × 4 × 40 × 48.*--axes"):
        open_stack(path)
    assert_array_equal(load(path, axes="tzyx")[1], VOLUMES)
    assert_array_equal(load(path, axes="ZTYX")[1], VOLUMES.swapaxes(0, 1))
    assert_array_equal(load(path, axes="TCYX", channel=2)[1], VOLUMES[:, 2])


def test_a_position_file_gives_its_own_position(tmp_path):
    ome_positions(tmp_path, FRAMES)
    stack, read = load(tmp_path / "a_Pos1.ome.tif")
    assert_array_equal(read, FRAMES[1::2])
    assert says(stack, "Series 1 of 2")
    assert_array_equal(load(tmp_path / "a_Pos1.ome.tif", series=0)[1], FRAMES[::2])
    assert_array_equal(load(tmp_path, series=1)[1], FRAMES[1::2])


def test_thumbnails_are_skipped_and_other_sizes_are_series(path):
    with tifffile.TiffWriter(path) as tiff:
        tiff.write(FRAMES[0, :20], metadata=None)
        for frame in FRAMES:
            tiff.write(frame, metadata=None)
            tiff.write(frame[::4, ::4], metadata=None, subfiletype=1)
    assert_array_equal(load(path)[1], FRAMES)
    assert_array_equal(load(path, series=0)[1], FRAMES[:1, :20])


def test_a_page_that_was_never_written_is_unreadable(path):
    grey_tiff(path, FRAMES, compression="zlib")
    with tifffile.TiffFile(path, mode="r+b") as tiff:
        tiff.pages[4].tags["StripByteCounts"].overwrite(0)
    with open_stack(path) as stack:
        with pytest.raises(UnreadableFrame, match=r"Frame 4 .* never written"):
            stack.read(4)
        assert_array_equal(stack.read(5), FRAMES[5])


def test_a_circle_of_directories_ends(path):
    grey_tiff(path, FRAMES)
    with tifffile.TiffFile(path) as tiff:
        len(tiff.pages)
        last_link, second = tiff.pages.next_page_offset, tiff.pages[1].offset
    with path.open("r+b") as file:
        file.seek(last_link)
        file.write(struct.pack("<I", second))
    assert_array_equal(load(path)[1], FRAMES)


def test_false_colour_is_read_as_its_values_and_nan_is_kept(path):
    ramp = np.arange(256) * 257
    table = np.array([ramp, ramp[::-1], ramp // 2], "u2")
    grey_tiff(path, growing_disc(), photometric="palette", colormap=table)
    assert_array_equal(load(path)[1], growing_disc())
    holed = np.where(FRAMES % 7 == 0, np.nan, FRAMES / 3).astype("f4")
    imagej_tiff(path, np.stack([np.full_like(holed, np.nan), holed], axis=1), "TCYX")
    assert_array_equal(load(path)[1], holed)


def backing(array):
    """Return the object that owns the memory of `array`."""
    while isinstance(array, np.ndarray):
        array = array.base
    return array


@pytest.mark.parametrize("kind", [{"imagej": True}, {"ome": True}, {"photometric": "minisblack"}])
@pytest.mark.parametrize(("axes", "data"), [("TYX", FRAMES), ("TZYX", VOLUMES)])
def test_a_frame_maps_only_itself_until_dropped(path, kind, axes, data):
    tifffile.imwrite(path, data, metadata={"axes": axes}, **kind)
    with open_stack(path) as stack:
        frame = stack.read(2)
        assert_array_equal(frame, data[2])
        assert isinstance(backing(frame), mmap.mmap)
        assert len(backing(frame)) < frame.nbytes + mmap.ALLOCATIONGRANULARITY
        pages = weakref.ref(backing(frame))
        del frame
        assert pages() is None


def test_keeping_many_frames_does_not_exhaust_file_descriptors(path):
    grey_tiff(path, np.arange(1, 301, dtype="u2")[:, None, None] * np.ones((8, 8), "u2"))
    with open_stack(path) as stack:
        kept = [stack.read(index) for index in range(300)]
    assert sum(isinstance(backing(frame), mmap.mmap) for frame in kept) <= 64
    assert_allclose([frame.mean() for frame in kept], range(1, 301))


def test_a_tiff_loads_no_other_library(tmp_path):
    script = (
        "import sys; from cavityscope import open_stack; open_stack(sys.argv[1]).read(0); "
        "print(*{name.partition('.')[0] for name in sys.modules})"
    )
    path = save("imagej_frames", FRAMES, tmp_path).path
    loaded = subprocess.check_output([sys.executable, "-c", script, path], text=True).split()
    heavy = "pandas scipy skimage lmfit matplotlib av cv2 PIL h5py zarr nd2 czifile liffile dask"
    assert "tifffile" in loaded and not set(loaded) & set(heavy.split())
