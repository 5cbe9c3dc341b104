"""The image of a refracting cavity between a condenser and an objective.

Rays are followed backward, from each point of the focal plane through each point of the
objective's pupil, and are lit if they end in the condenser. An oblique ray meets the body as if it
faced that ray, which is exact for a sphere. Rays do not interfere, so there are no fringes.
"""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.polynomial import legendre

from cavityscope._arrays import Floats
from cavityscope.synthetic.optics.refraction import AZIMUTHS, INCIDENCES, scatter

_SPOKES = 13  # radial profiles over half the image, which varies slowly along the wall
# Samples from the wall to the middle. They are 0.2 px apart at 1 px from a wall of radius 50 px.
_RINGS = 72
# Rays through the pupil. More are needed where the condenser lights less of it.
_FEWEST_RAYS, _MOST_RAYS = 48, 256
_BACKGROUND_DEPTH = 2.0  # how many radii behind the cavity lies the texture that shows through it
_STRAY_LIGHT = 0.03  # the share of the light that a gel and lenses scatter into any shadow
_OUTLINE = np.cos(np.linspace(0, np.pi, 1025))


@dataclass(frozen=True)
class BrightField:
    """A bright-field microscope that images a refracting cavity.

    The apertures `condenser` and `objective` are sines of half angles in the gel. Lengths are in
    pixels.
    """

    #: The cavity's refractive index over the gel's.
    ratio: float
    condenser: float
    objective: float
    #: How far the focal plane lies from the cavity's centre, toward the objective.
    defocus: float

    def reach(self, modes: Floats) -> float:
        """Return how far beyond the wall the cavity changes the image."""
        cosine = np.sqrt(1 - self.objective**2)
        largest = legendre.legval(_OUTLINE, modes).max()
        return float(largest * (1 / cosine - 1) + abs(self.defocus) * self.objective / cosine + 1)

    def draw(self, image: Floats, local: list[Floats], axis: Floats, modes: Floats) -> None:
        """Draw the cavity in front of the background `image`, in place.

        `local` holds the samples' x (a row) and y (a column), measured from the cavity's centre.
        """
        x, y = (part.astype(np.float32) for part in local)
        step = float(x[0, 1] - x[0, 0])
        outline = legendre.legval(_OUTLINE, modes).astype(np.float32)[None]
        relative_radii, profiles = self.profiles(modes)
        pitch = step / float(modes[0]) / 2
        table = _resampled(relative_radii, profiles, pitch)
        distance = np.sqrt(x * x + y * y) + np.float32(1e-6)
        angle = _angle_over_pi((x * float(axis[0]) + y * float(axis[1])) / distance)
        relative_radius = distance / _interpolate(outline, angle * (len(_OUTLINE) - 1), 0 * angle)
        around, through, shift, _ = cv2.split(
            _interpolate(table, relative_radius / pitch, angle * (_SPOKES - 1))
        )
        gain = 1 + shift / distance
        behind = _interpolate(image, (x * gain - x[0, 0]) / step, (y * gain - y[0, 0]) / step)
        image[:] = _STRAY_LIGHT * image + (1 - _STRAY_LIGHT) * (around * image + through * behind)

    def profiles(self, modes: Floats) -> tuple[Floats, Floats]:
        """Return radial profiles of the image, along `_SPOKES` directions with θ from 0 to π.

        The first array holds n distances from the centre, divided by r(θ). The second has the shape
        (`_SPOKES`, n, 3). Its three values are the light that passes or glances off the cavity, the
        light that crosses it, and how many pixels farther from the centre that light left the
        background.
        """
        outline = legendre.legval(_OUTLINE, modes).astype(np.float32)[None]
        beyond = int(_RINGS * np.sqrt(self.reach(modes) / outline.min())) + 2
        rings = (np.arange(-_RINGS, beyond) + 0.5) / (_RINGS - 0.5)
        relative_radii = 1 + rings * np.abs(rings)
        theta = np.linspace(0, np.pi, _SPOKES)[:, None, None]
        radial = np.exp(1j * theta).astype(np.complex64)
        distance = (legendre.legval(np.cos(theta), modes) * relative_radii[:, None]).astype(
            np.float32
        )
        # Vectors across the line of sight are complex numbers, with the cavity's axis real.
        pupil, softness = self._pupil()
        tilt, axial = pupil * radial, np.sqrt(1 - np.abs(pupil) ** 2)
        aim = distance * radial - tilt * (distance * pupil.real / (1 + axial) - self.defocus)
        aim_distance = np.abs(aim) + np.float32(1e-9)
        angle = _angle_over_pi(aim.real / aim_distance)
        relative_radius = aim_distance / _interpolate(
            outline, angle * (len(_OUTLINE) - 1), 0 * angle
        )
        hits = relative_radius < 1
        column = np.arcsin(np.minimum(relative_radius, 1)) * ((INCIDENCES - 1) / (np.pi / 2))

        def lit(sideways: Floats) -> Floats:
            """Return 1 for directions within the condenser's aperture and 0 beyond, softly."""
            return np.clip(0.5 + (self.condenser - np.abs(sideways)) / softness, 0, 1)

        def follow(rays: Floats) -> tuple[Floats, Floats]:
            """Return the light of each ray, and how far it turns away from the centre."""
            found = _interpolate(rays.astype(np.float32), column, angle * (AZIMUTHS - 1))
            x, y, z, share = np.moveaxis(found, -1, 0)
            y = y * np.sign(aim.imag)
            along = x * tilt.real + y * tilt.imag
            carried = z - along / (1 + axial)
            x, y = x + tilt.real * carried, y + tilt.imag * carried
            light = share * lit(np.sqrt(x * x + y * y)) * (hits & (z * axial > along))
            return light, x * radial.real + y * radial.imag - pupil.real

        (glancing, _), (crossing, bend) = map(follow, scatter(modes, self.ratio))
        direct = lit(pupil)
        through = crossing.sum(axis=-1)
        around = glancing.sum(axis=-1) + ~hits @ direct
        shift = _BACKGROUND_DEPTH * modes[0] * (crossing * bend).sum(axis=-1) / (through + 1e-6)
        return relative_radii, np.stack(
            [around / direct.sum(), through / direct.sum(), shift], axis=-1
        )

    def _pupil(self) -> tuple[Floats, float]:
        """Return complex directions that fill the objective evenly, and their spacing.

        The directions come in opposite pairs.
        """
        wanted = _FEWEST_RAYS * (self.objective / self.condenser) ** 2
        pairs = int(np.clip(wanted, _FEWEST_RAYS, _MOST_RAYS)) // 2
        index = np.arange(pairs)
        half = np.sqrt((index + 0.5) / pairs) * np.exp(0.5j * np.pi * (3 - np.sqrt(5)) * index)
        pupil = (self.objective * np.append(half, -half)).astype(np.complex64)
        return pupil, self.objective * float(np.sqrt(np.pi / len(pupil)))


