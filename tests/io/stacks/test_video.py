"""Video gives its recorded values and exact seeks, whatever the coding and the frame rate."""

from fractions import Fraction

import av
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.cameras import edit_movie, write_avi
from support.stack_checks import load, says
from support.stack_forms import as_rgb, growing_disc, video

from cavityscope.errors import InputError
from cavityscope.io.stacks.stack import UnreadableFrame, open_stack
from cavityscope.io.stacks.video import seeking

COUNT = 100
EVEN_MS = 40 * np.arange(COUNT)
UNEVEN_MS = 100 + 10 * np.arange(COUNT) + np.arange(COUNT) ** 2


def write(path, coding, times_ms=EVEN_MS, pixels="yuv420p", **settings):
    """Write a video whose frames show their numbers in binary, as stripes that any codec keeps."""
    bits = (np.arange(COUNT)[:, None, None] >> np.arange(8)) & 1
    frames = (40 + 160 * bits).astype("u1").repeat(16, axis=2).repeat(32, axis=1)
    options = {"g": "12", "bf": "2" if coding.startswith(("libx", "mpeg")) else "0"}
    options |= {"x265-params": "log-level=none:pools=none"} if coding == "libx265" else {}
    times = None if times_ms is EVEN_MS else times_ms
    return video(
        path, frames, coding, pixels, times=times, options=options, **{"rate": 25} | settings
    )


def shown(frame):
    """Return the number that the stripes in `frame` encode."""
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
        ("open-groups.mp4", "libx265", EVEN_MS),
        ("reordered.mov", "libx264", EVEN_MS),
        ("web.webm", "libvpx", UNEVEN_MS),
        ("windows.wmv", "wmv2", EVEN_MS),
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


@pytest.mark.parametrize("name", ["a.mp4", "a.avi", "a.mkv"])
def test_a_jump_decodes_one_group_and_reading_on_decodes_nothing_twice(tmp_path, monkeypatch, name):
    packets, read = seeking.packets, []

    def watched(stream):
        return (read.append(packet.pos) or packet for packet in packets(stream))

    with open_stack(write(tmp_path / name, "libx264"), channel=1) as stack:
        monkeypatch.setattr(seeking, "packets", watched)
        assert shown(stack.read(65)) == 65 and 0 < len(read) <= 2 * 12
        assert [shown(stack.read(index)) for index in range(66, COUNT)] == [*range(66, COUNT)]
    assert len(read) == len(set(read))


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


@pytest.mark.parametrize(("name", "coding"), [("a.mpg", "mpeg2video"), ("a.wmv", "wmv2")])
def test_a_cut_stream_gives_no_part_of_a_frame(tmp_path, name, coding):
    path = video(tmp_path / name, growing_disc(40, 96, 128), coding, "yuv420p", rate=25, qmax=3)
    data, (_, whole) = path.read_bytes(), load(path, channel=1)
    for length in np.random.default_rng(0).uniform(0.3, 0.8, 12) * len(data):
        path.write_bytes(data[: int(length)])
        stack, frames = load(path, channel=1)
        assert says(stack, "cut short")
        assert_array_equal(frames, whole[: len(frames)])


def test_an_undecodable_frame_does_not_shift_the_rest(tmp_path):
    path, frames = tmp_path / "a.mov", growing_disc(8)
    video(path, frames, "png")
    parts = path.read_bytes().split(b"\x89PNG")
    path.write_bytes(b"\x89PNG".join(parts[:4]) + b"lost" + b"\x89PNG".join(parts[4:]))
    with open_stack(path) as stack:
        with pytest.raises(UnreadableFrame):
            stack.read(3)
        assert_array_equal([stack.read(i) for i in (4, 7, 2)], frames[[4, 7, 2]])


@pytest.mark.parametrize("aspect", ["4/3", "10/11", "16/15"])
def test_oblong_pixels_are_refused(tmp_path, aspect):
    path = write(tmp_path / "a.mp4", "libx264", sample_aspect_ratio=Fraction(aspect))
    with pytest.raises(InputError, match=f"{float(1 / Fraction(aspect)):.4g} times as high"):
        open_stack(path)


@pytest.mark.parametrize("aspect", ["1280/1281", "853/854", "404/405", "136/135"])
def test_an_aspect_within_rounding_is_square(tmp_path, aspect):
    path = write(tmp_path / "a.mp4", "libx264", sample_aspect_ratio=Fraction(aspect))
    with open_stack(path) as stack:
        assert shown(stack.read(77)) == 77
        assert says(stack, "rounding") == (aspect != "1280/1281")


@pytest.mark.parametrize("top_down", [False, True])
@pytest.mark.parametrize("width", [48, 45, 46, 47])
def test_uncompressed_rows_are_padded_and_may_run_either_way(tmp_path, width, top_down):
    frames = growing_disc(4, 31, width)
    for stored in (frames, as_rgb(frames, (1, 0, 0))):
        stack, read = load(write_avi(tmp_path / "a.avi", stored, 7, top_down=top_down))
        assert_array_equal(read, frames)
    assert says(stack, "(red)")


