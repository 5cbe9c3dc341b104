"""Read plain TIFF files, and pass those with a special header on to their own readers."""

import json
import math
from pathlib import Path

from cavityscope.errors import InputError
from cavityscope.io.stacks.source import Damaged, Request, Source
from cavityscope.io.stacks.tiff import (
    imagej,
    metamorph,
    ndtiff,
    ome,
    resolution_tags,
    tifffile_series,
)
from cavityscope.io.stacks.tiff.checked_pages import Pages, area, kind

DESCRIPTION_TAG = 270


def read(path: Path, request: Request) -> Source:
    """Return the source for one series of a TIFF file."""
    if ndtiff.is_ndtiff(path):
        return ndtiff.read(path, request)
    pages = Pages(path, request.resources)
    first = pages.first
    if first.is_ome or "<OME " in first.description:
        return ome.read(pages, request)
    if _lost_its_header(pages):
        raise Damaged("it is cut short or damaged, and the header that orders its images is lost")
    if first.is_lsm or first.is_fluoview or first.is_mdgel:
        return tifffile_series.read(pages, request)
    if first.is_stk and len(pages.offsets) <= 1:
        return metamorph.read(pages, request)
    if first.is_imagej:
        return imagej.read(pages, request)
    pages.prefer_full_size_images()
    source = _shaped(pages, request) or _plain(pages, request)
    if first.is_scanimage:
        source.notes.append(
            "ScanImage interleaves channels and slices, and its header is not read. If there "
            "are several, make a hyperstack of the file in Fiji, and save that as TIFF."
        )
    if pages.broken and source.stored is None:
        source.notes.append(
            "The file's list of images breaks off, so it is cut short or damaged. "
            "Any later images are lost."
        )
    return source


def _lost_its_header(pages: Pages) -> bool:
    """Return whether the file had a header that orders its images, and has lost it.

    OME-XML is written last, so a truncated file loses it. Positions, slices and channels would then
    be mistaken for frames.
    """
    first = pages.first
    if first.is_micromanager and len(pages.offsets) + pages.broken > 1:
        return True
    return any(f"TiffTag {DESCRIPTION_TAG} " in complaint for complaint in pages.complaints) and (
        not first.description
    )


def _planes_as_frames(source: Source, pages: Pages) -> None:
    """Relabel the colour planes as an unknown axis, if tifffile wrote the file.

    By default, tifffile stores three or four images as the planes of one colour image.
    """
    if pages.first.axes == "SYX" and pages.first.software.startswith("tifffile"):
        source.axes = source.axes[:-3] + "QYX"


def _shaped(pages: Pages, request: Request) -> Source | None:
    """Return the source for an array that tifffile wrote with its shape in the description.

    The result is None if there is no such description, or if it does not describe the whole file.
    """
    first = pages.first
    if not (first.shaped_description or "").startswith("{"):
        return None
    try:
        header = json.loads(first.shaped_description)
        shape = [int(size) for size in header["shape"]]
    except (ValueError, KeyError, TypeError) as error:
        raise Damaged("the description of its shape is damaged") from error
    axes = str(header.get("axes", "")).upper()
    axes = axes if len(axes) == len(shape) else "Q" * len(shape)
    used = [d for d, size in enumerate(shape) if size != 1]
    outer = used[: len(used) - sum(size != 1 for size in first.shape)]
    leading = [shape[d] for d in outer]
    if math.prod(leading) * first.size != math.prod(shape):
        return None  # the description outlived an edit by another program
    if len(pages.offsets) > math.prod(leading):  # appended, an image or an array at a time
        arrays = leading or _begins_an_array(pages, 1)
        return tifffile_series.read(pages, request) if arrays else None
    if first.is_reduced:
        return None
    source = pages.in_sequence("".join(axes[d] for d in outer), leading)
    if len(source.axes) == len(used) and "Q" not in axes:
        source.axes = "".join(axes[d] for d in used)
    else:
        _planes_as_frames(source, pages)
    source.axes = source.axes.translate(tifffile_series.LETTERS)
    request.pick_series([""], source.notes)
    resolution_tags.from_tags(source, first)
    return source


def _begins_an_array(pages: Pages, index: int) -> bool:
    """Return whether this page's description lays out more images than its own."""
    try:
        page = pages.page(index)
        return bool(math.prod(json.loads(page.shaped_description)["shape"]) > page.size)
    except Exception:  # it has none, or is damaged, which is reported when it is read
        return False


def _plain(pages: Pages, request: Request) -> Source:
    """Return the source for the pages in their stored order.

    Thumbnails are skipped, and pages of another size or type are another series.
    """
    groups = _groups(pages)
    notes: list[str] = []
    firsts = [pages.page(group[0]) for group in groups]
    sizes = [(len(group), area(page)) for group, page in zip(groups, firsts, strict=True)]
    names = [f"({count} images)" for count, _ in sizes]
    chosen = request.pick_series(names, notes, sizes, sizes)
    numbers = groups[chosen]
    if firsts[chosen].is_reduced and request.series is None:
        raise InputError(
            f"{request.label} holds only what it marks as a preview of another image. Export the "
            "full image as TIFF from the program that wrote it, or set series to 0 to read this."
        )
    source = pages.paged("Q", [len(numbers)], numbers)
    if len(pages.offsets) == 1:
        _planes_as_frames(source, pages)
    source.notes += notes
    source.series_count = len(groups)
    resolution_tags.from_tags(source, firsts[chosen])
    return source


def _groups(pages: Pages) -> list[list[int]]:
    """Return the page numbers grouped by size and type, without marked previews and masks.

    If the first two pages, the middle one and the last agree, all pages form one group, and the
    others are not parsed.
    """
    count = len(pages.offsets)

    def kind_of(index: int) -> object:
        try:
            page = pages.page(index)
        except Exception:  # a damaged page keeps its place, and is reported when it is read
            return kind(pages.first)
        return None if page.is_reduced or page.is_mask else kind(page)

    sampled = {kind_of(index) for index in {0, 1, count // 2, count - 1} if 0 <= index < count}
    if len(sampled) == 1:
        return [list(range(count))]
    groups: dict[object, list[int]] = {}
    for index in range(count):
        groups.setdefault(kind_of(index), []).append(index)
    groups.pop(None, None)
    longest = max(groups.values(), key=len)
    if len(longest) == count - 1 > 1 and longest[0] == 0 and longest[-1] == count - 1:
        return [list(range(count))]  # one odd page amid the rest is a damaged frame
    return list(groups.values())
