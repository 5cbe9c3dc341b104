"""Measure all the cavities of an experiment, and recover the gradient."""

import logging
import os
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from cavityscope._arrays import Floats
from cavityscope._parallel import Workers
from cavityscope._progress import progress_bar
from cavityscope.errors import InputError
from cavityscope.io.experiment_file import read_experiment
from cavityscope.io.identity import identify
from cavityscope.io.options import Cavity, nearest_axis_name
from cavityscope.io.output import file_name, prepare_folder
from cavityscope.io.output_folder import output_folder
from cavityscope.io.tables.safe_csv import write_table
from cavityscope.pipeline.measure import NOTHING_FOUND, identify_stack
from cavityscope.pipeline.recover import make_settings, write_result
from cavityscope.pipeline.stack.all_frames import record_stack
from cavityscope.pipeline.stack.cache import Cache
from cavityscope.pipeline.stack.contour_export import export_contours
from cavityscope.pipeline.stack.opening import StackInput
from cavityscope.pipeline.stack.overlays import reviews
from cavityscope.pipeline.stack.record import Record, pack
from cavityscope.pipeline.stack.sideways import describe_sideways, sideways_angle
from cavityscope.pipeline.stack.tabulate import logged_pressures, tabulate_stack
from cavityscope.recover.analysis import recover_table
from cavityscope.recover.data.series import Readings
from cavityscope.recover.notes import quoted_names
from cavityscope.recover.result import Result
from cavityscope.report.frame_review import StackReview
from cavityscope.report.methods import result_methods

OUTPUTS = ("frames.csv", "result.json", "report.html")
_PICTURES_PER_REPORT = 400  # about 6 MB
_MIN_PICTURES_PER_STACK = 3
_AUTO_AXIS_WARNING = (
    "The axis was estimated, so +z points against the migration and the specimen always seems "
    "stiffer toward +z. If the stage's z runs the other way, every result is wrong. Give axis."
)
_log = logging.getLogger("cavityscope")


@dataclass
class _Job:
    """One [[cavity]] table of the experiment file, and what the run has learnt about its stack."""

    cavity: Cavity
    stack: str
    #: The fingerprint of the stack's files, or None if they cannot be opened.
    identity: dict[str, Any] | None = None
    #: The file in which its records are cached.
    cache_file: Path | None = None
    #: Why the stack could not be measured, if it could not.
    problem: str | None = None
    #: The axis, if it was estimated from the migration, as (error in radians, unit vector).
    axis: tuple[float, list[float]] | None = None
    warnings: list[str] = field(default_factory=list)
    #: The names of its cavities in the table.
    names: list[str] = field(default_factory=list)
    #: The times and the pressures of its log.
    readings: tuple[Floats, Floats] | None = None
    #: The angle in degrees between the axis and the path of a single cavity that moves sideways.
    sideways: float | None = None


def run_experiment(
    experiment: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    export: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    **options: Any,
) -> Result:
    """Measure every cavity of an experiment file, and recover the gradient.

    A stack that cannot be measured is listed in the result's `unmeasured`.

    Parameters
    ----------
    experiment
        The TOML file.
    out
        A folder for `frames.csv`, `result.json` and `report.html`. A later run into it measures
        only the stacks that have changed.
    export
        Whether to write the figures and contours there too.
    workers
        Processes on this machine. By default all cores on Linux, and one elsewhere.
    scheduler
        The address of a Dask scheduler, whose workers are used instead.
    progress
        Whether to show a progress bar.
    **options
        Keys that override the file's [recovery] table.

    Examples
    --------
    >>> import cavityscope as cs
    >>> toml = cs.simulate_experiment("gel", scene=cs.Scene(size=(96, 96)), model="table")
    >>> round(cs.run_experiment(toml, model="table").joint.gamma.value, 1)
    3.0
    """
    path, pool = Path(experiment), Workers(workers, scheduler)
    parsed = read_experiment(path)
    settings = make_settings(parsed.recovery.model_dump(), options, beside=path.parent)
    jobs = [_Job(cavity, stack) for cavity, stack in parsed.cavities]
    with ExitStack() as cleanup:
        logs = sorted({Path(log) for job in jobs for log in job.cavity.log})
        logs += [Path(settings.profile)] if settings.table else []
        _identify(jobs)
        folder = cleanup.enter_context(output_folder(out, "results", OUTPUTS, [path, *logs]))
        cache = Cache(
            folder.path if folder else Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        )
        _measure(jobs, cache, pool, progress)
        _measure(_borrow_axis(jobs), cache, pool, progress)
        table, stacks = _collect(jobs)
        if folder and not (folder.path / "result.json").exists():
            # Write the table before the fit, which may fail. If the folder holds an earlier result,
            # the table is written later with the new result, so that the two always match.
            with folder.replacing() as new:
                write_table(new / "frames.csv", table)
        readings = {n: Readings(*job.readings) for job in jobs if job.readings for n in job.names}
        result = recover_table(table, settings, Workers(workers), progress=progress, logs=readings)
        unmeasured = {job.cavity.name: job.problem for job in jobs if job.problem}
        warnings = [
            f"Cavity '{name}' was not measured. {reason}" for name, reason in unmeasured.items()
        ]
        warnings += [_AUTO_AXIS_WARNING] * any(job.axis for job in jobs) + _duplicate_warnings(jobs)
        warnings += _sideways_warnings(jobs, result)
        # The warnings about findings stay at the top of the list.
        finding_count = len(result.findings)
        result = replace(
            result,
            name=parsed.name,
            warnings=result.warnings[:finding_count]
            + warnings
            + result.warnings[finding_count:]
            + _stack_warnings(jobs),
            unmeasured=unmeasured,
            settings=result.settings
            | {"cavities": [j.cavity.as_file_keys() | {"stack": j.stack} for j in jobs]},
            inputs=[identify(str(file), [file]) for file in (path, *logs) if file.is_file()]
            + [job.identity for job in jobs if job.identity],
        )
        result = replace(result, methods=result_methods(result))
        if folder:
            with folder.replacing() as new:
                write_result(new, result, stacks, export=export, workers=Workers(workers))
                if export:
                    _export_contours(jobs, new / "contours")
    return result


