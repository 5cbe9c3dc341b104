"""What was measured in one stack, in pixels, and its serialisation for the cache."""

import io
import json
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from cavityscope.geometry.shape import Shape
from cavityscope.segment.results import FrameResult


@dataclass(frozen=True)
class Picture:
    """A JPEG of a frame, or of a section through a volume."""

    frame: int
    #: The coordinates along the picture's width and height: 0 is x, 1 is y and 2 is depth.
    plane: tuple[int, int]
    #: The (left, top, right, bottom) that it covers, in in-plane pixels.
    box: tuple[float, float, float, float]
    jpeg: bytes


@dataclass
class Record:
    """The measurement of one cavity. All records of a stack repeat the fields that describe it."""

    name: str
    #: The middle of the frame, as (x, y) or (x, y, depth).
    middle: list[float]
    #: The distance between slices, in in-plane pixels.
    aspect: float
    pixel_size_um: float | None
    times_s: list[float] | None
    #: The unit vector toward +z, its source ("given", "migration", "shape" or "default"), and its
    #: error in radians.
    axis: list[float]
    axis_source: str
    axis_error: float
    #: How the wall appears, such as "dark". It is None for a mask, and if nothing was found.
    wall: str | None
    #: Facts on how the stack was read, and what the user should check.
    notes: list[str]
    warnings: list[str]
    results: list[FrameResult]
    pictures: list[Picture]
    #: The variance along the axis, in pixels², that the drift's reference frame adds to all frames.
    anchor_variance: float | None = None
    #: A picture of a whole frame. Only the first cavity has it, and only if all were asked for.
    overview: Picture | None = None
    #: The needle that leads to the cavity, as [radius in pixels, *unit direction].
    needle: list[float] | None = None


_SHAPE_FIELDS = [part.name for part in fields(Shape)]
#: The arrays of a `FrameResult`, which may be None or differ in size from frame to frame.
_RAGGED_FIELDS = ("used", "rejected", "drift", "drift_covariance", "variances", "lobes")


def pack(records: list[Record]) -> bytes:
    """Return the records as arrays and JSON in an .npz, which loads without running any code."""
    arrays = {f"{n}/{k}": v for n, each in enumerate(records) for k, v in _to_arrays(each).items()}
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)  # before NumPy 2.2, allow_pickle would be saved as an array
    return buffer.getvalue()


def unpack(data: bytes) -> list[Record]:
    """Return the records that `pack` has written into `data`."""
    groups: dict[str, dict[str, Any]] = {}
    for key, values in np.load(io.BytesIO(data), allow_pickle=False).items():
        number, _, name = key.partition("/")
        groups.setdefault(number, {})[name] = values
    return [_from_arrays(arrays) for arrays in groups.values()]


def _to_arrays(record: Record) -> dict[str, Any]:
    """Return a record as named arrays, each of which joins one field of all its frames.

    The array "facts" holds all other fields as JSON, with the sizes needed to split the arrays.
    """
    results, pictures = record.results, record.pictures + [record.overview] * bool(record.overview)
    metadata: dict[str, Any] = vars(record) | {
        "results": [
            [
                result.flags,
                result.quality,
                result.shape is not None,
                [np.shape(getattr(result, n)) for n in _RAGGED_FIELDS],
            ]
            for result in results
        ],
        "pictures": [[pic.frame, pic.plane, pic.box, len(pic.jpeg)] for pic in pictures if pic],
        "overview": bool(record.overview),
    }
    arrays = {
        name: np.array([getattr(result.shape, name) for result in results if result.shape])
        for name in _SHAPE_FIELDS
    }
    for name in _RAGGED_FIELDS:
        parts = [
            np.ravel(part) for result in results if (part := getattr(result, name)) is not None
        ]
        arrays[name] = np.concatenate(parts) if parts else np.empty(0)
    arrays["jpeg"] = np.frombuffer(
        b"".join(picture.jpeg for picture in pictures if picture), np.uint8
    )
    arrays["facts"] = np.frombuffer(json.dumps(metadata).encode(), np.uint8)
    return arrays


def _from_arrays(arrays: dict[str, Any]) -> Record:
    """Return the record that `_to_arrays` has turned into these arrays."""
    metadata = json.loads(arrays["facts"].tobytes())
    offsets = dict.fromkeys(arrays, 0)

    def take(name: str, count: int) -> Any:
        """Return the next `count` items of the array `name`."""
        offsets[name] += count
        return arrays[name][offsets[name] - count : offsets[name]]

    results = []
    for flags, quality, has_shape, sizes in metadata["results"]:
        shape = Shape(*(take(name, 1)[0] for name in _SHAPE_FIELDS)) if has_shape else None
        ragged = {
            name: take(name, int(np.prod(size))).reshape(size)
            for name, size in zip(_RAGGED_FIELDS, sizes, strict=True)
            if size
        }
        results.append(FrameResult(flags, shape, quality=quality, **ragged))
    pictures = [
        Picture(frame, tuple(plane), tuple(box), take("jpeg", size).tobytes())
        for frame, plane, box, size in metadata["pictures"]
    ]
    overview = pictures.pop() if metadata["overview"] else None
    return Record(**metadata | {"results": results, "pictures": pictures, "overview": overview})
