"""Locate the wall near an outline, to a small fraction of a pixel."""

import numpy as np

from cavityscope._arrays import Floats
from cavityscope._robust import median
from cavityscope.segment.contour import Contour
from cavityscope.segment.frame import Frame, bundle
from cavityscope.segment.locate.blur_bias import blur_shift
from cavityscope.segment.locate.chance_rings import stands_out
from cavityscope.segment.locate.ray_pass import cast_rays
from cavityscope.segment.locate.reject import (
    is_coherent,
    require_cavity,
)
from cavityscope.segment.locate.speckle import bead_weights
from cavityscope.segment.wall import NoWall, Wall, WallKind

_PASSES = 10
_FEW_LEVELS = 30  # with so little contrast, rounding alone leaves a quiet side flat


def trace_wall(
    frame: Frame, contour: Contour, kind: WallKind, blur: Floats, *, hurry: bool = False
) -> Wall:
    """The wall within two or three blur widths of `contour`; `blur` is a first guess.

    With `hurry` it gives up unless the guesses prove nearly right.
    """
    for count in range(_PASSES):
        cast = cast_rays(frame, contour, kind, blur)
        if cast.settled:
            break
        if hurry and count == 2:
            raise NoWall("no_cavity")
        # Half steps end the swings that a profile unlike the model's can cause.
        contour, blur = cast.contour, cast.blur if count < 2 else np.sqrt(blur * cast.blur)
    rays, contour, blur = cast.rays, cast.contour, cast.blur
    edges, used = cast.edges, cast.used
    sideways = cast.sector**2 * np.mean(bundle(frame.dimensions, cast.sector) ** 2)
    outward = cast.widths * edges.shift + blur_shift(rays, blur, sideways, cast.fading)
    contrast = median(edges.contrast[used])
    weights = np.minimum(edges.contrast / contrast, 1.0)
    if kind is WallKind.SPECKLE:
        weights = bead_weights(edges.contrast, used)
    wall = Wall(
        kind=kind,
        contour=contour,
        points=rays.points + rays.normals * outward[:, None],
        seen=cast.seen,
        used=used,
        weights=weights * (blur[0] / cast.widths) ** 1.5,
        blur=blur,
        contrast=contrast,
        hidden=np.count_nonzero(cast.covered) / np.count_nonzero(cast.seen),
        is_coherent=is_coherent(edges, used),
        saturated=(frame.pixels.dtype.kind == "f" or contrast > _FEW_LEVELS)
        and _is_saturated(cast.profiles[used], edges.misfit[used], edges.contrast[used]),
    )
    require_cavity(wall, edges, rays.normals, cast.covered, cast.roughness)
    if (kind is WallKind.SPECKLE or not hurry) and not stands_out(frame, wall, rays, cast.sector):
        raise NoWall("no_cavity")
    return wall


def _is_saturated(profiles: Floats, misfit: Floats, contrast: Floats) -> bool:
    """Whether one side of most rays is exactly flat from close to the edge, in a noisy image."""
    if median(misfit / contrast) < 0.002:
        return False
    ends = ((profiles[:, :6], profiles.min()), (profiles[:, -6:], profiles.max()))
    return any(np.count_nonzero(end == limit) > 0.25 * end.size for end, limit in ends)
