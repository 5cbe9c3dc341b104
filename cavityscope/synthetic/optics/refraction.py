"""Trace parallel rays through a transparent body of revolution.

The body's axis is x, and the rays arrive along +z. Its outline is then the meridian r(θ).
"""

import numpy as np
from numpy.polynomial import legendre

from cavityscope._arrays import Floats, norms

#: The number of rays around half the outline: three to each half wave of mode 8.
AZIMUTHS = 25
#: The number of rays from the middle to the outline. On a sphere they are 0.7° of incidence apart.
INCIDENCES = 128
_BISECTIONS = 18  # bisection steps, which place a point on the wall to 1e-5 radii
_COSINES = np.linspace(-1, 1, 2049)
_GRAZING = np.pi / 2 - 1e-3  # at 90° a ray has no point of entry


def scatter(modes: Floats, ratio: float) -> tuple[Floats, Floats]:
    """Return the rays that the wall reflects, and those that cross the body.

    `modes` are the Legendre coefficients of r(θ), and `ratio` is the body's refractive index over
    that of its surroundings. Each result has the shape (AZIMUTHS, INCIDENCES, 4). It is indexed by
    θ from 0 to π, and by α from 0 to π/2 for the ray aimed at r(θ) sin α. It holds the new
    direction's x, y and z, and the share of unpolarised light that takes it.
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
    entry = _exit_points(aim, -arriving, radii)
    mirrored, inside, reflectance_in = _reflect_and_refract(
        arriving, -_normals(entry, modes), ratio
    )
    _, leaving, reflectance_out = _reflect_and_refract(
        inside, _normals(_exit_points(entry, inside, radii), modes), 1 / ratio
    )
    reflected = np.column_stack([mirrored, reflectance_in.mean(axis=0)])
    crossed = np.column_stack(
        [leaving, ((1 - reflectance_in) * (1 - reflectance_out)).mean(axis=0)]
    )
    return reflected.reshape(*theta.shape, 4), crossed.reshape(*theta.shape, 4)


def _exit_points(starts: Floats, directions: Floats, radii: Floats) -> Floats:
    """Return the (n, 3) points at which rays from inside the body reach its wall, by bisection.

    A ray may also start on the wall and head inward. `radii` holds r(θ) at `_COSINES`.
    """
    square, projection = norms(starts) ** 2, np.einsum("ij,ij->i", starts, directions)
    step = 1.01 * radii.max()
    length = np.full(len(starts), step)
    for _ in range(_BISECTIONS):
        distance = np.sqrt(np.maximum(square + length * (2 * projection + length), 1e-24))
        wall = np.interp((starts[:, 0] + length * directions[:, 0]) / distance, _COSINES, radii)
        step /= 2
        length += np.copysign(step, wall - distance)
    return starts + length[:, None] * directions


def _normals(points: Floats, modes: Floats) -> Floats:
    """Return the outward normals at points on the wall."""
    distance = norms(points)[:, None]
    units = points / distance
    slope = legendre.legval(units[:, :1], legendre.legder(modes))
    normals = units - slope / distance * ([1, 0, 0] - units[:, :1] * units)
    return normals / norms(normals)[:, None]


def _reflect_and_refract(
    directions: Floats, normals: Floats, ratio: float
) -> tuple[Floats, Floats, Floats]:
    """Return the reflected and refracted directions, and the Fresnel reflectances (2, n).

    There is one reflectance for each polarisation. `normals` point into the second medium, whose
    refractive index is `ratio` times the first's.
    """
    cos_incident = np.clip(np.einsum("ij,ij->i", directions, normals), 1e-6, 1)
    # Past the critical angle this is 0, and both reflectances are 1.
    cos_refracted = np.sqrt(np.maximum(1 - (1 - cos_incident**2) / ratio**2, 0))
    refracted = directions / ratio + (cos_refracted - cos_incident / ratio)[:, None] * normals
    amplitudes = [
        (cos_incident - ratio * cos_refracted) / (cos_incident + ratio * cos_refracted),
        (ratio * cos_incident - cos_refracted) / (ratio * cos_incident + cos_refracted),
    ]
    reflected = directions - 2 * cos_incident[:, None] * normals
    return reflected, refracted / norms(refracted)[:, None], np.square(amplitudes)
