"""Search a few key frames of a stack for round objects, and more only if that is needed."""

import math
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise

import numpy as np

from cavityscope._parallel import Workers
from cavityscope.segment.detect.pyramid import RADII
from cavityscope.segment.detect.search import detect
from cavityscope.segment.frame import Frame
from cavityscope.segment.results import Film, Frames, Hints
from cavityscope.segment.track.link import Track, link
from cavityscope.segment.track.observations import Observation, observe
from cavityscope.segment.track.select import Selection, select
from cavityscope.segment.track.unchanged import Fingerprint
from cavityscope.segment.wall import NoWall

#: The number of key frames at first, and if nothing is seen to grow, for images and for volumes.
KEY_FRAMES = {2: (7, 49), 3: (3, 9)}
#: At first, no level of the pyramid with a longer side than this is searched, in pixels.
_QUICK_SIDE = {2: 400, 3: 160}

_Found = dict[int, list[Observation]]


def find_cavities(
    film: Film,
    frames: Frames,
    read: Callable[[int], Frame],
    hints: Hints,
    workers: Workers,
    *,
    thorough: bool,
) -> Selection:
    """Return the tracks of the cavities, each with its observations in the key frames.

    The search widens in steps until a cavity is seen to grow: first the coarse levels of a few
    frames, then all their levels, then more frames if it is `thorough`. A short film is searched in
    every frame.
    """
    usable = [index for index in range(frames.count) if index not in frames.excluded]
    few, many = KEY_FRAMES[frames.dimensions]
    few = len(usable) if len(usable) <= 2 * few and frames.dimensions == 2 else few
    steps = [(few, True), (few, False), (many, False)][
        bool(hints.point or hints.all) : 2 + thorough
    ]
    found: _Found = {}
    searched: dict[int, float] = {}

    def search(indices: list[int], least_radius: float, skip_unchanged: bool = False) -> Selection:
        """Search those frames that need it, and return the selection from all found so far."""
        fresh = [index for index in indices if searched.get(index, math.inf) > least_radius]
        parts = [part.tolist() for part in np.array_split(fresh, 2 + len(fresh) // 16) if len(part)]
        tasks = [(film, part, hints, least_radius, skip_unchanged) for part in parts]
        for _, observations in workers.values(_search, tasks):
            found.update(observations)
        searched.update(dict.fromkeys(fresh, least_radius))
        return select(link(found), hints, len(found), read)

    selection, least = Selection([], []), 0.0
    for count, is_quick in steps:
        keys = sorted(
            {usable[round(at)] for at in np.linspace(0, len(usable) - 1, count)} if usable else ()
        )
        least = _least_quick_radius(keys, read, frames.dimensions) if is_quick else 0.0
        selection = search(keys, least, skip_unchanged=count > few)
        if selection.grows and all(len(t.observations) > 2 for t in selection.cavities[:1]):
            break
    # A link over a long move may join two objects, so the frames between are searched too.
    while middles := _between_long_moves(selection.cavities, set(usable) - set(searched)):
        selection = search(middles, least)
    return selection


def _least_quick_radius(keys: list[int], read: Callable[[int], Frame], dimensions: int) -> float:
    """Return the least radius that leaves out the pyramid's levels which are slow to search."""
    for index in keys:
        with suppress(NoWall):
            side = math.sqrt(math.prod(read(index).pixels.shape[-2:]))
            halvings = math.ceil(math.log2(side / _QUICK_SIDE[dimensions]))
            return RADII[1] * 2.0 ** (halvings - 1) if halvings > 0 else 0.0
    return 0.0


def _search(task: tuple[Film, list[int], Hints, float, bool]) -> _Found:
    """Return the observations in each of some frames. This runs in a worker process."""
    film, indices, hints, least_radius, skip_unchanged = task
    found: _Found = {}
    last: Fingerprint | None = None
    with film.open() as frames:
        for index in indices:
            with suppress(NoWall):
                frame = frames.read(index)
                if skip_unchanged and last and last.matches(frame):
                    continue
                detections = detect(frame, _around_region(hints), (least_radius, math.inf))
                found[index] = observe(frame, detections, hints)
                last = Fingerprint(frame, RADII[0]) if skip_unchanged else None
    return found


def _around_region(hints: Hints) -> tuple[int, int, int, int] | None:
    """Return the part of the image to search.

    The region holds the cavity's centre, so the wall may reach beyond it.
    """
    if hints.region is None:
        return None
    left, top, right, bottom = hints.region
    margin = max(right - left, bottom - top, 128)
    return left - margin, top - margin, right + margin, bottom + margin


def _between_long_moves(tracks: list[Track], unsearched: set[int]) -> list[int]:
    """Return a frame midway between each two observations that lie over a radius apart."""
    middles = set()
    for track in tracks:
        for (start, before), (end, after) in pairwise(track.observations.items()):
            old, new = before.circle, after.circle
            if math.dist(old[:-1], new[:-1]) > max(old[-1], new[-1]):
                between = sorted(unsearched.intersection(range(start, end)))
                middles.update(between[len(between) // 2 :][:1])
    return sorted(middles)
