"""Find every closed edge in one frame. Which is the cavity is for the whole stack to say."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from cavityscope._arrays import Floats, Image
from cavityscope._robust import median
from cavityscope.segment.contour import Contour
from cavityscope.segment.find.candidates import find_candidates
from cavityscope.segment.find.fixed_edges import stays
from cavityscope.segment.find.rough_outline import find_outline
from cavityscope.segment.frame import Frame
from cavityscope.segment.locate.refine import trace_wall
from cavityscope.segment.locate.reject import widest_gap
from cavityscope.segment.locate.speckle import gel_level, is_speckled
from cavityscope.segment.wall import NoWall, Wall, WallKind, coincide, prominence

_CANDIDATES, _CHANGES = 6, 3  # the best of the frame itself, and of what has changed in it
_NOSE = np.radians(55)  # a gap this wide may be the nose of a waisted cavity
_NOSE_HEIGHT = 0.15  # radii above the wall that bridges it; anything higher is another body
_SAME_EDGE = 0.1  # radii; two tracings this near each other have found one edge
_FLANK = 1.5  # a line's width, and its distance from its outer flank, in that flank's widths
_FILLING = 0.8  # of the largest radius that the frame holds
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


def wall_near(
    frame: Frame, guess: Contour, polarity: int, kind: WallKind | None, blur: Floats | None = None
) -> Wall:
    """The wall within about a third of a radius of `guess`. Without `kind`, any outer edge."""
    if kind is None and polarity > 0 and is_speckled(frame, guess):
        wall = wall_near(frame, guess, polarity, WallKind.SPECKLE)
        # Around a poor guess, the wall itself or a window may have passed for beads.
        if is_speckled(frame, wall.contour):
            return wall
    if kind is WallKind.SPECKLE:
        outline = find_outline(frame, guess, polarity, ceiling=gel_level(frame, guess))
        return _trace(frame, outline, polarity, kind)
    outline = find_outline(frame, guess, polarity, skip_bumps=True)
    wall = _trace(frame, outline, polarity, kind, blur)
    if kind is None and polarity > 0 and is_speckled(frame, wall.contour):
        with suppress(NoWall):
            return wall_near(frame, wall.contour, polarity, WallKind.SPECKLE)
    if wall.clarity > 1 and widest_gap(wall.used | ~wall.seen, frame.dimensions) > _NOSE:
        # A sharp nose passes for a bump too, but unlike a satellite it can be followed all round.
        with suppress(NoWall):
            whole = _trace(frame, find_outline(frame, guess, polarity), polarity, wall.kind, blur)
            low = wall.contour.height(whole.points[whole.used]).max() < _NOSE_HEIGHT * guess.radius
            return whole if low and whole.used.sum() > 0.97 * whole.seen.sum() else wall
    return wall


def wall_like(frame: Frame, guess: Contour, like: Wall) -> Wall:
    """The wall near `guess` that shows as another does."""
    if not like.kind.is_rim:
        return wall_near(frame, guess, like.kind.polarity, like.kind)
    # A line is found by its outer flank.
    return wall_near(frame, guess.grown(like.plane_blur), like.kind.polarity, like.kind, like.blur)


def retraced(frame: Frame, wall: Wall, kind: WallKind) -> Wall:
    """The same wall as another kind. A line lies inside its outer flank, and is wider than that."""
    inward = wall.plane_blur * (_FLANK * kind.is_rim - wall.kind.is_rim)
    blur = wall.blur * _FLANK ** (kind.is_rim - wall.kind.is_rim)
    return trace_wall(frame, wall.contour.grown(-inward), kind, blur)


def _trace(
    frame: Frame, outline: Contour, polarity: int, kind: WallKind | None, blur: Floats | None = None
) -> Wall:
    if blur is None:
        first = max(_FIRST_BLUR, outline.radius / 80)
        blur = first * np.array([1, 1, max(frame.aspect, 1)])[: frame.dimensions]
    if kind and not kind.is_rim:
        return trace_wall(frame, outline, kind, blur)
    step, line = WallKind.of(polarity), WallKind.of(polarity, rim=True)
    # A faint line may show where its outer flank alone does not, and a wide one only by its flank.
    with suppress(NoWall):
        return trace_wall(frame, outline.grown(-blur[0] * bool(kind)), kind or step, blur)
    if kind:
        return retraced(frame, trace_wall(frame, outline, step, blur), kind)
    return trace_wall(frame, outline.grown(-blur[0]), line, blur)


def find_walls(
    frame: Frame, hints: Hints, other: Frame | None = None, *, only_changes: bool = False
) -> list[Wall]:
    """Every distinct closed edge of a frame's prominent round objects, the best first.

    What differs from an `other` frame of the stack is tried too, however faint beside the rest.
    """
    walls: list[Wall] = []

    def is_known(guess: Contour, polarity: int) -> bool:
        # Each slab through a body proposes it again, smaller and off its centre.
        share = 0.3 if frame.dimensions == 2 else 1.5
        return any(
            w.kind.polarity == polarity and w.is_convincing and coincide(w.contour, guess, share)
            for w in walls
        )

    guesses = [] if only_changes else _guesses(frame, hints, _CANDIDATES) + _filling(frame, hints)
    for guess, polarity in guesses:
        if not is_known(guess, polarity):
            with suppress(NoWall):
                walls.append(wall_near(frame, guess, polarity, hints.kind))
    best = max(walls, key=prominence, default=None)
    if (
        other
        and frame.dimensions == 2
        and not (best and best.is_convincing and not stays(best, frame, other))
    ):
        change = _change(frame, other)
        for guess, polarity in _guesses(change, hints, _CHANGES):
            if not is_known(guess, polarity):
                with suppress(NoWall):
                    outline = find_outline(change, guess, polarity, skip_bumps=True)
                    walls.append(_trace(frame, outline, polarity, hints.kind))
    return distinct([wall for wall in walls if hints.allow(wall.contour)])


def distinct(walls: list[Wall]) -> list[Wall]:
    """The best tracing of each edge, the most prominent first."""
    kept: list[Wall] = []
    for wall in sorted(walls, key=prominence, reverse=True):
        alike = (w for w in kept if w.kind.polarity == wall.kind.polarity)
        if not any(_runs_along(wall, better) for better in alike):
            kept.append(wall)
    return kept


def _runs_along(wall: Wall, other: Wall) -> bool:
    """Whether it is the same edge, or a stretch of it that an outline has closed off wrongly."""
    if coincide(wall.contour, other.contour, _SAME_EDGE):
        return True
    apart = np.abs(other.contour.height(wall.points[wall.used]))
    return wall.hidden > other.hidden and median(apart) < other.plane_blur


def _change(frame: Frame, other: Frame) -> Frame:
    """The frame less another, whose light is matched to it. An edge keeps its polarity in it."""
    now, then = (np.nan_to_num(f.pixels.astype("f4"), posinf=0, neginf=0) for f in (frame, other))
    lit = then[::4, ::4] > np.median(then[::4, ::4]) / 2
    ratios = now[::4, ::4][lit] / np.maximum(then[::4, ::4][lit], 1e-30)
    return Frame(now - float(np.clip(np.median(ratios), 0.5, 2) if lit.any() else 1) * then)


def _searched(frame: Frame, hints: Hints) -> tuple[Frame, Floats, tuple[int, ...]]:
    """The part of the frame to search, its corner, and the polarities to look for."""
    left, top, right, bottom = hints.region or (0, 0, *frame.pixels.shape[:-3:-1])
    part = Frame(frame.pixels[..., top : bottom + 1, left : right + 1], frame.aspect)
    polarities = (hints.kind.polarity,) if hints.kind else (1, -1)
    return part, np.array([left, top, 0.0])[: frame.dimensions], polarities


def _guesses(frame: Frame, hints: Hints, count: int) -> list[tuple[Contour, int]]:
    part, corner, polarities = _searched(frame, hints)
    found = [
        (Contour(c.contour.centre + corner, c.contour.series), c.polarity)
        for c in find_candidates(part, polarities, every=hints.point is not None)
    ]
    pointed = [guess for guess in found[count:] if hints.point and hints.point_at(guess[0])]
    return found[:count] + pointed[:count]


def _filling(frame: Frame, hints: Hints) -> list[tuple[Contour, int]]:
    """A cavity that fills the frame has too little wall inside it to be proposed."""
    part, corner, polarities = _searched(frame, hints)
    guess = Contour.round(corner + part.extent / 2, part.extent.min() / 2)
    return [(guess, p) for p in polarities if frame.dimensions == 2 or _fills(frame, guess, p)]


def _fills(frame: Frame, guess: Contour, polarity: int) -> bool:
    """A volume is slow to trace, and a body well inside it has been proposed already."""
    with suppress(NoWall):
        outline = find_outline(frame, guess, polarity, skip_bumps=True)
        return outline.radius > _FILLING * guess.radius
    return False
