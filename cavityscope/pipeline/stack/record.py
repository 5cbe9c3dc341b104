"""What was measured in one stack, in pixels. It is saved as it stands, to resume from."""

import io
import json
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from cavityscope.geometry.shape import Shape
from cavityscope.segment.results import FrameResult


@dataclass(frozen=True)
class Picture:
    """A JPEG of a cut along two coordinates, and the (left, top, right, bottom) that it covers."""

    frame: int
    plane: tuple[int, int]
    box: tuple[float, float, float, float]
    jpeg: bytes


@dataclass
class Record:
    """One cavity of a stack. The cavities of one stack share all that describes the stack."""

    name: str
    #: The middle of the frame as (x, y) or (x, y, depth), and the pixels between slices.
    middle: list[float]
    aspect: float
    pixel_size_um: float | None
    times_s: list[float] | None
    #: +z, and where it came from: "given", "migration", "shape" or "default".
    axis: list[float]
    axis_source: str
    axis_error: float
    wall: str | None
    #: Facts on how the stack was read, and what the user should check.
    notes: list[str]
    warnings: list[str]
    results: list[FrameResult]
    pictures: list[Picture]
    #: The variance along the axis that the noise of the drift's anchor gives to every frame.
    anchor_variance: float | None = None
    #: A picture of a whole frame. Only the first cavity has it, and only if all were asked for.
    overview: Picture | None = None
    #: The radius and then the direction of a needle that leads to the cavity.
    needle: list[float] | None = None


_SHAPE = [part.name for part in fields(Shape)]
_RAGGED = ("used", "rejected", "drift", "drift_covariance", "variances", "lobes")


def pack(records: list[Record]) -> bytes:
    """Return the records as arrays and JSON in an .npz, which loads without running any code."""
    arrays = {f"{n}/{k}": v for n, each in enumerate(records) for k, v in _arrays(each).items()}
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)  # before NumPy 2.2, allow_pickle would be saved as an array
    return buffer.getvalue()


def unpack(data: bytes) -> list[Record]:
    groups: dict[str, dict[str, Any]] = {}
    for key, values in np.load(io.BytesIO(data), allow_pickle=False).items():
        number, _, name = key.partition("/")
        groups.setdefault(number, {})[name] = values
    return [_record(arrays) for arrays in groups.values()]


def _arrays(track: Record) -> dict[str, Any]:
    results, pictures = track.results, track.pictures + [track.overview] * bool(track.overview)
    facts: dict[str, Any] = vars(track) | {
        "results": [
            [s.flags, s.quality, s.shape is not None, [np.shape(getattr(s, n)) for n in _RAGGED]]
            for s in results
        ],
        "pictures": [[p.frame, p.plane, p.box, len(p.jpeg)] for p in pictures if p],
        "overview": bool(track.overview),
    }
    arrays = {
        name: np.array([getattr(s.shape, name) for s in results if s.shape]) for name in _SHAPE
    }
    for name in _RAGGED:
        parts = [np.ravel(part) for s in results if (part := getattr(s, name)) is not None]
        arrays[name] = np.concatenate(parts) if parts else np.empty(0)
    arrays["jpeg"] = np.frombuffer(
        b"".join(picture.jpeg for picture in pictures if picture), np.uint8
    )
    arrays["facts"] = np.frombuffer(json.dumps(facts).encode(), np.uint8)
    return arrays


def _record(arrays: dict[str, Any]) -> Record:
    facts = json.loads(arrays["facts"].tobytes())
    taken = dict.fromkeys(arrays, 0)

    def take(name: str, count: int) -> Any:
        taken[name] += count
        return arrays[name][taken[name] - count : taken[name]]

    results = []
    for flags, quality, has_shape, sizes in facts["results"]:
        shape = Shape(*(take(name, 1)[0] for name in _SHAPE)) if has_shape else None
        ragged = {
            name: take(name, int(np.prod(size))).reshape(size)
            for name, size in zip(_RAGGED, sizes, strict=True)
            if size
        }
        results.append(FrameResult(flags, shape, quality=quality, **ragged))
    pictures = [
        Picture(frame, tuple(plane), tuple(box), take("jpeg", size).tobytes())
        for frame, plane, box, size in facts["pictures"]
    ]
    overview = pictures.pop() if facts["overview"] else None
    return Record(**facts | {"results": results, "pictures": pictures, "overview": overview})
