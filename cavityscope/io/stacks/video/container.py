"""Open a video's container, and read its length and frame rate from its own bytes."""

import re
import struct
from pathlib import Path
from typing import IO, Any

import av

from cavityscope.io.stacks.memory_map import file_size
from cavityscope.io.stacks.source import Damaged

#: The container formats that FFmpeg may use. It judges a file by its content, and some of its other
#: formats would make it read further files or hosts.
FORMATS = "avi,mov,matroska,asf,mpeg,mpegts,mpegvideo,flv,ogg,mxf,nut,yuv4mpegpipe,h264,hevc,m4v"
#: The first box of an MP4 or QuickTime file is one of these.
FIRST_BOXES = (b"ftyp", b"moov", b"mdat", b"wide", b"free")
#: How Matroska and ASF files begin, and the names of the blocks that give their lengths.
MATROSKA, SEGMENT = b"\x1a\x45\xdf\xa3", b"\x18\x53\x80\x67"
ASF, FILE_PROPERTIES = b"\x30\x26\xb2\x75", bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")
#: Matroska's DefaultDuration, in nanoseconds, when it is short enough for two bytes.
SHORT_DURATION = re.compile(rb"\x23\xe3\x83(?:\x82|\x83\0|\x84\0\0|\x88\0{6})(..)", re.DOTALL)
#: FFmpeg gives no higher rate than this for Matroska, whatever the file says.
MATROSKA_TOP_RATE = 30_000
#: How an MPEG program stream begins, and each of its video packets, whose length follows.
MPEG, MPEG_VIDEO = b"\0\0\1\xba", b"\0\0\1\xe0"
#: Those blocks lie within this many bytes of the start, and no such packet is longer.
HEAD_BYTES = 2**16
#: Before version 19, PyAV refuses a file whose tags are not UTF-8 unless it is told otherwise.
_LENIENT_TAGS: dict[str, Any] = (
    {"metadata_errors": "replace"} if int(av.__version__.partition(".")[0]) < 19 else {}
)


def open_container(path: Path) -> Any:
    """Return the file as a PyAV container at its first packet, or raise `Damaged`."""
    allowed = {"format_whitelist": FORMATS, "protocol_whitelist": "file"}
    try:
        return av.open(str(path.absolute()), container_options=allowed, **_LENIENT_TAGS)
    except PermissionError:
        raise
    except av.FFmpegError as error:
        raise Damaged("it is cut short, damaged, or not a video") from error


def kind(stream: Any) -> str:
    """Return FFmpeg's name for the format of the container that `stream` is in."""
    return str(stream.container.format.name).partition(",")[0]


def nominal_rate(path: Path, stream: Any) -> float | None:
    """Return the frames per second that the header states, or None if it states none."""
    rate = float(stream.average_rate or 0)
    if kind(stream) == "matroska" and rate >= MATROSKA_TOP_RATE:
        with path.open("rb") as file:
            stated = SHORT_DURATION.search(file.read(HEAD_BYTES))
        return 1e9 / max(int.from_bytes(stated[1]), 1) if stated else None
    return rate or None


def ends_early(path: Path) -> bool:
    """Return whether the outermost blocks claim more bytes than the file has."""
    with path.open("rb") as file:
        head, size = file.read(HEAD_BYTES), file_size(file)
        if head.startswith(b"RIFF") or head[4:8] in FIRST_BOXES:
            return _blocks_overrun(file, riff=head.startswith(b"RIFF"))
        if head.startswith(MPEG):
            file.seek(max(0, size - HEAD_BYTES))
            last = file.read().rpartition(MPEG_VIDEO)[2]
            return int.from_bytes(last[:2]) + 2 > len(last)
    if head.startswith(MATROSKA) and (rest := head.partition(SEGMENT)[2]) and rest[0]:
        width = 9 - rest[0].bit_length()  # the leading zeros count the number's bytes
        unknown = 2 ** (7 * width) - 1
        length = int.from_bytes(rest[:width]) & unknown
        return length != unknown and len(head) - len(rest) + width + length > size
    if head.startswith(ASF):
        return int.from_bytes(head.partition(FILE_PROPERTIES)[2][24:32], "little") > size
    return False


def _blocks_overrun(file: IO[bytes], *, riff: bool) -> bool:
    """Return whether the top-level RIFF chunks or MP4 boxes show that the file is incomplete."""
    size, at = file_size(file), 0
    while at + 16 <= size:
        file.seek(at)
        head = file.read(16)
        if riff:
            if not head.startswith(b"RIFF"):
                return False
            length = 8 + struct.unpack_from("<I", head, 4)[0]
            if length == 8:  # the writer never came back to fill it in
                return True
        else:
            length, name, long_length = struct.unpack(">I4sQ", head)
            length = long_length if length == 1 else length
            if length < 8 or not name.isalnum():
                return False
        at += length
    return at > size
