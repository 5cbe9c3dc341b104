"""Decide which tracks are cavities. This is the only place where that is decided."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from cavityscope.segment.contour import OUTLIER
from cavityscope.segment.frame import Frame
from cavityscope.segment.results import Hints
from cavityscope.segment.track.link import Track
from cavityscope.segment.track.observations import CONFIDENT
from cavityscope.segment.track.ring_step import step_across
from cavityscope.segment.wall import Wall, WallKind

#: A radius that changes by less than this share, beyond its errors, has not changed.
_LEAST_GROWTH = 0.01
#: A second track with this share of the best one's score makes the choice ambiguous.
_RIVAL = 0.6
#: A bright disc with this radius, in short sides of the frame, is the field of view.
_FIELD_OF_VIEW = 0.4
#: A camera that is aimed at an object has it this near its middle, in short sides of the frame.
_AIMED = 0.12
#: A hole among beads is closed if less than this share of its wall is hidden.
_CLOSED = 0.12
#: Where nothing grows, `all` leaves out what has less than this share of the mean contrast.
_SPECK = 0.07


@dataclass(frozen=True)
class Selection:
    """The tracks that were chosen as cavities, and how sure that choice is."""

    cavities: list[Track]
    #: Every object that was found. Those that are not selected can still cover a cavity's wall.
    objects: list[Track]
    #: Whether the selected tracks change in size.
    grows: bool = False
    #: Whether another object could as well be the cavity.
    is_ambiguous: bool = False
    warnings: list[str] = field(default_factory=list)


def select(
    tracks: list[Track], hints: Hints, frames: int, read: Callable[[int], Frame]
) -> Selection:
    """Return the cavities among `tracks`, which come from a search of that many `frames`.

    By default it is the track that grows most. With a point it is the smallest object under it,
    and with `all` every object that grows, or every object if none does.
    """
    found = [t for t in tracks if max(o.probability for o in t.observations.values()) > CONFIDENT]
    growths = {track: growth(track) for track in tracks}
    objects = _without_parts(found, growths)
    if hints.point:
        return _under_point(objects, tracks, growths, hints.point)
    # A field of view is traced on less and less wall as a cavity fills it, and so seems to change.
    growing = [t for t in objects if growths[t] > 10 * _LEAST_GROWTH * _is_field_of_view(t, read)]
    growing = [track for track in growing if _evidence(track) > 3 * CONFIDENT]
    if hints.all:
        steady = [
            t
            for t in objects
            if 2 * len(t.observations) > frames and not _is_field_of_view(t, read)
        ]
        chosen = growing or _without_specks(steady)
        return Selection(sorted(chosen, key=reading_order), objects, bool(growing))
    if growing:
        scores = {track: growths[track] * _weight(track) for track in growing}
    else:
        named = hints.region is not None or frames <= 2  # so few frames need not show a change
        scores = {
            track: _weight(track)
            * track.circles[:, -1].max()
            / (1 + 100 * _is_field_of_view(track, read))
            for track in objects
            if named or _may_be_at_rest(track, hints, frames, read)
        }
    if not scores:
        return Selection([], objects)
    best, *others = sorted(scores, key=lambda track: -scores[track])
    rivals = [t for t in others if scores[t] > _RIVAL * scores[best] and _frames_shared(t, best)]
    warnings = [
        f"Another object, near {_position_text(rival)}, could as well be the cavity. Name the "
        "right one with point or region. To measure every one, give all."
        for rival in rivals[:1]
    ]
    return Selection([best], objects, bool(growing), bool(rivals), warnings)


def growth(track: Track) -> float:
    """Return the change of a track's log radius, or 0 unless that clearly exceeds its errors."""
    walls = [each.wall for each in track.observations.values()]
    sign = 1 if sum(wall.kind.polarity for wall in walls) >= 0 else -1
    walls = [wall for wall in walls if wall.kind.polarity == sign]  # the other is another flank
    least = min(walls, key=lambda wall: wall.contour.radius + _radius_error(wall))
    most = max(walls, key=lambda wall: wall.contour.radius - _radius_error(wall))
    small, large = least.contour.radius, most.contour.radius
    # Two outlines of one object can differ where it is hidden, so most of the wall must move.
    moved = float(np.median(np.abs(most.contour.height(least.points[least.used]))))
    surely = min(large - small, 2 * moved) - _radius_error(most) - _radius_error(least)
    return math.log(large / small) if surely > _LEAST_GROWTH * small else 0.0


