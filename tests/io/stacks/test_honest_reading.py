"""Ordinary cameras' files are read correctly, and a bug in a reader is not blamed on the file."""

import logging

import av
import numpy as np
import PIL.Image
import pytest
import tifffile
from numpy.testing import assert_allclose
from support.stack_checks import load, says
from support.stack_forms import video

from cavityscope import InputError, UnreadableFrame, measure_stack, open_stack
from cavityscope.io.stacks.images import png_jpeg
from cavityscope.io.stacks.video import pixel_formats

FRAMES = np.arange(20, 200, 20, dtype="u1")[:, None, None] * np.ones((32, 48), "u1")


@pytest.fixture
def files(shared):
    return shared / "cases" / "files"


@pytest.fixture(params=["level", "disable", "disabled"])
def silenced(request, monkeypatch):
    """Switch off tifffile's logging, in each of the three ways that a caller might."""
    logger = logging.getLogger("tifffile")
    monkeypatch.setattr(logger, "disabled", request.param == "disabled")
    logger.setLevel(logging.CRITICAL if request.param == "level" else logging.NOTSET)
    logging.disable(logging.CRITICAL if request.param == "disable" else logging.NOTSET)
    yield
    logging.disable(logging.NOTSET)
    logger.setLevel(logging.NOTSET)


def named(folder, names):
    """Save a frame as a PNG under each of `names`, and return the stack and its frames."""
    for name, frame in zip(names, FRAMES, strict=False):
        PIL.Image.fromarray(frame).save(folder / f"img_{name}.png")
    return load(folder)


def test_camera_photographs_are_read_without_a_scale(files, shared):
    for path in (files / "camera-exif.jpg", *(shared / "real/cysts").glob("*.jpg")):
        stack, frames = load(path)
        assert stack.pixel_size_um is None and frames.std() > 0


@pytest.mark.parametrize("resolution", [(72, 1), (0, 0)])
def test_a_resolution_in_exif_is_no_scale(resolution, tmp_path):
    exif = PIL.Image.Exif()
    exif[282] = exif[283] = PIL.TiffImagePlugin.IFDRational(*resolution)
    exif[296] = 2
    PIL.Image.fromarray(FRAMES[0]).save(tmp_path / "a.jpg", exif=exif)
    assert load(tmp_path / "a.jpg")[0].pixel_size_um is None


def test_the_dropped_frames_of_the_case_keep_their_time(files):
    assert load(files / "dropped.avi", frame_interval="1 s")[0].times_s[-1] == 44


@pytest.mark.parametrize("name", ["a.mov", "a.mkv", "a.ome.tif"])
def test_a_frame_interval_allows_for_dropped_frames(name, tmp_path):
    slots = np.array([0, 1, 2, 5, 6, 7, 9, 10, 11])
    if name.endswith("tif"):
        metadata = {"axes": "TYX", "Plane": {"DeltaT": (0.04 * slots).tolist()}}
        tifffile.imwrite(tmp_path / name, FRAMES, metadata=metadata)
    else:
        video(tmp_path / name, FRAMES, "mpeg4", "yuv420p", times=40 * slots, rate=25)
    stack, _ = load(tmp_path / name, frame_interval="2 s")
    assert_allclose(stack.times_s, 2 * slots)
    assert says(stack, "3 frame(s) were dropped")


def test_untagged_full_range_video_keeps_its_values(files):
    stack, frames = load(files / "dark-untagged.avi")
    with av.open(str(files / "dark-untagged.avi")) as file:
        recorded = [frame.to_ndarray()[: frame.height] for frame in file.decode(video=0)]
    assert_allclose(frames, recorded, atol=1)
    assert says(stack, "full range")
    found = measure_stack(files / "dark-untagged.avi", axis="up").frames
    assert_allclose(found["a_v_px"], [15, 19, 23, 27], atol=0.3)
    assert not found["flags"].str.contains("saturated").any()


