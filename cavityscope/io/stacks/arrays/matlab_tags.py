"""A check of a version 5 to 7 MAT file, because SciPy crashes Python on an unknown value type."""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

from cavityscope.io.stacks.memory_map import read_exactly
from cavityscope.io.stacks.source import Damaged

FIRST_ELEMENT_AT, TAG_BYTES = 128, 8
MATRIX, COMPRESSED, COMPLEX_FLAG = 14, 15, 0x800
NUMBER_TYPES, TEXT_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13), (16, 17, 18)
#: MATLAB's codes for the classes of array.
CELL, STRUCT, TEXT, NUMERIC = 1, 2, 4, range(6, 16)
#: This many bytes of an element, compressed or not, hold its flags, sizes and name, and the tag of
#: its values.
HEAD_BYTES = 4096
#: MATLAB itself saves no larger variable in these versions.
MAX_BYTES = 2**31


def check_variable(path: Path, position: int, *, nested: bool) -> None:
    """Raise `Damaged` unless the variable at this `position` in the file holds real numbers.

    A `nested` variable may instead be a cell or struct of real numbers and text.
    """
    with path.open("rb") as file:
        header = file.read(FIRST_ELEMENT_AT)
        if 0 in header[:4]:  # version 4, which has no tags
            return
        order = "<" if header.endswith(b"IM") else ">"
        tag = struct.Struct(order + "II")
        for _ in range(position):
            file.seek(tag.unpack(file.read(TAG_BYTES))[1], 1)
        kind, length = tag.unpack(file.read(TAG_BYTES))
        data = read_exactly(file, file.tell(), length) if nested else file.read(HEAD_BYTES)
    if kind == COMPRESSED:
        data = zlib.decompressobj().decompress(data, MAX_BYTES if nested else HEAD_BYTES)
    _check_array(memoryview(data)[TAG_BYTES * (kind == COMPRESSED) :], order)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Yield the type code and content of each data element. `order` is "<" or ">"."""
    at = 0
    while at + TAG_BYTES <= len(data):
        kind, length = struct.unpack_from(order + "II", data, at)
        at += TAG_BYTES
        if short := kind >> 16:  # up to four bytes are kept inside their tag
            yield kind & 0xFFFF, data[at - 4 : at - 4 + short]
        else:
            yield kind, data[at : at + length]
            at += length + -length % TAG_BYTES


def _check_array(data: memoryview, order: str) -> None:
    """Raise `Damaged` unless an array, and any array within it, holds real numbers or text."""
    if not data:
        return
    (_, head), (_, sizes), _, *parts = _elements(data, order)
    flags, _ = struct.unpack(order + "II", head)
    form, count = flags & 0xFF, math.prod(struct.unpack(f"{order}{len(sizes) // 4}i", sizes))
    if form == STRUCT:
        (_, width), (_, names), *parts = parts
        fields = len(names) // max(struct.unpack(order + "i", width)[0], 1)
        count = count * fields if fields or count == 1 else -1
    if form in (CELL, STRUCT) and len(parts) == count and all(k == MATRIX for k, _ in parts):
        for _, part in parts:
            _check_array(part, order)
        return
    types = NUMBER_TYPES if form in NUMERIC else NUMBER_TYPES + TEXT_TYPES if form == TEXT else ()
    if flags & COMPLEX_FLAG or not parts or parts[0][0] not in types:
        raise Damaged("its values are not all real numbers")
