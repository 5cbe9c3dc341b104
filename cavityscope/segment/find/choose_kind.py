"""Settle on one kind of wall for the whole stack, since each kind puts the wall somewhere else."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from statistics import fmean

from cavityscope.segment.find.choose_target import Target
from cavityscope.segment.find.frame_walls import Hints, retraced, wall_near
from cavityscope.segment.frame import Frame
from cavityscope.segment.interpret.glancing_light import glancing_error
from cavityscope.segment.interpret.hypotheses import Family
from cavityscope.segment.interpret.mean_profile import mean_profile
from cavityscope.segment.interpret.stack_look import stack_look, usual_grain
from cavityscope.segment.wall import NoWall, Wall, WallKind

_NEARLY_WHOLE = 0.02  # with more hidden than this, a fresh outline may do better
_MOST_READ = 9  # sightings; more tell little more of the look


def with_one_kind(target: Target, read: Callable[[int], Frame], hints: Hints) -> Target | None:
    """The target with its look, and with every sighting traced as the kind that this calls for."""
    sightings = target.cavity.sightings
    kinds = [wall.kind for wall in sightings.values()]
    if 2 * kinds.count(WallKind.SPECKLE) > len(kinds):
        kind, some = WallKind.SPECKLE, _few(list(sightings))
        look = replace(target.look, grain=usual_grain(list(sightings.values())))
    else:
        plain = [i for i, wall in sightings.items() if wall.kind is not WallKind.SPECKLE]
        some = _few([i for i in plain if sightings[i].is_convincing] or plain)
        profiles = [mean_profile(read(index), sightings[index]) for index in some]
        look = stack_look([sightings[i] for i in some], profiles, given=hints.kind is not None)
        kind = hints.kind or WallKind.of(kinds[0].polarity, rim=look.is_thin)
    if kind.polarity > 0 and look.family is not Family.LINE:
        # A needle, a waist and blur each dim the middle, so the frames that show it best tell.
        hidden_rims = sorted(glancing_error(read(i), sightings[i]) for i in some)
        look = replace(look, glancing=max(look.glancing, fmean(hidden_rims[-2:])))

    def as_kind(walls: Iterable[tuple[int, Wall]]) -> Iterator[tuple[int, Wall]]:
        for index, wall in walls:
            with suppress(NoWall):
                yield index, wall if wall.kind is kind else _as_kind(read(index), wall, kind)

    fixed = (each for each in target.fixed if each[1].kind.polarity == kind.polarity)
    target = replace(target, look=look, fixed=tuple(as_kind(fixed)))
    alike = {i: wall for i, wall in as_kind(sightings.items()) if not target.is_fixed(wall)}
    return replace(target, cavity=replace(target.cavity, sightings=alike)) if alike else None


def _few(frames: list[int]) -> list[int]:
    return frames[:: (len(frames) - 1) // _MOST_READ + 1]


def _as_kind(frame: Frame, wall: Wall, kind: WallKind) -> Wall:
    options = []
    with suppress(NoWall):
        options.append(retraced(frame, wall, kind))
    if not options or options[0].hidden > _NEARLY_WHOLE:
        with suppress(NoWall):
            options.append(wall_near(frame, wall.contour, kind.polarity, kind))
    if not options:
        raise NoWall("no_cavity")
    return min(options, key=lambda option: option.hidden)
