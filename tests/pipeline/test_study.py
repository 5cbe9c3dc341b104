"""Studies of several specimens: their inputs, their outputs, and resuming."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from support.specimens import ONE_SIZE, covers, noisy

import cavityscope as cs
from cavityscope.cli.main import main
from cavityscope.pipeline import study as stage

QUICK = {"model": "table", "workers": 1}


def curves(gamma, seed):
    return noisy(0.1, seed, cs.Specimen(gamma=gamma, length_um=150), ONE_SIZE, model="table")


@pytest.mark.slow
def test_a_table_goes_to_a_report_and_only_what_changes_is_fitted_again(tmp_path, monkeypatch):
    gammas = {"a/1": 2.0, "a_1": 2.04, "=flat": 1, "b1": 4.0, "b2": 4.08}
    tables = [
        curves(g, n).assign(specimen=name, recipe="ab"[g > 3])
        for n, (name, g) in enumerate(gammas.items())
    ]
    table, out = pd.concat(tables), tmp_path / "out"
    table.to_csv(path := tmp_path / "all.csv", index=False)
    with pytest.raises(cs.InputError, match=r"all\.csv holds 5 specimens.*cavityscope study"):
        cs.recover_gradient(path)
    with pytest.raises(cs.InputError, match="has no column group"):
        cs.run_study(path)
    with pytest.raises(SystemExit, match=r"^0$"):
        main(
            ["study", str(path), "--columns", "group=recipe", "--model", "table", "--out", str(out)]
        )
    document = json.loads((out / "study.json").read_text())
    first, second = document["groups"]
    assert (first["specimens"], first["left_out"]) == (["a/1", "a_1"], ["=flat"])
    assert first["gamma"]["low"] < 2.02 < first["gamma"]["high"] and second["mean_kpa"] is None
    assert document["comparisons"][0]["ratio"]["value"] == pytest.approx(2, rel=0.02)
    rows = pd.read_csv(out / "specimens.csv")
    assert rows.specimen[2] == "'=flat" and "No stiffness gradient" in rows.reason[2]
    assert rows.gamma.dropna().tolist() == pytest.approx([2, 2.04, 4, 4.08], rel=0.02)
    assert [cs.load_result(out / folder).name for folder in rows.folder] == list(gammas)

    fitted, fit = [], stage.recover_gradient
    monkeypatch.setattr(
        stage, "recover_gradient", lambda *a, **k: fitted.append(k["name"]) or fit(*a, **k)
    )
    table.assign(z_um=table.z_um + (table.specimen == "b2")).to_csv(path, index=False)
    again = cs.run_study(path, out, columns="group=recipe", **QUICK)
    assert fitted == ["b2"] and again.groups[0].gamma.value == first["gamma"]["value"]
    assert again.methods.count("generalised least squares") == 1 and "Holm" in again.methods


@pytest.mark.slow
def test_a_list_takes_experiments_tables_and_results_and_outlasts_a_failure(sample, tmp_path):
    experiment, _ = sample.copy_to(tmp_path)
    shutil.copytree(sample.out, tmp_path / "done")
    curves(3, 0).rename(columns={"z_um": "height"}).to_csv(tmp_path / "tracked.csv", index=False)
    (tmp_path / "bad.csv").write_text("a,b\n1,2\n")
    entries = [
        f"experiment = '{experiment}'\nname = 'imaged'",
        "results = 'done'",
        "curves = 'tracked.csv'\ncolumns = {z_um = 'height'}",
        "curves = 'bad.csv'",
    ]
    text = "".join(f"[[specimen]]\ngroup = 'all'\n{entry}\n" for entry in entries)
    (tmp_path / "study.toml").write_text(f"[recovery]\nmodel = 'table'\n{text}")
    found = cs.run_study(tmp_path / "study.toml", tmp_path / "study", workers=1)
    (group,) = found.groups
    assert (group.specimens, group.left_out) == (["imaged", "done", "tracked"], ["bad"])
    assert covers(group.gamma, 3) and "bad.csv has no column" in found.specimens[3].reason
    assert "(2 of 3 specimens)" in found.methods and len(repr(found).splitlines()) == 3
    with pytest.raises(SystemExit, match=r"^1$"):
        main(["study", str(tmp_path / "study.toml"), "--out", str(tmp_path / "study")])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name = 1", "lists no specimen"),
        ("[[cavity]]\nstack = 'a.tif'", "experiment file"),
        ("[[specimen]]\ncurves = 'a.csv'", "has no group"),
        ("[[specimen]]\ngroup = 'a'", "needs one path"),
        ("[[specimen]]\ngruop = 'a'", "Did you mean 'group'"),
        ("[[specimen]]\ngroup = 'a'\ncurves = 'a.csv'\ncolumns = {zz = 'Y'}", "specimen 1.*'zz'"),
        ("model = 'table'", r"under \[recovery\]"),
        ("[[specimen]]\ngroup = 'a'\ncurves = 'a.csv'\n" * 2, "two specimens are named 'a'"),
    ],
)
def test_a_faulty_list_is_refused_by_its_cause(text, words, tmp_path):
    (tmp_path / "study.toml").write_text(text)
    with pytest.raises(cs.InputError, match=rf"study\.toml.*{words}"):
        cs.run_study(tmp_path / "study.toml")


def test_a_specimen_in_two_groups_is_refused():
    table = curves(3, 0).assign(specimen="1")
    with pytest.raises(cs.InputError, match="specimen '1' is in 'a', 'b'"):
        cs.run_study(pd.concat([table.assign(group="a"), table.assign(group="b")]))


@pytest.mark.slow
def test_nine_specimens_of_three_recipes(shared):
    found = cs.run_study(shared / "cases/bench/nine-specimens.csv", columns="group=recipe")
    true = np.exp(np.log([[2.06, 1.98, 1.95], [2.96, 3.14, 3.28], [4.36, 4.21, 4.15]]).mean(axis=1))
    assert [group.gamma.value for group in found.groups] == pytest.approx(true, rel=0.02)
    assert all(each.p_value < 0.05 for each in found.comparisons if each.quantity == "gamma")
