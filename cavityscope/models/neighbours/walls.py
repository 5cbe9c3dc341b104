"""The faces of a container: a box or a dish about x = y = 0, with a floor and a free surface."""

from dataclasses import astuple, dataclass

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.errors import InputError
from cavityscope.options import Dish

# Where the gel has no face, the mesh ends at this many times the problem's largest length.
_FAR = 8.0
# Side walls need a floor and a surface. As for a lone cavity, a missing one stands this many
# half-widths away.
_MISSING_FACE = 3.0


@dataclass(frozen=True)
class Walls:
    """A container's faces, in µm. One that is None is absent. Only the surface is not bonded."""

    #: A box's size along x and y, or else a dish's radius.
    width: float | None = None
    depth: float | None = None
    radius: float | None = None
    #: The z of the floor and of the gel's free surface.
    floor: float | None = None
    surface: float | None = None

    @classmethod
    def of(cls, dish: Dish) -> "Walls":
        """Return the walls that the options give. Raise `InputError` for both a dish and a box."""
        sides = dish.box_width_um, dish.box_depth_um, dish.dish_radius_um
        if dish.dish_radius_um is not None and sides[:2] != (None, None):
            raise InputError("Both a dish's radius and a box's size are given. Keep one.")
        return cls(*sides, dish.floor_z_um, dish.surface_z_um)

    @property
    def are_absent(self) -> bool:
        return all(part is None for part in astuple(self))

    @property
    def _half_sizes(self) -> Floats:
        """The half-sizes along x and y, or infinity."""
        return np.array([self.radius or (size or np.inf) / 2 for size in (self.width, self.depth)])

    def _upward(self, z: float) -> int:
        """Return +1 if the surface lies toward +z from the floor, for a gel that holds that z."""
        if self.floor is None:
            return -1 if self.surface is not None and self.surface < z else 1
        return 1 if (z if self.surface is None else self.surface) > self.floor else -1

    def clearance(self, points: Floats) -> Floats:
        """Return the distance from each point (x, y, z) to the nearest face, negative outside."""
        up = self._upward(float(np.median(z := points[:, 2])))
        distances = [*(self._half_sizes - abs(points[:, :2])).T]
        distances += [] if self.radius is None else [self.radius - np.hypot(*points.T[:2])]
        distances += [] if self.floor is None else [up * (z - self.floor)]
        distances += [] if self.surface is None else [up * (self.surface - z)]
        return np.min(distances, axis=0)

    def bounds(self, points: Floats) -> tuple[Floats, np.ndarray]:
        """Return the ends of a box to mesh around those points, as (axis, low or high).

        The second array says of each end whether it is "bonded", "free" or "open" to more gel.
        """
        middle, halves = (points.min(axis=0) + points.max(axis=0)) / 2, self._half_sizes
        given = [abs(face - middle[2]) for face in (self.floor, self.surface) if face is not None]
        sides = halves[np.isfinite(halves)]
        far = _FAR * max(np.ptp(points, axis=0).max(), *given, *sides)
        bounds, kinds = middle[:, None] + [-far, far], np.full((3, 2), "open", dtype=object)
        for axis in np.flatnonzero(np.isfinite(halves)):
            bounds[axis], kinds[axis] = [-halves[axis], halves[axis]], "bonded"
        up = self._upward(float(np.median(points[:, 2])))
        for face, sign, kind in ((self.floor, -up, "bonded"), (self.surface, up, "free")):
            if face is None and len(sides) == 2:
                face = middle[2] + sign * (np.ptp(points[:, 2]) / 2 + _MISSING_FACE * sides.max())
            if face is not None:
                bounds[2, int(sign > 0)], kinds[2, int(sign > 0)] = face, kind
        kinds[2, int(up < 0)] = "bonded"  # even without a floor, something must hold the gel
        return bounds, kinds
