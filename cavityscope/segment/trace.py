"""Locate the wall near an outline, to a small fraction of a pixel."""

from typing import NamedTuple

import numpy as np

from cavityscope._arrays import Floats, Mask
from cavityscope._robust import median, robust_spread
from cavityscope.segment.background import stands_out
from cavityscope.segment.bias import blur_shift, shading, without_glare
from cavityscope.segment.contour import Contour, Rays, fit_contour
from cavityscope.segment.edge import STEPS, Edges, fit_edges, read_levels
from cavityscope.segment.frame import Frame, bundle
from cavityscope.segment.harmonics import spacing
from cavityscope.segment.screen import (
    MIN_RADIUS,
    enough,
    is_coherent,
    require_cavity,
    screen_rays,
    widened,
)
from cavityscope.segment.speckle import clean_rays, without_far_beads
from cavityscope.segment.wall import NoWall, Wall, WallKind

_SHARPEST = 0.55  # pixels: the blur of the pixel's own area and of interpolation, with a margin
_BLURRIEST = 0.25  # of the radius, so that profiles stop near the centre
# Profiles are averaged over sectors about this many pixels across, so that their noise is nearly
# independent. The counts are few, so that their tables can be kept.
_SECTOR = 2.5
_COUNTS = {2: (16, 24, 32, 48, 64, 80, 96, 128, 160, 192), 3: (64, 128, 256, 512, 1024)}
_MOST_HARMONICS = {2: 20, 3: 10}
_MARGIN = 2.0  # blur widths dropped on each side of false wall, whose blur reaches that far
_PASSES = 10
_SPARE_STEPS = 4  # a profile has levelled out before these, so they may fall outside the frame


class _Pass(NamedTuple):
    """One look at the wall from one contour."""

    rays: Rays
    sector: float
    #: The blur assumed along each ray.
    widths: Floats
    profiles: Floats
    edges: Edges
    fading: Floats
    seen: Mask
    used: Mask
    covered: Mask
    #: The contour and the blur that this look suggests.
    contour: Contour
    blur: Floats
    settled: bool
    #: The scatter of the wall points about that contour, in radii.
    roughness: float


def trace_wall(
    frame: Frame, contour: Contour, kind: WallKind, blur: Floats, *, hurry: bool = False
) -> Wall:
    """The wall within two or three blur widths of `contour`; `blur` is a first guess.

    With `hurry` it gives up unless the guesses prove nearly right.
    """
    for count in range(_PASSES):
        look = _look(frame, contour, kind, blur)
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
    wall = Wall(
        kind=kind,
        contour=contour,
        points=rays.points + rays.normals * outward[:, None],
        seen=look.seen,
        used=used,
        weights=np.minimum(edges.contrast / contrast, 1.0) * (blur[0] / look.widths) ** 1.5,
        blur=blur,
        contrast=contrast,
        hidden=np.count_nonzero(look.covered) / np.count_nonzero(look.seen),
        is_coherent=is_coherent(edges, used),
        saturated=_is_saturated(look.profiles[used], edges.misfit[used], edges.contrast[used]),
    )
    require_cavity(wall, edges, rays.normals, look.covered, look.roughness)
    if not hurry and not stands_out(frame, wall, rays, look.sector):
        raise NoWall("no_cavity")
    return wall


