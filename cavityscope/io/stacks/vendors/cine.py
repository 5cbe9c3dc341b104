"""Vision Research Phantom cine files. The layout and orientation are checked against PIMS."""

import struct
from pathlib import Path
from typing import IO

import numpy as np

from cavityscope._arrays import Floats, Image
from cavityscope.errors import InputError
from cavityscope.io.stacks.memory_map import file_size, read_exactly
from cavityscope.io.stacks.refusals import check_size
from cavityscope.io.stacks.source import BAYER_NOTE, Damaged, Request, Source, by_planes
from cavityscope.io.stacks.vendors import packed

#: The signature, compression, image count, and offsets of the bitmap header, setup and image table.
FILE_HEADER = struct.Struct("<2s2xH14xIIII")
#: The width, height, bits per pixel, packing, and bytes per image.
BITMAP_HEADER = struct.Struct("<4xii2xHII")
#: Offsets in the setup block, which ends sooner in older files.
SETUP_MARK, FLIP_H, FLIP_V, FRAME_RATE, ROTATE = 140, 756, 760, 768, 884
JPEG, RAW_MOSAIC = 1, 2  # values of compression
#: The bits per sample for each value of the packing field.
PACKED_BITS = {256: 10, 1024: 12}
#: The type of the tagged block that holds the time stamps.
TIME_BLOCK = 1002
#: Each image follows an annotation block, which holds at least its own length and the image's.
MIN_ANNOTATION_BYTES = 8


def read(path: Path, request: Request) -> Source:
    """Return the source for the frames as stored.

    The header's pixels per metre are those of the sensor, so they give no scale.
    """
    file = request.resources.enter_context(path.open("rb", buffering=0))
    mark, compression, count, bitmap_at, setup_at, table_at = _unpack(file, 0, FILE_HEADER)
    if mark != b"CI":
        raise Damaged("it does not begin with a cine file's signature")
    if compression == JPEG:
        raise InputError(f"{request.label} is a compressed cine. Save it uncompressed in PCC.")
    width, height, pixel_bits, packing, image_bytes = _unpack(file, bitmap_at, BITMAP_HEADER)
    check_size(request.label, count, max(width, 0) * max(height, 0))
    colours = 3 if pixel_bits in (24, 48) else 1
    bits = PACKED_BITS.get(packing, 0) if packing else pixel_bits // colours
    if bits not in packed.BITS or image_bytes * 8 != width * height * colours * bits:
        raise Damaged("the sizes in its header do not agree")
    shape = (height, width, 3) if colours == 3 else (height, width)
    starts = np.frombuffer(read_exactly(file, table_at, 8 * count), "<i8")

    def plane(index: int) -> Image:
        start = int(starts[index])
        (annotation_bytes,) = _unpack(file, start, struct.Struct("<I"))
        if annotation_bytes < MIN_ANNOTATION_BYTES or _unpack(
            file, start + annotation_bytes - 4, struct.Struct("<I")
        ) != (image_bytes,):
            raise Damaged("its header is damaged")
        pixels = packed.frame(file, start + annotation_bytes, shape, bits)
        pixels = pixels if packing else pixels[::-1]  # unpacked rows run bottom-up, as in a BMP
        return pixels[..., ::-1] if colours == 3 else pixels

    source = Source("TYXS"[: 1 + len(shape)], (count, *shape), by_planes(plane, [count]))
    request.pick_series([""], source.notes)
    present = (starts > table_at) & (starts <= file_size(file) - image_bytes - MIN_ANNOTATION_BYTES)
    if not present.all():
        source.stored = source.per_plane(present)
    setup_mark, length = _unpack(file, setup_at + SETUP_MARK, struct.Struct("<2sH"))
    if setup_mark != b"ST":
        raise Damaged("its camera settings are damaged")
    _use_setup(source, read_exactly(file, setup_at, length))
    if (stamps := _stamps(file, setup_at + length, table_at, count)) is not None:
        source.stamps, source.stamps_origin = source.per_plane(stamps), "cine time stamps"
    if stamps is None or (np.diff(stamps) <= 0).any():
        source.time_caveat = (
            "The times come from the camera's frame rate, which is wrong if only every n-th frame "
            "was saved. In that case set frame_interval."
        )
    if compression == RAW_MOSAIC:
        source.notes.append(BAYER_NOTE)
    if bits == 10:
        source.notes.append(
            "The values are the camera's 10-bit codes, which are not proportional to the light."
        )
    return source


def _unpack(file: IO[bytes], offset: int, form: struct.Struct) -> tuple:
    return form.unpack(read_exactly(file, offset, form.size))


def _use_setup(source: Source, setup: bytes) -> None:
    """Set the frame interval from the setup block, and note any flip or rotation it asks for."""

    def field(offset: int) -> int:
        return int.from_bytes(setup[offset : offset + 4], "little", signed=True)

    if rate := field(FRAME_RATE) or int.from_bytes(setup[:2], "little"):
        source.set_step("T", 1 / rate, 1.0, "cine frame rate")
    turns = {FLIP_H: "flipped left to right", FLIP_V: "flipped top to bottom", ROTATE: "rotated"}
    if shown := [turn for offset, turn in turns.items() if field(offset)]:
        source.notes.append(
            f"The camera's software shows these frames {' and '.join(shown)}. They were read as "
            "the sensor saw them, so judge the axis from the report's images."
        )


def _stamps(file: IO[bytes], at: int, end: int, count: int) -> Floats | None:
    """Return each frame's time in seconds from the first, or None if the file has no stamps.

    They are sought in the tagged blocks between the offsets `at` and `end`.
    """
    header = struct.Struct("<IH2x")
    while at + header.size <= end:
        length, kind = _unpack(file, at, header)
        if length < header.size:
            break
        if kind == TIME_BLOCK and length == header.size + 8 * count:
            ticks = np.frombuffer(read_exactly(file, at + header.size, 8 * count), "<i8")
            # Seconds fill the upper 32 bits. The fraction's lowest two are flags, worth 0.7 ns.
            return (ticks - ticks[0]) / 2**32
        at += length
    return None
