"""A folder holds one run's files, whatever goes wrong, and never loses anyone else's."""

import json
import os
import shutil
from pathlib import Path

import pytest

from cavityscope import InputError
from cavityscope.io import output_folder
from cavityscope.io.output import clear_unfinished, prepare_folder, write_file
from cavityscope.io.output_folder import LISTING, OutputFolder

FROZEN = Path(__file__).parents[1] / "released" / "frozen"
OLD = ["frames.csv", "result.json", "figures/a.csv", "figures/b.csv"]
NEW = ["frames.csv", "report.html", "figures/a.csv"]


@pytest.fixture(autouse=True)
def _no_waiting(monkeypatch):
    monkeypatch.setattr(output_folder, "_PAUSE", 0)


def write(folder, names, text, kind="results"):
    """Imitate a run that writes `text` to each of the files `names` in an output folder."""
    with output_folder.output_folder(folder, kind) as out, out.replacing() as new:
        for name in names:
            write_file(prepare_folder((new / name).parent) / Path(name).name, text)


def held(folder):
    """Return the text of every file in the folder but the listing, by relative path."""
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != LISTING)
    return {path.relative_to(folder).as_posix(): path.read_text("utf-8") for path in files}


def refuse_moves(monkeypatch, when, error=None):
    """Make `os.replace` fail whenever `when(source, target)` is true."""
    replace = os.replace

    def guarded(source, target):
        if when(Path(source), Path(target)):
            raise error or PermissionError(13, "The file is being used by another process")
        replace(source, target)

    monkeypatch.setattr(os, "replace", guarded)


def test_a_run_replaces_all_of_the_last_and_nothing_else(tmp_path, caplog):
    write(tmp_path, ["plan.json"], "plan", "plan")
    write(tmp_path, OLD, "old")
    (tmp_path / "figures/mine.csv").write_text("mine")
    write(tmp_path, NEW, "new")
    others = {"figures/mine.csv": "mine", "plan.json": "plan"}
    assert held(tmp_path) == dict.fromkeys(NEW, "new") | others
    assert "removed: figures/b.csv, result.json" in caplog.text


@pytest.mark.parametrize(("name", "why"), [("report.html", "is not cav"), (OLD[2], "has been ch")])
def test_a_users_file_is_never_overwritten(name, why, tmp_path):
    write(tmp_path, OLD, "old")
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"{Path(name).name} {why}.*Move it away"):
        write(tmp_path, NEW, "new")
    assert held(tmp_path) == dict.fromkeys(OLD, "old") | {name: "mine"}


@pytest.mark.parametrize("name", OLD[:2])
def test_a_result_that_the_user_has_changed_is_set_aside(name, tmp_path, caplog):
    for edit in ("first", "second"):
        write(tmp_path, OLD, "old")
        (tmp_path / name).write_text(edit)
        write(tmp_path, NEW, "new")
    kept = {name.replace(".", ".edited-1."): "first", name.replace(".", ".edited-2."): "second"}
    assert held(tmp_path) == dict.fromkeys(NEW, "new") | kept
    assert "set aside" in caplog.text


def test_an_export_that_the_user_has_changed_is_not_removed(tmp_path, caplog):
    write(tmp_path, OLD, "old")
    (tmp_path / "figures/b.csv").write_text("polished")
    write(tmp_path, NEW, "new")
    assert held(tmp_path)["figures/b.csv"] == "polished"
    assert "you have changed them: figures/b.csv" in caplog.text


@pytest.mark.parametrize("name", OLD)
def test_a_file_held_open_on_windows_leaves_the_old_run_whole(name, tmp_path, monkeypatch):
    write(tmp_path, OLD, "old")
    refuse_moves(monkeypatch, lambda *ends: tmp_path / name in ends)
    with pytest.raises(InputError, match=f"{Path(name).name} cannot be written.*close it there"):
        write(tmp_path, NEW, "new")
    assert held(tmp_path) == dict.fromkeys(OLD, "old")


def test_a_file_held_for_a_moment_is_waited_for(tmp_path, monkeypatch):
    write(tmp_path, OLD, "old")
    busy = iter([True, True])
    refuse_moves(monkeypatch, lambda _, to: to == tmp_path / "report.html" and next(busy, False))
    write(tmp_path, NEW, "new")
    assert held(tmp_path) == dict.fromkeys(NEW, "new")


