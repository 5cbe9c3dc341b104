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
# This file holds a digest of a specimen's inputs and result, to tell if the result can be reused.
_STAMP_FILE = ".cavityscope-inputs"


class _Task(NamedTuple):
    """One specimen, as it is sent to a worker."""

    entry: Entry
    #: The study's output folder, and the specimen's folder relative to it.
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
    headings, settings = column_names(columns or {}, "columns"), make_settings(given)
    if settings.table:
        given["profile"] = str(Path(settings.profile).absolute())
    files = [] if isinstance(study, pd.DataFrame) else [Path(study)]
    if files and files[0].suffix.lower() == ".toml":
        (name, entries), warnings = read_study(files[0]), list[str]()
        entries = [
            replace(e, options=e.options | given, columns=headings | e.columns) for e in entries
        ]
        files += [Path(entry.source) for entry in entries]
    else:
        tables, warnings = read_specimens(study, headings, settings.line_compliance_nl_kpa)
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
            _Task(entry, root, subfolder)
            for entry, subfolder in zip(entries, _folders(entries), strict=True)
        ]
        specimens, sentences = _fit_all(tasks, Workers(workers, scheduler), progress)
        combined = combine(
            name, specimens if folder else [replace(s, folder="") for s in specimens]
        )
        combined = replace(
            combined,
            warnings=combined.warnings + warnings,
            methods=study_methods(combined, sentences),
        )
        if folder:
            with folder.replacing() as new:
                write_file(new / "study.json", dumps({"format": FORMAT} | as_json(combined)))
                write_table(new / "specimens.csv", combined.summary())
                write_file(new / "report.html", study_html(new, combined, export=export))
    return combined


def _folders(entries: list[Entry]) -> list[str]:
    """Return each specimen's folder, relative to the study's.

    If two names would give the same folder, ignoring letter case, a digest of the name is appended
    to each.
    """
    stems = [file_name(entry.name) for entry in entries]
    counts = Counter(stem.casefold() for stem in stems)
    suffixes = [f"-{_digest(entry.name)[:8]}" for entry in entries]
    return [
        f"specimens/{stem}{suffix * (counts[stem.casefold()] > 1)}"
        for stem, suffix in zip(stems, suffixes, strict=True)
    ]


def _fit_all(
    tasks: list[_Task], pool: Workers, progress: bool
) -> tuple[list[SpecimenSummary], list[list[str]]]:
    """Return each specimen's summary, and the methods sentences of each specimen that is quoted.

    A specimen that raises an exception gets the status "failed", with the reason.
    """
    summaries, sentences = {}, {}
    with progress_bar(len(tasks), "fitting", "specimen", show=progress) as bar:
        for index, outcome in pool.each(_summarise_specimen, tasks):
            if isinstance(outcome, Exception):
                entry, is_input_error = tasks[index].entry, isinstance(outcome, InputError)
                reason = str(outcome) if is_input_error else f"Internal error: {outcome!r}."
                summaries[index] = SpecimenSummary(
                    name=entry.name, group=entry.group, status="failed", reason=reason
                )
            else:
                summaries[index], sentences[index] = outcome
            bar.update(1)
    specimens = [summaries[index] for index in range(len(tasks))]
    return specimens, [sentences[i] for i, each in enumerate(specimens) if each.status == "quoted"]


def _summarise_specimen(task: _Task) -> tuple[SpecimenSummary, list[str]]:
    """Return one specimen's summary, and the sentences that describe its fit.

    If its source is a folder or a JSON file, that finished result is loaded instead of fitted.
    """
    entry, folder = task.entry, task.folder
    path = None if isinstance(entry.source, pd.DataFrame) else Path(entry.source)
    if path and (path.is_dir() or path.suffix.lower() == ".json"):
        result, result_folder = load_result(path), path if path.is_dir() else path.parent
        with suppress(ValueError):  # on another drive there is no relative path
            result_folder = Path(os.path.relpath(result_folder, task.root))
        folder = result_folder.as_posix()
    else:
        result = _load_or_fit(entry, path, task.root / folder)
    return summarise(result, entry.name, entry.group, folder), fit_sentences(result)


def _load_or_fit(entry: Entry, path: Path | None, folder: Path) -> Result:
    """Return the result in `folder` if its inputs and the code are unchanged, or else fit anew.

    `path` is the specimen's experiment file or table, or None if its source is a DataFrame.
    """
    inputs = _digest([code_digest(), entry.options, entry.columns, _input_identities(entry, path)])

    def stamp() -> str:
        return _digest([inputs, (folder / "result.json").read_text(encoding="utf-8")])

    with suppress(OSError, ValueError):
        if (folder / _STAMP_FILE).read_text() == stamp() and (folder / "report.html").exists():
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
    write_file(folder / _STAMP_FILE, stamp())
    return result


def _input_identities(entry: Entry, path: Path | None) -> list[Any]:
    """Return fingerprints of a specimen's inputs: its table, files, stacks, logs and profile."""
    identities, files = [], [path] if path else []
    profiles = [Path(entry.options.get("profile", ""))]
    if path is None:
        identities.append(entry.source.to_csv())
    elif path.suffix.lower() == ".toml":
        experiment = read_experiment(path)
        profiles.append(path.parent / (experiment.recovery.model_dump()["profile"] or ""))
        for cavity, stack in experiment.cavities:
            files += map(Path, cavity.log)
            with suppress(InputError):  # `run_experiment` reports a stack that does not open
                identities.append(identify_stack(StackInput(stack, cavity)))
    return identities + [identify(str(file), [file]) for file in files + profiles if file.is_file()]


def _digest(value: Any) -> str:
    """Return the SHA-256 of `value` written as JSON, in hexadecimal."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()
