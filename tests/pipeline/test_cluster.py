"""The same work on a Dask scheduler and two worker processes, all on loopback."""

import os
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from support.sample import numbers, quick_solve

from cavityscope import InputError, _parallel, build_table, run_experiment, validate
from cavityscope.models.table import grid, solves

distributed = pytest.importorskip("distributed")
pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_report")]

PATIENCE = 120  # seconds; only a hang comes near it
LOOPBACK = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    (solved_in := folder / "solved").mkdir()
    paths = [str(Path(__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(paths),
        "SOLVED_IN": str(solved_in),
        "DASK_TEMPORARY_DIRECTORY": str(folder),
        "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    }
    with ExitStack() as running:

        def start(role, *options):
            command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *LOOPBACK, *options]
            with (folder / "log").open("a") as log:
                process = subprocess.Popen(command, env=environment, cwd=folder, stderr=log)
            running.enter_context(process)
            running.callback(process.kill)
            return process

        card = folder / "scheduler.json"
        scheduler = start("scheduler", "--port=0", f"--scheduler-file={card}")
        options = [f"--scheduler-file={card}", "--no-nanny", "--nthreads=1"]
        workers = {name: start("worker", *options, f"--name={name}") for name in "ab"}
        for _ in range(10 * PATIENCE):
            if card.exists():
                break
            with pytest.raises(subprocess.TimeoutExpired):
                scheduler.wait(0.1)
        client = running.enter_context(
            distributed.Client(scheduler_file=str(card), set_as_default=False)
        )
        client.wait_for_workers(2, timeout=PATIENCE)
        known = client.scheduler_info()["workers"]
        yield SimpleNamespace(
            address=client.scheduler.address,
            client=client,
            scheduler=scheduler,
            workers={address: workers[facts["name"]] for address, facts in known.items()},
            solved_in=solved_in,
        )


def test_a_run_gives_the_same_numbers(cluster, sample, tmp_path):
    run_experiment(sample.experiment, tmp_path, scheduler=cluster.address)
    assert numbers(tmp_path) == numbers(sample.out)


def test_validate_gives_the_same_numbers(cluster, tmp_path):
    case = {
        "gammas": [1.5],
        "lengths": ["300 um"],
        "noises": [1e-3],
        "trials": 2,
        "model": "table",
        "image_trials": 0,
    }
    there = validate(tmp_path, scheduler=cluster.address, **case)
    assert_frame_equal(there, validate(workers=1, **case), check_exact=True)
    assert there["joint_bias"].abs().max() < 0.1
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("<figure") == 3


def test_the_table_is_built_the_same(cluster, tmp_path, monkeypatch):
    rising = np.geomspace(1.001, 2, 6)
    monkeypatch.setattr(grid, "GRID", grid.Grid(rising, rising, rising - 1.5, rising))
    monkeypatch.setattr(solves, "solve", quick_solve)
    monkeypatch.setenv("SOLVED_IN", str(tmp_path))
    build_table(tmp_path / "there.npz", scheduler=cluster.address)
    build_table(tmp_path / "here.npz", workers=1)
    with np.load(tmp_path / "there.npz") as there, np.load(tmp_path / "here.npz") as here:
        np.testing.assert_equal(dict(there), dict(here))
    used = {int(path.name) for path in cluster.solved_in.iterdir()}
    assert used == {worker.pid for worker in cluster.workers.values()}


def test_workers_of_another_version_are_refused(cluster, sample, monkeypatch):
    monkeypatch.setattr(_parallel, "__version__", "0.0")
    with pytest.raises(InputError, match=r"has version .* Install 0\.0 on"):
        run_experiment(sample.experiment, scheduler=cluster.address)


def test_an_address_without_a_scheduler_is_refused(sample, monkeypatch):
    monkeypatch.setattr(_parallel, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            run_experiment(sample.experiment, scheduler=f"127.0.0.1:{closed.getsockname()[1]}")


def run_and_kill(cluster, sample, out, victim):
    """Run, and kill the process that `victim` gives for the first worker seen to hold a task."""
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(run_experiment, sample.experiment, out, scheduler=cluster.address)
        while not (busy := [at for at, tasks in cluster.client.processing().items() if tasks]):
            assert not running.done()
        victim(busy[0]).kill()
        return running.result(PATIENCE)


# These two damage the cluster, so they come last.


def test_a_run_that_loses_a_worker_gives_the_same_numbers(cluster, sample, tmp_path):
    run_and_kill(cluster, sample, tmp_path, cluster.workers.get)
    assert len(cluster.client.nthreads()) == 1
    assert numbers(tmp_path) == numbers(sample.out)


def test_a_lost_scheduler_gets_a_message(cluster, sample, tmp_path, monkeypatch):
    monkeypatch.setattr(_parallel, "_CONNECT_SECONDS", 2)
    with pytest.raises(InputError, match=r"scheduler at .* was lost"):
        run_and_kill(cluster, sample, tmp_path, lambda _: cluster.scheduler)
