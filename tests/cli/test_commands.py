"""The commands as a script sees them: exit status, standard output and standard error."""

import gc
import io
import json
import re
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import tifffile
from support.sample import contents, edit

from cavityscope import load_frames, load_result
from cavityscope.cli.main import commands, main
from cavityscope.models import catalogue

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture
def call(capfd, sample, tmp_path, monkeypatch):
    """Runs a command line in a folder that holds the sample as `gel` and its run as `out`."""
    sample.copy_to(tmp_path)
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        capfd.readouterr()
        with pytest.raises(SystemExit) as ending:
            main([*line.split(), *more])
        out, err = capfd.readouterr()
        return SimpleNamespace(status=ending.value.code, out=out, err=err)

    yield run
    gc.unfreeze()


def assert_refused(outcome, cause):
    assert (outcome.status, outcome.out) == (2, "")
    assert re.fullmatch(rf"Error: .*{cause}.*\n", outcome.err)


@pytest.mark.parametrize("command", ["info {}", "measure {} --out new", "run one.toml --out new"])
@pytest.mark.parametrize(
    ("stack", "cause"),
    [
        ("missing.tif", "does not exist"),
        ("empty.tif", "is empty"),
        ("junk.tif", "(cannot be read|damaged)"),
        ("bare", "holds no images"),
    ],
)
def test_a_bad_stack_is_refused_and_nothing_is_written(command, stack, cause, call, tmp_path):
    (tmp_path / "empty.tif").touch()
    (tmp_path / "junk.tif").write_text("not a picture")
    (tmp_path / "bare").mkdir()
    (tmp_path / "one.toml").write_text(f'[[cavity]]\nstack = "{stack}"')
    assert_refused(call(command.format(stack)), f"{stack} .*{cause}")
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (
            "measure gel/cavity-1.tif --out new --pixel-size 2",
            "cavity-1.tif: --pixel-size .* no unit",
        ),
        ("measure gel/cavity-1.tif --out new --axis upp", "Did you mean 'up'"),
        ("measure gel/cavity-1.tif --out new --axis deeper", "has no slices"),
        ("measure gel/cavity-1.tif --out new --channel 3", "channel"),
        ("measure gel/cavity-1.tif --out gel/truth.csv", "truth.csv cannot be written"),
        ("run gel --out new", "gel is a folder"),
        ("run none.toml --out new", "none.toml cannot be read"),
        ("run gel/cavity-1.tif --out new", "cavity-1.tif is not readable text"),
        ("run gel/experiment.toml --out new --midplane 0", "midplane is 0, with no unit"),
        ("run gel/experiment.toml --out new --model tabel", "Did you mean 'table'"),
        ("recover gel/cavity-1-pressure.csv --out new", "has no column a_v_um"),
        ("recover gel/truth.csv --out new --max-stretch 0.5", "window"),
        ("predict --gamma 0.5 --length 1 --stretch 2", "(gamma|Γ)"),
        ("simulate --out new --length 200", "--length is 200, with no unit"),
        ("simulate --out new --size 96", "size"),
        ("validate --out new --trials -1", "trial"),
        (
            "plan --gamma 3 --length 1mm --min-radius 2mm --max-radius 1mm --noise 1um --out new",
            "radius",
        ),
    ],
)
def test_a_mistake_gets_one_message(line, cause, call):
    assert_refused(call(line), cause)


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [('stage_zz = "', "Did you mean 'stage_z'"), ("stage_z = 5 #", "is 5, with no unit")],
)
def test_a_mistake_in_the_experiment_file_gets_one_message(wrong, cause, call, tmp_path):
    edit(tmp_path / "gel/experiment.toml", 'stage_z = "', wrong)
    outcome = call("run gel/experiment.toml --out new")
    assert_refused(outcome, f"experiment.toml, cavity 'cavity-1': .*{cause}")