def _look(frame: Frame, contour: Contour, kind: WallKind, blur: Floats) -> _Pass:
    dimensions, radius = frame.dimensions, contour.radius
    if radius < MIN_RADIUS or not frame.could_show(contour.middle, radius):
        raise NoWall("no_cavity")
    blur = _bounded(blur, radius)
    wanted = max(_SECTOR, blur[0]) / radius
    count = min(_COUNTS[dimensions], key=lambda n: abs(spacing(dimensions, n) - wanted))
    rays, sector = contour.rays(count), radius * spacing(dimensions, count)
    widths = np.sqrt(rays.normals**2 @ blur**2)
    profiles = frame.profiles(rays.points, rays.normals, widths[:, None] * STEPS, sector)
    for step in range(-_SPARE_STEPS, 0) if np.isnan(profiles[:, -1]).any() else ():
        np.copyto(profiles[:, step], profiles[:, step - 1], where=np.isnan(profiles[:, step]))
    seen = enough(np.isfinite(profiles.sum(axis=1)))
    profiles = np.where(seen[:, None], kind.polarity * profiles, 0.0)
    speckled, margin = kind is WallKind.SPECKLE, _MARGIN * blur[0] / radius
    if speckled:
        edges, fading = fit_edges(without_far_beads(profiles), rim=False), np.zeros(dimensions)
        strong, usable, margin = seen & (edges.contrast > 0), enough(clean_rays(edges, seen)), 0.0
    else:
        edges = fit_edges(profiles, rim=True) if kind.is_rim else read_levels(profiles)
        first = enough(screen_rays(edges, seen, rays.normals)[1])
        slope, fading = shading(rays, edges, first, widths, kind)
        level = profiles - slope
        level = level if kind.is_rim else without_glare(level, first)
        # In a volume, out-of-focus light adds a slope across the wall.
        edges = fit_edges(level, rim=kind.is_rim, haze=dimensions == 3)
        strong, usable = screen_rays(edges, seen, rays.normals)
        usable = enough(usable & ~widened(seen & ~usable, dimensions, margin))
    heights = widths * edges.shift
    order = min(_MOST_HARMONICS[dimensions], int(1.05 / spacing(dimensions, count)))
    points = rays.points + rays.normals * heights[:, None]
    better, kept, residual = fit_contour(
        points, heights, usable, contour, order=order, tolerance=blur.max() / 4
    )
    used = enough(kept & ~widened(usable & ~kept, dimensions, margin))
    covered = seen & ~(strong & (kept | (np.abs(residual) < widths * (1 + speckled))))
    sharper = _bounded(_blur(blur, rays.normals[used], widths[used], edges.widening[used]), radius)
    moved = np.abs((heights - residual) / widths)[used].max()
    settled = bool(np.abs(sharper / blur - 1).max() < 0.08 and moved < 0.5)
    return _Pass(
        rays,
        sector,
        widths,
        profiles,
        edges,
        fading,
        seen,
        used,
        covered,
        better,
        sharper,
        settled,
        robust_spread(residual[used]) / radius,
    )


def _bounded(blur: Floats, radius: float) -> Floats:
    return np.maximum(np.minimum(blur, _BLURRIEST * radius), _SHARPEST)


def _blur(blur: Floats, normals: Floats, widths: Floats, widening: Floats) -> Floats:
    """The blur that fits better: one width in the image plane, and in a volume another in depth."""
    change = float(np.exp(np.clip(median(widening), -0.5, 0.5)))
    if len(blur) == 2:
        return blur * change
    upright = normals[:, 2] ** 2
    variance = (widths * np.exp(np.clip(widening, -0.5, 0.5))) ** 2
    thirds = np.array_split(np.argsort(upright), 3)
    (x0, y0), _, (x1, y1) = ((median(upright[part]), median(variance[part])) for part in thirds)
    if x1 - x0 < 0.2:
        return blur * change
    flat, deep = y0 + (y1 - y0) / (x1 - x0) * (np.array([0, 1]) - x0)
    return np.sqrt(np.maximum([flat, flat, deep], blur**2 / 4))


def _is_saturated(profiles: Floats, misfit: Floats, contrast: Floats) -> bool:
    """Whether one side of most rays is exactly flat from close to the edge, in a noisy image."""
    if median(misfit / contrast) < 0.002:
        return False
    ends = ((profiles[:, :6], profiles.min()), (profiles[:, -6:], profiles.max()))
    return any(np.count_nonzero(end == limit) > 0.25 * end.size for end, limit in ends)
