"""Convert between napari's labels layers and the mask files that the pipeline reads."""

import math
import zlib
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from cavityscope._arrays import Image
from cavityscope.errors import InputError
from cavityscope.io.output import file_name, replacing
from cavityscope.pipeline.stack.mask_stack import open_masks
from cavityscope.viewer.reader import LazyFrames

_MAX_SHOWN_PIXELS = 2**28  # a larger mask is used, but not loaded to be shown


def _checked_labels(labels: Any, shape: tuple[int, ...]) -> Any:
    """Return a labels layer's array. Raises `InputError` unless it has the planes of `shape`."""
    data = labels.data[0] if labels.multiscale else labels.data
    if data.shape[-2:] != shape[-2:] or math.prod(data.shape) != math.prod(shape):
        actual, wanted = (" × ".join(map(str, each)) for each in (data.shape, shape))
        raise InputError(
            f"The labels layer '{labels.name}' has {actual} pixels, but the stack has {wanted}. "
            "Use labels of the whole stack. To paint some, select the stack's layer, then add them."
        )
    return data


def _write_tiff(data: Any, shape: tuple[int, ...], path: Path) -> None:
    """Write labels as a TIFF of that shape, one plane at a time, since they may be a lazy array."""
    with replacing(path) as partial:
        tifffile.imwrite(
            partial,
            (np.asarray(data[index]) for index in np.ndindex(*data.shape[:-2])),
            shape=shape,
            dtype=data.dtype,
            photometric="minisblack",
            compression="zlib",
            bigtiff=True,
            metadata={"axes": "TZYX" if len(shape) == 4 else "TYX"},
        )


def _checksum_of(data: Any) -> int:
    """Return the CRC-32 of the labels.

    It detects changes that other plugins make in place, for which napari emits no event.
    """
    total = 0
    for index in np.ndindex(*data.shape[:-2]):
        total = zlib.crc32(np.ascontiguousarray(data[index]).data, total)
    return total


def _unused_name(folder: Path, cavity: str) -> Path:
    """Return the first of NAME-mask.tif, NAME-mask-2.tif and so on that is not in `folder`."""
    endings = (f"-{number}" if number > 1 else "" for number in count(1))
    paths = (folder / f"{file_name(cavity)}-mask{ending}.tif" for ending in endings)
    return next(path for path in paths if not path.exists())


def read_mask(path: str, frames: LazyFrames) -> Image | None:
    """Return a mask file in the shape of its images, or None if it is too large to hold."""
    with open_masks(path, frames.stack, frames.stack.name) as masks:
        if frames.size > _MAX_SHOWN_PIXELS:
            return None
        labels = np.array(LazyFrames(masks.stack)).reshape(frames.shape)
    return labels if labels.dtype.kind in "iu" else (labels != 0).astype(np.uint8)


class LabelsMask:
    """A labels layer that serves as a cavity's mask, and the files that have been made of it."""

    def __init__(self, layer: Any, shape: tuple[int, ...]) -> None:
        _checked_labels(layer, shape)
        self.layer, self._shape = layer, shape
        #: Counts the changes, so that a measurement or a file is known to be out of date.
        self.revision, self._checksum = 0, 0
        self._written: dict[Path, int] = {}
        self.saved_as: Path | None = None

    def touch(self) -> None:
        """Record that the labels have changed."""
        self.revision, self._checksum = self.revision + 1, 0

    @property
    def is_saved(self) -> bool:
        return self.saved_as is not None and self._written.get(self.saved_as) == self.revision

    def write(self, path: Path) -> None:
        """Write the labels to `path`, unless that file already holds their present revision."""
        data = _checked_labels(self.layer, self._shape)
        now = _checksum_of(data)
        self.revision += self._checksum not in (0, now)
        self._checksum = now
        if self._written.get(path) != self.revision or not path.is_file():
            _write_tiff(data, self._shape, path)
            self._written[path] = self.revision

    def save(self, folder: Path, cavity: str) -> Path:
        """Save the labels in `folder`, in a file named after the cavity, and return its path.

        Only a file that this object saved earlier is ever replaced.
        """
        earlier = self.saved_as if self.saved_as and self.saved_as.parent == folder else None
        self.write(path := earlier or _unused_name(folder, cavity))
        self.saved_as = path
        return path