def _identify(jobs: list[_Job]) -> None:
    """Set each job's `identity`, or its `problem` if its stack cannot be opened.

    Raises `InputError` if none of the stacks can be opened.
    """
    for job in jobs:
        try:
            job.identity = identify_stack(StackInput(job.stack, job.cavity))
        except InputError as error:
            job.problem = str(error)
    if all(job.problem for job in jobs):
        others = f" The other {len(jobs) - 1} stack(s) cannot be opened either." * (len(jobs) > 1)
        raise InputError(f"{jobs[0].problem}{others}")


def _measure_packed(task: tuple[StackInput, Workers]) -> bytes:
    """Measure one stack in a worker, and return its records as bytes for the cache."""
    return pack(record_stack(*task))


def _measure(jobs: list[_Job], cache: Cache, pool: Workers, progress: bool) -> None:
    """Measure the stacks that are not in the cache, and save each as soon as it is finished.

    Sets each job's `cache_file`, or its `problem` if measuring fails.
    """
    waiting = []
    for job in jobs:
        if job.identity:
            job.cache_file = cache.file_for(job.identity, job.cavity.imaging())
            waiting += [] if cache.load(job.cache_file) else [job]
    # Each worker takes whole stacks. If there is only one, its frames are divided among them.
    frame_workers = Workers(pool.count if len(waiting) == 1 and not pool.scheduler else 1)
    tasks = [(StackInput(job.stack, job.cavity), frame_workers) for job in waiting]
    with progress_bar(len(tasks), "measuring", "stack", show=progress and bool(tasks)) as bar:
        for index, outcome in pool.each(_measure_packed, tasks):
            job = waiting[index]
            if isinstance(outcome, bytes) and job.cache_file:
                cache.save(job.cache_file, outcome)
            elif isinstance(outcome, InputError):
                job.cache_file, job.problem = None, str(outcome)
            else:
                job.cache_file, job.problem = (
                    None,
                    f"{job.stack} caused an internal error: {outcome!r}.",
                )
                if isinstance(outcome, Exception):
                    _log.error("%s Please report these lines.", job.problem, exc_info=outcome)
            bar.update(1)


def _load(job: _Job) -> list[Record]:
    """Return a job's cached records, or an empty list. A lost cache file sets its `problem`."""
    records = job.cache_file and Cache.load(job.cache_file)
    if job.cache_file and not records:
        job.problem = f"Its saved measurement {job.cache_file} has been lost. Run again."
    return records or []


def _borrow_axis(jobs: list[_Job]) -> list[_Job]:
    """Give the most precisely estimated axis to the cavities whose migration shows none.

    This concerns only jobs with `axis = "auto"`. Returns the jobs that were changed, which must be
    measured again.
    """
    lacking = []
    for job in jobs:
        if job.cavity.axis == "auto" and (records := _load(job)):
            if records[0].axis_source == "migration":
                job.axis = records[0].axis_error, records[0].axis
            else:
                lacking.append(job)
    known = [job.axis for job in jobs if job.axis]
    if not known:
        return []
    name = nearest_axis_name(min(known)[1])
    for job in lacking:
        job.cavity = job.cavity.model_copy(update={"axis": name})
        job.warnings.append(
            "Its migration does not show the axis, so the axis estimated from another cavity "
            f"({name}) is used."
        )
    return lacking


