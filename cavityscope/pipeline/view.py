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
from cavityscope.pipeline.stack.all_frames import record_stack
from cavityscope.pipeline.stack.cache import FOLDER, Cache
from cavityscope.pipeline.stack.opening import StackInput
from cavityscope.pipeline.stack.record import pack
from cavityscope.pipeline.stack.tabulate import tabulate_stack
from cavityscope.segment.cavities import Plan, make_plan
from cavityscope.segment.quality.flags import MEANINGS
from cavityscope.segment.results import FrameResult
from cavityscope.segment.spans import measure_span

__all__ = ["MEANINGS", "FrameResult", "Measured", "measure", "preview", "run"]


@dataclass(frozen=True)
class Measured:
    #: The rows of all the cavities, one cavity after another.
    frames: pd.DataFrame
    #: For each frame, the result of each cavity.
    results: list[list[FrameResult]]
    warnings: list[str]
    #: Where its record is saved.
    place: Path


def preview(stack: str, cavity: Cavity, frame: int) -> list[FrameResult]:
    """Return one frame's result for each cavity, without the flags that compare it with others."""
    source = StackInput(stack, Imaging(**cavity.imaging(), mask=cavity.mask))
    plan = _plan(source, str(identify_stack(source)))
    span = plan.span(list(range(len(plan.targets))), range(frame, frame + 1))
    return [results[0] for results in measure_span(span)]


@lru_cache(1)
def _plan(source: StackInput, _identity: str) -> Plan:
    with source.open() as frames:
        return make_plan(source, frames, source.hints, Workers(1))


def measure(stack: str, cavity: Cavity, scratch: Path, workers: int | None) -> Measured:
    """Measure as a run does. Records are kept in `scratch`, so another reference costs nothing."""
    source = StackInput(stack, cavity)
    place = Cache(scratch).place(identify_stack(source), cavity.imaging())
    if not (records := Cache.load(place)):
        records = record_stack(source, Workers(workers), progress=True)
        Cache.save(place, pack(records))
    tables, warnings = tabulate_stack(records, cavity)
    by_frame = zip(*(record.results for record in records), strict=True)
    results = [[replace(result, used=None) for result in frame] for frame in by_frame]
    return Measured(pd.concat(tables, ignore_index=True), results, warnings, place)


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
