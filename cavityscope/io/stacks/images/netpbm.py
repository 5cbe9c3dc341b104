"""PGM and PPM files, read here because Pillow and OpenCV stretch their values to 8 or 16 bits."""

import math
import re
from pathlib import Path

import numpy as np

from cavityscope.io.stacks.memory_map import file_size, mapped, row_major
from cavityscope.io.stacks.refusals import check_size
from cavityscope.io.stacks.source import Damaged, Request, Source

COMMENT = rb"#[^\r\n]*+"
#: Matches the format's number, the width, the height, the largest value and one white space.
HEADER = re.compile(rb"P([2356])" + rb"(?:\s|%b)++(\d{1,10})" % COMMENT * 3 + rb"\s")
#: This many bytes hold any header with its comments.
HEAD_BYTES = 2**16
AS_TEXT, IN_COLOUR = (b"2", b"3"), (b"3", b"6")


def is_netpbm(path: Path) -> bool:
    """Return whether the file begins with the signature of a text or binary PGM or PPM image."""
    with path.open("rb") as file:
        return file.read(2) in (b"P2", b"P3", b"P5", b"P6")


def read(path: Path, request: Request) -> Source:
    """Return the source for one image, or for consecutive binary images with identical headers."""
    file = request.resources.enter_context(path.open("rb", buffering=0))
    if not (header := HEADER.match(file.read(HEAD_BYTES))):
        raise Damaged("its header is damaged")
    width, height, max_value = map(int, header.groups()[1:])
    check_size(request.label, 1, width * height)
    if not 0 < max_value < 2**16:
        raise Damaged(f"its header gives {max_value} as the largest value")
    shape = (height, width, 3) if header[1] in IN_COLOUR else (height, width)
    dtype, axes = np.dtype(">u2" if max_value > 255 else "u1"), "YXS"[: len(shape)]
    notes: list[str] = []
    request.pick_series([""], notes)
    if header[1] in AS_TEXT:
        text = re.sub(COMMENT, b"", path.read_bytes()[header.end() :])
        values = np.array(text.split(), np.int64)
        if values.size != math.prod(shape) or not 0 <= values.min() <= values.max() <= max_value:
            raise Damaged("its values do not match its header")
        return Source(axes, shape, values.astype(dtype).reshape(shape).__getitem__)

    stride = header.end() + math.prod(shape) * dtype.itemsize
    count, spare = divmod(file_size(file), stride)
    if not count:
        raise Damaged("it is cut short")
    check_size(request.label, count, 1)
    for number in range(1, count):
        file.seek(number * stride)
        if file.read(header.end()) != header[0]:
            raise Damaged("it holds several images whose headers differ")
    file.seek(count * stride)
    if spare and file.read(1) == b"P":
        notes.append(f"The file is cut short after {count} of its images.")
    fetch = mapped(file, header.end(), (count, *shape), dtype, (stride, *row_major(shape, dtype)))
    source = Source("Q" + axes, (count, *shape), fetch, notes=notes)
    return source if count > 1 else source.at(0, 0)