def _radius_error(wall: Wall) -> float:
    """Return how far the contour's radius may be off, through blur, noise and unseen wall."""
    relative_error = wall.missing**2 + 0.2 / max(wall.snr, 1) ** 2  # in radii
    return 0.3 * (wall.plane_blur * (1 + 4 / wall.snr) + wall.contour.radius * relative_error)


def _evidence(track: Track) -> float:
    """Return the expected number of frames in which the track is a true object."""
    return sum(each.probability for each in track.observations.values())


def _weight(track: Track) -> float:
    """Return a track's evidence, weighted toward the frames with a whole and clear wall."""
    return sum(
        probability * (1 - wall.missing) ** 2 * min(wall.snr, 10) ** 0.5
        for wall, probability in track.observations.values()
    )


def _frames_shared(one: Track, other: Track) -> list[int]:
    return [frame for frame in one.observations if frame in other.observations]


def _without_parts(tracks: list[Track], growths: dict[Track, float]) -> list[Track]:
    """Leave out the tracks that are only a glare in another, its ring's inner flank, or a lobe."""
    if not tracks:
        return []
    typical = np.array([np.median(track.circles, axis=0) for track in tracks])

    def is_part(inner: Track, outer: Track) -> bool:
        is_window = growths[inner] > 3 * growths[outer]  # it does not grow with what it shows
        pairs = [
            (inner.observations[at].wall, outer.observations[at].wall)
            for at in _frames_shared(inner, outer)
        ]
        votes = [_is_lobe(*pair) or (not is_window and _lies_in(*pair)) for pair in pairs]
        return 2 * sum(votes) > len(votes)

    apart = np.linalg.norm(typical[:, None, :-1] - typical[:, :-1], axis=2)
    around = (apart < 2 * typical[:, -1]) & ~np.eye(len(tracks), dtype=bool)
    return [
        track
        for track, near in zip(tracks, around, strict=True)
        if not any(is_part(track, tracks[other]) for other in np.flatnonzero(near))
    ]


def _is_lobe(inner: Wall, outer: Wall) -> bool:
    """Return whether `inner` is a small, open bulge of like contrast on the wall of `outer`."""
    small, large = inner.contour, outer.contour
    is_on_wall = abs(math.dist(small.middle, large.middle) - large.radius) < small.radius / 2
    is_alike = inner.kind.polarity == outer.kind.polarity and outer.contrast > inner.contrast / 2
    return is_on_wall and is_alike and small.radius < large.radius / 2 and inner.hidden > 1 / 3


def _lies_in(inner: Wall, outer: Wall) -> bool:
    """Return whether `inner` is enclosed by `outer`, and is either a glare or nearly as large."""
    small, large = inner.contour, outer.contour
    reach = math.dist(small.middle, large.middle) + small.radius
    is_glare = inner.kind.polarity < 0 < outer.kind.polarity
    is_centred = math.dist(small.middle, large.middle) < small.radius / 2
    is_flank = small.radius > large.radius / 2 or (
        is_centred and inner.contrast < outer.contrast / 2
    )
    return small.radius < large.radius and reach < 1.1 * large.radius and (is_glare or is_flank)


