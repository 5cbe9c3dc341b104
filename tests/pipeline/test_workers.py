"""Processes on this machine."""

import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
from pandas.testing import assert_frame_equal
from support.sample import numbers

from cavityscope import InputError, _parallel, measure_stack, run_experiment
from cavityscope._parallel import Workers


def test_a_run_does_not_depend_on_the_number_of_workers(sample, no_report, tmp_path):
    run_experiment(sample.experiment, tmp_path, workers=3)
    assert numbers(tmp_path) == numbers(sample.out)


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


@pytest.mark.skipif(sys.platform != "linux", reason="only a forked worker knows this module")
def test_chores_are_done_while_the_workers_are_busy_and_only_then(tmp_path):
    def chores():
        (tmp_path / "done").touch()
        while True:
            yield

    outcomes = Workers(2, chores=chores()).values(_when_there, [tmp_path / "done"] * 4)
    assert dict(outcomes) == dict.fromkeys(range(4), True)


def test_measuring_starts_without_the_slow_libraries():
    script = "import sys, cavityscope.pipeline.measure; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert "cv2" in loaded and not loaded & {"pandas", "matplotlib", "scipy"}


def test_more_workers_than_windows_allows(monkeypatch):
    asked = []

    def windows_pool(count, *_):
        asked.append(count)
        if count > 61:
            raise ValueError("max_workers must be <= 61")
        return ThreadPoolExecutor(2)

    monkeypatch.setattr(_parallel, "sys", SimpleNamespace(platform="win32", modules={}))
    monkeypatch.setattr(_parallel, "ProcessPoolExecutor", windows_pool)
    monkeypatch.setattr(_parallel, "_attempt", lambda function, item: function(item))
    assert dict(Workers(128).values(abs, range(100))) == dict(enumerate(range(100)))
    with Workers(128).lasting(100) as pool:
        assert len(list(pool.values(abs, range(100)))) == 100
    assert asked == [61, 61]


def _inverse(number):
    if number < 0:
        os._exit(1)
    return 1 / number


@pytest.mark.skipif(sys.platform != "linux", reason="only a forked worker knows this module")
def test_a_task_that_kills_its_process_loses_no_other():
    outcomes = dict(Workers(2).each(_inverse, [1, -1, 0, 2, 4]))
    assert isinstance(outcomes.pop(1), InputError)
    assert isinstance(outcomes.pop(2), ZeroDivisionError)
    assert outcomes == {0: 1, 3: 0.5, 4: 0.25}


def pid_or_crash(crash):
    return os._exit(1) if crash else os.getpid()


def test_lasting_workers_serve_several_batches_and_outlive_a_crash():
    with Workers(2).lasting(4) as pool:
        pids = {pid for _ in range(3) for _, pid in pool.values(pid_or_crash, [False] * 4)}
        assert len(pids) <= 2 and os.getpid() not in pids
        outcomes = dict(pool.each(pid_or_crash, [False, True, False]))
        assert [isinstance(outcomes[index], int) for index in range(3)] == [True, False, True]
        assert len(list(pool.values(pid_or_crash, [False] * 2))) == 2
