"""`help()` is enough: each public function names its parameters, and its example runs."""

import doctest
import inspect
import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
from support.sample import quick_solve

import cavityscope
from cavityscope.models.table import grid, solves
from cavityscope.synthetic import lab_files

FUNCTIONS = [n for n in cavityscope.__all__ if inspect.isfunction(getattr(cavityscope, n))]
#: The functions whose examples take more than two seconds.
LONG = {"run_demo", "plan_experiment", "load_result", "run_experiment", "run_study", "build_table"}
LONG |= {"plot_profile", "validate", "plot_fit"}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_parameter_is_described(name):
    function = getattr(cavityscope, name)
    section = inspect.getdoc(function).partition("Parameters\n----------\n")[2].split("\n\n")[0]
    described = re.findall(r"\w+", " ".join(re.findall(r"^\S.*", section, re.MULTILINE)))
    assert sorted(described) == sorted(inspect.signature(function).parameters)


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=pytest.mark.slow if n in LONG else ()) for n in FUNCTIONS]
)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    # The real table takes an hour to build.
    rising = np.linspace(1.1, 2, 6)
    monkeypatch.setattr(grid, "GRID", grid.Grid(rising, rising, rising - 1.5, rising))
    monkeypatch.setattr(solves, "solve", quick_solve)
    # The README's test runs the whole demo.
    if name == "run_demo":
        monkeypatch.setattr(lab_files, "usual_design", lambda _: [(99, -150), (99, 0), (99, 200)])
    monkeypatch.setenv("SOLVED_IN", str(tmp_path))

    text = inspect.getdoc(getattr(cavityscope, name))
    assert f"cs.{name}(" in text
    outcome = doctest.DocTestRunner().run(
        doctest.DocTestParser().get_doctest(text, {}, name, "", 0)
    )
    plt.close("all")
    assert outcome.attempted and not outcome.failed
