"""Images whose values are entries in a table of colours."""

import numpy as np

from cavityscope._arrays import Image

#: Neighbours in a display table such as Fire differ by less than this of 255; a photo's jump more.
SMOOTH_STEP = 24
#: False colour has entries whose primaries differ by more than this; a tinted photo's do not.
VIVID = 127


def lookup(colours: Image, *, for_display: bool) -> Image | None:
    """The table to read values through, or None if the stored values are the intensities.

    `colours` is (entries, 3), from 0 to 255. A smooth, vivid table is false colour over measured
    values, and so is any smooth one if the writer uses tables only `for_display`. The result has
    one dimension if it is grey.
    """
    grey = bool((colours == colours[:, :1]).all())
    smooth = np.abs(np.diff(colours.astype(int), axis=0)).max(initial=0) <= SMOOTH_STEP
    vivid = np.ptp(colours, axis=1).max() > VIVID
    if smooth and (for_display or vivid):
        return None
    return colours[:, 0] if grey else colours
