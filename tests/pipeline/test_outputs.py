"""What each command does to the files that are already in its folder."""

import pytest
from support.sample import contents

import cavityscope as cs
from cavityscope.io.output_folder import LISTING
from cavityscope.pipeline.recover import recovered_curves

pytestmark = pytest.mark.usefixtures("no_report")
RIG = {"min_radius": "100 um", "max_radius": "100 um", "noise": "0.2 um"}
COMMANDS = {
    "measure": ("frames.csv", lambda s, out: cs.measure_stack(s.stack(1), out)),
    "run": ("result.json", lambda s, out: cs.run_experiment(s.experiment, out)),
    "recover": ("report.html", lambda s, out: cs.recover_gradient(s.out / "frames.csv", out)),
    "plan": ("plan.json", lambda _, out: cs.plan_experiment(out, gamma=3, length="1 mm", **RIG)),
    "validate": ("trials.csv", lambda _, out: cs.validate(out)),
    "simulate": ("cavity-1.tif", lambda _, out: simulate(out, 1)),
    "demo": ("frames.csv", lambda _, out: cs.run_demo(out)),
    "build-table": ("mine.npz", lambda _, out: cs.build_table(out / "mine.npz")),
}


def simulate(out, count):
    small = {"stretch": [1, 1.5], "scene": cs.Scene(size=(48, 48)), "model": "table"}
    return cs.simulate_experiment(out, cavities=[(50, 0)] * count, **small)


def names(folder):
    return {path.name for path in folder.iterdir()} - {LISTING, "saved-stacks"}


@pytest.mark.parametrize("command", COMMANDS)
def test_no_command_overwrites_a_users_file(command, sample, tmp_path):
    name, call = COMMANDS[command]
    (tmp_path / name).write_text("mine")
    with pytest.raises(cs.InputError, match=f"{name} .*would be overwritten"):
        call(sample, tmp_path)
    assert contents(tmp_path) == {tmp_path / name: b"mine"}


@pytest.mark.slow
def test_exports_spare_inputs_and_go_with_their_run(sample, tmp_path):
    (log := tmp_path / "figures/radius.csv").parent.mkdir()
    log.write_text("frame,pressure_kpa\n0,0\n")
    with pytest.raises(cs.InputError, match=r"radius\.csv is an input"):
        cs.measure_stack(sample.stack(1), tmp_path, axis="up", log=log, export=True)
    assert names(tmp_path) == {"figures"} and names(log.parent) == {"radius.csv"}
    log.unlink()
    cs.measure_stack(sample.stack(1), tmp_path, axis="up", export=True)
    (tmp_path / LISTING).unlink()  # as the first release leaves a folder
    cs.measure_stack(sample.stack(1), tmp_path, axis="up")
    assert names(tmp_path) == {"frames.csv", "report.html"}


def test_measure_leaves_no_result_of_a_run(sample, tmp_path):
    _, out = sample.copy_to(tmp_path)
    cs.measure_stack(sample.stack(1), out, axis="up")
    assert names(out) == {"frames.csv", "report.html"}


def test_recover_keeps_the_frames_only_if_it_used_them(sample, tmp_path):
    experiment, out = sample.copy_to(tmp_path)
    for curves in (out / "frames.csv", sample.result.frames.iloc[5:]):
        result = cs.recover_gradient(curves, out, model="table")
        assert names(out) == {"frames.csv", "result.json", "report.html"}
        assert not any("not used" in text for text in result.warnings)
    cs.recover_gradient(experiment.with_name("truth.csv"), out, model="table")
    assert names(out) == {"result.json", "report.html"}


def test_a_result_leads_back_to_its_tables(sample, tmp_path):
    frames, files = sample.result.frames, []
    for name, rows in frames.groupby("cavity"):
        files.append(tmp_path / f"{name}.csv")
        rows[["a_v_um"]].assign(Y=-rows["z_um"] / 1000).to_csv(files[-1], index=False)
    cs.recover_gradient(files, tmp_path, columns={"z_mm": "-Y"}, model="table")
    again = recovered_curves(cs.load_result(tmp_path / "result.json"))
    assert again["z_um"].tolist() == pytest.approx(frames["z_um"].tolist())


def test_a_simulation_leaves_no_stack_of_the_last(tmp_path):
    simulate(tmp_path, 2)
    (tmp_path / LISTING).unlink()
    simulate(tmp_path, 1)
    assert names(tmp_path) == {"cavity-1.tif", "experiment.toml", "truth.csv", "truth.json"}