def test_the_twelve_hour_case_is_in_order(files):
    stack, _ = load(files / "twelve-hour")
    assert_allclose(stack.times_s, 10 * np.arange(8))
    assert says(stack, "12-hour clock")


@pytest.mark.parametrize(
    "names",
    [
        ["20260304_114000", "20260304_121000", "20260304_124000", "20260304_011000"],
        ["20260304_114000", "20260305_121000", "20260305_124000", "20260305_011000"],
        ["11h40m00s", "12h10m00s", "12h40m00s", "01h10m00s"],
    ],
)
def test_a_twelve_hour_clock_in_names_passes_noon_and_midnight(names, tmp_path):
    stack, frames = named(tmp_path, names)
    assert frames[:, 0, 0].tolist() == [20, 40, 60, 80]
    assert_allclose(stack.times_s, 1800 * np.arange(4))


@pytest.mark.parametrize(
    ("day", "times", "noted"),
    [
        ("20260329", ["015940", "015950", "030000", "030010"], True),
        ("20261025", ["025940", "025950", "020000", "020010"], True),
        ("20260329", ["015940", "015950", "020000", "020010"], False),
        ("20260329", ["135940", "135950", "150000", "150010"], False),
    ],
)
def test_a_change_of_summer_time_in_names_is_noted(day, times, noted, tmp_path):
    assert says(named(tmp_path, [f"{day}_{time}" for time in times])[0], "summer time") == noted


def test_scales_of_exactly_one_are_noted(files, tmp_path):
    pytest.importorskip("zarr")
    metadata = {"axes": "TZYX", "PhysicalSizeX": 0.65, "PhysicalSizeZ": 1, "TimeIncrement": 1}
    tifffile.imwrite(tmp_path / "a.ome.tif", FRAMES[:4].reshape(2, 2, 32, 48), metadata=metadata)
    for path in (files / "unknown-z-t.ome.zarr", tmp_path / "a.ome.tif"):
        with open_stack(path) as stack:
            assert says(stack, "set slice_step") and says(stack, "set frame_interval")
        with open_stack(path, slice_step="1 um", frame_interval="1 s") as stack:
            assert not says(stack, "placeholder")


def test_damaged_tiffs_are_found_when_logging_is_off(files, silenced):
    with open_stack(files / "short-lzw.tif") as stack:
        assert stack.read(0).any()
        with pytest.raises(UnreadableFrame):
            stack.read(1)
    with pytest.raises(InputError, match="cut short"):
        open_stack(files / "cut-ome.tif")


@pytest.mark.parametrize("kind", ["video", "still", "folder", "colours"])
def test_a_fault_of_ours_is_not_blamed_on_the_file(kind, tmp_path, monkeypatch):
    def faulty(*_, **__):
        raise TypeError("unexpected keyword argument")

    named(tmp_path, "12")
    paths = {"still": tmp_path / "img_1.png", "folder": tmp_path}
    path = paths.get(kind) or video(tmp_path / "a.avi", FRAMES, "mpeg4", "yuv420p")
    if kind == "colours":
        monkeypatch.setattr("cavityscope.io.stacks.pixel_clues.subsample", faulty)
    else:
        monkeypatch.setattr(av, "open", faulty)
        monkeypatch.setattr(png_jpeg, "_still", faulty)
    with pytest.raises(InputError, match=r"fault in cavityscope.*TypeError.*report") as caught:
        open_stack(path)
    assert "damaged" not in str(caught.value)


def test_a_fault_in_reading_a_frame_reaches_the_warnings(tmp_path, monkeypatch):
    convert, path = pixel_formats.Converter.__call__, video(tmp_path / "a.avi", FRAMES, "ffv1")
    monkeypatch.setattr(
        pixel_formats.Converter,
        "__call__",
        lambda self, picture: picture.missing if picture.pts == 3 else convert(self, picture),
    )
    said = " ".join(measure_stack(path).warnings)
    assert "fault in cavityscope" in said and "damaged" not in said
