"""A truncated or corrupt stack gives its readable frames with a note, or is refused."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support.stack_checks import load, says
from support.stack_forms import FORMS, growing_disc, save

from cavityscope.errors import InputError
from cavityscope.io.stacks.stack import UnreadableFrame, open_stack

FRAMES = growing_disc(6, 24, 32)
TRIALS = 12
#: Formats whose first frames can be read without the end of the file.
SEQUENTIAL = """imagej_frames imagej_one_directory tiff_default_writer tiff_appended npy gif lif
    tiff_lzw_per_centimetre cine cine_packed mraw video_ffv1 video_matroska
    video_imagej_rgb video_imagej_grey pgm"""


def outcome(path):
    """Return the stack and its readable frames by number, or (None, {}) after a clear refusal."""
    try:
        stack = open_stack(path)
    except InputError as error:
        assert path.name in str(error) and "\n" not in str(error)
        return None, {}
    frames = {}
    with stack:
        for index in range(min(stack.frames, 2 * len(FRAMES))):
            try:
                frames[index] = stack.read(index)
            except UnreadableFrame as error:
                assert path.name in str(error)
    for frame in frames.values():
        assert frame.any() and frame.shape[-2:] == (stack.height, stack.width)
    if stack.times_s is not None:
        assert stack.times_s.shape == (stack.frames,) and stack.times_s[0] == 0
        assert (np.diff(stack.times_s) > 0).all()
    return stack, frames


def damaged(path, change):
    """Yield once for each trial, with one of the stack's files changed."""
    rng = np.random.default_rng(1)
    with open_stack(path) as stack:
        files = stack.files
    for trial in range(TRIALS):
        file = files[trial % len(files)]
        whole = file.read_bytes()
        file.write_bytes(change(bytearray(whole), rng))
        yield
        file.write_bytes(whole)


def cut(data, rng):
    return data[: rng.integers(len(data))]


def corrupt(data, rng):
    """Return `data` with three bytes changed near its ends, where headers and directories lie."""
    for at in rng.integers(-min(len(data), 300), min(len(data), 400), 3):
        data[at] = rng.choice([0, 255, rng.integers(256)])
    return data


@pytest.mark.parametrize("form", FORMS)
def test_cut_short_gives_true_frames_and_a_word(form, tmp_path, capfd):
    saved = save(form, FRAMES, tmp_path)
    whole, _ = load(saved.path)
    capfd.readouterr()
    for _ in damaged(saved.path, cut):
        stack, frames = outcome(saved.path)
        if stack is None:
            continue
        for index, frame in frames.items():
            assert_array_equal(frame, FRAMES[index])
        assert stack.frames == len(FRAMES) or says(stack, "cut short")
        assert stack.pixel_size_um in (None, whole.pixel_size_um)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("form", FORMS)
def test_corruption_gives_frames_or_a_refusal(form, tmp_path):
    path = save(form, FRAMES, tmp_path).path
    for _ in damaged(path, corrupt):
        outcome(path)


@pytest.mark.parametrize("form", SEQUENTIAL.split())
def test_frames_before_the_cut_are_kept(form, tmp_path):
    frames = growing_disc(20, 96, 128)
    path = save(form, frames, tmp_path).path
    file = path.with_suffix(".mraw") if form == "mraw" else path
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 21 // 40])
    stack, read = outcome(path)
    assert says(stack, "cut short")
    assert 9 <= len(read) <= 11
    assert_array_equal(list(read.values()), frames[: len(read)])


@pytest.mark.parametrize("form", ["imagej_frames", "ome_nanometres", "npy", "hdf5"])
def test_a_frame_of_zeros_is_not_given(form, tmp_path):
    frames = FRAMES.copy()
    frames[2] = 0
    _, read = outcome(save(form, frames, tmp_path).path)
    assert list(read) == [0, 1, 3, 4, 5]


def test_a_damaged_compressed_frame_leaves_the_others(tmp_path):
    import tifffile

    path = save("tiff_big_tiled", FRAMES, tmp_path).path
    with tifffile.TiffFile(path) as tiff:
        at = tiff.pages[3].dataoffsets[1]
    with path.open("r+b") as file:
        file.seek(at)
        file.write(bytes(20))
    assert list(outcome(path)[1]) == [0, 1, 2, 4, 5]


def test_absent_zarr_chunks_are_reported(tmp_path):
    path = save("ome_zarr", FRAMES, tmp_path).path
    (path / "0" / "4.0.0").unlink()
    stack, read = outcome(path)
    assert says(stack, "5 of the array's 6 chunks") and list(read) == [0, 1, 2, 3, 5]
