"""A wall with a textured gel behind a part of it.

One ray cannot tell a dark grain from the cavity, but the mean of its neighbours is a plain step
again. So such rays are blended, judged among themselves, and given the weight that they earn.
"""

import numpy as np

from cavityscope._arrays import Floats, Mask
from cavityscope._robust import median, robust_spread
from cavityscope.segment.contour import Rays
from cavityscope.segment.frame import Frame
from cavityscope.segment.harmonics import neighbours, spacing
from cavityscope.segment.locate.edge_profile import STEPS

# Grain counts as texture from this share of the contrast, where it moves an edge by a twentieth of
# its blur, and from this many times the noise inside the cavity.
_GRAINY, _ABOVE_NOISE = 0.02, 3.0
_SOLID = 0.3  # of the contrast; some grain along a ray through texture is brighter than this
_LAG = 2  # rays, about five pixels: nearer ones see the same grain
_FAR = np.linspace(7, 14, 8)  # blur widths; beyond the satellites that sit on a wall
_SIDE = np.radians(20)  # texture fills a side of the wall, as a needle or a speck does not
_BLEND = 1.5  # ray spacings either way: about two grains of speckle
_LEVEL = 5  # samples at each end of a profile that lie on a level
_CUT = int(np.searchsorted(STEPS, 2.5))  # the texture beyond tells nothing of the wall
_LEAST_WEIGHT = 1e-3  # a plain side is seldom truer than a thirtieth of a textured one


def textured_rays(
    frame: Frame,
    profiles: Floats,
    seen: Mask,
    rays: Rays,
    widths: Floats,
    sector: float,
    polarity: int,
) -> Mask:
    """The rays with grain outside the wall and none inside it."""
    none = np.zeros_like(seen)
    if frame.dimensions == 3:
        return none
    inner, outer = profiles[:, :_LEVEL], profiles[:, -_LEVEL:]
    height = (outer - inner).sum(axis=1) / _LEVEL
    # A ray differs from the mean of two beside it by the grain, but not by the light's slope.
    least = max(_GRAINY * median(height[seen]), _ABOVE_NOISE * median(_grain(inner)[seen]))
    grainy = seen & (_grain(outer) > least)
    if np.count_nonzero(grainy) < len(seen) / 10:
        return none
    beyond = polarity * frame.profiles(rays.points, rays.normals, widths[:, None] * _FAR, sector)
    far = _grain(beyond)
    # The sides of a needle are no grain: it is as dark as the cavity all along.
    lit = np.fmax(np.fmax.reduce(beyond, axis=1), outer.max(axis=1)) - inner.mean(axis=1)
    solid = seen & (lit < _SOLID * median(height[seen]))
    grainy &= neighbours(2, len(seen), (_LAG + 2.5) * spacing(2, len(seen))) @ solid == 0
    near = neighbours(2, len(seen), max(_SIDE, 2.5 * spacing(2, len(seen))))
    return seen & (near @ (grainy & ~(far < least)) > 0.5 * (near @ seen))


def _grain(values: Floats) -> Floats:
    padded = np.concatenate([values[-_LAG:], values, values[:_LAG]])
    return (
        np.abs(values - (padded[2 * _LAG :] + padded[: -2 * _LAG]) / 2).sum(axis=1)
        / values.shape[1]
    )


def blended(profiles: Floats, textured: Mask, dimensions: int) -> Floats:
    """The profiles, with each textured one the mean of its like and level beyond the wall."""
    near = neighbours(dimensions, len(textured), _BLEND * spacing(dimensions, len(textured)))
    near = near[textured][:, textured]
    mean = near @ profiles[textured] / near.sum(axis=1, keepdims=True)
    mean[:, _CUT:] = mean[:, _CUT, None]
    profiles = profiles.copy()
    profiles[textured] = mean
    return profiles


def texture_weights(weights: Floats, residual: Floats, used: Mask, textured: Mask) -> Floats:
    """Textured rays all weigh alike: a bright one is no better, but lies before a bright grain."""
    if np.count_nonzero(used & ~textured) < 8:
        return np.ones_like(weights)
    plain, rough = (robust_spread(residual[used & part]) + 1e-9 for part in (~textured, textured))
    return np.where(textured, np.clip((plain / rough) ** 2, _LEAST_WEIGHT, 1), weights)
