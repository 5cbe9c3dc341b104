"""Locate the wall near an outline, to a small fraction of a pixel."""

import numpy as np

from cavityscope._arrays import Floats, Image, Mask
from cavityscope.segment.contour import Contour, Rays, fit_contour
from cavityscope.segment.edge import STEPS, Edges, fit_edges, template
from cavityscope.segment.sampling import along
from cavityscope.segment.wall import NoWall, Wall, WallKind

MIN_RADIUS = 3.0  # pixels; smaller objects are dust or noise
_SHARPEST = 0.6  # pixels: the blur of the pixel's own area and of interpolation, with a margin
_BLURRIEST = 0.22  # of the radius, so that profiles stop at the centre
# Profiles are averaged over sectors about this many pixels long, so that their noise is nearly
# independent, and a mode of degree 24 still has several sectors to a wave.
_SECTOR, _FEWEST_SECTORS, _MOST_SECTORS = 2.5, 16, 192
_MOST_HARMONICS = 20
_FAINTEST = 0.4  # of the typical contrast
# A ray is false wall if it fits this much worse than most, and worse than a share of the contrast
# that real optics' departure from a Gaussian blur can explain.
_WORST_MISFIT, _HARMLESS_MISFIT = 2.5, 0.02
_MARGIN = 2.0  # blur widths dropped on each side of false wall, whose blur reaches that far


def trace_wall(image: Image, contour: Contour, kind: WallKind, blur: float) -> Wall:
    """The wall within two or three blur widths of `contour`; `blur` is a first guess."""
    for _ in range(10):
        if contour.radius < MIN_RADIUS:
            raise NoWall("no_cavity")
        blur = _bounded(blur, contour)
        rays, profiles = _profiles(image, contour, blur)
        seen = np.isfinite(profiles).all(axis=1)
        profiles = np.where(seen[:, None], kind.polarity * profiles, 0.0)
        edges = fit_edges(profiles, rim=kind.is_rim)
        usable = _true_wall(edges, seen)
        points = rays.points + rays.normals * blur * edges.shift[:, None]
        spacing = 2 * np.pi * contour.radius / len(points)
        reach = int(np.ceil(_MARGIN * blur / spacing))
        usable = _enough(usable & ~_widened(seen & ~usable, reach))
        order = min(_MOST_HARMONICS, len(points) // 6)
        contour, kept = fit_contour(points, usable, contour, order=order, tolerance=blur / 4)
        used = _enough(kept & ~_widened(seen & ~kept & usable, reach))
        wanted = _bounded(
            blur * np.exp(np.clip(np.median(edges.widening[used]), -0.5, 0.5)), contour
        )
        moved = np.abs(contour.height(rays.points[used])).max()
        settled = abs(wanted / blur - 1) < 0.05 and moved < 0.3 * blur
        if settled:
            break
        sampled, blur = blur, wanted
    else:
        blur = sampled

    edges = fit_edges(profiles - _shading(rays, edges, used, blur, kind.is_rim), rim=kind.is_rim)
    used = _enough(used & (edges.contrast > 0))
    # Blur draws a curved edge toward its centre of curvature by σ²κ/2.
    outward = blur * edges.shift + wanted**2 * rays.curvature / 2
    contrast = float(np.median(edges.contrast[used]))
    wall = Wall(
        kind=kind,
        contour=contour,
        points=rays.points + rays.normals * outward[:, None],
        seen=seen,
        used=used,
        weights=np.minimum(edges.contrast / contrast, 1.0),
        blur=wanted,
        contrast=contrast,
    )
    _require_cavity(wall, edges)
    return wall


def _bounded(blur: float, contour: Contour) -> float:
    return max(min(blur, _BLURRIEST * contour.radius), _SHARPEST)


def _profiles(image: Image, contour: Contour, blur: float) -> tuple[Rays, Floats]:
    """The mean profile along the normals of each sector, and the ray through its middle."""
    length = 2 * np.pi * contour.radius
    sectors = int(
        np.clip(8 * round(length / max(_SECTOR, blur) / 8), _FEWEST_SECTORS, _MOST_SECTORS)
    )
    each = 3 if length / sectors < 5 else 5
    rays = contour.rays(sectors * each)
    values = along(image, rays.points, rays.normals, blur * STEPS)
    middle = slice(each // 2, None, each)
    return Rays(*(part[middle] for part in rays)), values.reshape(sectors, each, -1).mean(axis=1)


def _enough(rays: Mask) -> Mask:
    if rays.sum() < max(8, len(rays) / 8):
        raise NoWall("no_cavity")
    return rays


def _true_wall(edges: Edges, seen: Mask) -> Mask:
    """Rays whose profile looks like most of the others."""
    found = _enough(seen & (edges.contrast > 0))
    strong = _enough(edges.contrast > _FAINTEST * np.median(edges.contrast[found]))
    limit = np.maximum(
        _WORST_MISFIT * np.median(edges.misfit[strong]), _HARMLESS_MISFIT * edges.contrast
    )
    return strong & (edges.misfit <= limit)


def _widened(false: Mask, reach: int) -> Mask:
    """The runs of two or more false rays, and `reach` rays on each side. Single ones are noise."""
    index = np.flatnonzero(false & np.roll(false, 1))
    wide = np.zeros_like(false)
    wide[(index[:, None] + np.arange(-reach - 1, reach + 1)) % len(false)] = True
    return wide


def _shading(rays: Rays, edges: Edges, used: Mask, blur: float, rim: bool) -> Floats:
    """The slope that uneven light gives each profile, from how the levels vary around the wall."""
    place = np.column_stack([rays.points - rays.points.mean(axis=0), np.ones(len(used))])
    levels = np.column_stack([edges.level, edges.contrast])
    gradient = np.linalg.lstsq(place[used], levels[used])[0][:2]
    level, contrast = (rays.normals @ gradient).T[:, :, None]
    u = STEPS - edges.shift[:, None]
    return blur * u * (level + contrast * template(u, rim))


def _require_cavity(wall: Wall, edges: Edges) -> None:
    used = wall.used
    noise = np.median(edges.misfit[used])
    if (
        wall.hidden > 0.65
        or wall.contrast < 3 * noise
        or wall.contrast * np.sqrt(used.sum()) < 40 * noise
    ):
        raise NoWall("no_cavity")
    if wall.contour.radius < MIN_RADIUS or _has_no_neck(wall):
        raise NoWall("no_cavity")


def _has_no_neck(wall: Wall) -> bool:
    """Whether the widest gap is as wide as the body: the tip of a needle, or a mere corner."""
    index = np.flatnonzero(wall.used | ~wall.seen)
    last = np.argmax(np.diff(index, append=index[0] + len(wall.used)))
    chord = wall.points[index[(last + 1) % len(index)]] - wall.points[index[last]]
    return bool(chord @ chord > 0.88 * np.ptp(wall.points[index] @ chord))
