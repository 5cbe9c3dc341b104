"""Find the walls in one frame, and decide how they show."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from cavityscope._arrays import Floats, Image
from cavityscope.segment.contour import Contour
from cavityscope.segment.find.candidates import find_candidates
from cavityscope.segment.find.rough_outline import find_outline
from cavityscope.segment.frame import Frame
from cavityscope.segment.locate.refine import trace_wall
from cavityscope.segment.locate.reject import widest_gap
from cavityscope.segment.locate.speckle import gel_level, is_speckled
from cavityscope.segment.wall import NoWall, Wall, WallKind, coincide, prominence

_CANDIDATES = 6
_RETURN = 0.4  # of a line's depth; the two sides of a membrane often differ in level
_DIMMEST = 0.03  # the least contrast of a cavity against its own glare, as on a dark ground
_NOSE = np.radians(55)  # a gap this wide may be the nose of a waisted cavity
_NOSE_HEIGHT = 0.15  # radii above the wall that bridges it; anything higher is another body
_FIRST_BLUR = 1.5  # pixels; typical of a microscope in focus


@dataclass(frozen=True)
class Hints:
    """What the user says of the cavity. Any of it may be missing."""

    kind: WallKind | None = None
    #: An (x, y) inside it, and the (left, top, right, bottom) that holds its centre.
    point: tuple[float, float] | None = None
    region: tuple[int, int, int, int] | None = None

    def allow(self, contour: Contour) -> bool:
        if self.region is None:
            return True
        x, y = contour.middle[:2]
        return bool(self.region[0] <= x <= self.region[2] and self.region[1] <= y <= self.region[3])

    def point_at(self, contour: Contour) -> bool:
        if self.point is None:
            return True
        return bool(np.linalg.norm(contour.middle[:2] - self.point) < 1.1 * contour.radius)


def why_empty(pixels: Image) -> str:
    """The flag for a frame in which no wall was found."""
    sparse = pixels.ravel()[:: pixels.size // 100_000 + 1]
    values = sparse[np.isfinite(sparse)]
    if values.size < sparse.size / 10:
        return "blank"
    top = values.max()
    full_scale = top >= 255 and not int(top) & (int(top) + 1)
    if full_scale and np.mean(values == top) > 0.3:
        return "saturated"
    return "blank" if values.min() == top else "no_cavity"


def wall_near(frame: Frame, guess: Contour, polarity: int, kind: WallKind | None) -> Wall:
    """The wall within about a third of a radius of `guess`. Without `kind`, the image decides."""
    if kind is None and polarity > 0 and is_speckled(frame, guess):
        kind = WallKind.SPECKLE
    if kind is WallKind.SPECKLE:
        outline = find_outline(frame, guess, polarity, ceiling=gel_level(frame, guess))
        return _trace(frame, outline, polarity, kind)
    wall = _trace(frame, find_outline(frame, guess, polarity, skip_bumps=True), polarity, kind)
    if widest_gap(wall.used | ~wall.seen, frame.dimensions) > _NOSE:
        # A sharp nose passes for a bump too, but unlike a satellite it can be followed all round.
        with suppress(NoWall):
            whole = _trace(frame, find_outline(frame, guess, polarity), polarity, wall.kind)
            low = wall.contour.height(whole.points[whole.used]).max() < _NOSE_HEIGHT * guess.radius
            return whole if low and whole.used.sum() > 0.97 * whole.seen.sum() else wall
    return wall


def _trace(frame: Frame, outline: Contour, polarity: int, kind: WallKind | None) -> Wall:
    blur = max(_FIRST_BLUR, outline.radius / 80) * np.array([1, 1, max(frame.aspect, 1)])
    blur = blur[: frame.dimensions]
    if kind is None and not _is_line(frame, outline, polarity):
        step = trace_wall(frame, outline, WallKind.of(polarity), blur)
        # A rough outline can smear a thin line out, so the traced one is asked again.
        if not _is_line(frame, step.contour, polarity):
            return step
        outline = step.contour
    kind = kind or WallKind.of(polarity, rim=True)
    # The outline of a line is its outer flank.
    return trace_wall(frame, outline.grown(-blur[0]) if kind.is_rim else outline, kind, blur)


def find_walls(frame: Frame, hints: Hints) -> list[Wall]:
    """Every distinct closed wall among a frame's prominent round objects, the best first."""
    kind = hints.kind
    walls: list[Wall] = []
    for guess, polarity in _guesses(frame, hints):
        # Each slab through a body proposes it again, smaller and off its centre.
        share = 0.3 if frame.dimensions == 2 else 1.5
        if any(w.kind.polarity == polarity and coincide(w.contour, guess, share) for w in walls):
            continue
        with suppress(NoWall):
            walls.append(wall_near(frame, guess, polarity, kind))
    distinct: list[Wall] = []
    for wall in sorted(walls, key=prominence, reverse=True):
        twin = any(wall.kind is w.kind and coincide(wall.contour, w.contour, 0.2) for w in distinct)
        if hints.allow(wall.contour) and not twin:
            distinct.append(wall)
    return [
        wall
        for wall in distinct
        if not any(_is_inside(wall, w) or _is_aperture(wall, w, frame) for w in distinct)
    ]


