"""What blur and uneven light do to the apparent position of a wall."""

import numpy as np

from cavityscope._arrays import Floats, Mask
from cavityscope.segment.contour import Rays
from cavityscope.segment.edge import STEPS, Edges, template
from cavityscope.segment.wall import WallKind

_LEVEL_DISTANCE = 3.0  # blur widths from a step at which its fit in effect reads the two levels
_GLARE = 0.02  # of the contrast; a smaller rise toward the centre moves the wall by 0.01 px


def without_glare(profiles: Floats, seen: Mask) -> Floats:
    """Step profiles held level inside their darkest point, if most of them rise again there."""
    typical = np.sort(profiles[seen], axis=0)[np.count_nonzero(seen) // 2]
    bottom = int(np.argmin(typical[: len(STEPS) // 2]))
    rise = profiles[seen, 0] - profiles[seen, bottom]
    chance = 5 * rise.std() / np.sqrt(len(rise))
    if typical[0] - typical[bottom] <= max(_GLARE * (typical[-1] - typical[bottom]), chance):
        return profiles
    return profiles[:, np.maximum(np.arange(len(STEPS)), bottom)]


def shading(
    rays: Rays, edges: Edges, used: Mask, widths: Floats, kind: WallKind
) -> tuple[Floats, Floats]:
    """The slope that uneven light adds to each profile, and the gradient of ln(contrast).

    Both come from how the levels vary around the wall, which is far less noisy than any one
    profile's own slope.
    """
    points, contrast = rays.points[used], edges.contrast[used]
    reach = 0 if kind.is_rim else _LEVEL_DISTANCE * (widths[:, None] * rays.normals)[used]
    inner = _gradient(points - reach, edges.level[used])
    change = _gradient(points + reach, edges.level[used] + contrast) - inner
    # Light fades by a factor rather than by an amount, so each ray's slope follows its contrast.
    fading = change / contrast.mean()
    u = STEPS - edges.shift[:, None]
    lit_inside = kind is WallKind.BRIGHT
    rising = (rays.normals @ fading * edges.contrast)[:, None] * (
        template(u, kind.is_rim) - lit_inside
    )
    unlit = rays.normals @ (inner + lit_inside * change)
    return widths[:, None] * u * (unlit[:, None] + rising), fading


def _gradient(points: Floats, values: Floats) -> Floats:
    local = points - points.mean(axis=0)
    return np.linalg.solve(local.T @ local + np.eye(local.shape[1]), values @ local)


def blur_shift(rays: Rays, blur: Floats, sideways: float, fading: Floats) -> Floats:
    """How far outside its blurred edge the wall lies, on each ray.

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