def planar(frames, pixels):
    """Yield each frame as a picture, with its values in plane 0 and mid-range in the rest."""
    for frame in frames:
        picture = av.VideoFrame(*frame.shape[::-1], pixels)
        for number, plane in enumerate(picture.planes):
            rows = np.frombuffer(plane, ">u2" if pixels.endswith("be") else "<u2")
            middle = 2 ** (picture.format.components[0].bits - 1)
            rows.reshape(plane.height, -1)[:, : plane.width] = middle if number else frame
        yield picture


@pytest.mark.parametrize(
    ("name", "coding", "pixels", "bits"),
    [
        ("a.mkv", "ffv1", "gray10le", 10),
        ("a.avi", "ffv1", "gray12le", 12),
        ("a.mov", "png", "gray16be", 16),
        ("a.avi", "rawvideo", "gray16le", 16),
        ("a.mkv", "ffv1", "yuv422p10le", 10),
        ("a.mkv", "ffv1", "yuv444p16le", 16),
        ("a.mkv", "ffv1", "gbrp12le", 12),
        ("a.mkv", "ffv1", "gbrp16le", 16),
        ("a.avi", "ffvhuff", "yuv420p12le", 12),
        ("a.mp4", "libx264", "yuv420p10le", 10),
        ("a.mov", "v210", "yuv422p10le", 10),
    ],
)
def test_deep_video_keeps_every_bit(tmp_path, name, coding, pixels, bits):
    frames = growing_disc(4, top=2**bits - 1)
    pictures = list(planar(frames, pixels))
    _, read = load(video(tmp_path / name, pictures, coding, pixels, options={"qp": "0"}))
    assert_array_equal(read, frames)


def test_deep_colour_keeps_its_colours(tmp_path):
    frames = growing_disc(4, top=2**16 - 1)
    stack, read = load(video(tmp_path / "a.mov", as_rgb(frames, (0, 0, 1)), "png", "rgb48be"))
    assert_array_equal(read, frames)
    assert says(stack, "(blue)")
    path = video(tmp_path / "b.mov", as_rgb(frames, (1, 0, 0)), "prores_ks", "yuv444p10le")
    stack, read = load(path)
    assert says(stack, "(red)") and np.abs(read - frames / 16).mean() < 40  # of 12 bits


@pytest.mark.parametrize("coding", ["libx264", "mpeg4"])
@pytest.mark.parametrize(
    "spans", [[(17, 30)], [(0, 47)], [(50, 50)], [(5, 10), (62, 20)], [(70, 15), (3, 9)]]
)
def test_an_edit_list_gives_what_a_player_shows(tmp_path, coding, spans):
    path = edit_movie(write(tmp_path / "a.mp4", coding), spans=[(a / 25, n / 25) for a, n in spans])
    wanted = [index for start, count in spans for index in range(start, start + count)]
    with open_stack(path) as stack:
        assert stack.frames == len(wanted) and says(stack, "trimmed")
        assert_allclose(stack.times_s[: spans[0][1]], np.arange(spans[0][1]) / 25, atol=1e-9)
        for index in [*range(len(wanted))[::-1], *range(len(wanted))]:
            assert shown(stack.read(index)) == wanted[index]


@pytest.mark.parametrize("rate", [1001, 5000, 60_000])
@pytest.mark.parametrize(
    ("name", "coding"),
    [("a.mp4", "libx264"), ("a.mov", "mpeg4"), ("a.mkv", "libx264"), ("a.mkv", "ffv1")],
)
def test_rates_above_a_thousand(tmp_path, name, coding, rate):
    with open_stack(write(tmp_path / name, coding, rate=rate)) as stack:
        assert_allclose(stack.times_s, np.arange(COUNT) / rate, rtol=1e-4)
        order = [*range(COUNT), 50, 13, 98, 61]
        assert [shown(stack.read(index)) for index in order] == order


def test_a_camera_avi_at_a_million_frames_a_second(tmp_path):
    stack, read = load(write_avi(tmp_path / "a.avi", growing_disc(), 10**6))
    assert_array_equal(read, growing_disc())
    assert_allclose(stack.times_s, np.arange(5) * 1e-6)


def test_a_cover_picture_or_a_small_preview_is_not_the_video(tmp_path):
    frames = growing_disc(4)
    with av.open(str(tmp_path / "a.mov"), "w") as container:
        parts = [frames[:, ::4, ::4], frames, frames[:1].repeat(2, 1).repeat(2, 2)]
        streams = [container.add_stream("png", rate=5) for _ in parts]
        for stream, part in zip(streams, parts, strict=True):
            stream.height, stream.width, stream.pix_fmt = *part.shape[1:], "gray"
        streams[2].disposition = av.stream.Disposition.attached_pic.value
        for stream, part in zip(streams, parts, strict=True):
            for frame in part:
                container.mux(stream.encode(av.VideoFrame.from_ndarray(frame.copy(), "gray")))
            container.mux(stream.encode())
    assert_array_equal(load(tmp_path / "a.mov")[1], frames)
