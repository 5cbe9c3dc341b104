"""Read camera pixels of 8 to 16 bits. Those of 10 and 12 are packed with the highest bit first."""

import math
from collections.abc import Sequence
from typing import IO

import numpy as np

from cavityscope._arrays import Image
from cavityscope.io.stacks.memory_map import map_array, read_exactly

BITS = (8, 10, 12, 16)


def frame(file: IO[bytes], offset: int, shape: Sequence[int], bits: int) -> Image:
    """Return the image at the byte `offset`, which has `bits` bits per sample.

    Samples of 8 or 16 bits are memory-mapped, and the others are unpacked to uint16.
    """
    if bits % 8 == 0:
        return map_array(file, offset, shape, f"<u{bits // 8}")
    import imagecodecs

    data = read_exactly(file, offset, math.prod(shape) * bits // 8)
    return imagecodecs.packints_decode(data, np.uint16, bits).reshape(shape)
