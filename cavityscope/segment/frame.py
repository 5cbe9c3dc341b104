"""An image or a volume, and its grey values between pixel centres."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cavityscope._arrays import Floats, Image, Mask, perpendiculars
from cavityscope.segment.interpolation import sample_image, sample_volume


class Bundles(NamedTuple):
    """Bundles of parallel rays, as seen from the points that they pass."""

    #: Each ray's sideways offset, by (ray, point, coordinate).
    aside: Floats
    #: Each step along a bundle, by (coordinate, point, step).
    reach: Floats

    @classmethod
    def of(cls, directions: Floats, steps: Floats, width: float) -> "Bundles":
        """Return bundles `width` pixels across, sampled at `steps` along the unit `directions`."""
        offsets = width * _bundle(directions.shape[1], width)
        aside = np.einsum("bt,tnd->bnd", offsets, perpendiculars(directions))
        return cls(aside, (directions.T[:, :, None] * steps).astype(np.float32))


@dataclass(frozen=True)
class Frame:
    """Pixels indexed (y, x) or (slice, y, x).

    Points are (x, y) or (x, y, depth), all in in-plane pixels: depth is the slice times `aspect`.
    """

    pixels: Image
    aspect: float = 1.0
    #: Other objects that may cover the wall that is being traced: rows of a centre and a radius.
    neighbours: Floats | None = None

    @property
    def dimensions(self) -> int:
        return self.pixels.ndim

    @property
    def extent(self) -> Floats:
        """The size along x, y and perhaps depth, in in-plane pixels."""
        return np.array(self.pixels.shape[::-1]) * [1, 1, self.aspect][: self.dimensions]

    def could_show(self, centre: Floats, radius: float) -> bool:
        """Return whether a body's centre is about within the frame, and its wall can cross it."""
        size = self.extent
        beyond = np.abs(centre - size / 2) - size / 2
        return bool(beyond.max() < 0.1 * radius and radius < 0.6 * np.sqrt(size @ size))

    def covered(self, points: Floats, margin: float) -> Mask:
        """Return which `points` lie inside a neighbour, or within `margin` pixels of one."""
        if self.neighbours is None:
            return np.zeros(len(points), bool)
        apart = np.linalg.norm(points[:, None] - self.neighbours[:, :-1], axis=2)
        return np.any(apart < self.neighbours[:, -1] + margin, axis=1)

    def sample(self, *coordinates: Floats) -> Floats:
        """Return the interpolated values at 2D arrays of x, y and perhaps depth; NaN outside."""
        if self.dimensions == 2:
            values = sample_image(self.pixels, *coordinates)
        else:
            x, y, depth = coordinates
            values = sample_volume(self.pixels, x, y, depth / self.aspect)
        if self.pixels.dtype.kind == "f":
            values[np.isinf(values)] = np.nan
        return values

    def profiles(
        self,
        points: Floats,
        directions: Floats,
        steps: Floats,
        width: float,
        ceiling: float = np.inf,
    ) -> Floats:
        """Return a row of grey values for each point, along its unit vector in `directions`.

        `steps` are the distances from the points, the same for all or a row for each. Each value is
        the mean over a bundle of parallel rays, `width` pixels across, and is first cut off at
        `ceiling`.
        """
        return self.along(points, Bundles.of(directions, steps, width), ceiling)

    def along(self, points: Floats, bundles: Bundles, ceiling: float = np.inf) -> Floats:
        """Return the same as `profiles`, for bundles that have been computed beforehand."""
        aside, reach = bundles
        starts = (points + aside).astype(np.float32)
        places = (starts[:, :, i, None] + reach[i] for i in range(self.dimensions))
        values = self.sample(*(place.reshape(-1, reach.shape[-1]) for place in places))
        if ceiling < np.inf:
            np.minimum(values, ceiling, out=values)
        return values.reshape(len(aside), len(points), -1).sum(axis=0, dtype=float) / len(aside)


def _bundle(dimensions: int, width: float) -> Floats:
    """Return the sideways offsets of the rays of a bundle, in units of its width."""
    if dimensions == 3:
        return np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]) / 4
    count = 3 if width < 5 else 5
    return (np.arange(count)[:, None] - (count - 1) / 2) / count


def bundle_variance(dimensions: int, width: float) -> float:
    """Return the variance of the sideways blur that averaging over a bundle adds."""
    return width**2 * float(np.mean(_bundle(dimensions, width) ** 2))