def _collect(jobs: list[_Job]) -> tuple[pd.DataFrame, list[StackReview]]:
    """Return the table of all stacks' frames, and each cavity's review for the report.

    Only one stack's records are in memory at a time. Each job's names, warnings, pressure readings
    and sideways angle are filled in. Raises `InputError` if two cavities have the same name, or if
    no stack gives a table.
    """
    tables, stacks = [], []
    for job in jobs:
        if not (records := _load(job)):
            continue
        try:
            job_tables, warnings = tabulate_stack(records, job.cavity, warns_of_sideways=False)
            job.readings = logged_pressures(records[0], job.cavity)
        except InputError as error:
            job.problem = str(error)
            continue
        if (job_tables[0]["status"] == "failed").all():
            job.problem = f"{job.stack}: {NOTHING_FOUND}"
        job.warnings += warnings
        job.names = [table["cavity"][0] for table in job_tables]
        job.sideways = sideways_angle(records[0], job_tables[0]) if len(job_tables) == 1 else None
        tables += [table.assign(field=_field_of(job, jobs)) for table in job_tables]
        max_pictures = job.cavity.review_frames or max(
            _PICTURES_PER_REPORT // len(jobs), _MIN_PICTURES_PER_STACK
        )
        stacks += reviews(records, job_tables, max_pictures)
    names = [name for job in jobs for name in job.names]
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(
            f"Two cavities are named '{name}'. One got that name automatically, because the "
            "cavities of a stack with `all = true` are numbered. Rename the other."
        )
    if not tables:
        raise InputError(str(next(job.problem for job in jobs if job.problem)))
    return pd.concat(tables, ignore_index=True), stacks


def _field_of(job: _Job, jobs: list[_Job]) -> str:
    """Return the name of a job's field, which groups the cavities that were filmed together.

    It is the name of the first job with the same stack, series and stage position. A job that
    duplicates another's measurement is a field of its own.
    """

    def film(each: _Job) -> tuple[object, ...]:
        return each.stack, each.cavity.series, each.cavity.stage_z, each.cavity.stage_x

    is_repeated = sum(other.cache_file == job.cache_file for other in jobs) > 1
    return (
        job.cavity.name
        if is_repeated
        else next(o.cavity.name for o in jobs if film(o) == film(job))
    )


def _sideways_warnings(jobs: list[_Job], result: Result) -> list[str]:
    """Return one warning about all motion across the axis, unless the fit modelled that motion."""
    angles = {job.cavity.name: job.sideways for job in jobs if job.sideways is not None}
    if not angles or result.motions:
        return []
    subject = "Every cavity" if len(angles) == len(jobs) else f"Cavity {quoted_names(angles)}"
    return [describe_sideways([*angles.values()], f"{subject} moves")]


def _export_contours(jobs: list[_Job], folder: Path) -> None:
    """Write each cavity's contours into `folder`, in files that begin with the job's number."""
    for number, job in enumerate(jobs, 1):
        for name, record in zip(job.names, _load(job) if job.names else (), strict=False):
            stem = file_name(job.cavity.name) + name.removeprefix(job.cavity.name)
            export_contours(prepare_folder(folder), f"{number}-{stem}", record)


def _duplicate_warnings(jobs: list[_Job]) -> list[str]:
    """Return a warning for each set of cavities with the same stack and imaging keys.

    This happens when a [[cavity]] table is copied and its `stack` is not changed.
    """
    sharing: dict[tuple[str, Path], list[str]] = {}
    for job in jobs:
        if job.cache_file:
            sharing.setdefault((job.stack, job.cache_file), []).append(f"'{job.cavity.name}'")
    return [
        f"Cavities {', '.join(names)} are one measurement of {stack}, counted more than once. "
        "Check each cavity's stack."
        for (stack, _), names in sharing.items()
        if len(names) > 1
    ]


def _stack_warnings(jobs: list[_Job]) -> list[str]:
    """Return the stacks' warnings, each given once with the names of the cavities it concerns."""
    concerned: dict[str, list[str]] = {}
    for job in jobs:
        for text in job.warnings:
            concerned.setdefault(text, []).append(f"'{job.cavity.name}'")
    return [
        f"{'Every cavity' if len(names) == len(jobs) > 1 else 'Cavity ' + ', '.join(names)}: {text}"
        for text, names in concerned.items()
    ]
