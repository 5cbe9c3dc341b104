"""What a transparent body of revolution does to parallel rays.

The body's axis is x, and the rays arrive along +z. Its outline is then the meridian r(θ).
"""

import numpy as np
from numpy.polynomial import legendre

from cavityscope._arrays import Floats, norms

#: Rays around half the outline: three to each half wave of mode 8.
AZIMUTHS = 25
#: Rays from the middle to the outline, 0.7° of incidence apart on a sphere.
INCIDENCES = 128
_HALVINGS = 18  # these place a point on the wall to 1e-5 radii
_COSINES = np.linspace(-1, 1, 2049)
_GRAZING = np.pi / 2 - 1e-3  # at 90° a ray has no point of entry


def scatter(modes: Floats, ratio: float) -> tuple[Floats, Floats]:
    """Return the rays that the wall reflects, and those that cross the body.

    `ratio` is the body's refractive index over its surroundings'. Each result is indexed by θ from
    0 to π, and by α from 0 to π/2 for the ray aimed at r(θ) sin α. It holds the new direction's
    x, y and z, and the share of unpolarised light that takes it.
    """
    radii = legendre.legval(_COSINES, modes)
    theta, alpha = np.meshgrid(
        np.linspace(0, np.pi, AZIMUTHS),
        np.minimum(np.linspace(0, np.pi / 2, INCIDENCES), _GRAZING),
        indexing="ij",
    )
    x, y = np.cos(theta).ravel(), np.sin(theta).ravel()
    aim = np.column_stack([x, y, 0 * x]) * legendre.legval(x, modes)[:, None]
    aim *= np.sin(alpha).reshape(-1, 1)
    arriving = np.broadcast_to([0.0, 0.0, 1.0], aim.shape)
    entry = _leave(aim, -arriving, radii)
    mirrored, inside, first = _meet(arriving, -_normals(entry, modes), ratio)
    _, leaving, second = _meet(inside, _normals(_leave(entry, inside, radii), modes), 1 / ratio)
    reflected = np.column_stack([mirrored, first.mean(axis=0)])
    crossed = np.column_stack([leaving, ((1 - first) * (1 - second)).mean(axis=0)])
    return reflected.reshape(*theta.shape, 4), crossed.reshape(*theta.shape, 4)


def _leave(starts: Floats, ways: Floats, radii: Floats) -> Floats:
    """Return where rays that start in the body, or on its wall and head inward, reach the wall."""
    square, lean = norms(starts) ** 2, np.einsum("ij,ij->i", starts, ways)
    step = 1.01 * radii.max()
    length = np.full(len(starts), step)
    for _ in range(_HALVINGS):
        distance = np.sqrt(np.maximum(square + length * (2 * lean + length), 1e-24))
        wall = np.interp((starts[:, 0] + length * ways[:, 0]) / distance, _COSINES, radii)
        step /= 2
        length += np.copysign(step, wall - distance)
    return starts + length[:, None] * ways


def _normals(points: Floats, modes: Floats) -> Floats:
    """Return the outward normals at points on the wall."""
    distance = norms(points)[:, None]
    units = points / distance
    slope = legendre.legval(units[:, :1], legendre.legder(modes))
    normals = units - slope / distance * ([1, 0, 0] - units[:, :1] * units)
    return normals / norms(normals)[:, None]


def _meet(ways: Floats, normals: Floats, ratio: float) -> tuple[Floats, Floats, Floats]:
    """Reflected and refracted directions, and Fresnel's reflectance for each polarisation.

    `normals` point into the second medium, whose index is `ratio` times the first's.
    """
    before = np.clip(np.einsum("ij,ij->i", ways, normals), 1e-6, 1)
    # Past the critical angle this is 0, and both reflectances are 1.
    after = np.sqrt(np.maximum(1 - (1 - before**2) / ratio**2, 0))
    refracted = ways / ratio + (after - before / ratio)[:, None] * normals
    amplitudes = [
        (before - ratio * after) / (before + ratio * after),
        (ratio * before - after) / (ratio * before + after),
    ]
    reflected = ways - 2 * before[:, None] * normals
    return reflected, refracted / norms(refracted)[:, None], np.square(amplitudes)
