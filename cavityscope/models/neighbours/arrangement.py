"""Where to put bubbles so that they sample a gradient evenly and stay apart."""

import numpy as np
from scipy.spatial.distance import pdist

from cavityscope._arrays import Floats

#: Inflated radii between two centres. The model of the pushes has been checked down to about this.
SPACING = 4.0
_SPAN = 4.5  # lengths L along z, which reach both plateaus
_GOLDEN = (np.sqrt(5) - 1) / 2


def arrange(count: int, length: float, spacing: float) -> Floats:
    """Return rows (x, z) about the origin, for a gradient of that length along z.

    The points form a Fibonacci lattice: each has its own z, and the width is the least that keeps
    them `spacing` apart.
    """
    height = max(_SPAN * length, 0.7 * np.sqrt(count) * spacing)
    x, z = np.arange(count) * _GOLDEN % 1, height * np.linspace(-0.5, 0.5, count)
    x, width = x - (x.min() + x.max()) / 2, 2 * spacing
    while pdist(np.column_stack([width * x, z])).min(initial=np.inf) < spacing:
        width *= 1.05
    return np.column_stack([width * x, z])
