"""Video seeks are exact, whatever the coding and the frame rate."""

from fractions import Fraction

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.stack_checks import load, says
from support.stack_forms import growing_disc, video

from cavityscope.errors import InputError
from cavityscope.io.stacks.stack import UnreadableFrame, open_stack

COUNT = 100
EVEN_MS = 40 * np.arange(COUNT)
UNEVEN_MS = 100 + 10 * np.arange(COUNT) + np.arange(COUNT) ** 2


def write(path, coding, times_ms=EVEN_MS, pixels="yuv420p", aspect=None, muxing=None):
    """Each frame shows its number in binary, as stripes that any coding keeps."""
    av = pytest.importorskip("av")
    with av.open(str(path), "w", options=muxing) as container:
        stream = container.add_stream(coding, rate=25, options={"g": "12", "bf": "2"})
        stream.width, stream.height, stream.pix_fmt = 128, 32, pixels
        if times_ms is not EVEN_MS:
            stream.codec_context.time_base = Fraction(1, 1000)
        if aspect:
            stream.codec_context.sample_aspect_ratio = aspect
        for index, time in enumerate(times_ms):
            stripes = 40 + 160 * ((index >> np.arange(8)) & 1).repeat(16).astype("u1")
            frame = av.VideoFrame.from_ndarray(np.tile(stripes, (32, 1)), "gray")
            frame.pts, frame.time_base = int(time), Fraction(1, 1000)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def shown(frame):
    return int((frame[16, 8::16] > 120) @ 2 ** np.arange(8))


@pytest.mark.parametrize(
    ("name", "coding", "times_ms"),
    [
        ("even.mp4", "libx264", EVEN_MS),
        ("uneven.mp4", "libx264", UNEVEN_MS),
        ("slowing.mov", "libx264", UNEVEN_MS[-1] - UNEVEN_MS[::-1]),
        ("uneven.mkv", "libx264", UNEVEN_MS),
        ("reordered.avi", "libx264", EVEN_MS),
        ("reordered.avi", "mpeg4", EVEN_MS),
        ("stream.mpg", "mpeg2video", EVEN_MS),
    ],
)
def test_any_order_gives_the_right_frames_and_times(tmp_path, name, coding, times_ms):
    with open_stack(write(tmp_path / name, coding, times_ms)) as stack:
        assert stack.frames == COUNT
        assert_allclose(stack.times_s, (times_ms - times_ms[0]) / 1e3, atol=1e-9)
        assert says(stack, "playback rate") and not says(stack, "dropped")
        assert says(stack, "varying") == (times_ms is not EVEN_MS)
        order = [*np.random.default_rng(0).permutation(COUNT)[:40], 99, 98, 98, 0, *range(60, 100)]
        assert [shown(stack.read(index)) for index in order] == order


def test_reading_in_order_never_seeks(tmp_path, monkeypatch):
    video(tmp_path / "a.avi", growing_disc(COUNT), "FFV1")
    opened, moves = cv2.VideoCapture, []

    class Watched:
        def __init__(self, *arguments):
            moves.append("open")
            self.video = opened(*arguments)

        def __getattr__(self, name):
            moves.extend([name] * (name == "set"))
            return getattr(self.video, name)

    monkeypatch.setattr(cv2, "VideoCapture", Watched)
    with open_stack(tmp_path / "a.avi") as stack:
        stack.read(50)
        moves.clear()
        assert_array_equal([stack.read(i) for i in range(51, COUNT)], growing_disc(COUNT)[51:])
    assert not moves


@pytest.mark.parametrize(
    ("name", "muxing"), [("a.mp4", {"movflags": "faststart"}), ("a.avi", None), ("a.mkv", None)]
)
def test_a_cut_video_keeps_its_frames_at_their_times(tmp_path, name, muxing):
    path = write(tmp_path / name, "libx264", muxing=muxing)
    data = path.read_bytes()
    for missing in range(1800, 2100, 23):
        path.write_bytes(data[:-missing])
        stack, frames = load(path)
        assert 5 < stack.frames < COUNT and (says(stack, "cut short") or says(stack, "lost"))
        assert_allclose([0.04 * shown(frame) for frame in frames], stack.times_s, atol=1e-9)


def test_an_undecodable_frame_does_not_shift_the_rest(tmp_path):
    path, frames = tmp_path / "a.mov", growing_disc(8)
    video(path, frames, "png ")
    parts = path.read_bytes().split(b"\x89PNG")
    path.write_bytes(b"\x89PNG".join(parts[:4]) + b"lost" + b"\x89PNG".join(parts[4:]))
    with open_stack(path) as stack:
        with pytest.raises(UnreadableFrame):
            stack.read(3)
        assert_array_equal([stack.read(i) for i in (4, 7, 2)], frames[[4, 7, 2]])


def test_oblong_pixels_are_refused_and_lost_bits_are_noted(tmp_path):
    with pytest.raises(InputError, match=r"0\.75 times as high"):
        open_stack(write(tmp_path / "wide.mp4", "libx264", aspect=Fraction(4, 3)))
    stack, frames = load(write(tmp_path / "deep.mp4", "libx264", pixels="yuv420p10le"))
    assert says(stack, "10 bits") and shown(frames[77]) == 77
