"""Images whose values are entries in a table of colours."""

import numpy as np

from cavityscope._arrays import Image

#: Neighbours in a display table such as Fire differ by less than this of 255; a photo's jump more.
SMOOTH_STEP = 24


def lookup(colours: Image, *, for_display: bool) -> Image | None:
    """The table to read values through, or None if the stored values are the intensities.

    `colours` is (entries, 3), from 0 to 255. A smooth table is false colour over measured values,
    and so is a smooth grey one if the writer is known to use tables only `for_display`. The result
    has one dimension if it is grey.
    """
    grey = bool((colours == colours[:, :1]).all())
    smooth = np.abs(np.diff(colours.astype(int), axis=0)).max(initial=0) <= SMOOTH_STEP
    if smooth and (for_display or not grey):
        return None
    return colours[:, 0] if grey else colours
