"""The manual's examples run as written, its reference is complete, and its links resolve."""

import dataclasses
import inspect
import json
import re
import runpy
import shutil
import tomllib
from pathlib import Path

import click
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import tifffile
from support.manual import EVERY_PAGE, FENCE, MANUAL, ROOT, blocks, read

import cavityscope
from cavityscope.cli.main import commands, main
from cavityscope.io import text
from cavityscope.io.options import WALLS, Cavity, checked
from cavityscope.io.recovery_keys import Recovery
from cavityscope.io.tables import cells, units
from cavityscope.pipeline.examples import write_examples
from cavityscope.segment.quality.flags import MEANINGS

EXAMPLE = ROOT / "datasets" / "example"


def call(arguments):
    with pytest.raises(SystemExit) as stop:
        main(arguments)
    return stop.value.code


def run_block(block, names):
    """Do what a reader would with a block, in the current folder. Python shares `names`."""
    if block.language == "sh":
        for arguments in block.commands():
            assert call(arguments) == 0, arguments
    elif block.language == "python":
        exec(block.code, names)
    elif block.language != "text":  # text is what the last command prints
        Path(block.file_name).write_text(block.code, encoding="utf-8")


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """Runs a page's examples beside the example data, and returns their Python names."""
    write_examples(tmp_path / "datasets")
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")

    def run(page):
        names = {}
        for block in blocks(page):
            if not block.is_template:
                run_block(block, names)
        return names

    yield run
    plt.close("all")


def assert_finds_the_example(result, share=0.02):
    assert result.stiffer_toward == "+z"
    assert result.joint.gamma.value == pytest.approx(3, rel=share)
    assert result.joint.length_um.value == pytest.approx(200, rel=share)
    assert result.joint.midplane_um.value == pytest.approx(40, abs=200 * share)


def section(page, title):
    """The text under a heading, up to the next of the same rank or a higher one."""
    start = re.search(rf"^(#+) {re.escape(title)}\n", read(page), re.MULTILINE)
    assert start, f"{page} has no section {title}"
    return re.split(rf"^#{{1,{len(start[1])}}} ", read(page)[start.end() :], flags=re.MULTILINE)[0]


def unnamed(names, source):
    """Those of `names` that begin no code span in `source`."""
    for stem, last, tail in re.findall(r"`([a-z]+)0\w*` … `[a-z]+(\d)(\w*)`", source):
        source += "".join(f" `{stem}{k}{tail}`" for k in range(int(last)))
    return {name for name in names if not re.search(rf"`\[*{re.escape(name)}(?![\w-])", source)}


def first_column(source):
    cells = re.findall(r"^\| (`.*?) \|", source, re.MULTILINE)
    return {name for cell in cells for name in re.findall(r"`([\w-]+)", cell)}


def keys_within(value):
    if isinstance(value, dict):
        return set(value).union(*map(keys_within, value.values()))
    return set().union(*map(keys_within, value)) if isinstance(value, list) else set()


# The examples


@pytest.mark.slow
def test_readme_demo_and_its_picture(follow):
    follow("README.md")
    assert_finds_the_example(cavityscope.load_result("cavityscope-demo/result.json"))
    script = runpy.run_path(str(ROOT / "docs/images/make_demo_picture.py"))
    script["main"](Path("cavityscope-demo"), Path("demo.png"))
    assert plt.imread("demo.png").shape == plt.imread(ROOT / "docs/images/demo.png").shape


def test_install(follow, capsys):
    shutil.rmtree("datasets")
    follow("docs/how-to/install.md")
    assert "Wrote the example data" in capsys.readouterr().out
    assert (
        Path("datasets/example/cavity-1.tif").read_bytes()
        == (EXAMPLE / "cavity-1.tif").read_bytes()
    )


@pytest.mark.slow
def test_tutorial_and_the_keys_of_its_result(follow, capsys):
    result, number = follow("docs/tutorial.md")["result"], r"[-−]?\d[\d.]*| +"
    printed = re.sub(number, "", capsys.readouterr().out)
    for block in (block for block in blocks("docs/tutorial.md") if block.language == "text"):
        assert re.sub(number, "", block.code) in printed
    assert_finds_the_example(result)
    assert result.moduli.mean_kpa.value == pytest.approx(5, rel=0.01)
    assert result.roadmap.gamma.low > 3 and result.roadmap.midplane_um.high < 40
    assert not result.warnings
    assert cavityscope.load_frames("results/one/frames.csv")["y_px"].is_monotonic_increasing

    document = json.loads(Path("results/all/result.json").read_text(encoding="utf-8"))
    del document["joint"]["correlations"]
    document["settings"]["cavities"] = []
    described = section("docs/reference/files.md", "result.json")
    assert not unnamed(keys_within(document), described)
    assert document["format"] == 1


@pytest.mark.slow
def test_own_stacks(follow, capsys):
    follow("docs/how-to/own-stacks.md")
    assert_finds_the_example(cavityscope.load_result("results/gel/result.json"), 0.05)
    assert call(["run", "draft.toml", "--out", "unfilled"]) == 2
    assert "FILL IN" in capsys.readouterr().err


