"""A file's own axis labels are used, and no other axis is ever mistaken for time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.cameras import write_lif
from support.stack_checks import load, says
from support.stack_forms import grey_tiff, growing_disc, imagej_tiff, ome_tiff

from cavityscope.errors import InputError

FRAMES = growing_disc(10)


def ngff(path, data, axes):
    """Write an OME-Zarr image and return its path. Each of `axes` is "name type unit"."""
    group = pytest.importorskip("zarr").open_group(path, mode="w", zarr_format=2)
    group.create_array("0", shape=data.shape, dtype=data.dtype)[:] = data
    scale = {"type": "scale", "scale": [2.0] * (data.ndim - 2) + [0.5, 0.5]}
    group.attrs["multiscales"] = [
        {
            "axes": [dict(zip(("name", "type", "unit"), a.split(), strict=False)) for a in axes],
            "datasets": [{"path": "0", "coordinateTransformations": [scale]}],
        }
    ]
    return path


@pytest.mark.parametrize("plane", ["yx", "vu", ("dim_1", "dim_2")])
@pytest.mark.parametrize(
    ("axis", "sizes"),
    [
        ("elapsed time second", (10, 1, 1)),
        ("z time second", (10, 1, 1)),
        ("focus space micrometer", (1, 10, 1)),
        ("t space micrometer", (1, 10, 1)),
        ("dye channel", (1, 1, 10)),
        ("lambda spectral nanometer", (1, 1, 10)),
    ],
)
def test_ome_zarr_goes_by_type(tmp_path, axis, sizes, plane):
    axes = [axis, *(f"{name} space micrometer" for name in plane)]
    stack, _ = load(ngff(tmp_path / "a.zarr", FRAMES, axes))
    assert (stack.frames, stack.slices, stack.channels, stack.height) == (*sizes, 40)
    assert (stack.pixel_size_um, stack.slice_step_um) == (0.5, 2 if sizes[1] > 1 else None)
    if stack.frames > 1:
        assert_allclose(stack.times_s, 2 * np.arange(10))


def lif(dimension):
    def write(folder):
        pytest.importorskip("liffile")
        write_lif(folder / "a.lif", FRAMES, 1, 1, dimension)
        return folder / "a.lif"

    return write


def tiff(axes, **options):
    def write(folder):
        metadata = {"axes": axes, **options.get("metadata", {})}
        grey_tiff(folder / "a.tif", FRAMES, **{**options, "metadata": metadata})
        return folder / "a.tif"

    return write


def labelled(name, units=None):
    coordinates = {name: (name, np.arange(10.0), {"units": units})} if units else None
    return lambda _: pytest.importorskip("xarray").DataArray(FRAMES, coordinates, (name, "y", "x"))


def hdf5_named(folder):
    with pytest.importorskip("h5py").File(folder / "a.h5", "w") as file:
        file.create_dataset("scan", data=FRAMES).attrs["axes"] = ["lambda", "y", "x"]
    return folder / "a.h5"


def fiji_channels(folder):
    grey_tiff(folder / "a.tif", FRAMES, description="ImageJ=1.54f\nimages=10\nchannels=10\n")
    return folder / "a.tif"


@pytest.mark.parametrize(
    "write",
    [
        lif(5),
        lif(9),
        tiff("EYX"),
        tiff("CYX"),
        tiff("CYX", ome=True, metadata={"Channel": {"EmissionWavelength": [*range(500, 510)]}}),
        fiji_channels,
        labelled("Wavelength (nm)"),
        hdf5_named,
    ],
)
def test_wavelengths_are_channels(tmp_path, write):
    source = write(tmp_path)
    stack, _ = load(source)
    assert (stack.frames, stack.channels) == (1, 10)
    assert_array_equal(load(source, channel=8)[1], FRAMES[8:9])


@pytest.mark.parametrize(
    "write",
    [
        lif(6),
        tiff("AYX"),
        tiff("HYX"),
        labelled("angle"),
        labelled("emission", "nm"),
        lambda folder: ngff(folder / "a.zarr", FRAMES, ["a angle", "y space", "x space"]),
    ],
)
def test_anything_else_needs_axes(tmp_path, write):
    source = write(tmp_path)
    with pytest.raises(InputError, match="neither time"):
        load(source)
    assert_array_equal(load(source, axes="TYX")[1], FRAMES)


@pytest.mark.parametrize("count", [2, 5, 10])
@pytest.mark.parametrize("interval", [None, 0.5])
def test_imagej_slices_with_a_spacing_are_a_volume(tmp_path, count, interval):
    imagej_tiff(tmp_path / "a.tif", FRAMES[:count], "ZYX", finterval=interval, spacing=2.5)
    stack, _ = load(tmp_path / "a.tif")
    assert (stack.frames, stack.slices, stack.slice_step_um) == (1, count, 2.5)


@pytest.mark.parametrize(("unit", "step"), [("micron", 1), ("mm", None), ("pixel", None)])
def test_imagej_leaves_out_a_spacing_of_one(tmp_path, unit, step):
    path = tmp_path / "a.tif"
    imagej_tiff(path, FRAMES.reshape(2, 5, 40, 48), "TZYX", unit=unit)
    stack, _ = load(path)
    assert stack.slice_step_um == step and says(stack, "leaves out") == bool(step)
    assert not says(load(path, slice_step="2 um")[0], "leaves out")


@pytest.mark.parametrize(
    ("size", "unit", "real"),
    [
        *[(size, "µm", False) for size in (352.8, 352.7337, 264.583333, 84.6667, 169.3333, 25400)],
        (0.352778, "mm", False),
        *[(size, "µm", True) for size in (100, 254, 350, 85)],
    ],
)
def test_a_print_resolution_stays_no_scale_once_converted(tmp_path, size, unit, real):
    header = {f"PhysicalSize{a}{k}": v for a in "XY" for k, v in [("", size), ("Unit", unit)]}
    ome_tiff(tmp_path / "a.tif", FRAMES, **header)
    imagej_tiff(tmp_path / "b.tif", FRAMES, per_unit=1 / size, unit=unit.replace("µ", "u"))
    for name in ("a.tif", "b.tif"):
        stack, _ = load(tmp_path / name)
        assert stack.pixel_size_um == (pytest.approx(size) if real else None)
        assert says(stack, "dpi") != real
