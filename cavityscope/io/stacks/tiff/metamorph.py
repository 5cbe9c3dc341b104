"""MetaMorph's STK files, which have one TIFF directory and store all images after the first."""

from typing import Any

import numpy as np

from cavityscope.errors import InputError
from cavityscope.io.stacks.calibration import length_unit
from cavityscope.io.stacks.refusals import collect_warnings
from cavityscope.io.stacks.sequences.name_times import DAY_S
from cavityscope.io.stacks.source import Damaged, Request, Source
from cavityscope.io.stacks.tiff.checked_pages import Pages, is_plain

#: The tag with an entry for each plane: the distance to the next, and its date and time.
PLANES_TAG = 33629


def read(pages: Pages, request: Request) -> Source:
    """Return a source whose planes are frames, slices or wavelengths, whichever varies."""
    # tifffile logs dates that are unset, and divides by zero for other unset values.
    with collect_warnings("tifffile"), np.errstate(all="ignore"):
        header = pages.tiff.stk_metadata
        planes = pages.first.tags.valueof(PLANES_TAG)
    if planes is None and any(f"TiffTag {PLANES_TAG} " in line for line in pages.complaints):
        raise Damaged("it is cut short or damaged, and its list of planes is lost")
    count = int(header["NumberPlanes"])
    if count > 1 and not is_plain(pages.first):
        raise InputError(
            f"{request.label} is a compressed MetaMorph stack, which is not read. "
            "Save it uncompressed, or as a multi-page TIFF, in MetaMorph."
        )
    distances = np.nan_to_num(header.get("ZDistance", [0]), posinf=0)
    depth = float(np.median(distances))
    wavelengths = np.nan_to_num(header.get("Wavelengths", [0]), posinf=0)
    axis = "Z" if depth else "Q"
    if np.ptp(wavelengths):
        source = _by_wavelength(pages, axis, wavelengths.tolist())
    else:
        source = pages.in_sequence(axis, [count])
    source.z_is_default = depth == 1  # MetaMorph's value for any stack that was put together
    request.pick_series([""], source.notes)
    _set_scale(source, header, depth)
    if planes is not None and np.ptp(seconds := _seconds(planes)):
        source.stamps = source.per_plane(seconds.reshape(source.shape[: -len(pages.first.shape)]))
        source.stamps_origin = "MetaMorph time stamps"
    return source


def _by_wavelength(pages: Pages, axis: str, wavelengths: list[float]) -> Source:
    """Return a source in which the planes' wavelengths are channels.

    The wavelengths may be interleaved or come in blocks. In any other order, each plane is a
    channel of its own.
    """
    kinds = list(dict.fromkeys(wavelengths))
    each = len(wavelengths) // len(kinds)
    if wavelengths == kinds * each:
        return pages.in_sequence(axis + "C", [each, len(kinds)])
    if wavelengths == np.repeat(kinds, each).tolist():
        return pages.in_sequence("C" + axis, [len(kinds), each])
    return pages.in_sequence("C", [len(wavelengths)])


def _seconds(planes: dict[str, Any]) -> Any:
    """Return each plane's time in seconds from the start of the first plane's day."""
    days = planes["DateCreated"].astype(float)
    return (days - days[0]) * DAY_S + planes["TimeCreated"] / 1e3


def _set_scale(source: Source, header: dict[str, Any], depth: float) -> None:
    """Set the pixel size from the header, and the slice step from the Z distance `depth`."""
    unit = length_unit(header.get("CalibrationUnits")) if header.get("SpatialCalibration") else None
    for axis in "XY":
        source.set_step(axis, header.get(f"{axis}Calibration"), unit, "MetaMorph calibration")
    # The focus drive is known to share the unit only if that is the micrometre.
    if unit == 1:
        source.set_step("Z", depth, unit, "MetaMorph Z distance")
    if depth == 1:
        source.depth_caveat = "The file's slice step is exactly 1 µm, and may be a placeholder."