@pytest.mark.slow
def test_hard_images_and_volumes(follow):
    follow("docs/how-to/hard-images.md")
    for name, truth in (("hard", "hard"), ("hinted", "hard"), ("volume", "volume")):
        true = pd.read_csv(f"{truth}/truth.csv")
        frames = cavityscope.load_frames(f"results/{name}/frames.csv")
        kept = frames["flags"] != "excluded"
        assert frames["a_v_px"][kept].tolist() == pytest.approx(true["a_v_px"][kept], abs=0.2)
        assert frames["eta"][kept].tolist() == pytest.approx(true["eta"][kept], abs=0.01)


@pytest.mark.slow
def test_logs_and_tables(follow):
    follow("docs/how-to/tables-and-logs.md")
    moduli = cavityscope.load_result("results/pressures/result.json").moduli
    assert moduli.soft_kpa.value == pytest.approx(2.5, rel=0.03)
    assert moduli.stiff_kpa.value == pytest.approx(7.5, rel=0.03)
    assert cavityscope.load_frames("results/pressures/frames.csv")["pressure_kpa"].notna().all()
    assert_finds_the_example(cavityscope.load_result("results/curves/result.json"), 0.03)


@pytest.mark.slow
def test_real_gels(follow):
    follow("docs/how-to/real-gels.md")
    result = cavityscope.load_result("results/layer/result.json")
    shoulder = np.interp([-200, 450], result.stiffness.z_um, result.stiffness.kpa)
    assert result.quote == "stiffness" and shoulder == pytest.approx([4.416, 7.418], rel=0.03)


@pytest.mark.slow
def test_relaxation(follow):
    follow("docs/how-to/relaxation.md")
    result = cavityscope.load_result("results/relaxing/result.json")
    added = 1.75 * np.exp(-20 / 8)
    assert result.joint.gamma.value == pytest.approx((7.5 + added) / (2.5 + added), rel=0.02)


@pytest.mark.slow
def test_bubbles_and_their_protocol(follow):
    follow("docs/how-to/bubbles.md")
    result = cavityscope.load_result("results/film/result.json")
    assert result.quote == "joint" and len(result.motions) == 8
    assert [result.joint.gamma.value, result.joint.length_um.value] == pytest.approx(
        [3, 500], rel=0.05
    )
    assert result.joint.effects["tilt_deg"].value == pytest.approx(10, abs=0.5)
    plan = json.loads(Path("results/film-plan/plan.json").read_text())
    assert not unnamed(keys_within(plan), read("docs/reference/files.md"))
    assert plan["expected_stderr"]["gamma"] < 0.04 * 3
    assert (
        2 * max(abs(each["x_um"]) for each in plan["cavities"]) < plan["container"]["box_width_um"]
    )
    made, blank = (
        tomllib.loads(read(Path(f).absolute()))
        for f in ("film/experiment.toml", ROOT / "protocols/bubbles/experiment.toml")
    )
    assert made["cavity"][0].keys() <= blank["cavity"][0].keys()
    assert blank["recovery"].keys() <= made["recovery"].keys()


@pytest.mark.slow
def test_studies_and_the_keys_of_their_file(follow):
    follow("docs/how-to/studies.md")
    study = json.loads(Path("results/study/study.json").read_text())
    assert [group["gamma"]["value"] for group in study["groups"]] == pytest.approx(
        [2.05, 4], rel=0.03
    )
    assert not unnamed(
        keys_within(study) - {"value", "stderr", "low", "high"},
        section("docs/reference/files.md", "study.json"),
    )


@pytest.mark.slow
def test_planning_and_the_keys_of_its_plans(follow):
    follow("docs/how-to/planning.md")
    first, then = (json.loads(Path(f"results/{n}/plan.json").read_text()) for n in ("plan", "next"))
    assert (len(first["cavities"]), len(then["cavities"])) == (5, 1)
    assert then["midplane_um"] == pytest.approx(40, abs=2)
    assert not unnamed(keys_within(first), section("docs/reference/files.md", "plan.json"))


@pytest.mark.slow
def test_review_and_export(follow):
    follow("docs/how-to/review-and-export.md")
    for name in ("figures/migration.pdf", "figures/migration.csv", "contours/cavity-6.zip"):
        assert Path("results/review", name).is_file()
    assert Path("results/gradient.pdf").is_file()


def test_resuming(follow):
    follow("docs/how-to/resume-and-cluster.md")
    assert len(list(Path("results/resumed/saved-stacks").iterdir())) == 1


@pytest.mark.slow
def test_python_reference(follow):
    names = follow("docs/reference/python.md")
    assert_finds_the_example(names["result"], 0.05)
    assert names["again"].a_v == pytest.approx(names["last"].a_v, rel=1e-4)


