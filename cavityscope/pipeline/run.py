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
from cavityscope.recover.notes import listed
from cavityscope.recover.result import Result
from cavityscope.report.frame_review import StackReview
from cavityscope.report.methods import result_methods

OUTPUTS = ("frames.csv", "result.json", "report.html")
_PICTURES, _FEWEST_PICTURES = 400, 3  # in the whole report (about 6 MB), and for one stack
_AUTO_AXIS = (
    "The axis was estimated, so +z points against the migration and the specimen always seems "
    "stiffer toward +z. If the stage's z runs the other way, every result is wrong. Give axis."
)
_log = logging.getLogger("cavityscope")


@dataclass
class _Job:
    cavity: Cavity
    stack: str
    identity: dict[str, Any] | None = None
    #: Where its track is saved, or else why it has none.
    place: Path | None = None
    problem: str | None = None
    #: The estimated axis of a cavity that migrates, as (error, vector).
    axis: tuple[float, list[float]] | None = None
    warnings: list[str] = field(default_factory=list)
    #: The names of its cavities in the table.
    names: list[str] = field(default_factory=list)
    #: The times and the pressures of its log.
    readings: tuple[Floats, Floats] | None = None
    #: The angle at which its one cavity moves across the axis, if it does.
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
    plan = read_experiment(path)
    settings = make_settings(plan.recovery.model_dump(), options, beside=path.parent)
    jobs = [_Job(cavity, stack) for cavity, stack in plan.cavities]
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
            # Beside an earlier result, the table waits for the one that belongs to it.
            with folder.replacing() as new:
                write_table(new / "frames.csv", table)
        readings = {n: Readings(*job.readings) for job in jobs if job.readings for n in job.names}
        result = recover_table(table, settings, Workers(workers), progress=progress, logs=readings)
        unmeasured = {job.cavity.name: job.problem for job in jobs if job.problem}
        warnings = [f"Cavity '{name}' was not measured. {why}" for name, why in unmeasured.items()]
        warnings += [_AUTO_AXIS] * any(job.axis for job in jobs) + _repeats(jobs)
        warnings += _sideways(jobs, result)
        first = len(result.findings)  # their texts stay on top
        result = replace(
            result,
            name=plan.name,
            warnings=result.warnings[:first] + warnings + result.warnings[first:] + _merged(jobs),
            unmeasured=unmeasured,
            settings=result.settings
            | {"cavities": [j.cavity.typed() | {"stack": j.stack} for j in jobs]},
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
    for job in jobs:
        try:
            job.identity = identify_stack(StackInput(job.stack, job.cavity))
        except InputError as error:
            job.problem = str(error)
    if all(job.problem for job in jobs):
        others = f" The other {len(jobs) - 1} stack(s) cannot be opened either." * (len(jobs) > 1)
        raise InputError(f"{jobs[0].problem}{others}")


def _track(task: tuple[StackInput, Workers]) -> bytes:
    return pack(record_stack(*task))


def _measure(jobs: list[_Job], cache: Cache, pool: Workers, progress: bool) -> None:
    """Save a track for each job that has none, as each finishes."""
    waiting = []
    for job in jobs:
        if job.identity:
            job.place = cache.place(job.identity, job.cavity.imaging())
            waiting += [] if cache.load(job.place) else [job]
    # A lone stack shares its frames among the workers instead.
    inner = Workers(pool.count if len(waiting) == 1 and not pool.scheduler else 1)
    tasks = [(StackInput(job.stack, job.cavity), inner) for job in waiting]
    with progress_bar(len(tasks), "measuring", "stack", show=progress and bool(tasks)) as bar:
        for index, outcome in pool.each(_track, tasks):
            job = waiting[index]
            if isinstance(outcome, bytes) and job.place:
                cache.save(job.place, outcome)
            elif isinstance(outcome, InputError):
                job.place, job.problem = None, str(outcome)
            else:
                job.place, job.problem = None, f"{job.stack} met an internal error: {outcome!r}."
                if isinstance(outcome, Exception):
                    _log.error("%s Please report these lines.", job.problem, exc_info=outcome)
            bar.update(1)


def _load(job: _Job) -> list[Record]:
    records = job.place and Cache.load(job.place)
    if job.place and not records:
        job.problem = f"Its saved measurement {job.place} has been lost. Run again."
    return records or []


def _borrow_axis(jobs: list[_Job]) -> list[_Job]:
    """Give cavities that show no axis of their own the best-known one. Returns those."""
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
        job.warnings.append(f"It shows no axis of its own, and takes that of the others ({name}).")
    return lacking


def _collect(jobs: list[_Job]) -> tuple[pd.DataFrame, list[StackReview]]:
    """Return the frames of all stacks, with one track in memory at a time."""
    tables, stacks = [], []
    for job in jobs:
        if not (records := _load(job)):
            continue
        try:
            own, warnings = tabulate_stack(records, job.cavity, warns_of_sideways=False)
            job.readings = logged_pressures(records[0], job.cavity)
        except InputError as error:
            job.problem = str(error)
            continue
        if (own[0]["status"] == "failed").all():
            job.problem = f"{job.stack}: {NOTHING_FOUND}"
        job.warnings += warnings
        job.names = [table["cavity"][0] for table in own]
        job.sideways = sideways_angle(records[0], own[0]) if len(own) == 1 else None
        tables += [table.assign(field=_field_of(job, jobs)) for table in own]
        most = job.cavity.review_frames or max(_PICTURES // len(jobs), _FEWEST_PICTURES)
        stacks += reviews(records, own, most)
    names = [name for job in jobs for name in job.names]
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(f"Two cavities are named '{name}', one of them by all. Rename the other.")
    if not tables:
        raise InputError(str(next(job.problem for job in jobs if job.problem)))
    return pd.concat(tables, ignore_index=True), stacks


def _field_of(job: _Job, jobs: list[_Job]) -> str:
    """Return the name of the first job that picks a cavity by a hint from the same film."""

    def film(each: _Job) -> tuple[object, ...]:
        return each.stack, each.cavity.series, each.cavity.stage_z, each.cavity.stage_x

    is_repeated = sum(other.place == job.place for other in jobs) > 1
    return (
        job.cavity.name
        if is_repeated
        else next(o.cavity.name for o in jobs if film(o) == film(job))
    )


def _sideways(jobs: list[_Job], result: Result) -> list[str]:
    """Return one warning on all motion across the axis, unless the fit has allowed for it."""
    angles = {job.cavity.name: job.sideways for job in jobs if job.sideways is not None}
    if not angles or result.motions:
        return []
    subject = "Every cavity" if len(angles) == len(jobs) else f"Cavity {listed(angles)}"
    return [describe_sideways([*angles.values()], f"{subject} moves")]


def _export_contours(jobs: list[_Job], folder: Path) -> None:
    for number, job in enumerate(jobs, 1):
        for name, record in zip(job.names, _load(job) if job.names else (), strict=False):
            stem = file_name(job.cavity.name) + name.removeprefix(job.cavity.name)
            export_contours(prepare_folder(folder), f"{number}-{stem}", record)


def _repeats(jobs: list[_Job]) -> list[str]:
    """Warnings on cavities whose table was copied without changing its stack."""
    sharing: dict[tuple[str, Path], list[str]] = {}
    for job in jobs:
        if job.place:
            sharing.setdefault((job.stack, job.place), []).append(f"'{job.cavity.name}'")
    return [
        f"Cavities {', '.join(names)} are one measurement of {stack}, counted more than once. "
        "Check each cavity's stack."
        for (stack, _), names in sharing.items()
        if len(names) > 1
    ]


def _merged(jobs: list[_Job]) -> list[str]:
    """Return the stacks' warnings, each once with the cavities that it concerns."""
    concerned: dict[str, list[str]] = {}
    for job in jobs:
        for text in job.warnings:
            concerned.setdefault(text, []).append(f"'{job.cavity.name}'")
    return [
        f"{'Every cavity' if len(names) == len(jobs) > 1 else 'Cavity ' + ', '.join(names)}: {text}"
        for text, names in concerned.items()
    ]
