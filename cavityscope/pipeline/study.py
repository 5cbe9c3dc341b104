"""Fit or reuse each specimen of a study, and compare their groups."""

import hashlib
import json
import os
import tempfile
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from cavityscope._parallel import Workers
from cavityscope._progress import progress_bar
from cavityscope.errors import InputError
from cavityscope.io.experiment_file import read_experiment
from cavityscope.io.identity import identify
from cavityscope.io.output import file_name, write_file
from cavityscope.io.output_folder import output_folder
from cavityscope.io.study_file import Entry, read_study
from cavityscope.io.tables.curve_tables import read_specimens
from cavityscope.io.tables.named_columns import column_names
from cavityscope.io.tables.safe_csv import write_table
from cavityscope.pipeline.measure import identify_stack
from cavityscope.pipeline.recover import load_result, make_settings, recover_gradient
from cavityscope.pipeline.run import run_experiment
from cavityscope.pipeline.stack.cache import code_digest
from cavityscope.pipeline.stack.opening import StackInput
from cavityscope.recover.json_document import FORMAT, as_json, dumps
from cavityscope.recover.result import Result
from cavityscope.recover.study.random_effects import combine
from cavityscope.recover.study.records import SpecimenSummary, Study, summarise
from cavityscope.report.methods import fit_sentences, study_methods
from cavityscope.report.study_page import study_html

_OUTPUTS = ("study.json", "specimens.csv", "report.html")
_STAMP = ".cavityscope-inputs"  # says from which inputs a specimen's result was made


class _Task(NamedTuple):
    entry: Entry
    #: The study's folder, and that of the specimen within it.
    root: Path
    folder: str


def run_study(
    study: str | os.PathLike[str] | pd.DataFrame,
    out: str | os.PathLike[str] | None = None,
    *,
    columns: Mapping[str, str] | Sequence[str] | None = None,
    export: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    **options: Any,
) -> Study:
    """Recover the gradient of each specimen, and compare the means of their groups.

    A specimen that fails, or that has nothing to quote, is listed with its reason.

    Parameters
    ----------
    study
        A TOML list of specimens, or one table of curves with the columns `specimen` and `group`.
    out
        A folder for `study.json`, `specimens.csv`, `report.html` and each specimen's own results.
        A later study into it fits only the specimens that have changed.
    columns
        Which column of a table is which, such as `{"group": "recipe"}`.
    export
        Whether to write the figures and the methods there too.
    workers
        Processes on this machine. By default all cores on Linux, and one elsewhere.
    scheduler
        The address of a Dask scheduler. Its workers must see the inputs and `out` too.
    progress
        Whether to show a progress bar.
    **options
        Keys of the recovery, for every specimen that is fitted.

    Examples
    --------
    >>> import cavityscope as cs
    >>> import pandas as pd
    >>> toml = cs.simulate_experiment("gel", scene=cs.Scene(size=(96, 96)), model="table")
    >>> curves = pd.read_csv("gel/truth.csv").assign(specimen="first", group="control")
    >>> round(cs.run_study(curves, model="table").groups[0].gamma.value, 1)
    3.0
    """
    given = {key: value for key, value in options.items() if value is not None}
    named, settings = column_names(columns or {}, "columns"), make_settings(given)
    if settings.table:
        given["profile"] = str(Path(settings.profile).absolute())
    files = [] if isinstance(study, pd.DataFrame) else [Path(study)]
    if files and files[0].suffix.lower() == ".toml":
        (name, entries), warnings = read_study(files[0]), list[str]()
        entries = [
            replace(e, options=e.options | given, columns=named | e.columns) for e in entries
        ]
        files += [Path(entry.source) for entry in entries]
    else:
        tables, warnings = read_specimens(study, named, settings.line_compliance_nl_kpa)
        name, entries = (
            files[0].stem if files else "study",
            [Entry(*each, given) for each in tables],
        )
    with ExitStack() as cleanup:
        folder = cleanup.enter_context(output_folder(out, "study", _OUTPUTS, files))
        root = (
            folder.path.absolute()
            if folder
            else Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        )
        tasks = [
            _Task(entry, root, own) for entry, own in zip(entries, _folders(entries), strict=True)
        ]
        specimens, sentences = _fit_all(tasks, Workers(workers, scheduler), progress)
        found = combine(name, specimens if folder else [replace(s, folder="") for s in specimens])
        found = replace(
            found, warnings=found.warnings + warnings, methods=study_methods(found, sentences)
        )
        if folder:
            with folder.replacing() as new:
                write_file(new / "study.json", dumps({"format": FORMAT} | as_json(found)))
                write_table(new / "specimens.csv", found.summary())
                write_file(new / "report.html", study_html(new, found, export=export))
    return found


