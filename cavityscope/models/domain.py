"""The boundaries of the gel around one cavity: a cylindrical dish, and a needle on the axis."""

from dataclasses import dataclass

import numpy as np

from cavityscope.errors import InputError
from cavityscope.options import Rig

# A face or a needle's rim nearer to the wall than this many radii leaves no room for elements.
_CLEARANCE = 0.05


@dataclass(frozen=True)
class Domain:
    """A dish and a needle, with all lengths in any one unit. A part that is None is absent.

    The gel is bonded to the dish's side and floor and to the needle, and its surface is free.
    """

    #: The radius of the dish.
    radius: float | None = None
    #: The z of the dish's floor and of the gel's free surface.
    floor: float | None = None
    surface: float | None = None
    #: The radius of the needle.
    needle: float | None = None
    #: +1 for a needle from +z, else −1.
    needle_side: int = 1

    @classmethod
    def of(cls, rig: Rig) -> "Domain":
        """Return a rig's domain in µm. A needle from the side is off the axis, and is left out."""
        side = needle_direction(rig.needle_radius_um, rig.needle_from)
        dish = rig.dish_radius_um, rig.floor_z_um, rig.surface_z_um
        return cls(*dish, rig.needle_radius_um, side) if side else cls(*dish)

    @property
    def is_unbounded(self) -> bool:
        return all(part is None for part in (self.radius, self.floor, self.surface, self.needle))

    def without_dish(self) -> "Domain":
        return Domain(needle=self.needle, needle_side=self.needle_side)

    def around(self, z: float, size: float) -> "Domain":
        """Return the domain as seen from a cavity at `z`, in units of its radius `size`."""
        radius, floor, surface, needle = (
            None if length is None else (length - origin) / size
            for length, origin in (
                (self.radius, 0),
                (self.floor, z),
                (self.surface, z),
                (self.needle, 0),
            )
        )
        return Domain(radius, floor, surface, needle, self.needle_side)

    def check(self, what: str = "The cavity") -> None:
        """Raise `InputError` unless the cavity fits in the dish and is wider than the needle.

        The domain must be in cavity radii, as from `around`. `what` names the cavity in the
        message.
        """
        faces = [face for face in (self.floor, self.surface) if face is not None]
        if self.radius is not None and not 1 + _CLEARANCE <= self.radius < np.inf:
            raise InputError(
                f"{what} does not fit in its dish, whose radius is {self.radius:.3g} times its "
                "own. Check the dish's radius and its unit."
            )
        same_side = len(faces) == 2 and faces[0] * faces[1] > 0
        if same_side or not all(1 + _CLEARANCE <= abs(face) < np.inf for face in faces):
            places = " and ".join(f"{face:+.3g}" for face in faces)
            raise InputError(
                f"{what} is not inside its dish, whose faces lie at {places} radii from its "
                "centre. Give the floor and the surface in the same z coordinate as the cavities."
            )
        if self.needle is not None and not 0 < self.needle <= 1 - _CLEARANCE:
            raise InputError(
                f"{what} must be wider than its needle, whose radius is {self.needle:.3g} times "
                "its own. Give the needle's radius, not its diameter, as a number above 0."
            )

    @property
    def closed_body(self) -> tuple[float, float]:
        """The a_V and the centroid's z of a unit sphere that the needle's flat tip has cut."""
        tip = np.sqrt(1 - (self.needle or 0) ** 2)
        volume = (2 + 3 * tip - tip**3) / 4
        return float(np.cbrt(volume)), float(
            -self.needle_side * 3 / 16 * (1 - tip**2) ** 2 / volume
        )


def needle_direction(radius: float | None, side: str | None) -> int:
    """Return +1 or −1 for a needle from +z or −z, and 0 for one from the side.

    Without a needle, return +1. Raise `InputError` if `side` is not understood, or if a needle on
    the axis has no radius.
    """
    if radius is None and side is None:
        return 1
    directions = {"+z": 1, "z": 1, "-z": -1, "side": 0}
    word = str(side).strip().lower().replace("−", "-")
    if word not in directions:
        raise InputError(f"needle_from is {side!r}. Say where the needle enters: +z, -z or side.")
    if radius is None and word != "side":
        raise InputError(f"The needle from {word} has no radius. Give its outer radius too.")
    return directions[word]
