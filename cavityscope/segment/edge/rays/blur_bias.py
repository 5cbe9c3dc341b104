"""What blur and uneven light do to the apparent position of a wall."""

from functools import cache

import numpy as np

from cavityscope._arrays import Floats, Mask
from cavityscope.segment.contour import Rays
from cavityscope.segment.edge.rays.edge_profile import (
    LEVEL_SAMPLES,
    NEGLIGIBLE,
    STEPS,
    Edges,
    template,
)
from cavityscope.segment.harmonics import FEATURE_ANGLE, neighbours, spacing
from cavityscope.segment.wall import WallKind

#: Uneven light changes the log contrast by no more than this over one blur width.
_STEEPEST = 0.25


def without_glare(profiles: Floats, seen: Mask, dimensions: int) -> Floats:
    """Return step profiles held level inside their darkest point, if most rise again there."""
    inner = len(STEPS) // 2 + 1
    typical = seen @ profiles / np.count_nonzero(seen)
    bottom = int(typical[:inner].argmin())
    if typical[0] - typical[bottom] <= NEGLIGIBLE * (typical[bottom:].max() - typical[bottom]):
        return profiles
    rise = profiles[seen, 0] - profiles[seen, bottom]
    if np.mean(rise > 0) < 0.3 or rise.mean() < 4 * rise.std() / np.sqrt(len(rise)):
        return profiles
    # A band's width varies around the wall. One ray's own darkest point would follow the noise.
    angle = max(FEATURE_ANGLE, 2.5 * spacing(dimensions, len(seen)))
    bottoms = (neighbours(dimensions, len(seen), angle) @ profiles)[:, :inner].argmin(axis=1)
    return np.take_along_axis(profiles, np.maximum(np.arange(len(STEPS)), bottoms[:, None]), 1)


def shading(
    rays: Rays, edges: Edges, used: Mask, widths: Floats, kind: WallKind
) -> tuple[Floats, Floats]:
    """Return the slope that uneven light adds to each profile, and the gradient of log contrast.

    Both come from how the levels vary around the wall, which is far less noisy than one profile's
    own slope.
    """
    points, contrast = rays.points[used], edges.contrast[used]
    # Each level is read some way from the wall, on its own side.
    lit_inside, reach = (
        kind is WallKind.BRIGHT,
        0.0 if kind.is_rim else float(STEPS[-LEVEL_SAMPLES:].mean()),
    )
    to_light = (-reach if lit_inside else reach) * (widths[:, None] * rays.normals)[used]
    # Inside a small disc the levels are read almost at one point, which shows noise for a slope.
    ridge_length = float(widths.max()) if points.shape[1] == 2 else 0.0
    unlit = _gradient(points - to_light, edges.level[used] + lit_inside * contrast, ridge_length)
    # Light fades by a factor rather than by an amount.
    fading = _gradient(points + to_light, np.log(contrast), ridge_length)
    fading /= max(np.abs(fading).max() * widths.max() / _STEEPEST, 1)
    distance, log_slope = widths[:, None] * STEPS, rays.normals @ fading
    at_wall = edges.contrast * np.exp(log_slope * widths * (reach if lit_inside else -reach))
    lit = at_wall[:, None] * (_sampled_template(kind.is_rim) - lit_inside)
    return (rays.normals @ unlit)[:, None] * distance + lit * np.expm1(
        log_slope[:, None] * distance
    ), fading


@cache
def _sampled_template(rim: bool) -> Floats:
    return template(STEPS, rim)


def _gradient(points: Floats, values: Floats, ridge_length: float) -> Floats:
    """Return the gradient of `values` by ridge regression. `ridge_length` is in pixels."""
    local = points - points.mean(axis=0)
    ridge = 1 + len(local) * ridge_length**4 / (np.vdot(local, local) / len(local) + 1e-9)
    return np.linalg.solve(local.T @ local + ridge * np.eye(local.shape[1]), values @ local)


def blur_shift(rays: Rays, blur: Floats, sideways: float, fading: Floats) -> Floats:
    """Return how far outside its blurred edge the wall lies on each ray, in pixels.

    Blur of covariance Σ draws an edge of curvature tensor K inward by tr(KΣ)/2, and averaging
    across a bundle of rays adds the variance `sideways` to Σ. It also draws the edge away from the
    light, by Σ times the relative gradient `fading`.
    """
    spread = rays.normals * blur**2
    shift = np.einsum("nii->ni", rays.curvature) @ (blur**2 + sideways) / 2 + spread @ fading
    if len(blur) == 3:
        # Where a long blur lies aslant the wall, the profile is skewed. The fit reads it near its
        # middle, where the part of the blur that is tied to the normal has not come into play.
        aslant = np.einsum("ni,nij,nj->n", spread, rays.curvature, spread)
        shift -= aslant / np.einsum("ni,ni->n", spread, rays.normals) / 2
    return shift
