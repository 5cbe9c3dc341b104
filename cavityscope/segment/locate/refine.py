"""Locate the wall near an outline, to a small fraction of a pixel."""

import numpy as np

from cavityscope._arrays import Floats
from cavityscope._robust import median
from cavityscope.segment.contour import Contour
from cavityscope.segment.frame import Frame, bundle
from cavityscope.segment.locate.blur_bias import blur_shift
from cavityscope.segment.locate.chance_rings import stands_out
from cavityscope.segment.locate.ray_pass import look_at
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
        look = look_at(frame, contour, kind, blur)
        if look.settled:
            break
        if hurry and count == 2:
            raise NoWall("no_cavity")
        # Half steps end the swings that a profile unlike the model's can cause.
        contour, blur = look.contour, look.blur if count < 2 else np.sqrt(blur * look.blur)
    rays, contour, blur = look.rays, look.contour, look.blur
    edges, used = look.edges, look.used
    sideways = look.sector**2 * np.mean(bundle(frame.dimensions, look.sector) ** 2)
    outward = look.widths * edges.shift + blur_shift(rays, blur, sideways, look.fading)
    contrast = median(edges.contrast[used])
    weights = np.minimum(edges.contrast / contrast, 1.0)
    if kind is WallKind.SPECKLE:
        weights = bead_weights(edges.contrast, used)
    wall = Wall(
        kind=kind,
        contour=contour,
        points=rays.points + rays.normals * outward[:, None],
        seen=look.seen,
        used=used,
        weights=weights * (blur[0] / look.widths) ** 1.5,
        blur=blur,
        contrast=contrast,
        hidden=np.count_nonzero(look.covered) / np.count_nonzero(look.seen),
        is_coherent=is_coherent(edges, used),
        saturated=(frame.pixels.dtype.kind == "f" or contrast > _FEW_LEVELS)
        and _is_saturated(look.profiles[used], edges.misfit[used], edges.contrast[used]),
    )
    require_cavity(wall, edges, rays.normals, look.covered, look.roughness)
    if (kind is WallKind.SPECKLE or not hurry) and not stands_out(frame, wall, rays, look.sector):
        raise NoWall("no_cavity")
    return wall


def _is_saturated(profiles: Floats, misfit: Floats, contrast: Floats) -> bool:
    """Whether one side of most rays is exactly flat from close to the edge, in a noisy image."""
    if median(misfit / contrast) < 0.002:
        return False
    ends = ((profiles[:, :6], profiles.min()), (profiles[:, -6:], profiles.max()))
    return any(np.count_nonzero(end == limit) > 0.25 * end.size for end, limit in ends)
