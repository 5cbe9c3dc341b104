"""What was measured in one stack, in pixels. It is saved as it stands, to resume from."""

import io
import json
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.geometry.shape import Shape


@dataclass
class Sighting:
    """One frame. Without a shape it has failed, and its flag says why."""

    flags: list[str] = field(default_factory=list)
    shape: Shape | None = None
    #: Wall points that the fit used, and those that it left out.
    used: Floats | None = None
    rejected: Floats | None = None
    #: The specimen's displacement, and the covariance of the frame's own error in it.
    drift: Floats | None = None
    drift_covariance: Floats | None = None
    #: The quality columns of `frames.csv`, and what else the stack judges a frame by.
    quality: dict[str, float] = field(default_factory=dict)
    #: The variances of a_V, z, a₂ and a₃ in pixels: a row that is its own, and one that is shared.
    variances: Floats | None = None
    #: A row for each lobe on the wall: its height, then the unit vector toward it.
    lobes: Floats | None = None

    @property
    def position(self) -> Floats:
        """The centroid, less the drift."""
        assert self.shape is not None
        return self.shape.centroid if self.drift is None else self.shape.centroid - self.drift


@dataclass(frozen=True)
class Picture:
    """A JPEG of a cut along two coordinates, and the (left, top, right, bottom) that it covers."""

    frame: int
    plane: tuple[int, int]
    box: tuple[float, float, float, float]
    jpeg: bytes


@dataclass
class Track:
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
    sightings: list[Sighting]
    pictures: list[Picture]
    #: The variance along the axis that the noise of the drift's anchor gives to every frame.
    anchor_variance: float | None = None


_SHAPE = [part.name for part in fields(Shape)]
_RAGGED = ("used", "rejected", "drift", "drift_covariance", "variances", "lobes")


def pack(track: Track) -> bytes:
    """The track as arrays and JSON in an .npz, which loads without running any code."""
    sightings = track.sightings
    facts: dict[str, Any] = vars(track) | {
        "sightings": [
            [s.flags, s.quality, s.shape is not None, [np.shape(getattr(s, n)) for n in _RAGGED]]
            for s in sightings
        ],
        "pictures": [[p.frame, p.plane, p.box, len(p.jpeg)] for p in track.pictures],
    }
    arrays = {
        name: np.array([getattr(s.shape, name) for s in sightings if s.shape]) for name in _SHAPE
    }
    for name in _RAGGED:
        parts = [np.ravel(part) for s in sightings if (part := getattr(s, name)) is not None]
        arrays[name] = np.concatenate(parts) if parts else np.empty(0)
    arrays["jpeg"] = np.frombuffer(b"".join(picture.jpeg for picture in track.pictures), np.uint8)
    arrays["facts"] = np.frombuffer(json.dumps(facts).encode(), np.uint8)
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    return buffer.getvalue()


def unpack(data: bytes) -> Track:
    arrays = dict(np.load(io.BytesIO(data), allow_pickle=False))
    facts = json.loads(arrays["facts"].tobytes())
    taken = dict.fromkeys(arrays, 0)

    def take(name: str, count: int) -> Any:
        taken[name] += count
        return arrays[name][taken[name] - count : taken[name]]

    sightings = []
    for flags, quality, has_shape, sizes in facts["sightings"]:
        shape = Shape(*(take(name, 1)[0] for name in _SHAPE)) if has_shape else None
        ragged = {
            name: take(name, int(np.prod(size))).reshape(size)
            for name, size in zip(_RAGGED, sizes, strict=True)
            if size
        }
        sightings.append(Sighting(flags, shape, quality=quality, **ragged))
    pictures = [
        Picture(frame, tuple(plane), tuple(box), take("jpeg", size).tobytes())
        for frame, plane, box, size in facts["pictures"]
    ]
    return Track(**facts | {"sightings": sightings, "pictures": pictures})
