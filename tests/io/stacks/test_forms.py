"""One stack gives the same pixels in every lossless form, and the right calibration or none."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.stack_checks import load
from support.stack_forms import DEEP_FORMS, FORMS, growing_disc, save

from cavityscope.io.stacks.stack import open_stack

CASES = [(form, 255, count) for form in FORMS for count in (3, 4)]
CASES += [(form, 4095, 11) for form in DEEP_FORMS]


@pytest.mark.parametrize(("form", "top", "count"), CASES)
def test_form_reads_back(form, top, count, tmp_path, capfd):
    frames = growing_disc(count, top=top)
    saved = save(form, frames, tmp_path)
    capfd.readouterr()
    with open_stack(saved.path) as stack:
        assert (stack.frames, stack.slices, stack.height, stack.width) == (count, 1, 40, 48)
        read = {index: stack.read(index) for index in np.random.default_rng(0).permutation(count)}
    for index, frame in read.items():  # after closing, which must leave them valid
        assert_array_equal(frame, frames[index])
        assert frame.dtype.isnative and frame.flags.aligned and not frame.flags.writeable
    assert stack.pixel_size_um == (saved.pixel_size_um and pytest.approx(saved.pixel_size_um))
    assert (stack.times_s is None) == (saved.times_s is None)
    if saved.times_s is not None:
        assert_allclose(stack.times_s, saved.times_s, atol=1e-9)
    assert set(stack.sources) == {
        key for key in ("pixel_size_um", "times_s") if getattr(saved, key) is not None
    }
    assert stack.files and all(path.is_file() for path in stack.files)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("form", ["imagej_frames", "ome_nanometres", "video_ffv1", "cine", "npy"])
def test_typed_values_win(form, tmp_path):
    path = save(form, growing_disc(), tmp_path).path
    stack, _ = load(path, pixel_size="0.002 mm", frame_interval="10 ms")
    assert stack.pixel_size_um == pytest.approx(2)
    assert_allclose(stack.times_s, [0, 0.01, 0.02, 0.03, 0.04])
    assert set(stack.sources.values()) == {"given by the user"}
    assert not any("playback" in note for note in stack.notes)