def _folders(entries: list[Entry]) -> list[str]:
    """Return a folder for each specimen. Names that would share one get a digest as well."""
    stems = [file_name(entry.name) for entry in entries]
    counts = Counter(stem.casefold() for stem in stems)
    tails = [f"-{_digest(entry.name)[:8]}" for entry in entries]
    return [
        f"specimens/{stem}{tail * (counts[stem.casefold()] > 1)}"
        for stem, tail in zip(stems, tails, strict=True)
    ]


def _fit_all(
    tasks: list[_Task], pool: Workers, progress: bool
) -> tuple[list[SpecimenSummary], list[list[str]]]:
    """Return each specimen's summary, and the sentences of the methods of those that are quoted."""
    found, sentences = {}, {}
    with progress_bar(len(tasks), "fitting", "specimen", show=progress) as bar:
        for index, outcome in pool.each(_specimen, tasks):
            if isinstance(outcome, Exception):
                entry, is_refusal = tasks[index].entry, isinstance(outcome, InputError)
                reason = str(outcome) if is_refusal else f"It met an internal error: {outcome!r}."
                found[index] = SpecimenSummary(
                    name=entry.name, group=entry.group, status="failed", reason=reason
                )
            else:
                found[index], sentences[index] = outcome
            bar.update(1)
    specimens = [found[index] for index in range(len(tasks))]
    return specimens, [sentences[i] for i, each in enumerate(specimens) if each.status == "quoted"]


def _specimen(task: _Task) -> tuple[SpecimenSummary, list[str]]:
    entry, folder = task.entry, task.folder
    path = None if isinstance(entry.source, pd.DataFrame) else Path(entry.source)
    if path and (path.is_dir() or path.suffix.lower() == ".json"):
        result, finished = load_result(path), path if path.is_dir() else path.parent
        with suppress(ValueError):  # on another drive there is no relative path
            finished = Path(os.path.relpath(finished, task.root))
        folder = finished.as_posix()
    else:
        result = _fitted(entry, path, task.root / folder)
    return summarise(result, entry.name, entry.group, folder), fit_sentences(result)


def _fitted(entry: Entry, path: Path | None, folder: Path) -> Result:
    """Return the result in that folder if it was made from the same inputs, and else a new one."""
    inputs = _digest([code_digest(), entry.options, entry.columns, _identities(entry, path)])

    def stamp() -> str:
        return _digest([inputs, (folder / "result.json").read_text(encoding="utf-8")])

    with suppress(OSError, ValueError):
        if (folder / _STAMP).read_text() == stamp() and (folder / "report.html").exists():
            return load_result(folder)
    if path and path.suffix.lower() == ".toml":
        result = run_experiment(path, folder, workers=1, **entry.options)
    else:
        keys: dict[str, Any] = {
            "columns": entry.columns,
            "name": entry.name,
            "workers": 1,
        } | entry.options
        result = recover_gradient(entry.source, folder, **keys)
    write_file(folder / _STAMP, stamp())
    return result


def _identities(entry: Entry, path: Path | None) -> list[Any]:
    """Return values that change whenever an input of that specimen does."""
    found, files = [], [path] if path else []
    profiles = [Path(entry.options.get("profile", ""))]
    if path is None:
        found.append(entry.source.to_csv())
    elif path.suffix.lower() == ".toml":
        experiment = read_experiment(path)
        profiles.append(path.parent / (experiment.recovery.model_dump()["profile"] or ""))
        for cavity, stack in experiment.cavities:
            files += map(Path, cavity.log)
            with suppress(InputError):  # `run` reports it
                found.append(identify_stack(StackInput(stack, cavity)))
    return found + [identify(str(file), [file]) for file in files + profiles if file.is_file()]


def _digest(facts: Any) -> str:
    return hashlib.sha256(json.dumps(facts, sort_keys=True, default=str).encode()).hexdigest()
