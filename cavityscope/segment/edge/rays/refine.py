"""Iterate passes over the rays until the wall is located to a small fraction of a pixel."""

import numpy as np

from cavityscope._arrays import Floats, Mask
from cavityscope._robust import median
from cavityscope.segment.contour import Contour
from cavityscope.segment.edge.rays.blur_bias import blur_shift
from cavityscope.segment.edge.rays.ray_pass import RayPass, cast_rays
from cavityscope.segment.edge.rays.reject import MIN_RADIUS, signal_to_noise
from cavityscope.segment.edge.rays.speckle import bead_weights
from cavityscope.segment.edge.rays.texture import texture_weights
from cavityscope.segment.frame import Frame, bundle_variance
from cavityscope.segment.wall import NoWall, Wall, WallKind

#: A wall needs this signal-to-noise ratio, times the square of the share of its rays that show it.
#: Rings in noise are both faint and broken, and true walls are seldom both.
_FAINTEST = 0.4
_PASSES = 10


def trace_wall(
    frame: Frame, contour: Contour, kind: WallKind, blur: Floats, passes: int = _PASSES
) -> tuple[Wall, RayPass]:
    """Return the wall within about two blur widths of `contour`, and the last pass over it.

    `blur` is a first guess. Raises `NoWall` if there is no such wall.
    """
    for count in range(passes):
        cast = cast_rays(frame, contour, kind, blur)
        if cast.settled:
            break
        # A rough outline and a wrong blur hide a wall at first, but less with every pass.
        if count and _strength(cast) < _FAINTEST * min(count / 3, 1):
            raise NoWall("no_cavity")
        # Half steps damp the oscillation that a profile unlike the model's can cause.
        contour, blur = cast.contour, cast.blur if count < 2 else np.sqrt(blur * cast.blur)
    if _strength(cast) < _FAINTEST or cast.contour.radius < MIN_RADIUS:
        raise NoWall("no_cavity")
    rays, edges, used, blur = cast.rays, cast.edges, cast.used, cast.blur
    sideways = bundle_variance(frame.dimensions, cast.sector)
    outward = cast.widths * edges.shift + blur_shift(rays, blur, sideways, cast.fading)
    contrast = median(edges.contrast[used])
    weights = np.minimum(edges.contrast / contrast, 1.0)
    if kind is WallKind.SPECKLE:
        weights = bead_weights(edges.contrast, used)
    elif cast.gains is not None:
        weights = weights / np.maximum(cast.gains**2, 1)
    elif (used & cast.textured).any():
        weights = texture_weights(weights, cast.residual, used, cast.textured)
    grainy = used if kind is WallKind.SPECKLE else used & cast.textured
    wall = Wall(
        kind=kind,
        contour=cast.contour,
        points=rays.points + rays.normals * outward[:, None],
        seen=cast.seen,
        used=used,
        weights=weights * (blur[0] / cast.widths) ** 1.5,
        blur=blur,
        contrast=contrast,
        hidden=cast.hidden,
        snr=signal_to_noise(edges, used),
        grain=_grain(cast, grainy) if grainy.any() else 0.0,
        gains=cast.gains,
        blocked=np.count_nonzero(cast.blocked) / np.count_nonzero(cast.seen),
    )
    return wall, cast


def _grain(cast: RayPass, grainy: Mask) -> float:
    """Return the scatter of the `grainy` points about a contour too smooth to follow the grains."""
    points = cast.rays.points
    ripples = cast.contour.smoothed().height(points) - cast.contour.height(points)
    return float(np.sqrt(np.mean((cast.residual + ripples)[grainy] ** 2)))


def _strength(cast: RayPass) -> float:
    """Return the signal-to-noise ratio, lowered for the wall that is hidden without a reason."""
    free = cast.seen & ~cast.blocked
    shown = np.count_nonzero(free & ~cast.covered) / np.count_nonzero(free)
    return min(signal_to_noise(cast.edges, cast.used), 3) * shown**2
