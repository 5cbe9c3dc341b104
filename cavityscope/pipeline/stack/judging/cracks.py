"""Tell a crack from the needles, satellites and grains that also stand out from a wall."""

import numpy as np

from cavityscope._arrays import Floats, norms
from cavityscope.pipeline.stack.record import Sighting

# A crack is a lobe this many radii high, which keeps this share of its height for so many frames.
_LOBE, _KEPT, _LASTING = 0.1, 0.8, 3
_SAME_WAY, _ON_WALL = np.cos(np.radians(25)), np.cos(np.radians(8))  # a lobe's width, and a ray's
_TELLING = 1.3  # the growth over which a lobe shows whether it keeps its size
_WITNESSES = 8  # earlier frames, most of which must show whole wall where a crack opens


def first_cracked(sightings: list[Sighting], radius: Floats) -> int:
    """Where the first lasting lobe opens; the number of sightings if none does."""

    def height(at: int, way: Floats) -> float:
        lobes = sightings[at].lobes
        return 0 if lobes is None else lobes[lobes[:, 1:] @ way > _SAME_WAY, 0].max(initial=0)

    def was_whole(at: int, way: Floats) -> bool:
        sighting = sightings[at]
        assert sighting.shape is not None and sighting.used is not None
        if "poor_fit" in sighting.flags:  # its outline may have taken in a satellite
            return False
        local = sighting.used - sighting.shape.centroid
        return not height(at, way) and bool((local @ way / norms(local)).max() > _ON_WALL)

    def rides_along(at: int, way: Floats) -> bool:
        """A crack stretches with the wall. A satellite, which a small outline hid, does not."""
        growth, rise = radius[largest] / radius[at], height(largest, way) / height(at, way)
        return bool(growth > _TELLING and 0 < rise < np.sqrt(growth))

    count, largest = len(sightings), int(radius.argmax())
    for at, sighting in enumerate(sightings):
        for size, *toward in () if sighting.lobes is None else sighting.lobes:
            way = np.array(toward)
            # One that has hardly left its first place passes for a fixed thing in the next frames.
            start = 0 if height(0, way) > _KEPT * size else at
            later = [height(i, way) for i in range(at + 1, min(at + _LASTING, count))]
            if size < _LOBE * radius[at] or min(later, default=size) < _KEPT * size:
                continue
            while start and height(start - 1, way):
                start -= 1
            if rides_along(start, way):
                continue
            before = range(0, start, start // _WITNESSES + 1)
            if start and 2 * sum(was_whole(i, way) for i in before) > len(before):
                return start
            # A needle or a satellite was always there too, but does not outgrow the cavity.
            growth = radius[at] / radius[0]
            if not start and growth > 1 + _LOBE and size > 2 * growth * height(0, way):
                return 0
    return count
