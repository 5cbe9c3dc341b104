"""Locate the wall near an outline, to a small fraction of a pixel."""

from dataclasses import replace

import numpy as np

from cavityscope._arrays import Floats, Mask
from cavityscope._robust import median, robust_spread
from cavityscope.segment.contour import Contour
from cavityscope.segment.frame import Frame, bundle_variance
from cavityscope.segment.locate.blur_bias import blur_shift
from cavityscope.segment.locate.chance_rings import standing
from cavityscope.segment.locate.needle_tip import is_tip
from cavityscope.segment.locate.ray_pass import RayPass, cast_rays
from cavityscope.segment.locate.reject import MIN_RADIUS, clarity, is_open
from cavityscope.segment.locate.speckle import bead_weights
from cavityscope.segment.locate.texture import texture_weights
from cavityscope.segment.wall import NoWall, Wall, WallKind

_PASSES = 10
_MOST_HIDDEN = 0.65  # beyond this, not even other frames can vouch for a wall
# Nor can they for less clarity than this, times the square of the share that shows. Chance rings
# in noise and speckle are both faint and broken, and true walls seldom more than one of the two.
_FAINTEST = 0.5
_PLAIN = 3.0  # a wall this clear, just where it was expected, is no chance ring


def trace_wall(frame: Frame, contour: Contour, kind: WallKind, blur: Floats) -> Wall:
    """The wall within two or three blur widths of `contour`; `blur` is a first guess."""
    return _trace(frame, contour, kind, blur, hurry=False)[0]


def trace_again(frame: Frame, contour: Contour, like: Wall) -> tuple[Wall, RayPass]:
    """A wall like another, and its last pass. Gives up unless `contour` proves nearly right."""
    return _trace(frame, contour, like.kind, like.blur, hurry=True)


def _trace(
    frame: Frame, contour: Contour, kind: WallKind, blur: Floats, *, hurry: bool
) -> tuple[Wall, RayPass]:
    for count in range(_PASSES):
        cast = cast_rays(frame, contour, kind, blur)
        if cast.settled:
            break
        # A rough outline and a wrong blur hide a wall at first, but less with every pass.
        if (hurry and count == 2) or (count and _strength(cast) < _FAINTEST * min(count / 3, 1)):
            raise NoWall("no_cavity")
        # Half steps end the swings that a profile unlike the model's can cause.
        contour, blur = cast.contour, cast.blur if count < 2 else np.sqrt(blur * cast.blur)
    rays, contour, blur = cast.rays, cast.contour, cast.blur
    edges, used = cast.edges, cast.used
    sideways = bundle_variance(frame.dimensions, cast.sector)
    outward = cast.widths * edges.shift + blur_shift(rays, blur, sideways, cast.fading)
    contrast = median(edges.contrast[used])
    weights = np.minimum(edges.contrast / contrast, 1.0)
    if kind is WallKind.SPECKLE:
        weights = bead_weights(edges.contrast, used)
    elif (used & cast.textured).any():
        weights = texture_weights(weights, cast.residual, used, cast.textured)
    grainy = used if kind is WallKind.SPECKLE else used & cast.textured
    points = rays.points + rays.normals * outward[:, None]
    wall = Wall(
        kind=kind,
        contour=contour,
        points=points,
        seen=cast.seen,
        used=used,
        weights=weights * (blur[0] / cast.widths) ** 1.5,
        blur=blur,
        contrast=contrast,
        hidden=cast.hidden,
        clarity=_clarity(cast),
        is_open=is_open(points, rays.normals, used, cast.covered),
        grain=_grain(cast, grainy) if grainy.any() else 0.0,
        floor=median(edges.level[used]) - contrast * kind.is_rim,
    )
    least = _FAINTEST / (1 - min(wall.hidden, _MOST_HIDDEN)) ** 2
    if wall.clarity > least and (not hurry or wall.clarity < _PLAIN or cast.textured.any()):
        wall = replace(wall, clarity=min(wall.clarity, standing(frame, wall, rays, cast.sector)))
    if wall.hidden > _MOST_HIDDEN or wall.clarity <= least or contour.radius < MIN_RADIUS:
        raise NoWall("no_cavity")
    return replace(wall, is_open=wall.is_open or is_tip(frame, wall)), cast


def _grain(cast: RayPass, grainy: Mask) -> float:
    """Their scatter about a smooth wall, since the contour itself follows the larger grains."""
    ripples = cast.contour.smoothed().height(cast.rays.points) - cast.contour.height(
        cast.rays.points
    )
    return float(np.sqrt(np.mean((cast.residual + ripples)[grainy] ** 2)))


def _clarity(cast: RayPass) -> float:
    roughness = robust_spread(cast.residual[cast.used]) / cast.contour.radius
    return clarity(cast.edges, cast.used, roughness)


def _strength(cast: RayPass) -> float:
    return _clarity(cast) * (1 - cast.hidden) ** 2
