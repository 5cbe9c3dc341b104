"""Read uncompressed pixels by memory-mapping one frame at a time."""

import math
import mmap
import os
import weakref
from collections.abc import Sequence
from typing import IO, Any

import numpy as np

from cavityscope._arrays import Image
from cavityscope.io.stacks.source import ALL, Damaged, Fetch, Key

#: Each map holds a file descriptor, and macOS allows 256, so further live frames are copied.
MAX_LIVE_MAPS = 64

_live_maps: "weakref.WeakSet[mmap.mmap]" = weakref.WeakSet()


def file_size(file: IO[bytes]) -> int:
    """Return the size in bytes of an open file, as it is now."""
    return os.fstat(file.fileno()).st_size


def read_exactly(file: IO[bytes], offset: int, length: int) -> bytes:
    """Return `length` bytes from `offset`, or raise `Damaged` if the file ends sooner."""
    _check_inside(file, offset, length)
    file.seek(offset)
    return file.read(length)


def _check_inside(file: IO[bytes], offset: int, length: int) -> None:
    if offset < 0 or length < 0 or offset + length > file_size(file):
        raise Damaged("the file ends before the data does")


def row_major(shape: Sequence[int], dtype: Any) -> tuple[int, ...]:
    """Return the strides in bytes of a contiguous array."""
    return tuple(math.prod(shape[i + 1 :]) * np.dtype(dtype).itemsize for i in range(len(shape)))


def map_array(
    file: IO[bytes], offset: int, shape: Sequence[int], dtype: Any, strides: Sequence[int] = ()
) -> Image:
    """Return a read-only array over the file's bytes from `offset`, with `strides` in bytes.

    Only those bytes are mapped, and they are unmapped when the array is dropped. They are copied
    instead if the file cannot be mapped or too many maps are open. Raises `Damaged` if the file
    ends before the array does.
    """
    strides = strides or row_major(shape, dtype)
    length = np.dtype(dtype).itemsize + sum(
        (n - 1) * s for n, s in zip(shape, strides, strict=True)
    )
    _check_inside(file, offset, length)
    if len(_live_maps) < MAX_LIVE_MAPS:
        lead = offset % mmap.ALLOCATIONGRANULARITY
        try:
            pages = mmap.mmap(
                file.fileno(), lead + length, access=mmap.ACCESS_READ, offset=offset - lead
            )
        except OSError:  # some network file systems cannot map
            pass
        else:
            _live_maps.add(pages)
            return np.ndarray(shape, dtype, pages, lead, strides)
    return np.ndarray(shape, dtype, read_exactly(file, offset, length), 0, strides)


def mapped(
    file: IO[bytes], offset: int, shape: Sequence[int], dtype: Any, strides: Sequence[int] = ()
) -> Fetch:
    """Return a function that fetches from an array which is stored whole at `offset`."""
    steps = strides or row_major(shape, dtype)

    def fetch(key: Key) -> Image:
        start = offset + sum(i * s for i, s in zip(key, steps, strict=True) if isinstance(i, int))
        kept = [d for d, index in enumerate(key) if index == ALL]
        return map_array(file, start, [shape[d] for d in kept], dtype, [steps[d] for d in kept])

    return fetch


def first_planes_mask(count: int, leading: Sequence[int]) -> Any:
    """Return a mask of the shape `leading` whose first `count` entries, row-major, are true."""
    mask = np.zeros(math.prod(leading), bool)
    mask[: max(count, 0)] = True
    return mask.reshape(leading)