def test_the_stated_command_makes_the_example(follow):
    shutil.rmtree("datasets/example")
    follow("datasets/README.md")
    made = Path("datasets/example")
    assert {path.name for path in made.iterdir()} == {path.name for path in EXAMPLE.iterdir()}
    assert sum(path.stat().st_size for path in EXAMPLE.iterdir()) < 1_000_000
    # The noise may differ between NumPy's releases, and the truth by the table's accuracy.
    new, shipped = (pd.read_csv(folder / "truth.csv") for folder in (made, EXAMPLE))
    for column in ("a_v_um", "eta", "pressure_kpa"):
        assert new[column].tolist() == pytest.approx(shipped[column], rel=0.01)
    assert tifffile.imread(made / "cavity-1.tif").shape == (7, 96, 96)


def test_every_page_with_examples_is_followed():
    source = Path(__file__).read_text(encoding="utf-8")
    for page in MANUAL:
        if any(not block.is_template for block in blocks(page)):
            assert f'follow("{page}")' in source, page


@pytest.mark.parametrize("page", MANUAL)
def test_templates_use_real_options_and_keys(page):
    for block in blocks(page):
        if block.is_template and block.language == "sh":
            for name, *arguments in block.commands():
                commands.commands[name].make_context(name, arguments)
        elif block.is_template:
            for keys in tomllib.loads(block.code)["cavity"]:
                del keys["stack"]
                checked(Cavity, keys, page)


# The reference


@pytest.mark.parametrize("name", sorted(commands.commands))
def test_reference_has_exactly_the_options_of(name):
    options = {
        spelling
        for option in commands.commands[name].params
        if isinstance(option, click.Option)
        for spelling in (*option.opts, *option.secondary_opts)
    }
    described = section("docs/reference/commands.md", name)
    in_usage = set(re.findall(rf"`cavityscope {name}[^`]* (--out) ", described))
    assert first_column(described) - {"rr1", "rr2", "table", "fe"} | in_usage == options


@pytest.mark.parametrize(
    ("title", "names"),
    [
        ("Keys of a cavity", {"stack", *Cavity.model_fields}),
        ("Keys of the recovery", set(Recovery.model_fields)),
        ("Flags", set(MEANINGS)),
    ],
)
def test_reference_has_exactly_the(title, names):
    assert first_column(section("docs/reference/files.md", title)) == names


def test_reference_names_every_wall():
    assert not unnamed(WALLS, section("docs/reference/files.md", "Keys of a cavity"))
    assert not unnamed(WALLS, read("docs/how-to/hard-images.md"))


def test_reference_names_every_column(tmp_path):
    scene = cavityscope.Scene(size=(24, 48, 48), look="bright")
    cavityscope.simulate_experiment(
        tmp_path, cavities=[(100, 0)], stretch=[1, 1.2], scene=scene, model="table"
    )
    found = cavityscope.measure_stack(tmp_path / "cavity-1.tif", axis="up", drift_region="0,0,9,9")
    assert "drift_slice" in found.frames
    assert not unnamed(found.frames, section("docs/reference/files.md", "frames.csv"))


def test_reference_has_exactly_the_keys_of_info(capsys):
    assert call(["info", str(EXAMPLE / "cavity-1.tif"), "--json"]) == 0
    keys = set(json.loads(capsys.readouterr().out))
    assert first_column(section("docs/reference/files.md", "Output of info")) == keys


def test_reference_gives_true_units_and_limits():
    rows = re.findall(
        r"^\| \w+ \| (`.*) \|", section("docs/reference/files.md", "Quantities"), re.M
    )
    for row, parse in zip(rows, (units.length_um, units.time_s, units.pressure_kpa), strict=True):
        assert all(parse(f"1 {unit}", "unit") > 0 for unit in re.findall(r"`(\w+)`", row))
    limits = (
        f"{text.MAX_BYTES / 2**30:g} GiB, {cells.MAX_ROWS:,} rows and {cells.MAX_COLUMNS:,} col"
    )
    assert limits in read("docs/reference/files.md")


def test_reference_names_the_public_interface():
    page = read("docs/reference/python.md")
    assert not unnamed(cavityscope.__all__, page)
    for name in cavityscope.__all__:
        member = getattr(cavityscope, name)
        if inspect.isfunction(member) or name in ("Scene", "Specimen"):
            listed = re.search(rf"`{name}\((.*?)\)`", page)[1].replace("*", "").split(", ")
            assert set(listed) == set(inspect.signature(member).parameters), name
    for record in (cavityscope.Measurement, cavityscope.Estimate, cavityscope.Shape):
        members = {field.name for field in dataclasses.fields(record)} | set(vars(record))
        assert not unnamed({name for name in members if not name.startswith("_")}, page)


# The links


def anchors(path):
    prose = FENCE.sub("", path.read_text(encoding="utf-8"))
    titles = re.findall(r"^#+ (.*)$", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", EVERY_PAGE)
def test_links_resolve(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", FENCE.sub("", read(page))):
        name, _, anchor = link.partition("#")
        target = (ROOT / page).parent / name if name else ROOT / page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


def test_readme_lists_every_page_of_docs():
    listed = set(re.findall(r"\]\((docs/[^)#]+)\)", read("README.md")))
    assert not {page for page in EVERY_PAGE if page.startswith("docs/")} - listed
