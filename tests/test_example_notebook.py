"""The worked notebook runs from top to bottom, and finds what it says."""

import ast
import json
import re
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
CELLS = json.loads((ROOT / "docs" / "example.ipynb").read_text(encoding="utf-8"))["cells"]


def run_cell(source, names):
    """As Jupyter does: the value of a last expression is shown."""
    tree = ast.parse(source)
    last = tree.body.pop() if isinstance(tree.body[-1], ast.Expr) else None
    exec(compile(tree, "cell", "exec"), names)
    value = last and eval(compile(ast.Expression(last.value), "cell", "eval"), names)
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")
    return None if value is None else value._repr_html_()


def test_it_is_stored_without_outputs_and_its_links_resolve():
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in CELLS)
    prose = "".join("".join(c["source"]) for c in CELLS if c["cell_type"] == "markdown")
    links = re.findall(r"\]\(([^)#]+)", prose)
    assert links and all((ROOT / "docs" / link).is_file() for link in links)


@pytest.mark.slow
def test_it_recovers_the_example(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "datasets" / "example", tmp_path / "datasets" / "example")
    (tmp_path / "docs").mkdir()
    monkeypatch.chdir(tmp_path / "docs")
    plt.switch_backend("agg")
    names = {}
    shown = [run_cell("".join(c["source"]), names) for c in CELLS if c["cell_type"] == "code"]
    assert sum("<table" in (html or "") for html in shown) == 3
    assert names["result"].quote == "joint"
    assert names["truth"] == {"gamma": 3, "length_um": 200, "midplane_um": 40, "mean_kpa": 5}
    for name, truth in names["truth"].items():
        reach = 4 if name == "midplane_um" else 0.02 * truth
        assert names["estimates"][name].value == pytest.approx(truth, abs=reach)
    assert (tmp_path / "results" / "notebook" / "report.html").is_file()
