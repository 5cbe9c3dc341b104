"""Decide how to read indexed images, whose values are entries in a table of colours.

Either the table holds the picture's real colours, and the values are arbitrary indices, or the
values are measured intensities, and the table only displays them in false colour.
"""

import numpy as np

from cavityscope._arrays import Image
from cavityscope.io.stacks import pixel_clues

#: A display table such as Fire is a smooth curve, whose second differences are at most this (out of
#: 255). A photo's colours zigzag, even when they are sorted.
SMOOTH_BEND = 3
#: A display table may bend or jump at this share of its entries, to mark saturation or draw bands.
BENDS = 1 / 4
#: False colour has entries whose primaries differ by more than this; a tinted photo's do not.
VIVID = 127
#: The wrong reading of an image, by its values or by its colours, is at least this many times as
#: rough from pixel to pixel as the right one.
ROUGHER = 1.25


def lookup(colours: Image, values: Image, *, for_display: bool = False) -> Image | None:
    """Return the table to read `values` through, or None if they are the intensities themselves.

    `colours` is (entries, 3), from 0 to 255. The table is (entries,) if all its colours have one
    hue, and otherwise (entries, 3). Where the evidence is ambiguous, the table is used, unless the
    writing program uses tables mainly `for_display`.
    """
    brightest = colours.max(axis=1)
    one_hue = (colours[:, colours.any(axis=0)] == brightest[:, None]).all()
    table = brightest if one_hue else colours
    if one_hue and not for_display:
        return table
    values = pixel_clues.subsample(values).astype(int)
    bends = np.abs(np.diff(colours.astype(int), 2, axis=0)).max(axis=1, initial=0) > SMOOTH_BEND
    used = np.isin(np.arange(1, len(colours) - 1), values)  # writers pad the rest
    if bends[used].sum() < BENDS * used.sum():
        return None if for_display or np.ptp(colours, axis=1).max() > VIVID else table
    stored, shown = _roughness(values), _roughness(colours[values].astype(int))
    if for_display:
        return table if stored > ROUGHER * shown else None
    return None if shown > ROUGHER * stored else table


def _roughness(pixels: Image) -> float:
    """Return the summed differences between neighbours over the summed deviations from the mean."""
    steps = np.abs(np.diff(pixels, axis=1)).sum()
    return float(steps / max(np.abs(pixels - pixels.mean(axis=(0, 1))).sum(), 1))


def entries(pixels: Image, colours: Image) -> Image:
    """Return the (Y, X) indices of the `colours` that are nearest to the (Y, X, 3) `pixels`."""
    codes, places = np.unique(pixels @ [2**16, 2**8, 1], return_inverse=True)
    drawn = codes[:, None] >> [16, 8, 0] & 255
    nearest = np.abs(drawn[:, None] - colours).sum(axis=2).argmin(axis=1)
    return nearest.astype(np.uint8)[places].reshape(pixels.shape[:2])
