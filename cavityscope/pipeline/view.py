"""The tasks that the viewer runs: previewing a frame, measuring a stack, and a whole run."""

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
    """The measurement of one stack, as the viewer shows it."""

    #: The rows of all the cavities, one cavity after another.
    frames: pd.DataFrame
    #: For each frame, the result of each cavity.
    results: list[list[FrameResult]]
    warnings: list[str]
    #: The file in which the stack's records are cached.
    cache_file: Path


def preview(stack: str, cavity: Cavity, frame: int) -> list[FrameResult]:
    """Return one frame's result for each cavity, without the flags that compare it with others."""
    source = StackInput(stack, Imaging(**cavity.imaging(), mask=cavity.mask))
    plan = _plan(source, str(identify_stack(source)))
    span = plan.span(list(range(len(plan.targets))), range(frame, frame + 1))
    return [results[0] for results in measure_span(span)]


@lru_cache(1)
def _plan(source: StackInput, _identity: str) -> Plan:
    """Return the plan for measuring a stack. It is cached between previews.

    `_identity` serves only as part of the cache's key, so that a changed file gets a new plan.
    """
    with source.open() as frames:
        return make_plan(source, frames, source.hints, Workers(1))


def measure(stack: str, cavity: Cavity, scratch: Path, workers: int | None) -> Measured:
    """Measure a stack as a run would, and return its table, results and warnings.

    The records are cached in the folder `scratch`. So a change of a key that does not affect the
    segmentation, such as `reference`, needs no new measurement.
    """
    source = StackInput(stack, cavity)
    cache_file = Cache(scratch).file_for(identify_stack(source), cavity.imaging())
    if not (records := Cache.load(cache_file)):
        records = record_stack(source, Workers(workers), progress=True)
        Cache.save(cache_file, pack(records))
    tables, warnings = tabulate_stack(records, cavity)
    by_frame = zip(*(record.results for record in records), strict=True)
    results = [[replace(result, used=None) for result in frame] for frame in by_frame]
    return Measured(pd.concat(tables, ignore_index=True), results, warnings, cache_file)


def run(experiment: Path, out: Path, cache_files: list[Path], workers: int | None) -> list[str]:
    """Run an experiment into `out`, and return its answer and warnings as lines of text.

    `cache_files` are those of earlier calls of `measure`. They are copied into the run's cache, so
    that stacks whose files and keys are unchanged are not measured again.
    """
    from cavityscope.pipeline.run import run_experiment
    from cavityscope.report.prose import answer

    for cache_file in filter(Path.is_file, cache_files):
        with replacing(prepare_folder(out / FOLDER) / cache_file.name) as copy:
            shutil.copyfile(cache_file, copy)
    result = run_experiment(experiment, out, workers=workers, progress=True)
    summary, quoted = answer(result), getattr(result, result.quote or "", None)
    labels = {"gamma": "Contrast Γ", "length_um": "Length L (µm)", "midplane_um": "Midplane (µm)"}
    estimates = [
        f"{labels[k]}: {estimate}" for k in labels if (estimate := getattr(quoted, k, None))
    ]
    warnings = [f"Warning: {text}" for text in result.warnings]
    return [summary["verdict"], *estimates, summary["advice"], *warnings]
