"""Locate and read the pages of one TIFF file, checking each for damage."""

import math
import struct
from collections.abc import Sequence
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from cavityscope._arrays import Image
from cavityscope.io.stacks.images import orientation, palette
from cavityscope.io.stacks.memory_map import (
    file_size,
    first_planes_mask,
    map_array,
    mapped,
    row_major,
)
from cavityscope.io.stacks.refusals import MAX_PLANES, check_size, collect_warnings
from cavityscope.io.stacks.source import (
    ALL,
    BAYER_NOTE,
    Damaged,
    Fetch,
    Key,
    Source,
    plane_numbers,
    stacked,
)

#: tifffile's own bound on the tags of a page; more means that the offset points into pixels.
MAX_TAGS = 4096
WHITE_IS_ZERO, GREY, PALETTE, RAW_MOSAIC = 0, 1, 3, 32803  # values of PhotometricInterpretation
LINEARIZATION_TAG = 50712


class Pages:
    """An open TIFF file. tifffile parses and decodes a page, and this class finds and checks it.

    `broken` becomes true once a damaged directory is met. In the methods, `template` is the page
    that the others must resemble, and `leading` is the shape of the dimensions over which the pages
    are arranged, whose letters are `axes`.
    """

    def __init__(self, path: Path, resources: ExitStack) -> None:
        self.path = path
        self.file = resources.enter_context(path.open("rb", buffering=0))
        with collect_warnings("tifffile") as self.complaints:
            self.tiff = resources.enter_context(tifffile.TiffFile(path))
        if not self.tiff.pages:
            raise Damaged("it has no readable image")
        self.first = self.tiff.pages.first
        self.broken = False

    @cached_property
    def offsets(self) -> list[int]:
        """The byte offset of each page's directory. Sets `broken` if their chain is damaged."""
        form, size = self.tiff.tiff, file_size(self.file)
        found: dict[int, None] = {}
        offset = self.first.offset
        while offset:
            tags = self._number(offset, form.tagnoformat, size)
            end = offset + form.tagnosize + (tags or 0) * form.tagsize
            following = self._number(end, form.offsetformat, size)
            if not tags or tags > MAX_TAGS or following is None or offset in found:
                self.broken = True
                break
            found[offset] = None
            if len(found) > MAX_PLANES:
                check_size(str(self.path), len(found), 1)
            offset = following
        return list(found)

    def _number(self, offset: int, form: str, size: int) -> int | None:
        """Return the integer of struct format `form` at `offset`, or None if it passes `size`."""
        if offset + struct.calcsize(form) > size:
            return None
        self.file.seek(offset)
        return int(struct.unpack(form, self.file.read(struct.calcsize(form)))[0])

    def page(self, index: int) -> Any:
        """Return the page with this number, or raise `Damaged` if the file has too few."""
        if index == 0:
            return self.first
        if index >= len(self.offsets):
            raise Damaged("it is missing from the file")
        return self._page_at(self.offsets[index], index)

    def _page_at(self, offset: int, index: int) -> Any:
        self.tiff.filehandle.seek(offset)
        with collect_warnings("tifffile"):
            return tifffile.TiffPage(self.tiff, index)

    def prefer_full_size_images(self) -> None:
        """Replace each page by its largest sub-image (SubIFD), if the first page is a preview.

        The first page counts as a preview if one of its sub-images is larger, or is as large and,
        unlike the page, not marked as reduced.
        """

        def largest(page: Any) -> Any:
            found = [page]
            for offset in page.subifds or ():
                try:
                    found.append(self._page_at(offset, page.index))
                except Exception:  # tifffile raises many kinds on a damaged directory
                    self.broken = True
            return max(found, key=lambda each: (area(each), not each.is_reduced))

        if (first := largest(self.first)) is not self.first:
            self.offsets = [largest(self.page(i)).offset for i in range(len(self.offsets))]
            self.first = first

    def check(self, page: Any, template: Any) -> None:
        """Raise `Damaged` if `page` differs from `template`, or is not wholly in the file.

        tifffile would pad such a page with zeros.
        """
        self._check_stored(page, template)
        turns = {each.keyframe.tags.valueof(orientation.TAG) for each in (page, template)}
        if len(turns - {None}) > 1:
            raise Damaged("its orientation tag differs from the first image's")

    def _check_stored(self, page: Any, template: Any) -> None:
        if kind(page.keyframe) != kind(template):
            raise Damaged("its size or type differs from the first image's")
        starts, counts = page.dataoffsets, page.databytecounts
        if not len(starts) == len(counts) >= math.prod(page.keyframe.chunked):
            raise Damaged("its list of strips is incomplete")
        if min(starts) <= 0 or min(counts) <= 0:
            raise Damaged("a part of it was never written")
        if max(map(sum, zip(starts, counts, strict=True))) > file_size(self.file):
            raise Damaged("the file ends before the data does")
        if template.is_final and page.keyframe.is_final and sum(counts) < template.nbytes:
            raise Damaged("it has fewer bytes than its size needs")

    def stored_type(self, page: Any) -> Any:
        """Return the page's data type, in the file's byte order."""
        return page.dtype.newbyteorder(self.tiff.byteorder)

    def pixels(self, page: Any, template: Any) -> Image:
        """Return a page's stored values after checking it, memory-mapped where that is possible."""
        self.check(page, template)
        if is_plain(page):
            return map_array(
                self.file, page.dataoffsets[0], template.shape, self.stored_type(template)
            )
        with collect_warnings("tifffile") as complaints:
            pixels: Image = page.asarray(maxworkers=1)
        if complaints:
            raise Damaged("its compressed data is damaged")
        return pixels.reshape(template.shape)

    def gather(self, pages: Sequence[Any], template: Any) -> Image:
        """Return `pages` as one array, with the pages along its first axis.

        It is a single memory map if they are uncompressed and evenly spaced in the file.
        """
        if len(pages) > 1 and all(is_plain(page) for page in pages):
            starts = [page.dataoffsets[0] for page in pages]
            gaps = set(np.diff(starts).tolist())
            if len(gaps) == 1 and (gap := gaps.pop()) > 0:
                for page in pages:
                    self.check(page, template)
                dtype = self.stored_type(template)
                strides = (gap, *row_major(template.shape, dtype))
                return map_array(
                    self.file, starts[0], (len(pages), *template.shape), dtype, strides
                )
        if len(pages) == 1:
            return self.pixels(pages[0], template)[np.newaxis]
        return stacked(lambda n: self.pixels(pages[n], template), np.arange(len(pages)))

    def is_stored(self, index: int, template: Any) -> bool:
        """Return whether all of this page is in the file."""
        try:
            self._check_stored(self.page(index), template)
        except Exception:  # tifffile raises many kinds on a damaged directory
            return False
        return True

    def paged(self, axes: str, leading: Sequence[int], numbers: Sequence[int]) -> Source:
        """Return the pages `numbers` as a source, in row-major order over the `leading` axes."""
        template = self.page(numbers[0])
        check_page(self.path, template, leading)

        def fetch(key: Key) -> Image:
            wanted = plane_numbers(key, leading)
            pages = [self.page(numbers[n]) for n in wanted.flat]
            return select(self.gather(pages, template), wanted.shape, key[len(leading) :])

        source = page_source(template, axes, leading, fetch)
        present = min(len(numbers), math.prod(leading))
        while present and not self.is_stored(numbers[present - 1], template):
            present -= 1
        return _cut_to(source, present, leading)

    def contiguous(self, axes: str, leading: Sequence[int]) -> Source:
        """Return a source for images that follow the first page's pixels without a gap.

        ImageJ stores files of over 4 GB in this way.
        """
        template, start = self.first, self.first.dataoffsets[0]
        check_page(self.path, template, leading)
        self.check(template, template)
        fetch = mapped(self.file, start, (*leading, *template.shape), self.stored_type(template))
        end = min([file_size(self.file), *(at for at in self.offsets if at > start)])
        present = (end - start) // template.nbytes
        return _cut_to(page_source(template, axes, leading, fetch), present, leading)

    def in_sequence(self, axes: str, leading: Sequence[int]) -> Source:
        """Return a source for the file's images from the first on, in the shape `leading`."""
        template, count = self.first, math.prod(leading)
        if is_plain(template) and count > 1:
            start, last = template.dataoffsets[0], len(self.offsets) - 1
            if last == 0 or self._starts_at(last, start + last * template.nbytes):
                return self.contiguous(axes, leading)
        return self.paged(axes, leading, range(len(self.offsets)))

    def _starts_at(self, index: int, offset: int) -> bool:
        try:
            return bool(self.page(index).dataoffsets[0] == offset)
        except Exception:
            # The directory is damaged, so the pages must be located one by one.
            return False


