"""Processes on this machine."""

import os
import subprocess
import sys
import time
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
import tifffile
from pandas.testing import assert_frame_equal
from support.processes import AIMED, PATIENCE, alive, running, wait_for
from support.sample import numbers

from cavityscope import InputError, _parallel, measure_stack, run_experiment
from cavityscope._parallel import Workers

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="these rely on forked workers")


@pytest.mark.slow
def test_a_run_does_not_depend_on_the_number_of_workers(sample, no_report, tmp_path):
    run_experiment(sample.experiment, tmp_path, workers=3)
    assert numbers(tmp_path) == numbers(sample.out)


@pytest.mark.slow
def test_a_stack_does_not_depend_on_the_number_of_workers(sample, tmp_path):
    frames = np.repeat(tifffile.imread(sample.stack(2)), 30, axis=0)
    np.save(tmp_path / "long.npy", np.random.default_rng(0).poisson(frames).astype(np.uint16))
    one, three = (
        measure_stack(tmp_path / "long.npy", tmp_path / str(n), axes="TYX", workers=n)
        for n in (1, 3)
    )
    assert one.frames["a_v_px"].count() == 150
    assert_frame_equal(one.frames, three.frames, check_exact=True)
    reports = [(tmp_path / str(n) / "report.html").read_bytes() for n in (1, 3)]
    assert reports[0] == reports[1]


def _when_there(path):
    deadline = time.monotonic() + 60
    while not path.exists() and time.monotonic() < deadline:
        time.sleep(0.01)
    return path.exists()


@on_linux
def test_chores_are_done_while_the_workers_are_busy_and_only_then(tmp_path):
    def background_work():
        (tmp_path / "done").touch()
        while True:
            yield

    outcomes = Workers(2, background_work=background_work()).values(
        _when_there, [tmp_path / "done"] * 4
    )
    assert dict(outcomes) == dict.fromkeys(range(4), True)


def test_measuring_starts_without_the_slow_libraries():
    script = "import sys, cavityscope.pipeline.measure; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert "cv2" in loaded and not loaded & {"pandas", "matplotlib", "scipy"}


def test_more_workers_than_windows_allows(monkeypatch):
    monkeypatch.setattr(_parallel, "sys", SimpleNamespace(platform="win32"))
    assert Workers(128).processes(100) == 61


def test_the_default_number_of_workers_is_lokys_which_knows_cpu_quotas(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    assert _parallel.cores.__wrapped__() == 1


def test_the_callers_opencv_threads_are_restored():
    before = cv2.getNumThreads()
    try:
        cv2.setNumThreads(3)
        assert dict(Workers(2).values(abs, [-1, -2])) == {0: 1, 1: 2}
        assert cv2.getNumThreads() == 3
    finally:
        cv2.setNumThreads(before)


@on_linux
def test_an_error_keeps_its_workers_traceback():
    with pytest.raises(ZeroDivisionError) as caught:
        list(Workers(2).values(_inverse, [0, 1]))
    assert "return 1 / number" in caught.value.__notes__[0]


@on_linux
@pytest.mark.parametrize("guard", ["if True:", "if __name__ == '__main__':"])
def test_spawned_workers_run_or_name_the_missing_main_guard(guard, tmp_path):
    (script := tmp_path / "script.py").write_text(
        "from cavityscope import _parallel, _process_pool\n_process_pool.FORKS = False\n"
        f"{guard}\n    assert len(list(_parallel.Workers(2).values(abs, [1, 2]))) == 2\n"
    )
    with running(script) as process:
        message = process.communicate(timeout=PATIENCE)[1].decode()
    guarded = "__main__" in guard
    assert process.returncode == (0 if guarded else 1)
    assert guarded or 'if __name__ == "__main__":' in message.splitlines()[-1]


@pytest.mark.slow
@on_linux
@pytest.mark.parametrize(
    ("name", "moment", "status"),
    [
        ("interrupt", "before", 130),
        ("interrupt", "after_in_child", 130),
        ("interrupt", "sending", 130),
        ("kill", "after_in_child", 0),
        ("kill", "sending", 0),
    ],
)
def test_a_signal_at_the_worst_moment_ends_well(name, moment, status, sample, tmp_path):
    np.save(stack := tmp_path / "long.npy", np.repeat(tifffile.imread(sample.stack(2)), 9, axis=0))
    command = [
        "measure",
        stack,
        "--axis=up",
        "--axes=TYX",
        "--workers=2",
        "--out",
        tmp_path / "out",
    ]
    with running("-c", AIMED, moment, name, tmp_path / "fired", *command) as process:
        message = process.communicate(timeout=PATIENCE)[1].decode()
        wait_for(lambda: not alive(process.pid))
    assert (tmp_path / "fired").exists() and "Traceback" not in message
    assert process.returncode == status
    assert (tmp_path / "out/frames.csv").exists() == (status == 0)


def _inverse(number):
    if number < 0:
        os._exit(1)
    return 1 / number


@on_linux
def test_a_task_that_kills_its_process_loses_no_other():
    outcomes = dict(Workers(2).each(_inverse, [1, -1, 0, 2, 4]))
    assert isinstance(outcomes.pop(1), InputError)
    assert isinstance(outcomes.pop(2), ZeroDivisionError)
    assert outcomes == {0: 1, 3: 0.5, 4: 0.25}


def pid_or_crash(crash):
    return os._exit(1) if crash else os.getpid()


def test_lasting_workers_serve_several_batches_and_outlive_a_crash():
    with Workers(2).persistent(4) as pool:
        pids = {pid for _ in range(3) for _, pid in pool.values(pid_or_crash, [False] * 4)}
        assert len(pids) <= 2 and os.getpid() not in pids
        outcomes = dict(pool.each(pid_or_crash, [False, True, False]))
        assert [isinstance(outcomes[index], int) for index in range(3)] == [True, False, True]
        assert len(list(pool.values(pid_or_crash, [False] * 2))) == 2
