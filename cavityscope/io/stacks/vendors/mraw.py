"""Photron recordings: pixels in .mraw, and a header in .cih or .cihx. Checked against pyMRAW."""

import math
from pathlib import Path

from cavityscope.errors import InputError
from cavityscope.io.stacks import markup
from cavityscope.io.stacks.memory_map import file_size, first_planes_mask
from cavityscope.io.stacks.refusals import check_size, printable
from cavityscope.io.stacks.source import BAYER_NOTE, Damaged, Request, Source, by_planes, number
from cavityscope.io.stacks.vendors import packed

#: Each value's name in a .cih, and its place in a .cihx.
FIELDS = {
    "Record Rate(fps)": "recordInfo/recordRate",
    "Total Frame": "frameInfo/totalFrame",
    "Save Step": "frameInfo/skipFrame",
    "Image Width": "imageDataInfo/resolution/width",
    "Image Height": "imageDataInfo/resolution/height",
    "Color Type": "imageDataInfo/colorInfo/type",
    "Color Bit": "imageDataInfo/colorInfo/bit",
    "File Format": "imageFileInfo/fileFormat",
}
#: Headers are tens of kilobytes, and a few megabytes with data for each frame.
MAX_HEADER_BYTES = 2**26


def read(path: Path, request: Request) -> Source:
    """Return the source for the pair of files to which `path` belongs.

    The header's scale is not used, because its unit is uncertain.
    """
    is_raw = path.suffix.lower() == ".mraw"
    header_path = _partner(path, (".cihx", ".cih"), "header", request) if is_raw else path
    header = _header(header_path)
    if (saved_as := header.get("File Format", "mraw")).lower() != "mraw":
        raise InputError(
            f"{request.label} describes a recording saved as {printable(saved_as)}. "
            "Name that video, or the folder of those images."
        )
    raw_path = path if is_raw else _partner(path, (".mraw",), "pixels", request)
    count, height, width, bits = (
        _integer_field(header, name)
        for name in ("Total Frame", "Image Height", "Image Width", "Color Bit")
    )
    check_size(request.label, count, height * width)
    shape = (height, width, 3) if bits in (24, 36, 48) else (height, width)
    bits //= math.prod(shape[2:])
    frame_bytes, spare_bits = divmod(math.prod(shape) * bits, 8)
    if bits not in packed.BITS or spare_bits:
        raise Damaged(f"its header gives {bits} bits per sample")
    file = request.resources.enter_context(raw_path.open("rb", buffering=0))
    if file_size(file) > count * frame_bytes:
        raise Damaged(f"it has more bytes than {header_path.name} describes")

    fetch = by_planes(lambda index: packed.frame(file, index * frame_bytes, shape, bits), [count])
    source = Source("TYXS"[: 1 + len(shape)], (count, *shape), fetch, files=(header_path, raw_path))
    request.pick_series([""], source.notes)
    if (present := file_size(file) // frame_bytes) < count:
        source.stored = source.per_plane(first_planes_mask(present, [count]))
    rate, skip = number(header.get("Record Rate(fps)")), number(header.get("Save Step", 1))
    if rate > 0:
        source.set_step("T", skip / rate, 1.0, "Photron record rate and save step")
    if skip > 1:
        source.time_caveat = (
            f"One frame in {skip:.0f} was saved, so the interval was taken as {skip:.0f} periods "
            f"of the record rate, {rate:.0f} frames/s."
        )
    if "bayer" in header.get("Color Type", "").lower():
        source.notes.append(BAYER_NOTE)
    return source


def _partner(path: Path, suffixes: tuple[str, ...], holds: str, request: Request) -> Path:
    """Return the file with the stem of `path` and one of `suffixes`, or raise `InputError`.

    `holds` names that file's content in the message.
    """
    for suffix in suffixes:
        for spelling in (suffix, suffix.upper()):
            if path.with_suffix(spelling).is_file():
                return path.with_suffix(spelling)
    raise InputError(
        f"{request.label} is incomplete: the file with its {holds}, "
        f"{path.stem}{' or '.join(suffixes)}, is missing. Copy it into the same folder."
    )


def _header(path: Path) -> dict[str, str]:
    """Return those values of a .cih or .cihx file that are in `FIELDS`, by their .cih names."""
    with path.open("rb") as file:
        text = file.read(min(file_size(file), MAX_HEADER_BYTES)).decode(errors="replace")
    if path.suffix.lower() == ".cihx":  # XML amid binary data
        root = markup.parse(text[text.find("<cih>") : text.find("</cih>") + len("</cih>")])
        return {name: value for name, at in FIELDS.items() if (value := root.findtext(at))}
    # The last line is dropped, because it may be truncated.
    lines = (line.partition(" : ") for line in text.split("\n")[:-1])
    header = {name.strip(): value.strip() for name, _, value in reversed(list(lines))}
    return {name: header[name] for name in FIELDS if name in header}


def _integer_field(header: dict[str, str], name: str) -> int:
    """Return a header's value as a non-negative integer, or raise `Damaged`."""
    if not header.get(name, "").strip().isdecimal():
        raise Damaged(f"its header gives no {name}")
    return int(header[name])