@pytest.mark.parametrize("error", [OSError(5, "Input/output error"), KeyboardInterrupt()])
def test_old_never_meets_new_whichever_move_fails(error, tmp_path, monkeypatch):
    write(tmp_path, OLD, "old")
    moves = []

    def fails(*_):
        assert len({text for name, text in held(tmp_path).items() if name[0] != "."}) <= 1
        moves.append(None)
        return len(moves) == failing

    refuse_moves(monkeypatch, fails, error)
    for failing in range(1, 100):  # noqa: B007
        moves.clear()
        try:
            write(tmp_path, NEW, "new")
            break
        except (InputError, KeyboardInterrupt):
            assert held(tmp_path) == dict.fromkeys(OLD, "old")
    assert failing > 10 and held(tmp_path) == dict.fromkeys(NEW, "new")


def test_an_unwritable_folder_on_windows_is_tried_once(tmp_path, monkeypatch):
    tries = []

    def denied(*arguments, **_):
        tries.append(arguments)
        raise PermissionError(13, "Access is denied")

    with monkeypatch.context() as windows:
        windows.setattr(os, "open", denied)
        windows.setattr(Path, "open", denied)
        with pytest.raises(InputError, match=r"denied\. Choose an output folder that you can"):
            prepare_folder(tmp_path)
    assert len(tries) == 1


def test_a_listing_reaches_nothing_outside_its_folder(tmp_path):
    write(out := tmp_path / "out", ["result.json"], "old")
    (tmp_path / "mine").write_text("old")
    digest = json.loads((out / LISTING).read_text())["results"]["result.json"]
    names = ["../mine", str(tmp_path / "mine"), "figures/../../mine", "result.json"]
    (out / LISTING).write_text(json.dumps({"results": dict.fromkeys(names, digest)}))
    write(out, ["frames.csv"], "new")
    assert held(tmp_path) == {"mine": "old", "out/frames.csv": "new"}


@pytest.mark.parametrize("listing", [None, "", "[1]", '{"results": 3}'])
def test_the_released_files_are_known_without_a_listing(listing, tmp_path):
    for name in ("frames.csv", "result.json", "plan.json"):
        shutil.copy(FROZEN / name, tmp_path)
    if listing is not None:
        (tmp_path / LISTING).write_text(listing)
    write(tmp_path, ["frames.csv"], "new")
    write(tmp_path, ["plan.json"], "plan", "plan")
    assert held(tmp_path) == {"frames.csv": "new", "plan.json": "plan"}


def test_work_that_another_command_cleared_away_is_not_published(tmp_path):
    with pytest.raises(InputError), OutputFolder(tmp_path, "results").replacing() as new:
        write_file(new / "frames.csv", "lost")
        clear_unfinished(tmp_path)
        write_file(prepare_folder(new) / "result.json", "alone")
    assert not held(tmp_path)


def test_a_validation_and_a_run_share_a_folder_and_keep_both_reports(tmp_path):
    run, validation = ["result.json", "report.html"], ["trials.csv", "report.html"]
    write(tmp_path, run, "run")
    write(tmp_path, validation, "trial", "validation")
    moved = {"result.json": "run", "report.results-1.html": "run"}
    assert held(tmp_path) == dict.fromkeys(validation, "trial") | moved
    write(tmp_path, run, "again")
    moved = {"trials.csv": "trial", "report.validation-1.html": "trial"}
    assert held(tmp_path) == dict.fromkeys(run, "again") | moved


def test_a_second_run_in_a_folder_is_refused_and_the_first_finishes(tmp_path):
    with output_folder.output_folder(tmp_path, "results") as out, out.replacing() as new:
        write_file(new / "frames.csv", "first")
        with pytest.raises(InputError, match=r"in use by another run.*another --out"):
            write(tmp_path, ["frames.csv"], "second")
    assert held(tmp_path) == {"frames.csv": "first"}
    assert {path.name for path in tmp_path.iterdir()} == {"frames.csv", LISTING}
