"""Video, through PyAV."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import av
import numpy as np

from cavityscope._arrays import Image
from cavityscope.io.stacks.calibration import SQUARE_WITHIN
from cavityscope.io.stacks.images import orientation
from cavityscope.io.stacks.refusals import check_size
from cavityscope.io.stacks.source import Damaged, Request, Source, by_planes
from cavityscope.io.stacks.video import container, time_index
from cavityscope.io.stacks.video.pixel_formats import Converter
from cavityscope.io.stacks.video.seeking import Decoder
from cavityscope.io.stacks.video.time_index import Index

#: The frame rate counts as variable if the intervals' range exceeds this share of their median,
#: which is more than rounding explains.
VARIABLE_RATE = 0.1
#: Pixels count as square if their aspect ratio is within this of 1. Encoders round a frame's width
#: and height, and put the remainder into that ratio, whereas television's oblong pixels differ from
#: square by 6 % or more.
ROUNDED_ASPECT = 0.0102
#: The number of frames that are tried to find one that can be decoded. It is more than usually lie
#: between two key frames.
MAX_FRAMES_TRIED = 300


def read(path: Path, request: Request) -> Source:
    """Return the source for a video's frames as a player shows them, with the container's times."""
    file = request.resources.enter_context(container.open_container(path))
    covers = av.stream.Disposition.attached_pic | av.stream.Disposition.timed_thumbnails
    streams = [s for s in file.streams.video if s.codec_context and not s.disposition & covers]
    if not streams:
        raise Damaged("it holds no video that FFmpeg can decode")
    notes: list[str] = []
    sizes = [(each.codec_context.width, each.codec_context.height) for each in streams]
    areas = [width * height for width, height in sizes]
    chosen = request.pick_series([f"({width} × {height})" for width, height in sizes], notes, areas)
    stream = streams[chosen]
    check_size(request.label, 1, areas[chosen])
    index = time_index.build(path, stream.index, request.label)
    decoder = Decoder(path, stream, index)
    request.resources.callback(decoder.close)

    count = len(index.packet_of_frame)
    samples = _samples(decoder, count)
    convert = Converter(samples, notes, uncompressed=stream.codec_context.name == "rawvideo")
    last: dict[int, Image] = {}

    def plane(frame: int) -> Image:
        if frame not in last:  # each colour of a frame is asked for in turn
            last.clear()
            last[frame] = convert(decoder.read(frame))
        return last[frame]

    shape = (count, *convert(samples[0]).shape)
    source = Source("TYXS"[: len(shape)], shape, by_planes(plane, [count]), notes=notes)
    source.series_count = len(streams)
    _set_aspect(source, stream)
    _set_times(source, index, stream)
    _note_losses(source, index, stream)
    if samples[0].interlaced_frame:
        notes.append(
            "The video is interlaced: odd and even rows were taken at different times, "
            "which makes a moving wall look jagged."
        )
    source.orientation = orientation.from_turn(_turn(samples[0], notes))
    return source


def _samples(decoder: Decoder, count: int) -> list[Any]:
    """Return the first picture that can be decoded and, if it is YUV, the middle one too."""
    samples = []
    for frame in range(min(count, MAX_FRAMES_TRIED)):
        with suppress(Damaged):
            samples.append(decoder.read(frame))
            break
    if not samples:
        raise Damaged("its first frames cannot be decoded")
    if samples[0].format.name.startswith("yuv"):
        with suppress(Damaged):
            samples.append(decoder.read(count // 2))
    return samples


def _set_aspect(source: Source, stream: Any) -> None:
    """Record the pixels' aspect ratio, unless it differs from 1 only by an encoder's rounding."""
    aspect = 1 / float(stream.sample_aspect_ratio or 1)
    if abs(aspect - 1) > ROUNDED_ASPECT:
        source.aspect = aspect
    elif abs(aspect - 1) > SQUARE_WITHIN:
        source.notes.append(
            f"The video's pixels are {aspect:.4g} times as high as wide. That is within an "
            "encoder's rounding, so they were taken as square."
        )


def _turn(picture: Any, notes: list[str]) -> orientation.Turn:
    """Return the rotation or mirroring that the picture's display matrix asks for.

    The matrix takes the stored (x, y) to (ax + cy, bx + dy). A rotation that is not a multiple of
    90° is ignored, with a note.
    """
    matrix = picture.side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return orientation.Turn()
    (a, b, _), (c, d, _), _ = np.frombuffer(matrix, np.int32).reshape(3, 3).tolist()
    if (a or d) and (b or c):
        notes.append(f"A player turns this video by {picture.rotation}°. It was read as stored.")
        return orientation.Turn()
    return orientation.Turn(rows=c + d < 0, columns=a + b < 0, exchange=bool(b or c))


def _note_losses(source: Source, index: Index, stream: Any) -> None:
    """Add a note if the video is cut short, was trimmed, or has fewer frames than it announces."""
    count = len(index.packet_of_frame)
    announced = max(stream.frames, len(index.keys))
    if index.cut_short:
        source.notes.append(f"The video is cut short. Its first {count} frames were read.")
    elif announced > count and container.kind(stream) == "mov":
        source.notes.append(
            f"The video stores {announced} frames and was trimmed to {count}, which were read. "
            "The times do not allow for any part cut from its middle."
        )
    elif announced > count:
        source.notes.append(
            f"The video announces {announced} frames and holds {count}: some were dropped or lost."
        )


def _set_times(source: Source, index: Index, stream: Any) -> None:
    """Set the source's time stamps, with the caveat that they may be a playback rate."""
    times = index.times_s
    source.stamps = source.per_plane(times)
    source.stamps_origin = "video container (may be a playback rate)"
    if container.kind(stream) not in time_index.COARSE:
        source.stamps_resolution = 0
    if len(times) > 1 and times[-1] > times[0]:
        steps = np.diff(times)
        variable = np.ptp(steps) > VARIABLE_RATE * np.median(steps)
        source.time_caveat = (
            f"The times are the video container's, {'a varying ' * int(variable)}"
            f"{1 / steps.mean():.6g} frames/s, which may be only a playback rate. "
            "If the camera ran at another rate, set frame_interval."
        )
        if container.kind(stream) == "avi" and np.isclose(steps.min() * time_index.AVI_STAND_IN, 1):
            source.time_caveat += (
                " FFmpeg writes this rate into an AVI in place of any above 1,000 frames/s."
            )
