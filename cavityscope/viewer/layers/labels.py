"""Labels layers as the mask files that the pipeline reads, and the reverse."""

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

_MOST_PIXELS = 2**28  # a larger mask is used, but not loaded to be shown


def _labels_over(labels: Any, shape: tuple[int, ...]) -> Any:
    """Return the labels' array, if it matches the image plane for plane."""
    data = labels.data[0] if labels.multiscale else labels.data
    if data.shape[-2:] != shape[-2:] or math.prod(data.shape) != math.prod(shape):
        own, wanted = (" × ".join(map(str, each)) for each in (data.shape, shape))
        raise InputError(
            f"The labels layer '{labels.name}' has {own} pixels, but the stack has {wanted}. "
            "Use labels of the whole stack. To paint some, select the stack's layer, then add them."
        )
    return data


def _write(data: Any, shape: tuple[int, ...], path: Path) -> None:
    """Plane by plane, since labels may be lazy too."""
    with replacing(path) as partial:
        tifffile.imwrite(
            partial,
            (np.asarray(data[place]) for place in np.ndindex(*data.shape[:-2])),
            shape=shape,
            dtype=data.dtype,
            photometric="minisblack",
            compression="zlib",
            bigtiff=True,
            metadata={"axes": "TZYX" if len(shape) == 4 else "TYX"},
        )


def _checksum_of(data: Any) -> int:
    """Other plugins change labels in place, and napari does not tell of that."""
    total = 0
    for place in np.ndindex(*data.shape[:-2]):
        total = zlib.crc32(np.ascontiguousarray(data[place]).data, total)
    return total


def _unused_name(folder: Path, cavity: str) -> Path:
    endings = (f"-{number}" if number > 1 else "" for number in count(1))
    paths = (folder / f"{file_name(cavity)}-mask{ending}.tif" for ending in endings)
    return next(path for path in paths if not path.exists())


def read_mask(path: str, frames: LazyFrames) -> Image | None:
    """Return a mask file in the shape of its images, or None if it is too large to hold."""
    with open_masks(path, frames.stack, frames.stack.name) as masks:
        if frames.size > _MOST_PIXELS:
            return None
        labels = np.array(LazyFrames(masks.stack)).reshape(frames.shape)
    return labels if labels.dtype.kind in "iu" else (labels != 0).astype(np.uint8)


class LabelsMask:
    """A labels layer that serves as a cavity's mask, and the files that have been made of it."""

    def __init__(self, layer: Any, shape: tuple[int, ...]) -> None:
        _labels_over(layer, shape)
        self.layer, self._shape = layer, shape
        #: Counts the changes, so that a measurement or a file is known to be out of date.
        self.revision, self._checksum = 0, 0
        self._written: dict[Path, int] = {}
        self.saved_as: Path | None = None

    def touch(self) -> None:
        self.revision, self._checksum = self.revision + 1, 0

    @property
    def is_saved(self) -> bool:
        return self.saved_as is not None and self._written.get(self.saved_as) == self.revision

    def write(self, path: Path) -> None:
        data = _labels_over(self.layer, self._shape)
        now = _checksum_of(data)
        self.revision += self._checksum not in (0, now)
        self._checksum = now
        if self._written.get(path) != self.revision or not path.is_file():
            _write(data, self._shape, path)
            self._written[path] = self.revision

    def save(self, folder: Path, cavity: str) -> Path:
        """Beside the experiment file. Only a file that was made here is ever replaced."""
        mine = self.saved_as if self.saved_as and self.saved_as.parent == folder else None
        self.write(path := mine or _unused_name(folder, cavity))
        self.saved_as = path
        return path
