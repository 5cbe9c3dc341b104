"""One pass over the wall: read it along a contour's normals, and suggest a better contour."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from cavityscope._arrays import Floats, Mask
from cavityscope._robust import median
from cavityscope.segment.contour import Contour, Rays, fit_contour
from cavityscope.segment.edge.rays.blur_bias import shading, without_glare
from cavityscope.segment.edge.rays.edge_profile import (
    EDGE_REACH,
    LEVEL_SAMPLES,
    STEPS,
    Edges,
    fit_edges,
    read_levels,
)
from cavityscope.segment.edge.rays.reject import (
    MIN_RADIUS,
    dilated_patches,
    islands,
    require_enough,
    screen_rays,
)
from cavityscope.segment.edge.rays.relief import as_bright_lines, relief_gains
from cavityscope.segment.edge.rays.speckle import clean_rays, lit_rays, without_far_beads
from cavityscope.segment.edge.rays.texture import blended, textured_rays
from cavityscope.segment.frame import Frame
from cavityscope.segment.harmonics import spacing
from cavityscope.segment.wall import NoWall, WallKind

SHARPEST = 0.55  # pixels: the blur of the pixel's own area and of interpolation, with a margin
_BLURRIEST = 0.42  # of the radius, so that profiles stop near the centre
# Profiles are averaged over sectors about this many pixels across, so that their noise is nearly
# independent. Only a few numbers of rays are used, so that their tables can be cached.
SECTOR = 2.5
_COUNTS = {2: (16, 24, 32, 48, 64, 80, 96, 128, 160, 192), 3: (64, 128, 256, 512, 1024)}
_MOST_HARMONICS = {2: 20, 3: 10}


class RayPass(NamedTuple):
    """What one pass found on each ray, and the contour and blur that it suggests."""

    rays: Rays
    sector: float
    #: The blur assumed along each ray.
    widths: Floats
    edges: Edges
    #: The gradient of the log contrast, per pixel, from uneven light.
    fading: Floats
    #: What uneven light adds to each profile, if nothing else had to be taken out of them.
    slope: Floats | None
    seen: Mask
    used: Mask
    covered: Mask
    #: The rays behind which the gel is textured.
    textured: Mask
    #: The contour and the blur that this pass suggests.
    contour: Contour
    blur: Floats
    settled: bool
    #: How far each wall point lies outside that contour.
    residual: Floats
    #: The rays that are left out because a neighbour covers them.
    blocked: Mask
    gains: Floats | None

    @property
    def hidden(self) -> float:
        """The share of the readable rays on which something covers the wall."""
        return np.count_nonzero(self.covered) / np.count_nonzero(self.seen)


def cast_rays(frame: Frame, contour: Contour, kind: WallKind, blur: Floats) -> RayPass:
    """Fit the edge on rays normal to `contour`, reject false wall, and fit a better contour.

    `blur` is the present estimate along each coordinate. Raises `NoWall` if too few rays show wall.
    """
    dimensions, radius = frame.dimensions, contour.radius
    if radius < MIN_RADIUS or not frame.could_show(contour.middle, radius):
        raise NoWall("no_cavity")
    blur = _bounded(blur, radius)
    wanted = max(SECTOR, blur[0]) / radius
    count = min(_COUNTS[dimensions], key=lambda n: abs(spacing(dimensions, n) - wanted))
    rays, sector = contour.rays(count), radius * spacing(dimensions, count)
    widths = np.sqrt(rays.normals**2 @ blur**2)
    raw, seen = _sample(frame, rays, widths, sector, kind.polarity)
    profiles, gains = raw, None
    speckled = kind is WallKind.SPECKLE
    margin = EDGE_REACH * blur[0] / radius
    blocked = seen & frame.covered(rays.points, 2 * EDGE_REACH * blur[0])
    readable, seen = seen, require_enough(seen & ~blocked)
    if kind is WallKind.RELIEF:
        gains = relief_gains(-raw, rays.normals, seen)
        profiles, seen = as_bright_lines(raw, gains), require_enough(seen & (gains != 0))
    textured = np.zeros_like(seen)
    if kind in (WallKind.DARK, WallKind.BRIGHT):
        profiles = without_glare(raw, seen, dimensions)
        textured = textured_rays(frame, profiles, seen, rays, widths, sector, kind.polarity)
    edges, fading, slope, strong, usable = _fit_rays(
        profiles, seen & ~textured, rays, widths, kind, textured
    )
    # Rays with a bead are of no use, but are no false wall either.
    usable = require_enough(
        usable & ~dilated_patches(seen & ~(strong if speckled else usable), dimensions, margin)
    )
    if not speckled:
        usable = require_enough(usable & ~islands(usable, seen, dimensions))
    heights = widths * edges.shift
    order = min(_MOST_HARMONICS[dimensions], int(1.05 / spacing(dimensions, count)))
    points = rays.points + rays.normals * heights[:, None]
    better, kept, residual = fit_contour(
        points, heights, usable, contour, order=order, tolerance=blur.max() / 4, rough=textured
    )
    used = require_enough(
        kept & ~dilated_patches(usable & ~kept, dimensions, 0 if speckled else margin)
    )
    if not speckled:
        used = require_enough(used & ~islands(used, seen, dimensions))
    covered = seen & ~(strong & (kept | (np.abs(residual) < widths * (1 + speckled))))
    plain = used & ~textured if np.count_nonzero(used & ~textured) > 8 else used
    sharper = _updated_blur(blur, rays.normals[plain], widths[plain], edges.blur_change[plain])
    sharper = _bounded(sharper, radius)
    moved = np.abs((heights - residual) / widths)[used].max()
    settled = bool(np.abs(sharper / blur - 1).max() < 0.08 and moved < 0.5)
    return RayPass(
        rays,
        sector,
        widths,
        edges,
        fading,
        slope if profiles is raw and dimensions == 2 else None,
        readable,
        used,
        covered | blocked,
        textured,
        better,
        sharper,
        settled,
        residual,
        blocked,
        gains,
    )


def _sample(
    frame: Frame, rays: Rays, widths: Floats, sector: float, polarity: int
) -> tuple[Floats, Mask]:
    """Return the profiles as of a dark wall, and which lie on readable pixels. Others are 0.

    A profile has levelled out before its last samples, so those may fall outside the frame.
    """
    profiles = frame.profiles(rays.points, rays.normals, widths[:, None] * STEPS, sector)
    for step in range(-LEVEL_SAMPLES, 0) if np.isnan(profiles[:, -1]).any() else ():
        np.copyto(profiles[:, step], profiles[:, step - 1], where=np.isnan(profiles[:, step]))
    seen = require_enough(np.isfinite(profiles.sum(axis=1)))
    return np.where(seen[:, None], polarity * profiles, 0.0), seen


def _fit_rays(
    profiles: Floats, plain: Mask, rays: Rays, widths: Floats, kind: WallKind, textured: Mask
) -> tuple[Edges, Floats, Floats | None, Mask, Mask]:
    """Fit the edge on every ray, in the way that suits this kind of wall.

    Return the edges, the gradient of the log contrast, the slope that uneven light adds to each
    profile (or None), the rays that show wall, and those of them that are usable.
    """
    dimensions = rays.points.shape[1]
    fading: Floats = np.zeros(dimensions)
    if kind is WallKind.SPECKLE:
        edges = fit_edges(without_far_beads(profiles), rim=False)
        lit = lit_rays(edges, plain)
        return edges, fading, None, lit, clean_rays(edges, lit)
    if kind is WallKind.RELIEF:
        edges = fit_edges(profiles, rim=True)
        return edges, fading, None, *screen_rays(edges, plain, rays.normals)
    if textured.any():
        edges = fit_edges(blended(profiles, textured, dimensions), rim=False)
        strong, usable = np.zeros((2, len(plain)), dtype=bool)
        for group in (plain, textured):
            with suppress(NoWall):
                found = screen_rays(edges, group, rays.normals)
                strong, usable = strong | found[0], usable | found[1]
        return edges, fading, None, strong, usable
    rough = fit_edges(profiles, rim=True) if kind.is_rim else read_levels(profiles)
    likely = require_enough(screen_rays(rough, plain, rays.normals)[1])
    slope, fading = shading(rays, rough, likely, widths, kind)
    # In a volume, out-of-focus light adds a slope across the wall.
    edges = fit_edges(profiles - slope, rim=kind.is_rim, haze=dimensions == 3)
    return edges, fading, slope, *screen_rays(edges, plain, rays.normals)


def _bounded(blur: Floats, radius: float) -> Floats:
    """Return the blur, limited to the widths that a wall of this radius can show."""
    return np.maximum(np.minimum(blur, _BLURRIEST * radius), SHARPEST)


def _updated_blur(blur: Floats, normals: Floats, widths: Floats, blur_change: Floats) -> Floats:
    """Return the blur that fits better: one width in the plane, and in a volume one in depth."""
    change = float(np.exp(np.clip(median(blur_change), -0.5, 0.5)))
    if len(blur) == 2:
        return blur * change
    upright = normals[:, 2] ** 2
    variance = (widths * np.exp(np.clip(blur_change, -0.5, 0.5))) ** 2
    thirds = np.array_split(np.argsort(upright), 3)
    (x0, y0), _, (x1, y1) = ((median(upright[part]), median(variance[part])) for part in thirds)
    if x1 - x0 < 0.2:
        return blur * change
    flat, deep = y0 + (y1 - y0) / (x1 - x0) * (np.array([0, 1]) - x0)
    return np.sqrt(np.maximum([flat, flat, deep], blur**2 / 4))
