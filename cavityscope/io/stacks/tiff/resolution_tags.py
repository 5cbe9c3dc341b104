"""The scale in a TIFF's resolution tags, which more often than not is for printing."""

import math
from typing import Any

from cavityscope.io.stacks.calibration import INCH_UM
from cavityscope.io.stacks.source import Source

#: Micrometres in each value of ResolutionUnit; 4 and 5 are DNG's.
UNITS_UM = {2: INCH_UM, 3: 1e4, 4: 1e3, 5: 1.0}
#: Dots per inch that screens, printers and cameras write whatever the magnification.
PRINT_DPI = (72, 75, 90, 96, 100, 120, 144, 150, 180, 192, 200, 220, 240, 254, 300, 350, 360, 400)
PRINT_DPI_FINE = (500, 600, 720, 1000, 1200, 2400)
#: Those values come rounded when they are converted to centimetres: 72 dpi as 28 or 28.35.
PRINT_WITHIN = 0.015


def resolution(page: Any) -> tuple[float, float] | None:
    """Return the pixels per unit along x and y, or None if the tags do not give them."""
    values = []
    for name in ("XResolution", "YResolution"):
        match page.tags.valueof(name):
            case (int(numerator), int(denominator)) if numerator > 0 and denominator > 0:
                values.append(numerator / denominator)
    return (values[0], values[-1]) if values else None


def is_for_print(per_unit: float, unit_um: float) -> bool:
    """Return whether a resolution in inches or centimetres is a default, not a measurement."""
    if unit_um not in (UNITS_UM[2], UNITS_UM[3]):
        return False
    dpi = per_unit * INCH_UM / unit_um
    usual = PRINT_DPI + PRINT_DPI_FINE * (unit_um == INCH_UM)
    return dpi < min(usual) or any(math.isclose(dpi, d, rel_tol=PRINT_WITHIN) for d in usual)


def from_tags(source: Source, page: Any) -> None:
    """Set the source's pixel size from the page's resolution tags, unless they hold a default."""
    if (per_unit := resolution(page)) is None:
        return
    across, down = per_unit
    source.aspect = across / down
    unit = UNITS_UM.get(page.tags.valueof("ResolutionUnit"))
    if unit is None or across == 1:
        return
    if is_for_print(across, unit) or math.isclose(unit / across, 1):
        source.notes.append(
            f"The resolution tag ({across * INCH_UM / unit:.5g} dpi) is a usual default, "
            "so it was not taken for a pixel size."
        )
        return
    source.set_step("X", 1 / across, unit, "TIFF resolution tag")
    source.set_step("Y", 1 / down, unit, "TIFF resolution tag")
    source.notes.append(
        f"The pixel size, {unit / across:.6g} µm, comes from the TIFF resolution tag alone, where "
        "some cameras put their sensor's pitch. Check it, and set pixel_size if it is wrong."
    )
