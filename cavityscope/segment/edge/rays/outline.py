"""From a rough circle or sphere to an outline within a pixel or two of the wall."""

import numpy as np

from cavityscope._arrays import Floats
from cavityscope._robust import median
from cavityscope.segment.contour import Contour, fit_contour
from cavityscope.segment.edge.rays.reject import bumps, require_enough
from cavityscope.segment.edge.rays.relief import as_bright_lines, relief_gains
from cavityscope.segment.edge.rays.speckle import gel_level
from cavityscope.segment.frame import Frame
from cavityscope.segment.harmonics import directions, spacing
from cavityscope.segment.wall import NoWall, Wall, WallKind

_RAYS = {2: 96, 3: 256}
_STEPS = np.linspace(-0.5, 0.5, 51)  # along each ray, in radii
# Harmonics allowed, and how far from the last contour an edge is sought, in radii. A stiff contour
# comes first, so that a needle or a satellite is left out before the contour could follow it.
_SCHEDULE = ((1, 0.3), (1, 0.2), (2, 0.2), (3, 0.15), (4, 0.12), (6, 0.1), (8, 0.08))
_FAINTEST = 0.15  # of the strong edges; anything weaker is not wall


def find_outline(
    frame: Frame, guess: Contour, kind: WallKind, scale: float, *, skip_bumps: bool
) -> Contour:
    """Return the closed edge nearest to `guess` that has the polarity of `kind`.

    For a line, this is its outer flank. `scale` narrows the search. With `skip_bumps`, it
    passes under satellite bubbles.
    """
    ceiling = gel_level(frame, guess) if kind is WallKind.SPECKLE else np.inf
    size, count = guess.radius, _RAYS[frame.dimensions]
    start, units = guess.rays(count).points, directions(frame.dimensions, count)
    steps, smooth = _STEPS * max(size, 8.0), max(0.025 * size, 0.7)
    fine = np.linspace(steps[0], steps[-1], int(np.clip(size, 30, 160)))
    width = min(size * spacing(frame.dimensions, count), 4 * smooth)
    profiles = frame.profiles(start, units, fine, width, ceiling)
    if kind is WallKind.RELIEF:
        seen = require_enough(np.isfinite(profiles.sum(axis=1)))
        profiles = as_bright_lines(profiles, np.sign(relief_gains(profiles, units, seen)))
    peak = _crests(kind.polarity * profiles, fine, steps, smooth)
    peak[frame.covered(start, 2 * smooth)] = 0

    contour, rows, smooth_wall = guess, np.arange(count), np.ones(count, dtype=bool)
    for order, reach in _SCHEDULE:
        heights = steps + contour.height(start)[:, None]
        distance = heights / max(max(scale * reach, _SCHEDULE[-1][1]) * size, 1.5)
        best = np.argmax(peak * np.exp(-(distance**2) / 2), axis=1)
        strength = peak[rows, best] * (np.abs(distance[rows, best]) < 2.5)
        usable = strength > _FAINTEST * np.sort(strength)[int(0.85 * count)]
        if usable.sum() < count / 8:
            raise NoWall("no_cavity")
        points = start + units * steps[best, None]
        if skip_bumps and order <= 2:  # only the first, wide searches see the top of a bump
            smooth_wall = ~bumps(points - contour.middle, usable, size)
        if np.count_nonzero(usable & smooth_wall) > count / 4:
            usable &= smooth_wall
        contour = fit_contour(
            points, heights[rows, best], usable, contour, order=order, tolerance=2 * smooth
        )[0]
        if not 0.4 < contour.radius / size < 2:
            raise NoWall("no_cavity")
    return contour


def moved_outline(frame: Frame, last: Wall) -> Contour:
    """Shift and scale the contour of `last` onto the strongest edge within half a radius.

    This takes a tenth of the time of `find_outline`, and serves where the shape has hardly changed.
    """
    contour, count = last.contour, _RAYS[frame.dimensions] // 3
    rays, pitch = contour.rays(count), last.plane_blur
    reach = min(int(contour.radius / 2 / pitch) + 3, 40)
    steps = pitch * np.arange(-reach, reach + 1)
    places = rays.points.T[:, :, None] + rays.normals.T[:, :, None] * steps
    values = last.kind.polarity * frame.sample(*places)
    before, after = values[:, :-4], values[:, 4:]
    rise = (before + after) / 2 - values[:, 2:-2] if last.kind.is_rim else after - before
    rise = np.where(rise > 0, rise, 0)
    peak = rise[:, 1:-1].argmax(axis=1) + 1
    low, strength, high = rise[np.arange(count), peak + np.array([[-1], [0], [1]])]
    bend = np.maximum(2 * strength - low - high, np.abs(high - low)) + 1e-30
    heights = steps[peak + 2] + pitch * (high - low) / (2 * bend)
    found = require_enough(strength > _FAINTEST * last.contrast)
    design = np.column_stack([np.ones(count), rays.normals])
    move = np.append(median(heights[found]), np.zeros(frame.dimensions))
    for _ in range(2):
        off = np.abs(heights - design @ move)
        kept = found & (off <= 2 * median(off[found]) + pitch)
        move = np.linalg.solve(
            design[kept].T @ design[kept] + 1e-3 * np.eye(len(move)), heights[kept] @ design[kept]
        )
    scaled = contour.scaled(1 + move[0] / contour.radius)
    return Contour(scaled.centre + move[1:], scaled.series)


def _crests(values: Floats, fine: Floats, steps: Floats, smooth: float) -> Floats:
    """Return the smoothed slope of each row at `steps` where it is a local maximum, else 0."""
    rise = np.diff(values, axis=1)
    kernel = np.exp(-((((fine[1:] + fine[:-1]) / 2)[:, None] - steps) ** 2) / (2 * smooth**2))
    slope = np.nan_to_num(rise) @ kernel
    known = np.isnan(rise) @ kernel < 0.2 * kernel.sum(axis=0)
    crest = (slope[:, 1:-1] >= slope[:, :-2]) & (slope[:, 1:-1] > slope[:, 2:])
    peak = np.zeros_like(slope)
    peak[:, 1:-1] = np.maximum(slope[:, 1:-1], 0) * (crest & known[:, 1:-1])
    return peak
