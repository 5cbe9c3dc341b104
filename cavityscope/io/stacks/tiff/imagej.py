"""TIFF files as ImageJ and Fiji save them."""

import math

from cavityscope.io.stacks.calibration import length_unit, time_unit
from cavityscope.io.stacks.refusals import printable
from cavityscope.io.stacks.source import Damaged, Request, Source
from cavityscope.io.stacks.tiff import resolution_tags
from cavityscope.io.stacks.tiff.checked_pages import Pages

COUNTS = {"T": "frames", "Z": "slices", "C": "channels"}
#: The ImageJ version that tifffile writes into its files, in which an unlabelled stack is called
#: channels.
TIFFFILE = "1.11a"


def read(pages: Pages, request: Request) -> Source:
    """Return the source for the hyperstack that the first page's description lays out."""
    lines = (line.partition("=") for line in pages.first.imagej_description.splitlines())
    header = {key.strip(): value.strip() for key, _, value in lines}
    sizes = {axis: int(header.get(key, 1)) for axis, key in COUNTS.items()}
    if min(sizes.values()) < 1:
        raise Damaged("its ImageJ description counts no images")
    images = int(header.get("images", 0))
    if sizes["C"] == pages.first.samplesperpixel and images != math.prod(sizes.values()):
        sizes["C"] = 1  # Bio-Formats counts the colours of a pixel as channels
    order = header.get("order", "czt").upper()[::-1]
    axes = order if sorted(order) == sorted(COUNTS) else "TZC"
    leading = [sizes[axis] for axis in axes]
    found = max(images, len(pages.offsets))
    if math.prod(leading) == 1:
        axes, leading = "Q", [found]
    elif found > math.prod(leading):
        raise Damaged(f"it holds {found} images, but its header describes {math.prod(leading)}")
    source = pages.in_sequence(axes, leading)
    source.z_is_default, source.c_is_default = True, header.get("ImageJ") == TIFFFILE
    request.pick_series([""], source.notes)
    _calibrate(source, pages, header)
    return source


def _calibrate(source: Source, pages: Pages, header: dict[str, str]) -> None:
    """Set the source's steps from ImageJ's description and the resolution tags."""
    # `fps` is left alone: it is only the speed of the animation.
    seconds = time_unit(header.get("tunit", "s"))
    source.set_step("T", header.get("finterval"), seconds, "ImageJ frame interval")
    if "unit" not in header:
        resolution_tags.from_tags(source, pages.first)
        return
    name = header["unit"]
    unit, per_unit = length_unit(name), resolution_tags.resolution(pages.first)
    if per_unit is not None:
        across, down = per_unit
        source.aspect = across / down
        if unit is None or resolution_tags.is_for_print(across, unit):
            source.notes.append(
                f"ImageJ's scale, {across:.6g} pixels per {printable(name)}, was not used, "
                "because it is a print resolution or its unit is not a known length."
            )
            return
        origin = f"ImageJ scale, in {printable(name)}"
        source.set_step("X", 1 / across, unit, origin)
        source.set_step("Y", 1 / down, length_unit(header.get("yunit", name)), origin)
    depth, unit = header.get("spacing"), length_unit(header.get("zunit", name))
    if depth is None and unit == 1 and int(header.get("slices", 1)) > 1:
        # ImageJ omits a spacing of 1, which is plausible only in micrometres.
        depth = "1"
        source.depth_caveat = (
            "The slice step was taken as 1 µm, because ImageJ leaves out a spacing of 1. It does "
            "the same if none was ever set, so check it, and set slice_step if it is wrong."
        )
    source.set_step("Z", (depth or "").removeprefix("-"), unit, "ImageJ voxel depth")
