"""Images whose values are entries in a table of colours.

The table is either the picture, with the values in any order, or false colour over measured values.
"""

import numpy as np

from cavityscope._arrays import Image
from cavityscope.io.stacks import pixel_clues

#: A display table such as Fire is a curve whose steps change by at most this of 255 from entry to
#: entry. A photo's colours zigzag, even when they are sorted.
SMOOTH_BEND = 3
#: A display table may bend or jump at this share of its entries, to mark saturation or draw bands.
BENDS = 1 / 4
#: False colour has entries whose primaries differ by more than this; a tinted photo's do not.
VIVID = 127
#: Of values and colours, the wrong one is at least this many times as rough from pixel to pixel.
ROUGHER = 1.25


def lookup(colours: Image, values: Image, *, for_display: bool = False) -> Image | None:
    """Return the table to read `values` through, or None if they are the intensities themselves.

    `colours` is (entries, 3), from 0 to 255. Where the evidence is even, the table is believed,
    unless the writer uses tables mainly `for_display`. It has one dimension if it is of one hue.
    """
    brightest = colours.max(axis=1)
    one_hue = (colours[:, colours.any(axis=0)] == brightest[:, None]).all()
    table = brightest if one_hue else colours
    if one_hue and not for_display:
        return table
    values = pixel_clues.glance(values).astype(int)
    bends = np.abs(np.diff(colours.astype(int), 2, axis=0)).max(axis=1, initial=0) > SMOOTH_BEND
    used = np.isin(np.arange(1, len(colours) - 1), values)  # writers pad the rest
    if bends[used].sum() < BENDS * used.sum():
        return None if for_display or np.ptp(colours, axis=1).max() > VIVID else table
    stored, shown = _roughness(values), _roughness(colours[values].astype(int))
    if for_display:
        return table if stored > ROUGHER * shown else None
    return None if shown > ROUGHER * stored else table


def _roughness(pixels: Image) -> float:
    """Return the usual step between neighbours, over the image's spread."""
    steps = np.abs(np.diff(pixels, axis=1)).sum()
    return float(steps / max(np.abs(pixels - pixels.mean(axis=(0, 1))).sum(), 1))


def entries(pixels: Image, colours: Image) -> Image:
    """Return the entry of `colours` nearest to each of the `pixels` that were drawn with it."""
    codes, places = np.unique(pixels @ [2**16, 2**8, 1], return_inverse=True)
    drawn = codes[:, None] >> [16, 8, 0] & 255
    nearest = np.abs(drawn[:, None] - colours).sum(axis=2).argmin(axis=1)
    return nearest.astype(np.uint8)[places].reshape(pixels.shape[:2])
