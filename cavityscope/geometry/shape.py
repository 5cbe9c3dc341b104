"""A body of revolution, as Legendre modes about its volume centroid."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev, legendre

from cavityscope._arrays import Floats
from cavityscope.errors import InputError

#: A waisted cavity has modes above the noise up to degree 16 or so; this leaves a margin.
MAX_DEGREE = 24
# Exact for the centroid's integrand, a polynomial of degree 4 × 24 + 1.
_COSINES, _WEIGHTS = legendre.leggauss(64)
_VALUES = legendre.legvander(_COSINES, MAX_DEGREE)
#: Takes Legendre coefficients to those of the derivative with respect to cos θ.
DERIVATIVE = np.vstack([legendre.legder(np.eye(MAX_DEGREE + 1)), np.zeros(MAX_DEGREE + 1)])
_PROJECTION = (np.arange(MAX_DEGREE + 1)[:, None] + 0.5) * _VALUES.T * _WEIGHTS
# Takes cos kθ to the Legendre polynomials, which is quicker than their recurrence.
_FROM_COSINES = np.linalg.lstsq(chebyshev.chebvander(_COSINES, MAX_DEGREE), _VALUES)[0]


def legendre_polynomials(cosine: Floats) -> Floats:
    """Return the Legendre polynomials P₀ to P₂₄ at each cos θ, as (point, degree)."""
    phase = cosine + 1j * np.sqrt(np.maximum(1 - cosine**2, 0))
    powers = np.cumprod(np.repeat(phase[:, None], MAX_DEGREE, axis=1), axis=1)
    return _FROM_COSINES[0] + np.ascontiguousarray(powers.real) @ _FROM_COSINES[1:]


def volume_moments(modes: Floats) -> tuple[float, float, Floats, Floats]:
    """Return a_V, the centroid's height, and the gradient of each by the modes.

    The height is along the axis, from the origin about which the modes are given.
    """
    r = _VALUES @ modes
    cube = float(_WEIGHTS @ r**3) / 2
    height = 3 / 8 * float(_WEIGHTS @ (r**4 * _COSINES)) / cube
    d_cube = 3 / 2 * (_WEIGHTS * r**2) @ _VALUES
    d_height = (3 / 2 * (_WEIGHTS * r**3 * _COSINES) @ _VALUES - height * d_cube) / cube
    a_v = float(np.cbrt(cube))
    return a_v, height, d_cube / (3 * a_v**2), d_height


def shift_rate(modes: Floats) -> Floats:
    """Return the derivative of the modes by a shift of their origin along the axis."""
    r, slope = _VALUES @ modes, _VALUES @ (DERIVATIVE @ modes)
    return -_PROJECTION @ (_COSINES - (1 - _COSINES**2) * slope / r)


def shifted_modes(modes: Floats, height: float) -> Floats:
    """Return the same surface's modes about the point `height` along the axis from their origin.

    Raise `InputError` if part of the wall cannot be seen from that point.
    """
    cosine, basis = _meridian()
    r = basis @ modes
    along, lateral = r * cosine - height, r * np.sqrt(1 - cosine**2)
    angle = np.arctan2(lateral, along)
    if np.any(np.diff(angle) <= 0):
        raise InputError(
            "Part of the wall cannot be seen from that point, so it has no modes about it. "
            "Use the modes about the centroid."
        )
    return _PROJECTION @ np.interp(np.arccos(_COSINES), angle, np.hypot(along, lateral))


@lru_cache
def _meridian() -> tuple[Floats, Floats]:
    """Return cos θ on a fine grid from pole to pole, and the Legendre polynomials there."""
    cosine = np.cos(np.linspace(0, np.pi, 8193))  # linear interpolation then errs by 1e-8 radii
    return cosine, legendre_polynomials(cosine)


@dataclass(frozen=True)
class Shape:
    """A fitted cavity. Lengths are in the wall points' unit, and θ is measured from `axis`."""

    #: The volume centroid C.
    centroid: Floats
    #: The covariance of C.
    centroid_covariance: Floats
    #: The unit vector toward +z.
    axis: Floats
    #: The radius of the sphere of equal volume.
    a_v: float
    #: The standard error of a_V.
    a_v_err: float
    #: The amplitudes a_k about C, from degree 0.
    modes: Floats
    #: The covariance of the amplitudes.
    modes_covariance: Floats

    @property
    def z_err(self) -> float:
        """The standard error of C along the axis."""
        return float(np.sqrt(self.axis @ self.centroid_covariance @ self.axis))

    @property
    def modes_err(self) -> Floats:
        """The standard errors of `modes`."""
        return np.sqrt(np.diag(self.modes_covariance))

    def modes_about(self, origin: Floats) -> tuple[Floats, Floats]:
        """Return the amplitudes about another point, such as O, and their standard errors.

        The point is projected onto the axis and taken as exact. The errors of C and of the modes
        about C are added as independent.
        """
        height = float((np.asarray(origin) - self.centroid) @ self.axis)
        modes = shifted_modes(self.modes, height)
        step = 1e-6 * self.a_v
        perturbed = [shifted_modes(self.modes + step * row, height) for row in np.eye(len(modes))]
        jacobian = (np.array(perturbed) - modes).T / step
        variance = np.diag(jacobian @ self.modes_covariance @ jacobian.T)
        return modes, np.sqrt(variance + (shift_rate(modes) * self.z_err) ** 2)

    def outline(self, count: int = 181, *, plane: tuple[int, int] = (0, 1)) -> Floats:
        """Return `count` points (count, 2) around the wall's section through C.

        `plane` picks the two coordinates that span the section. The last point repeats the first.
        """
        angle = np.linspace(0, 2 * np.pi, count)
        directions, pair = np.column_stack([np.cos(angle), np.sin(angle)]), list(plane)
        r = legendre_polynomials(directions @ self.axis[pair]) @ self.modes
        return self.centroid[pair] + r[:, None] * directions