def _cut_to(source: Source, present: int, leading: Sequence[int]) -> Source:
    """Return `source`, with all but its first `present` planes marked as missing."""
    if present < math.prod(leading):
        source.stored = source.per_plane(first_planes_mask(present, leading))
    return source


def kind(page: Any) -> tuple[Any, ...]:
    """Return the properties that the pages of one stack have in common."""
    return page.shape, page.dtype, page.bitspersample, page.photometric, page.compression


def area(page: Any) -> int:
    """Return the number of pixels in one image."""
    return int(page.imagelength * page.imagewidth)


def is_plain(page: Any) -> bool:
    """Return whether a page's values lie in the file just as they would in memory."""
    return bool(page.keyframe.is_final and page.is_contiguous)


def select(planes: Image, outer: tuple[int, ...], within: Key) -> Image:
    """Return the part `within` each of `planes`, whose first axis is laid out as `outer`."""
    return planes.reshape(outer + planes.shape[1:])[(..., *within)]


def check_page(path: Path, page: Any, leading: Sequence[int]) -> None:
    """Raise `Damaged` if the pixels are not real numbers, or `InputError` for an unusable size."""
    if page.dtype is None or page.dtype.kind not in "buif":
        raise Damaged("its pixels are not real numbers")
    planes = math.prod(leading) * page.imagedepth * max(1, page.samplesperpixel // 4)
    check_size(str(path), min([planes, *leading]) and planes, area(page))


def page_source(page: Any, axes: str, leading: Sequence[int], fetch: Fetch) -> Source:
    """Return a source for pages that resemble `page`, and whose stored values `fetch` reads.

    Transparency is dropped, a palette is applied if it holds the real colours, and values that
    store white as zero are inverted, except in ImageJ's files.
    """
    source = Source(axes + page.axes, (*leading, *page.shape), fetch)
    # A DNG's tag is on its preview.
    turn = page.tags.valueof(orientation.TAG, page.parent.pages.first.tags.valueof(orientation.TAG))
    source.orientation = orientation.from_tag(turn)
    if page.photometric == RAW_MOSAIC:
        source.notes.append(BAYER_NOTE)
    if LINEARIZATION_TAG in page.tags:
        source.notes.append(
            "The values are the camera's codes, which are not proportional to the light."
        )
    if page.axes.endswith("S"):
        samples = page.samplesperpixel - sum(extra > 0 for extra in page.extrasamples)
        source.shape = (*source.shape[:-1], samples)
    if page.photometric == GREY:  # so the samples are not colours
        source.axes = axes + page.axes.replace("S", "C")
    if page.photometric == WHITE_IS_ZERO and page.parent.is_imagej:
        source.notes.append("ImageJ shows this file inverted. Its values were read as they are.")
    elif page.photometric == WHITE_IS_ZERO and "PhotometricInterpretation" in page.tags:
        max_value = 2**page.bitspersample - 1 if page.dtype.kind == "u" else -1
        source.fetch = lambda key: ~fetch(key) if page.dtype == bool else max_value - fetch(key)
        if page.dtype.kind == "f":
            source.fetch = lambda key: -fetch(key)
        source.notes.append("The file stores white as zero, so its values were inverted.")
    elif page.photometric == PALETTE and page.colormap is not None and "S" not in page.axes:
        _through_palette(source, page)
    return source


def _through_palette(source: Source, page: Any) -> None:
    """Make `source` apply the page's palette, unless that is only for display."""
    colours, stored = page.colormap.T, source.fetch
    colours = (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)
    tiff = page.parent
    if tiff.is_lsm or page.bitspersample > 8:
        return
    first = stored(tuple(ALL if axis in "YX" else 0 for axis in source.axes))
    table = palette.lookup(colours, first, for_display=tiff.is_imagej or tiff.is_ome)
    if table is None:
        return
    if table.ndim == 1:
        source.fetch = lambda key: table.take(stored(key))
    else:
        source.axes, source.shape = source.axes + "S", (*source.shape, 3)
        source.fetch = lambda key: table[:, key[-1]].take(stored(key[:-1]), axis=0)
