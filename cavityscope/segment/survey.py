"""Decide which object in a stack is the cavity, and how its wall shows."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from cavityscope._arrays import Image
from cavityscope.segment.contour import Contour
from cavityscope.segment.detect import find_candidates
from cavityscope.segment.outline import find_outline
from cavityscope.segment.sampling import along
from cavityscope.segment.trace import trace_wall
from cavityscope.segment.wall import NoWall, Wall, WallKind

_CANDIDATES = 6
_FIRST_BLUR = 1.5  # pixels; typical of a microscope in focus
_FIXED_PENALTY = 0.02  # a cavity changes size; dust, logos and apertures do not


@dataclass(frozen=True)
class Target:
    """The cavity where it was first seen, and the fixed objects not to be taken for it."""

    wall: Wall
    fixtures: tuple[Wall, ...]


def require_content(image: Image) -> None:
    """Refuse a frame that holds no picture at all."""
    values = image[np.isfinite(image)] if image.dtype.kind == "f" else image
    if values.size < image.size / 10 or values.min() == values.max():
        raise NoWall("blank")


def wall_near(image: Image, guess: Contour, polarity: int, kind: WallKind | None) -> Wall:
    """The wall within about a third of a radius of `guess`. Without `kind`, the image decides."""
    outline = find_outline(image, guess, polarity)
    blur = max(_FIRST_BLUR, outline.radius / 80)
    kind = kind or WallKind.of(polarity, rim=_is_line(image, outline, polarity))
    if kind.is_rim:
        # The outline is the line's outer flank.
        outline = Contour(outline.centre, outline.series - blur * np.eye(len(outline.series))[0])
    return trace_wall(image, outline, kind, blur)


def find_walls(image: Image, kind: WallKind | None) -> list[Wall]:
    """Every distinct closed wall among a frame's most prominent round objects."""
    walls: list[Wall] = []
    for candidate in find_candidates(image, (kind.polarity,) if kind else (1, -1), _CANDIDATES):
        with suppress(NoWall):
            walls.append(wall_near(image, candidate.contour, candidate.polarity, kind))
    distinct: list[Wall] = []
    for wall in sorted(walls, key=prominence, reverse=True):
        if not any(wall.kind is other.kind and coincide(wall, other, 0.1) for other in distinct):
            distinct.append(wall)
    return distinct


def prominence(wall: Wall) -> float:
    """Contrast times the length of wall seen, less for a broken or blurred wall."""
    length = wall.contour.radius * float(np.mean(wall.used))
    return wall.contrast * length * (1 - wall.hidden) / np.sqrt(wall.blur)


def distance(one: Wall, other: Wall) -> float:
    return float(np.hypot(*(one.contour.middle - other.contour.middle)))


def coincide(one: Wall, other: Wall, share: float = 0.01) -> bool:
    """Whether two walls agree to half a pixel and that share of the radius."""
    apart = distance(one, other) + abs(one.contour.radius - other.contour.radius)
    return apart < 0.5 + share * one.contour.radius


def overlap(one: Wall, other: Wall) -> bool:
    return distance(one, other) < max(one.contour.radius, other.contour.radius)


def choose_target(probes: Sequence[Sequence[Wall]]) -> Target | None:
    """The most prominent object that changes, given the walls in a few frames, in order."""
    fixed = [
        [
            len(probes) > 1
            and sum(any(coincide(wall, w) for w in walls) for walls in probes)
            > max(len(probes) / 2, 1)
            for wall in walls
        ]
        for walls in probes
    ]
    ranked = [
        (prominence(wall) * (_FIXED_PENALTY if still else 1), index, wall, still)
        for index, walls in enumerate(probes)
        for wall, still in zip(walls, fixed[index], strict=True)
        if not any(_is_inside(wall, other) for other in walls)
    ]
    if not ranked:
        return None
    _, found_in, best, _ = max(ranked, key=lambda entry: entry[0])
    first = best
    for walls in reversed(probes[:found_in]):
        same = [w for w in walls if w.kind is best.kind and overlap(w, first)]
        first = max(same, key=prominence, default=first)
    fixtures = [
        wall
        for _, _, wall, still in ranked
        if still and not coincide(wall, first, 0.1) and not coincide(wall, best, 0.1)
    ]
    return Target(first, tuple(fixtures))


def _is_inside(wall: Wall, other: Wall) -> bool:
    """Whether `wall` is only the glare in `other`, or the inner flank of its rim."""
    glare = wall.kind.polarity < 0 < other.kind.polarity
    flank = other.kind.is_rim and not wall.kind.is_rim and coincide(wall, other, 0.25)
    within = distance(wall, other) + wall.contour.radius < other.contour.radius
    return flank or (glare and within and other.contrast > wall.contrast / 3)


def _is_line(image: Image, outline: Contour, polarity: int) -> bool:
    """Whether the image returns toward its outer level just inside the outline, as at a rim."""
    reach = max(0.3 * outline.radius, 4.0)
    steps = np.linspace(-reach, reach / 2, 61)
    rays = outline.rays(96)
    profiles = polarity * along(image, rays.points, rays.normals, steps)
    profiles = profiles[np.isfinite(profiles).all(axis=1)]
    if len(profiles) < 8:
        return False
    profile = np.median(profiles, axis=0)
    bottom = int(np.argmin(profile))
    half = (profile[bottom] + np.median(profile[-8:])) / 2
    inward, outward = profile[bottom::-1] > half, profile[bottom:] > half
    # A line's inner flank is about as steep as its outer one; the slope of a glare spot is not.
    return bool(inward.any() and outward.any() and inward.argmax() <= 3 * outward.argmax())
