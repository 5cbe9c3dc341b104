"""A small simulated experiment and its run, made once for all the tests of a process."""

import json
import os
import shutil
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from cavityscope import Result, Scene, Specimen, run_experiment, simulate_experiment
from cavityscope.pipeline import recover

SPECIMEN = Specimen(gamma=3, length_um=200, midplane_um=40, modulus_kpa=5)
CAVITIES = [(64, -140), (64, 10), (64, 160), (1000, 50), (16, 30)]
NAMES = [f"cavity-{number}" for number in range(1, 6)]
STRETCH = [1, 1.25, 1.5, 1.75, 2]


@dataclass(frozen=True)
class Sample:
    """Tests must leave its folders as they are."""

    experiment: Path
    out: Path
    result: Result

    def stack(self, number):
        return self.experiment.with_name(f"cavity-{number}.tif")

    def copy_to(self, folder):
        """Returns the experiment file and output folder of a copy, which counts as measured."""
        shutil.copytree(self.experiment.parent, folder / "gel")
        shutil.copytree(self.out, folder / "out")
        return folder / "gel" / self.experiment.name, folder / "out"


@cache
def _made(base):
    experiment = simulate_experiment(
        base / "sample" / "gel",
        SPECIMEN,
        cavities=CAVITIES,
        stretch=STRETCH,
        scene=Scene(size=(96, 96)),
        model="table",
    )
    # The quick model: these tests are of files and commands.
    experiment.write_text(experiment.read_text() + '\n[recovery]\nmodel = "table"\n')
    out = base / "sample" / "out"
    return Sample(experiment, out, run_experiment(experiment, out, workers=1))


@pytest.fixture
def sample(tmp_path_factory):
    return _made(tmp_path_factory.getbasetemp())


@pytest.fixture
def no_report(sample, monkeypatch):
    """Saves the time of drawing, for tests of the numbers."""
    monkeypatch.setattr(recover, "report_html", lambda *_, **__: "")


def numbers(out):
    """All of a run's output that does not depend on where its files lie."""
    result = json.loads((out / "result.json").read_text())
    del result["inputs"], result["settings"]["cavities"]
    return result, (out / "frames.csv").read_bytes()


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


def quick_solve(node):
    """Stands in for the solver in a table's build, and notes the process that it ran in."""
    (Path(os.environ["SOLVED_IN"]) / str(os.getpid())).touch()
    growth = np.array(node.stretches) - 1
    rows = np.zeros((len(growth), 11))
    rows[:, 0] = growth * np.log(node.gamma) / (9 + node.length + node.offset)
    rows[:, 1], rows[:, 2] = growth, 1
    return rows
