"""Tracks from the user's own segmentation, which gives the walls of every frame itself."""

import numpy as np

from cavityscope._parallel import Workers
from cavityscope.errors import InputError
from cavityscope.segment.results import Film, Frames, Hints
from cavityscope.segment.track.link import Track, link
from cavityscope.segment.track.observations import Observation
from cavityscope.segment.track.select import growth, reading_order
from cavityscope.segment.track.targets import Target, neighbours_of
from cavityscope.segment.wall import NoWall


def mask_targets(film: Film, frames: Frames, hints: Hints, workers: Workers) -> list[Target]:
    """Return the one cavity that the hints pick in each frame or, with `all`, every cavity."""
    parts = np.array_split(np.arange(frames.count), workers.processes(frames.count))
    found: dict[int, list[Observation]] = {}
    failures: dict[int, str] = {}
    for _, (walls, flags) in workers.values(_read, [(film, p.tolist(), hints) for p in parts]):
        found.update(walls)
        failures.update(flags)
    if hints.all:
        objects = link(found)
        tracks = sorted([each for each in objects if growth(each)] or objects, key=reading_order)
    else:
        objects = tracks = [Track({index: found[index][0] for index in sorted(found)})] * bool(
            found
        )
    neighbours = neighbours_of(tracks, objects)
    return [Target(t, {}, near, failures) for t, near in zip(tracks, neighbours, strict=True)] or [
        Target(Track(), {}, [], failures)
    ]


def _read(
    task: tuple[Film, list[int], Hints],
) -> tuple[dict[int, list[Observation]], dict[int, str]]:
    """Return the walls in the masks of some frames, and the flags of the frames that have none."""
    from cavityscope.segment.detect.masks import mask_wall, mask_walls  # slow to import

    film, indices, hints = task
    found, failures = {}, {}
    with film.open() as frames:
        for index in indices:
            try:
                frames.read(index)
                mask = frames.mask(index)
                if hints.all:
                    walls = mask_walls(mask.pixels, mask.aspect)
                    walls = [wall for wall in walls if hints.allow(wall.contour.middle)]
                else:
                    walls = [
                        mask_wall(mask.pixels, mask.aspect, point=hints.point, region=hints.region)
                    ]
                found[index] = [Observation(wall, 1.0) for wall in walls]
            except NoWall as reason:
                failures[index] = str(reason)
            except InputError as error:
                raise InputError(f"{frames.mask_label}, frame {index}: {error}") from error
    return found, failures
