"""OME-TIFF, in one file or many, including Micro-Manager's.

The planes are located here, not by tifffile's series, which parse every page on opening and give
zeros for planes that are missing.
"""

import math
from contextlib import ExitStack
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from cavityscope._arrays import Image
from cavityscope.errors import InputError
from cavityscope.io.stacks import markup
from cavityscope.io.stacks.markup import Element
from cavityscope.io.stacks.refusals import check_size
from cavityscope.io.stacks.source import Damaged, Key, Request, Source, plane_numbers
from cavityscope.io.stacks.tiff import ome_scale
from cavityscope.io.stacks.tiff.checked_pages import Pages, check_page, page_source, select


class _Siblings:
    """The files of one set. Besides the one that was named, only the last used stays open."""

    def __init__(self, own: Pages, request: Request) -> None:
        self.own = self.last = own
        self._holding = request.resources.enter_context(ExitStack())

    def open(self, path: Path) -> Pages:
        if path == self.own.path:
            return self.own
        if path != self.last.path:
            self.last = self.own
            self._holding.close()
            self.last = Pages(path, self._holding)
        return self.last

    def count(self, path: Path) -> int:
        """Return the number of pages in a file, or 0 if it is missing or damaged."""
        try:
            return len(self.open(path).offsets)
        except Exception:  # a missing or damaged file loses only its own planes
            return 0


def read(pages: Pages, request: Request) -> Source:
    """Return the source for one image of the set.

    The default is the first that has planes in the file named.
    """
    root, header_file = _header(pages)
    own_id = markup.parse(pages.first.description).get("UUID") if header_file else root.get("UUID")
    images = [image for image in root.findall("Image") if image.find("Pixels/TiffData") is not None]
    block_files = [_block_files(image, pages.path, own_id) for image in images]
    if (
        all(len(set(each)) == 1 for each in block_files)
        and len({each[0] for each in block_files}) == 1
    ):
        block_files = [
            [pages.path] * len(each) for each in block_files
        ]  # one file, which may be renamed
    here = [i for i, each in enumerate(block_files) if pages.path in each]
    if images and not here:
        raise Damaged("its OME header does not list it, so the set's files have been renamed")
    notes: list[str] = []
    names = [image.get("Name", "") for image in images]
    ranks = [i in here for i in range(len(images))]
    index = request.pick_series(names, notes, ranks, [_size(image) for image in images])
    pixels = images[index].findall("Pixels")[0]
    source = _planes(pixels, block_files[index], _Siblings(pages, request), request.label)
    source.notes += notes
    source.files += (pages.path, header_file or pages.path)
    source.series_count = len(images)
    described = any(set(c.attrib) - {"ID", "SamplesPerPixel"} for c in pixels.findall("Channel"))
    source.c_is_default = "tifffile" in root.get("Creator", "") and not described
    source.own_series = here if len(here) < len(images) else None
    ome_scale.calibrate(source, images[index], micro_manager=pages.tiff.is_micromanager)
    if any(element.tag.startswith("ModuloAlong") for element in root.iter()):
        raise InputError(
            f"{request.label} folds wavelengths, lifetimes or angles into its other dimensions "
            "(OME Modulo), which is not read. Open it in Fiji with Bio-Formats, keep one of them, "
            "and save that as TIFF."
        )
    return source


def _size(image: Element) -> tuple[int, int]:
    """Return an OME image's number of planes in one channel, and the pixels in one plane."""
    sizes = {axis: int(image.findall("Pixels")[0].get(f"Size{axis}", 1)) for axis in "TZYX"}
    return sizes["T"] * sizes["Z"], sizes["Y"] * sizes["X"]


def _beside(path: Path, name: str) -> Path:
    """Return the path of a file that a header names.

    A header may name only files in its own folder.
    """
    return path.with_name(PureWindowsPath(name).name)


