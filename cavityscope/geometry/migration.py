"""The resting state A and O, and the stretch Λ and migration δ and η that count from it."""

from dataclasses import dataclass

import numpy as np

from cavityscope._arrays import Floats, Mask


@dataclass(frozen=True)
class Rest:
    """The resting radius A and the z of the resting centre O, with their standard errors.

    All are in any one unit, and are NaN if there is no resting frame.
    """

    radius: float
    radius_err: float
    origin: float
    origin_err: float

    @classmethod
    def of(cls, frames: Mask, a_v: Floats, a_v_err: Floats, z: Floats, z_err: Floats) -> "Rest":
        """Return the mean over the resting `frames`, whose errors are independent."""
        if not (count := np.count_nonzero(frames)):
            return cls(*[np.nan] * 4)
        radius, origin = (float(values[frames].mean()) for values in (a_v, z))
        radius_err, origin_err = (
            float(np.linalg.norm(e[frames]) / count) for e in (a_v_err, z_err)
        )
        return cls(radius, radius_err, origin, origin_err)


def stretch_of(rest: Rest, a_v: Floats) -> Floats:
    return a_v / rest.radius


def delta_of(rest: Rest, z: Floats) -> Floats:
    """Return δ, the centroid's shift from O toward −z."""
    return rest.origin - z


def eta_of(delta: Floats, a_v: Floats) -> Floats:
    return delta / a_v


def eta_error(
    rest: Rest, eta: Floats, a_v: Floats, a_v_err: Floats, z_err: Floats, share: Floats | float = 0
) -> Floats:
    """Return the standard error of η in each frame.

    `share` is each frame's weight in the mean that gives O. A resting frame's error in z is also
    part of O's, and so partly cancels.
    """
    delta_variance = np.maximum(z_err**2 * (1 - 2 * share) + rest.origin_err**2, 0)
    return np.sqrt(delta_variance + (eta * a_v_err) ** 2) / a_v