def _without_specks(tracks: list[Track]) -> list[Track]:
    """Leave out the objects whose contrast is a small share of the usual one, such as dust's."""
    walls = [track.nearest(0).wall for track in tracks]
    radii = [wall.contour.radius for wall in walls]
    usual = np.average([wall.contrast for wall in walls], weights=np.square(radii)) if walls else 0
    return [t for t, wall in zip(tracks, walls, strict=True) if wall.contrast > _SPECK * usual]


def _under_point(
    objects: list[Track],
    tracks: list[Track],
    growths: dict[Track, float],
    point: tuple[float, float],
) -> Selection:
    """Select the object under the user's point, or none with a warning that names the nearest.

    Objects that grow are preferred, then those that lie there from the start, then small ones.
    """

    def distance(track: Track) -> float:
        """Return the least distance from the point to the object's centre, in its radii."""
        apart = np.linalg.norm(track.circles[:, :2] - point, axis=1) / track.circles[:, -1]
        return float(apart.min())

    def rank(track: Track) -> tuple[bool, int, float]:
        apart = np.linalg.norm(track.circles[:, :2] - point, axis=1) / track.circles[:, -1]
        arrives = int(np.argmax(apart < 1.1))  # a moving object may pass over the point later
        return not growths[track], arrives > 0, track.circles[arrives, -1] * (1 + apart[arrives])

    # The user's point vouches for an object, so unconfident tracks are tried too.
    for candidates in (objects, tracks):
        if under := [track for track in candidates if distance(track) < 1.1]:
            best = min(under, key=rank)
            return Selection([best], objects, bool(growths[best]))
    nearest = min(objects, key=distance, default=None)
    remark = (
        f"The nearest one is at {_position_text(nearest)}." if nearest else "None was found at all."
    )
    return Selection(
        [],
        objects,
        warnings=[f"No round object lies under point {point[0]:g},{point[1]:g}. {remark}"],
    )


def _is_field_of_view(track: Track, read: Callable[[int], Frame]) -> bool:
    """Return whether a track is a large bright disc, and so is taken for the field of view."""
    frame, (wall, _) = next(iter(track.observations.items()))
    side = read(frame).extent[:2].min()
    return bool(wall.kind is WallKind.BRIGHT and wall.contour.radius > _FIELD_OF_VIEW * side)


def _may_be_at_rest(track: Track, hints: Hints, frames: int, read: Callable[[int], Frame]) -> bool:
    """Return whether an object that never changes size is likelier a cavity than clutter.

    It must be sure in most frames, and be what the camera is aimed at or a whole solid body of
    some size. A field of view is clutter, and so is a bare ring such as a dried drop leaves, across
    which the grey value does not step. A ring that more than doubles the light is a label.
    """
    frame, (wall, _) = max(track.observations.items(), key=lambda pair: pair[1].probability)
    extent, contour = read(frame).extent[:2], wall.contour
    if _evidence(track) < 0.75 * frames or _is_field_of_view(track, read):
        return False
    walls = [(read(index), each.wall) for index, each in list(track.observations.items())[:3]]
    step, error = step_across(walls)
    glows = wall.kind.polarity < 0 < np.nanmedian(read(frame).pixels) < wall.contrast
    is_body = wall.kind is WallKind.RELIEF or abs(step) > OUTLIER * error
    if wall.kind is WallKind.SPECKLE:  # the tip of a needle leaves a hole too, but an open one
        is_body = wall.hidden < _CLOSED
    if not (is_body or hints.kind or glows):
        return False
    is_aimed = math.dist(contour.middle[:2], extent / 2) < _AIMED * extent.min()
    is_solid = wall.kind is not WallKind.SPECKLE and (glows or step > 0.5) and wall.seen.all()
    return bool(is_aimed or (is_solid and contour.radius > 6 * wall.plane_blur))


def reading_order(track: Track) -> tuple[float, float]:
    """Return a key that sorts tracks from the top of the frame down, by their first position."""
    x, y = track.circles[0, :2]
    return y, x


def _position_text(track: Track) -> str:
    x, y = track.circles[0, :2]
    return f"x = {x:.0f}, y = {y:.0f}"