def test_run_prints_the_answer_and_ends_with_1_if_a_stack_is_lost(call, tmp_path):
    whole = call("run gel/experiment.toml --out out")
    gamma = load_result("out/result.json").joint.gamma
    printed = re.search(r"Contrast Γ +(\S+) \[(\S+) to (\S+)\]", whole.out).groups()
    assert list(map(float, printed)) == pytest.approx(
        [gamma.value, gamma.low, gamma.high], abs=1e-3
    )
    assert whole.status == 0 and "stiffer toward +z" in whole.out
    (tmp_path / "gel/cavity-1.tif").unlink()
    partial = call("run gel/experiment.toml --out out")
    assert partial.status == 1 and "Cavity 'cavity-1' was not measured" in partial.err
    assert load_result("out/result.json").joint.gamma.value == pytest.approx(3, rel=0.02)


def test_recover_takes_a_midplane_and_a_model(call, tmp_path):
    before = contents(tmp_path / "gel")
    outcome = call("recover gel/truth.csv --out new --model rr2 --midplane", "40 um")
    result = load_result("new/result.json")
    assert (outcome.status, result.joint.model, result.roadmap.midplane_um.value) == (0, "rr2", 40)
    assert contents(tmp_path / "gel") == before


def test_measure_ends_with_1_if_it_finds_no_cavity(call):
    noise = np.random.default_rng(0).poisson(100, (2, 48, 48)).astype(np.uint16)
    tifffile.imwrite("noise.tif", noise, imagej=True, metadata={"axes": "TYX"})
    outcome = call("measure noise.tif --out new")
    assert outcome.status == 1 and "no frame shows a cavity" in outcome.err
    assert load_frames("new/frames.csv")["status"].tolist() == ["failed"] * 2


def test_a_draft_is_refused_by_name_until_it_is_filled_in(call, sample, tmp_path):
    draft = tmp_path / "gel/draft.toml"
    assert call("init gel --out gel/draft.toml").status == 0
    line = "run gel/draft.toml --out out --model table"
    assert_refused(call(line), r'\[defaults\]: axis still says "FILL IN"')
    edit(draft, '= "FILL IN"', '= "up"')
    for number, stage in enumerate(re.findall("stage_z (.*)", sample.experiment.read_text()), 1):
        assert_refused(call(line), f"cavity 'cavity-{number}': stage_z still says")
        edit(draft, '= "FILL IN"', stage)
    assert call(line).status == 0
    assert load_result("out/result.json").joint.gamma == sample.result.joint.gamma


def test_predict_prints_csv(call):
    outcome = call("predict --model rr2 --gamma 4 --length 1 --offset=-0.5 --stretch 1.1,2,4")
    expected = catalogue.predict("rr2", gamma=4, length=1, offset=-0.5, stretch=[1.1, 2, 4])
    assert (outcome.status, outcome.err) == (0, "")
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(outcome.out)), expected, rtol=1e-9)


def test_simulate_writes_what_was_asked(call, tmp_path):
    line = "simulate --out new --model table --gamma 2 --frames 3 --size 48,64 --cavity 50um 0.1mm"
    assert call(line).status == 0
    truth = pd.read_csv("new/truth.csv")
    assert (truth["a_v_um"].tolist(), truth["z_um"][0]) == ([50, 87.5, 125], 100)
    facts = json.loads(call("info new/cavity-1.tif --json").out)
    assert (facts["frames"], facts["height"], facts["width"]) == (3, 48, 64)


def test_a_crash_does_not_pass_for_a_finished_run(call, monkeypatch):
    monkeypatch.setattr(catalogue, "predict", lambda **_: 1 / 0)
    outcome = call("predict --gamma 4 --length 1 --stretch 2")
    assert outcome.status == 70 and "ZeroDivisionError" in outcome.err


@pytest.mark.parametrize("name", commands.commands)
def test_every_command_explains_itself(name, call):
    outcome = call(f"{name} --help")
    assert outcome.status == 0 and outcome.out.startswith(f"Usage: cavityscope {name}")


@pytest.mark.parametrize(
    ("line", "unwanted"),
    [
        ("--help", {"lmfit", "numpy"}),
        ("info {stack}", {"lmfit", "matplotlib"}),
        ("measure {stack} --out out", {"lmfit"}),
    ],
)
def test_quick_commands_do_not_import_slow_libraries(line, unwanted, sample, tmp_path):
    words = [word.format(stack=sample.stack(1)) for word in line.split()]
    command = [sys.executable, "-X", "importtime", "-m", "cavityscope", *words]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    imported = set(re.findall(r"\| +(\w+)", done.stderr))
    assert "click" in imported and not unwanted & imported
