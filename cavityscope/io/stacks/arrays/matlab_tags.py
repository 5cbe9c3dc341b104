"""A check of a version 5 to 7 MAT file, because SciPy crashes Python on an unknown value type."""

import struct
import zlib
from pathlib import Path

from cavityscope.io.stacks.source import Damaged

FIRST_ELEMENT_AT, TAG_BYTES = 128, 8
COMPRESSED, COMPLEX_FLAG = 15, 0x800
NUMBER_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13)
#: Enough of an element, compressed or not, for its flags, sizes, name and the tag of its values.
HEAD_BYTES = 4096


def check_variable(path: Path, position: int) -> None:
    """Refuse the file unless the variable at this `position` in it holds real numbers."""
    with path.open("rb") as file:
        header = file.read(FIRST_ELEMENT_AT)
        if 0 in header[:4]:  # version 4, which has no tags
            return
        tag = struct.Struct("<II" if header.endswith(b"IM") else ">II")
        for _ in range(position):
            file.seek(tag.unpack(file.read(TAG_BYTES))[1], 1)
        head = file.read(HEAD_BYTES)
    if tag.unpack_from(head)[0] == COMPRESSED:
        head = zlib.decompressobj().decompress(head[TAG_BYTES:], HEAD_BYTES)
    flags, at = tag.unpack_from(head, 2 * TAG_BYTES)[0], 3 * TAG_BYTES
    for _ in ("sizes", "name"):
        kind, length = tag.unpack_from(head, at)
        is_short = kind >> 16  # up to four bytes are kept inside their tag
        at += TAG_BYTES + (0 if is_short else length + -length % TAG_BYTES)
    if flags & COMPLEX_FLAG or tag.unpack_from(head, at)[0] not in NUMBER_TYPES:
        raise Damaged("its pixels are not real numbers")
