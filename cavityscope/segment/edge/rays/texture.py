"""A wall with a textured gel behind a part of it.

One ray cannot tell a dark grain from the cavity, but the mean of its neighbours is a plain step
again. So such rays are averaged with their neighbours, screened among themselves, and weighted by
their own scatter.
"""

import numpy as np

from cavityscope._arrays import Floats, Mask
from cavityscope._robust import median, robust_std
from cavityscope.segment.contour import Rays
from cavityscope.segment.edge.rays.edge_profile import EDGE_REACH, LEVEL_SAMPLES, NEGLIGIBLE, STEPS
from cavityscope.segment.frame import Frame
from cavityscope.segment.harmonics import FEATURE_ANGLE, neighbours, spacing

#: Grain counts as texture from this many times the noise inside the cavity.
_ABOVE_NOISE = 3.0
#: A ray that never brightens by this share of the wall's contrast runs along a needle.
_SOLID = 0.3
#: Rays that are fewer than this apart, about five pixels, see the same grain.
_LAG = 2
#: Where texture is looked for beyond the satellites that sit on a wall, in blur widths.
_FAR = np.linspace(7, 14, 8)
#: A plain side of a wall is seldom more than thirty times as precise as a textured one.
_LEAST_WEIGHT = 1e-3


def textured_rays(
    frame: Frame,
    profiles: Floats,
    seen: Mask,
    rays: Rays,
    widths: Floats,
    sector: float,
    polarity: int,
) -> Mask:
    """Return the rays that have grain outside the wall and none inside it."""
    none = np.zeros_like(seen)
    if frame.dimensions == 3:
        return none
    inner, outer = profiles[:, :LEVEL_SAMPLES], profiles[:, -LEVEL_SAMPLES:]
    height = (outer - inner).sum(axis=1) / LEVEL_SAMPLES
    # A ray differs from the mean of two beside it by the grain, but not by the light's slope.
    least = max(NEGLIGIBLE * median(height[seen]), _ABOVE_NOISE * median(_grain(inner)[seen]))
    grainy = seen & (_grain(outer) > least)
    if np.count_nonzero(grainy) < len(seen) / 10:
        return none
    beyond = polarity * frame.profiles(rays.points, rays.normals, widths[:, None] * _FAR, sector)
    far = _grain(beyond)
    # The sides of a needle are no grain: it is as dark as the cavity all along.
    lit = np.fmax(np.fmax.reduce(beyond, axis=1), outer.max(axis=1)) - inner.mean(axis=1)
    solid = seen & (lit < _SOLID * median(height[seen]))
    grainy &= neighbours(2, len(seen), (_LAG + 2.5) * spacing(2, len(seen))) @ solid == 0
    near = neighbours(2, len(seen), max(FEATURE_ANGLE, 2.5 * spacing(2, len(seen))))
    return seen & (near @ (grainy & ~(far < least)) > 0.5 * (near @ seen))


def _grain(values: Floats) -> Floats:
    """Return each ray's mean absolute difference from the average of two rays beside it."""
    padded = np.concatenate([values[-_LAG:], values, values[:_LAG]])
    return (
        np.abs(values - (padded[2 * _LAG :] + padded[: -2 * _LAG]) / 2).sum(axis=1)
        / values.shape[1]
    )


def blended(profiles: Floats, textured: Mask, dimensions: int) -> Floats:
    """Return the profiles, each textured one averaged with its neighbours and cut off outside."""
    near = neighbours(dimensions, len(textured), (_LAG - 0.5) * spacing(dimensions, len(textured)))
    near = near[textured][:, textured]
    mean = near @ profiles[textured] / near.sum(axis=1, keepdims=True)
    end = int(np.searchsorted(STEPS, EDGE_REACH)) + 1
    mean[:, end:] = mean[:, end, None]
    profiles = profiles.copy()
    profiles[textured] = mean
    return profiles


def texture_weights(weights: Floats, residual: Floats, used: Mask, textured: Mask) -> Floats:
    """Return the weights, with one value for all textured rays, from their scatter.

    A ray with more contrast is no better there, since it only lies before a bright grain.
    """
    if np.count_nonzero(used & ~textured) < 8:
        return np.ones_like(weights)
    plain, rough = (robust_std(residual[used & part]) + 1e-9 for part in (~textured, textured))
    return np.where(textured, np.clip((plain / rough) ** 2, _LEAST_WEIGHT, 1), weights)
