"""Where to put bubbles so that they sample a gradient evenly and stay apart."""

import numpy as np
from scipy.spatial.distance import pdist

from cavityscope._arrays import Floats

#: The distance between two centres, in inflated radii. The model of the neighbours' effect has been
#: checked down to about this distance.
SPACING = 4.0
# The bubbles span at least this many lengths L along z, which reaches both plateaus.
_SPAN = 4.5
_GOLDEN = (np.sqrt(5) - 1) / 2


def arrange(count: int, length: float, spacing: float) -> Floats:
    """Return `count` positions (x, z) about the origin, for a gradient of that length along z.

    The points form a Fibonacci lattice. Each has its own z, and the lattice is widened until they
    are `spacing` apart. All lengths are in one unit.
    """
    height = max(_SPAN * length, 0.7 * np.sqrt(count) * spacing)
    x, z = np.arange(count) * _GOLDEN % 1, height * np.linspace(-0.5, 0.5, count)
    x, width = x - (x.min() + x.max()) / 2, 2 * spacing
    while pdist(np.column_stack([width * x, z])).min(initial=np.inf) < spacing:
        width *= 1.05
    return np.column_stack([width * x, z])