def _header(pages: Pages) -> tuple[Element, Path | None]:
    """Return the set's OME-XML, and the file that holds it if that is another one."""
    root = markup.parse(pages.first.description)
    pointer = root.find("BinaryOnly")
    if pointer is None:
        return root, None
    path = _beside(pages.path, pointer.get("MetadataFile", ""))
    if not path.is_file():
        raise Damaged(f"its header is in {path.name}, which is missing from its folder")
    if path.suffix.lower() in (".ome", ".xml"):
        return markup.parse(path.read_text(encoding="utf-8-sig")), path
    with ExitStack() as resources:
        return markup.parse(Pages(path, resources).first.description), path


def _block_files(image: Element, own: Path, own_id: str | None) -> list[Path]:
    """Return the file of each of an image's TiffData blocks."""
    block_files = []
    for block in image.findall("Pixels/TiffData"):
        link = block.find("UUID")
        if link is None or (own_id and link.text == own_id):
            block_files.append(own)
        else:
            block_files.append(_beside(own, link.get("FileName", own.name)))
    return block_files


def _planes(pixels: Element, block_files: list[Path], siblings: _Siblings, label: str) -> Source:
    """Return the uncalibrated source for an OME Pixels element.

    `block_files` has the file of each TiffData block. Planes that the files lack are marked as
    missing in `Source.stored`.
    """
    axes = pixels.attrib["DimensionOrder"][:1:-1]
    if sorted(axes) != sorted("TZC"):
        raise Damaged("its OME dimension order is not valid")
    sizes = {axis: int(pixels.attrib[f"Size{axis}"]) for axis in "TZCYX"}
    if (channel := pixels.find("Channel")) is not None:
        sizes["C"] = max(1, sizes["C"] // int(channel.get("SamplesPerPixel", 1)))
    leading = [sizes[axis] for axis in axes]
    total = math.prod(leading)
    check_size(label, total, sizes["Y"] * sizes["X"])

    files = list(dict.fromkeys(block_files))
    counts = {path: (i, siblings.count(path)) for i, path in enumerate(files)}
    file_of, page_of = np.full(total, -1, np.int32), np.zeros(total, np.int32)
    for block, block_file in zip(pixels.findall("TiffData"), block_files, strict=True):
        position = [int(block.get(f"First{axis}", 0)) for axis in axes]
        if not all(0 <= i < size for i, size in zip(position, leading, strict=True)):
            continue
        (file, held), first = counts[block_file], int(block.get("IFD", 0))
        start = (position[0] * leading[1] + position[1]) * leading[2] + position[2]
        count = block.get(
            "PlaneCount", block.get("NumPlanes", 1 if "IFD" in block.attrib else held)
        )
        count = max(0, min(int(count), held - first, total - start))
        file_of[start : start + count] = file
        page_of[start : start + count] = range(first, first + count)

    present = np.flatnonzero(file_of >= 0)
    if not present.size:
        raise Damaged("all the planes that its OME header lists are missing")
    template = siblings.open(files[file_of[present[0]]]).page(int(page_of[present[0]]))
    check_page(Path(label), template, leading)
    if (template.imagelength, template.imagewidth) != (sizes["Y"], sizes["X"]):
        raise Damaged("its images are not of the size that its OME header gives")
    for last in present[::-1]:
        if siblings.open(files[file_of[last]]).is_stored(int(page_of[last]), template):
            break
        file_of[last] = -1

    def from_one_file(numbers: Any) -> Image:
        if file_of[numbers[0]] < 0:
            raise Damaged("it is missing from the recording")
        held = siblings.open(files[file_of[numbers[0]]])
        return held.gather([held.page(int(page_of[n])) for n in numbers], template)

    def fetch(key: Key) -> Image:
        wanted = plane_numbers(key, leading)
        numbers = wanted.ravel()
        runs = np.split(numbers, np.flatnonzero(np.diff(file_of[numbers])) + 1)
        parts = [from_one_file(run) for run in runs]
        planes = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return select(planes, wanted.shape, key[len(leading) :])

    source = page_source(template, axes, leading, fetch)
    source.files = tuple(path for path in files if path.is_file())
    if (file_of < 0).any():
        source.stored = source.per_plane((file_of >= 0).reshape(leading))
    return source
