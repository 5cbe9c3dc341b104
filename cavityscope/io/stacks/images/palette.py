"""Images whose values are entries in a table of colours."""

import numpy as np

from cavityscope._arrays import Image

#: Neighbours in a display table such as Fire differ by less than this of 255; a photo's jump more.
SMOOTH_STEP = 24
#: A display table may jump at this share of its entries, to mark saturation or to draw bands.
JUMPS = 1 / 8
#: False colour has entries whose primaries differ by more than this; a tinted photo's do not.
VIVID = 127


def lookup(colours: Image) -> Image | None:
    """The table to read values through, or None if the stored values are the intensities.

    `colours` is (entries, 3), from 0 to 255. A smooth, vivid table is false colour over measured
    values. The result has one dimension if it is grey.
    """
    if (colours == colours[:, :1]).all():
        return colours[:, 0]
    used = colours[: np.flatnonzero(colours.any(axis=1))[-1] + 1]  # writers pad with black
    steps = np.abs(np.diff(used.astype(int), axis=0)).max(axis=1, initial=0)
    if np.sum(steps > SMOOTH_STEP) <= JUMPS * steps.size and np.ptp(used, axis=1).max() > VIVID:
        return None
    return colours
