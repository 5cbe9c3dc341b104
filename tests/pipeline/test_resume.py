"""A rerun measures only what has changed, and an interrupted run loses nothing."""

import errno
import os
import shutil
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile
from support.processes import PATIENCE, alive, running, wait_for
from support.sample import NAMES, contents, edit, numbers

import cavityscope
from cavityscope import InputError, load_frames, load_result, measure_stack, run_experiment
from cavityscope.pipeline import measure, run
from cavityscope.pipeline.stack import cache
from cavityscope.pipeline.stack.record import unpack

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="processes are watched in /proc")


@pytest.fixture
def rerun(sample, no_report, tmp_path, monkeypatch):
    """Runs a finished copy again, and returns the names of the stacks that were measured."""
    record_stack, measured = run.record_stack, []

    def noting(source, workers):
        measured.append(source.options.name)
        return record_stack(source, workers)

    def call(**options):
        measured.clear()
        run_experiment(call.experiment, call.out, workers=1, **options)
        return measured

    call.experiment, call.out = sample.copy_to(tmp_path)
    monkeypatch.setattr(run, "record_stack", noting)
    return call


def test_nothing_is_measured_twice(rerun, sample):
    assert rerun() == []
    assert numbers(rerun.out) == numbers(sample.out)


def test_another_fit_position_or_log_needs_no_measuring(rerun):
    edit(rerun.experiment, 'stage_z = "', 'z = "-141 um"\nreference = [0]  # "')
    rerun.experiment.with_name("cavity-1-pressure.csv").write_text("frame,pressure_kpa\n0,7\n")
    assert rerun(model="rr2") == []
    first = load_frames(rerun.out / "frames.csv").iloc[0]
    assert (first["z_um"], first["pressure_kpa"]) == (-141, 7)
    assert load_result(rerun.out / "result.json").joint.model == "rr2"


def test_a_changed_setting_measures_its_stack(rerun):
    edit(rerun.experiment, '-4.tif"', '-4.tif"\npixel_size = "61 um"')
    assert rerun() == ["cavity-4"]
    table = load_frames(rerun.out / "frames.csv").query("cavity == 'cavity-4'")
    np.testing.assert_allclose(table["a_v_um"], 61 * table["a_v_px"])


def test_an_edited_stack_is_measured_even_with_its_old_size_and_date(rerun):
    path = rerun.experiment.with_name("cavity-2.tif")
    before, pixels = path.stat(), tifffile.memmap(path)
    pixels[4] = pixels[3]
    pixels.flush()
    del pixels
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert rerun() == ["cavity-2"]
    assert load_frames(rerun.out / "frames.csv")["stretch"][9] == pytest.approx(1.75, rel=0.003)


def test_a_damaged_save_is_measured_again(rerun, sample):
    saved = min((rerun.out / cache.FOLDER).iterdir())
    data = bytearray(saved.read_bytes())
    data[len(data) // 2] ^= 1
    saved.write_bytes(data)
    assert len(rerun()) == 1
    assert numbers(rerun.out) == numbers(sample.out)


def test_another_version_measures_everything(rerun, monkeypatch):
    monkeypatch.setattr(cache, "code_digest", lambda: "another")
    assert rerun() == NAMES


@pytest.mark.slow
def test_a_change_to_any_module_counts_as_another_version(tmp_path):
    package = Path(shutil.copytree(Path(cavityscope.__file__).parent, tmp_path / "copy"))
    codes = [cache.code_digest.__wrapped__(package)]
    assert codes == [cache.code_digest()]
    for module in package.rglob("*.py"):
        module.write_bytes(module.read_bytes() + b"\n")
        codes.append(cache.code_digest.__wrapped__(package))
    assert len(set(codes)) == len(codes) > 100


def test_measure_resumes_too_and_still_checks_its_keys(sample, tmp_path, monkeypatch):
    _, out = sample.copy_to(tmp_path)
    monkeypatch.delattr(measure, "record_stack")
    found = measure_stack(sample.stack(1), out, axis="up")
    assert found.frames["eta"].tolist() == sample.result.frames["eta"][:5].tolist()
    with pytest.raises(InputError, match="frames 0 to 4, but reference names frame 5"):
        measure_stack(sample.stack(1), out, axis="up", reference=[0, 5])


def start(experiment, out):
    return running("-m", "cavityscope", "run", experiment, "--out", out, "--workers=2")


@pytest.mark.slow
@on_linux
def test_a_killed_run_resumes_with_the_same_numbers(sample, tmp_path):
    def saves():
        return {path: path.stat().st_mtime_ns for path in (tmp_path / cache.FOLDER).glob("*.npz")}

    # Each kill comes a random while after a stage begins, so that it bites on any machine.
    stages = [
        (lambda pid: len(alive(pid)) > 1, 0.1),
        (lambda _: saves(), 0.1),
        (lambda _: (tmp_path / "frames.csv").exists(), 1.0),
    ]
    rng, kept = np.random.default_rng(0), {}
    for reached, within in stages:
        with start(sample.experiment, tmp_path) as process:
            wait_for(lambda: reached(process.pid) or process.poll() is not None)  # noqa: B023
            time.sleep(rng.uniform(0, within))
            process.kill()
            wait_for(lambda: not alive(process.pid))
        assert all(len(unpack(path.read_bytes())[0].results) == 5 for path in saves())
        for path in tmp_path.glob("frames.csv"):
            assert path.read_bytes() == (sample.out / "frames.csv").read_bytes()
        kept = saves() | kept
    for folder in (tmp_path, tmp_path / cache.FOLDER):  # as a kill during a write leaves them
        (folder / ".0123.cavityscope-partial").write_bytes(b"cavity,fr")
    run_experiment(sample.experiment, tmp_path)
    assert saves() == kept
    assert numbers(tmp_path) == numbers(sample.out)
    assert {p.name for p in contents(tmp_path)} == {p.name for p in contents(sample.out)}


@pytest.mark.slow
@on_linux
def test_ctrl_c_stops_a_run_without_a_traceback(sample, tmp_path):
    with start(sample.experiment, tmp_path) as process:
        wait_for(lambda: any(tmp_path.glob("*/*.npz")) or process.poll() is not None)
        os.killpg(process.pid, signal.SIGINT)
        message = process.communicate(timeout=PATIENCE)[1].decode()
        wait_for(lambda: not alive(process.pid))
    assert (process.returncode, message.strip()) == (130, "Stopped. The same command resumes.")
    assert not list(tmp_path.rglob("*partial"))


@pytest.mark.slow
def test_a_full_disk_leaves_the_earlier_results_whole(sample, tmp_path):
    resource = pytest.importorskip("resource")
    experiment, out = sample.copy_to(tmp_path)
    edit(experiment, 'stage_z = "', 'z = "-141 um"  # "')
    before, limits = contents(out), resource.getrlimit(resource.RLIMIT_FSIZE)
    # There is room for the table and the result, but not for the report.
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    try:
        with pytest.raises(InputError, match=r"report\.html cannot be written.*Free some space"):
            run_experiment(experiment, out)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(out) == before


def test_a_read_only_folder_is_refused_before_any_work(sample, tmp_path, monkeypatch):
    def read_only(*_):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(Path, "write_bytes", read_only)  # permissions do not stop root
    with pytest.raises(InputError, match=r"Read-only file system\. Choose an output folder"):
        run_experiment(sample.experiment, tmp_path)
    assert not contents(tmp_path)