def _angle_over_pi(cosine: Floats) -> Floats:
    """Return the angle that has this cosine, divided by π."""
    return np.arccos(np.clip(cosine, -1, 1)) / np.float32(np.pi)


def _interpolate(table: Floats, column: Floats, row: Floats) -> Floats:
    """Return a table's values at fractional indices, by bilinear interpolation.

    Beyond the table, the values of its border are repeated.
    """
    maps = (np.asarray(m, np.float32).reshape(-1, m.shape[-1]) for m in (column, row))
    values = cv2.remap(table, *maps, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    return np.asarray(values, np.float32).reshape(*column.shape, *table.shape[2:])


def _resampled(relative_radii: Floats, profiles: Floats, pitch: float) -> Floats:
    """Return the profiles at multiples of `pitch`, with a fourth channel of zeros.

    Each value is a mean over two pitches, so that no edge is jagged.
    """
    ends = np.arange(-1, relative_radii[-1] / pitch + 4) * pitch
    relative_radii = np.concatenate([[ends[0]], relative_radii, [ends[-1]]])
    rows = np.pad(profiles.swapaxes(1, 2), [(0, 0), (0, 0), (1, 1)], mode="edge")
    areas = np.cumsum(np.diff(relative_radii) * (rows[..., 1:] + rows[..., :-1]) / 2, axis=-1)
    sums = np.array(
        [[np.interp(ends, relative_radii, np.append(0, a)) for a in spoke] for spoke in areas]
    )
    means = (sums[..., 2:] - sums[..., :-2]).swapaxes(1, 2) / (2 * pitch)
    return np.pad(means, [(0, 0), (0, 0), (0, 1)]).astype(np.float32)  # 4 channels read fastest