def _guesses(frame: Frame, hints: Hints) -> list[tuple[Contour, int]]:
    polarities = (hints.kind.polarity,) if hints.kind else (1, -1)
    left, top, right, bottom = hints.region or (0, 0, *frame.pixels.shape[:-3:-1])
    part = Frame(frame.pixels[..., top : bottom + 1, left : right + 1], frame.aspect)
    corner: Floats = np.array([left, top, 0.0])[: frame.dimensions]
    found = [
        (Contour(c.contour.centre + corner, c.contour.series), c.polarity)
        for c in find_candidates(part, polarities, every=hints.point is not None)
    ]
    pointed = [guess for guess in found[_CANDIDATES:] if hints.point and hints.point_at(guess[0])]
    # A cavity that fills the frame has too little wall inside it to be proposed.
    size = part.extent
    filling = [(Contour.round(corner + size / 2, size.min() / 2), p) for p in polarities]
    return found[:_CANDIDATES] + pointed[:_CANDIDATES] + filling


def _is_inside(wall: Wall, other: Wall) -> bool:
    """Whether `wall` is only the glare in `other`, or a flank of its rim."""
    inner, outer = wall.contour, other.contour
    glare = (
        wall.kind.polarity < 0 < other.kind.polarity and other.contrast > wall.contrast * _DIMMEST
    )
    flank = other.kind.is_rim and not wall.kind.is_rim and coincide(inner, outer, 0.3)
    flank = flank and other.contrast > wall.contrast / 2
    within = np.linalg.norm(inner.middle - outer.middle) + inner.radius < outer.radius
    return bool(other.is_convincing and (flank or (glare and within)))


def _is_aperture(wall: Wall, other: Wall, frame: Frame) -> bool:
    """Whether `wall` is only the round field of view in which `other` lies."""
    outer, inner = wall.contour, other.contour
    return bool(
        wall.kind is WallKind.BRIGHT
        and other.kind is WallKind.DARK
        and other.is_convincing
        and outer.radius > 0.4 * frame.extent[:2].min()
        and 0.1 * outer.radius
        < inner.radius
        < outer.radius - np.linalg.norm(inner.middle - outer.middle)
    )


def _is_line(frame: Frame, outline: Contour, polarity: int) -> bool:
    """Whether the image returns toward its outer level just inside the outline, as at a rim."""
    reach = max(0.3 * outline.radius, min(8.0, 0.7 * outline.radius))
    steps = np.linspace(-reach, reach / 2, 61)
    rays = outline.rays(96 if frame.dimensions == 2 else 256)
    profiles = polarity * frame.profiles(rays.points, rays.normals, steps, 2.0)
    profiles = profiles[np.isfinite(profiles).all(axis=1)]
    if len(profiles) < 8:
        return False
    profile = np.median(profiles, axis=0)
    bottom = int(np.argmin(profile))
    depth = profile[bottom:].max() - profile[bottom]
    level = profile[bottom] + _RETURN * depth
    inward, outward = profile[bottom::-1] > level, profile[bottom:] > level
    # A line's inner flank is about as steep as its outer one, and ends on a level. A glare spot
    # in a small cavity rises as steeply, but all the way to the centre.
    narrow = inward.any() and inward.argmax() <= 2 * outward.argmax() + 1
    return bool(
        narrow
        and (inward.argmax() + outward.argmax()) * (steps[1] - steps[0]) < 0.4 * outline.radius
    )
