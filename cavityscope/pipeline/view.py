"""What the viewer asks for: one frame's wall, one cavity's measurement, or a whole run."""

import shutil
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import pandas as pd

from cavityscope._parallel import Workers
from cavityscope.io.options import Cavity, Imaging
from cavityscope.io.output import prepare_folder, replacing
from cavityscope.pipeline.measure import identify_stack
from cavityscope.pipeline.stack.all_frames import track_stack
from cavityscope.pipeline.stack.cache import FOLDER, Cache
from cavityscope.pipeline.stack.first_pass import find_axis, find_target
from cavityscope.pipeline.stack.opening import StackInput
from cavityscope.pipeline.stack.record import Sighting, pack
from cavityscope.pipeline.stack.spans import Span, measure_span
from cavityscope.pipeline.stack.tabulate import tabulate


@dataclass(frozen=True)
class Measured:
    frames: pd.DataFrame
    sightings: list[Sighting]
    warnings: list[str]
    #: Where its track is saved.
    place: Path


def preview(stack: str, cavity: Cavity, frame: int) -> Sighting:
    """One frame, of the object that the whole stack shows to be the cavity.

    It lacks the flags that compare a frame with the others.
    """
    source = StackInput(stack, Imaging(**cavity.imaging(), mask=cavity.mask))
    span = _first_pass(source, str(identify_stack(source)))
    return measure_span(replace(span, frames=range(frame, frame + 1)))[0]


@lru_cache(1)
def _first_pass(source: StackInput, _identity: str) -> Span:
    with source.open() as frames:
        target = find_target(source, frames, Workers(1))
        axis = find_axis(source, frames, target)
    anchor = min(target.cavity.sightings) if target else None
    return Span(source, target, axis.way, range(0), anchor)


def measure(stack: str, cavity: Cavity, scratch: Path, workers: int | None) -> Measured:
    """As a run measures it. Tracks are kept in `scratch`, so another reference costs nothing."""
    source = StackInput(stack, cavity)
    place = Cache(scratch).place(identify_stack(source), cavity.imaging())
    if not (track := Cache.load(place)):
        track = track_stack(source, Workers(workers), progress=True)
        Cache.save(place, pack(track))
    table, warnings = tabulate(track, cavity)
    return Measured(table, [replace(s, used=None) for s in track.sightings], warnings, place)


def run(experiment: Path, out: Path, tracks: list[Path], workers: int | None) -> list[str]:
    """Run an experiment, with those of `tracks` that still hold. Returns its answer as lines."""
    from cavityscope.pipeline.run import run_experiment
    from cavityscope.report.prose import answer

    for track in filter(Path.is_file, tracks):
        with replacing(prepare_folder(out / FOLDER) / track.name) as copy:
            shutil.copyfile(track, copy)
    result = run_experiment(experiment, out, workers=workers, progress=True)
    said, quoted = answer(result), getattr(result, result.quote or "", None)
    names = {"gamma": "Contrast Γ", "length_um": "Length L (µm)", "midplane_um": "Midplane (µm)"}
    estimates = [f"{names[k]}: {found}" for k in names if (found := getattr(quoted, k, None))]
    warnings = [f"Warning: {text}" for text in result.warnings]
    return [said["verdict"], *estimates, said["advice"], *warnings]
