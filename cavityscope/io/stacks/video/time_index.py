"""The packets of a video, the frames that they hold and their times, listed before any is read."""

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

#: What each container that can seek tells its packets apart by.
MARKS = {"avi": "dts", "mov": "dts", "matroska": "pos"}
#: These count time in milliseconds, which is coarse for a fast camera.
COARSE = ("matroska", "asf", "flv")
#: A coding that reorders frames holds back at least this many, if the file does not show more.
HELD_BACK = 2
#: The rate that FFmpeg writes into an AVI in place of any above 1,000 frames a second.
AVI_STAND_IN = 600
#: A last packet that ends this near the end of a cut file is a part: a packet's header is shorter.
PACKET_HEADER = 16

_PACKET = np.dtype(
    [(name, float) for name in ("pts", "dts", "pos", "size")] + [("key", bool), ("hidden", bool)]
)


@dataclass(frozen=True)
class Index:
    """Packets are numbered in the order of the file, and frames in the order of time."""

    #: The packet of each frame.
    shown: Image
    times_s: Floats
    #: The packets that decoding can begin at, and the time to seek to for each packet.
    keys: Mask
    seek_to: Floats
    #: The attribute that identifies a packet after a seek, and each one's number by it.
    mark: str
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
        table = _listed(stream, from_index=not (cut_short or reorders))
        check_size(label, max(len(table), 1), 1)
        reach = table["pos"][-1:] + table["size"][-1:] + PACKET_HEADER
        if cut_short and not (kind in MARKS and (reach < path.stat().st_size).all()):
            table = table[:-1]  # a decoder would complete the part by invention
        # AVI stores no times of showing, only a slot for each packet.
        ticks = table["dts" if kind == "avi" else "pts"]
        shown = np.flatnonzero(~table["hidden"])
        times = np.sort(ticks[shown])
        if reorders and (kind == "avi" or not (np.diff(times) > 0).all()):
            shown = _decoded_order(path, stream_number, shown)
        elif reorders:
            shown = shown[np.argsort(ticks[shown], kind="stable")]
        else:
            times = ticks[shown]
        if cut_short and reorders:  # the last ones may come after frames that were lost
            delay = np.max(np.arange(len(shown)) - shown.argsort().argsort(), initial=HELD_BACK)
            shown = shown[:-delay]
        if not shown.size:
            raise Damaged("not one of its frames is complete")
        times_s = _seconds(times[: len(shown)], path, stream)
    mark = MARKS.get(kind, "")
    numbers = {value: n for n, value in enumerate(table[mark].tolist())} if mark else {}
    seek_to = table["dts" if kind == "avi" else "pts"]
    unique = len(numbers) == len(table) and np.isfinite(seek_to).all()
    return Index(shown, times_s, table["key"], seek_to, mark, numbers if unique else {}, cut_short)


def _listed(stream: Any, *, from_index: bool) -> Any:
    """Return a row for each packet.

    The container's own index, if complete, saves reading the file.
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
    """Return the packets `wanted` in the order of their frames.

    One that gives none keeps its place.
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
    shown = wanted.copy()
    shown[np.isin(wanted, order)] = order
    return shown


def _seconds(ticks: Floats, path: Path, stream: Any) -> Floats:
    """Return the ticks as times, or the header's even rate if the ticks are only a rounding of
    that.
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
