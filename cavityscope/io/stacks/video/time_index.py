"""Index a video's packets, the frames that they hold and their times, before any is read."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import av
import numpy as np

from cavityscope._arrays import Floats, Image, Mask
from cavityscope.io.stacks.refusals import MAX_PLANES, check_size
from cavityscope.io.stacks.source import Damaged
from cavityscope.io.stacks.video import container

#: For each container format that can seek, the packet attribute that identifies a packet.
ID_ATTRIBUTES = {"avi": "dts", "mov": "dts", "matroska": "pos"}
#: These container formats count time in milliseconds, which is coarse for a fast camera.
COARSE = ("matroska", "asf", "flv")
#: A codec that reorders frames is assumed to delay them by at least this many.
HELD_BACK = 2
#: The rate that FFmpeg writes into an AVI in place of any above 1,000 frames a second.
AVI_STAND_IN = 600
#: In a truncated file, a last packet that ends within this many bytes of the file's end counts as
#: incomplete. A packet's header is shorter than this.
PACKET_HEADER = 16

_PACKET = np.dtype(
    [(name, float) for name in ("pts", "dts", "pos", "size")] + [("key", bool), ("hidden", bool)]
)


@dataclass(frozen=True)
class Index:
    """The packets and frames of one video stream.

    Packets are numbered in the order of the file, and frames in the order of time.
    """

    #: The packet number of each frame, and each frame's time in seconds.
    packet_of_frame: Image
    times_s: Floats
    #: For each packet, whether decoding can begin at it, and the time stamp to seek to.
    keys: Mask
    seek_to: Floats
    #: The attribute that identifies a packet after a seek, and the packet number for each of its
    #: values. `numbers` is empty if exact seeking is impossible.
    id_attribute: str
    numbers: dict[float, int]
    cut_short: bool


def packets(stream: Any) -> Iterator[Any]:
    """Yield the stream's packets from where its file stands, as far as the file can be followed."""
    with suppress(av.FFmpegError, IndexError):  # damage can pass for a packet of an unknown stream
        yield from (packet for packet in stream.container.demux(stream) if packet.size)


def build(path: Path, stream_number: int, label: str) -> Index:
    """Return the index of one stream.

    Pictures are decoded only if nothing else gives their order.
    """
    cut_short = container.ends_early(path)
    with container.open_container(path) as file:
        stream = file.streams[stream_number]
        kind, reorders = container.kind(stream), stream.codec_context.has_b_frames
        table = _packet_table(stream, from_index=not (cut_short or reorders))
        check_size(label, max(len(table), 1), 1)
        reach = table["pos"][-1:] + table["size"][-1:] + PACKET_HEADER
        if cut_short and not (kind in ID_ATTRIBUTES and (reach < path.stat().st_size).all()):
            # A decoder would fill the rest of an incomplete packet with invented pixels.
            table = table[:-1]
        # AVI stores no presentation times, only a slot for each packet.
        ticks = table["dts" if kind == "avi" else "pts"]
        packet_of_frame = np.flatnonzero(~table["hidden"])
        times = np.sort(ticks[packet_of_frame])
        if reorders and (kind == "avi" or not (np.diff(times) > 0).all()):
            packet_of_frame = _decoded_order(path, stream_number, packet_of_frame)
        elif reorders:
            packet_of_frame = packet_of_frame[np.argsort(ticks[packet_of_frame], kind="stable")]
        else:
            times = ticks[packet_of_frame]
        if cut_short and reorders:  # the last ones may come after frames that were lost
            delay = np.max(
                np.arange(len(packet_of_frame)) - packet_of_frame.argsort().argsort(),
                initial=HELD_BACK,
            )
            packet_of_frame = packet_of_frame[:-delay]
        if not packet_of_frame.size:
            raise Damaged("not one of its frames is complete")
        times_s = _seconds(times[: len(packet_of_frame)], path, stream)
    id_attribute = ID_ATTRIBUTES.get(kind, "")
    numbers = (
        {value: n for n, value in enumerate(table[id_attribute].tolist())} if id_attribute else {}
    )
    seek_to = table["dts" if kind == "avi" else "pts"]
    unique = len(numbers) == len(table) and np.isfinite(seek_to).all()
    return Index(
        packet_of_frame,
        times_s,
        table["key"],
        seek_to,
        id_attribute,
        numbers if unique else {},
        cut_short,
    )


def _packet_table(stream: Any, *, from_index: bool) -> Any:
    """Return a structured array with a `_PACKET` row for each packet.

    With `from_index`, the container's own index is used if it is complete, which saves reading the
    file.
    """
    entries = stream.index_entries
    if from_index and container.kind(stream) in ("avi", "mov") and len(entries) == stream.frames:
        rows: Iterator[tuple[Any, ...]] = (
            (e.timestamp, e.timestamp, e.pos, e.size, e.is_keyframe, e.is_discard)
            for e in entries
            if e.size
        )
    else:
        rows = ((p.pts, p.dts, p.pos, p.size, p.is_keyframe, p.is_discard) for p in packets(stream))
    return np.fromiter(islice(rows, MAX_PLANES + 1), _PACKET)


def _decoded_order(path: Path, stream_number: int, wanted: Image) -> Image:
    """Return the packet numbers `wanted` in the order in which the decoder emits their frames.

    A packet that yields no frame keeps its place.
    """
    order: list[int] = []
    with container.open_container(path) as file:
        stream = file.streams[stream_number]
        coder = stream.codec_context
        for number, packet in enumerate(islice(packets(stream), wanted.max(initial=-1) + 1)):
            packet.pts = packet.dts = number
            with suppress(av.FFmpegError):
                order += [frame.pts for frame in coder.decode(packet)]
        with suppress(av.FFmpegError):
            order += [frame.pts for frame in coder.decode(None)]
    numbers = set(wanted.tolist())
    order = [number for number in dict.fromkeys(order) if number in numbers]
    packet_of_frame = wanted.copy()
    packet_of_frame[np.isin(wanted, order)] = order
    return packet_of_frame


def _seconds(ticks: Floats, path: Path, stream: Any) -> Floats:
    """Return the frames' times in seconds, from their time stamps in the stream's time base.

    The header's constant rate is used instead if stamps are missing, or are only a rounding of it.
    An AVI with FFmpeg's stand-in rate takes the codec's rate, if that is above 1,000.
    """
    tick, count = float(stream.time_base), np.arange(len(ticks))
    rate, known = container.nominal_rate(path, stream), np.isfinite(ticks)
    if container.kind(stream) == "avi" and rate == AVI_STAND_IN:
        coded = float(stream.codec_context.framerate or 0)
        if coded > 1000:
            return ticks / coded
    if rate and not known.all():  # MPEG streams need not stamp every frame
        return count / rate
    if rate and container.kind(stream) in COARSE and np.ptp(ticks - count / rate / tick) < 1:
        return count / rate
    return ticks * tick
