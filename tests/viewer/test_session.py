"""Choices are saved into the experiment file as it is, and come back from it."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from cavityscope import InputError, write_draft
from cavityscope.io.experiment_file import read_experiment

Session = pytest.importorskip("cavityscope.viewer.session").Session

EXAMPLE = Path(__file__).parents[2] / "datasets" / "example"
TEXT = """\
# Gel of 4 March
name = "gel"

[defaults]  # for all
axis = "up"   # checked

# The soft side
[[cavity]]  # first
exclude = [
  3,  # blurred
  7,
]
stack = "a.tif"
Drift Region = [0, 0, 20, 20]  # scratch

# The stiff side
[[cavity]]
stack = 'data/b.tif'
log = ["b #1.csv"]
# point = [1, 2]

[recovery]
model = "table"  # quick"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "gel.toml").write_text(TEXT)
    return tmp_path / "gel.toml"


def cavities(path):
    return [cavity for cavity, _ in read_experiment(path).cavities]


def test_only_the_changed_lines_change(path):
    session = Session.read(path)
    first, second = session.entries
    session.mark(first, "exclude", 4, True)
    session.choose(first, "drift_region", None)
    session.choose(first, "point", [5, 6])
    session.choose(second, "axis", "down")
    assert not session.is_saved
    session.save(path)
    assert session.is_saved and session.entries == [first, second]
    assert path.read_text() == (
        TEXT.replace("[\n  3,  # blurred\n  7,\n]", '"3-4, 7"\n# blurred')
        .replace("Drift Region = [0, 0, 20, 20]  # scratch", "# scratch\npoint = [5, 6]")
        .replace('csv"]\n', 'csv"]\naxis = "down"\n')
        + "\n"
    )


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode(),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.replace("March", "März").replace('"up"', "“up”").encode("cp1252"),
        b'[Cavity]  # only\nstack = "data\\table.tif"  # one',
        b'cavity = [\n  {stack = "a.tif"},  # one\n  {stack = "b.tif", point = [1, 2]},\n]\n',
        b'[[cavity]]\n  stack = "a.tif"\n[defaults]\nexclude = 1 # dust\n[[cavity]]\nstack = "b"',
        b'[[cavity]]\nstack = "a" # one\n[cavity.log_columns]\ntime = "t"\n[[cavity]]\n'
        b'stack = "b"\nlog_columns.time = "t"\nlog_columns.pressure = "p"\nlog_start = 10:00:00\n',
    ],
    ids=["plain", "windows", "word", "one table", "inline", "out of order", "inner tables"],
)
def test_any_choices_are_run_as_shown_and_keep_every_comment(data, path):
    rng = np.random.default_rng(0)
    path.write_bytes(data)
    session = Session.read(path)
    comments = re.findall(r"# \w.*", session._text)
    values = {"point": [3, 4.5], "drift_region": [1, 2, 30, 40], "axis": "12.5", "z": "3 µm"}
    values["log_columns"] = "time=clock"
    for turn in range(8):
        if turn % 4 == 1:
            session.add(path.with_name('new "stack".tif'))
        for entry in rng.choice(session.entries, 4):
            key = str(rng.choice(list(values)))
            session.choose(entry, key, values[key] if rng.random() < 0.6 else None)
            marked = str(rng.choice(["exclude", "reference"]))
            session.mark(entry, marked, int(rng.integers(4)), rng.random() < 0.5)
        shown = [session.cavity(entry) for entry in session.entries]
        session.save(path)
        assert read_experiment(path).cavities == shown
    text = path.read_bytes().decode()
    assert all(comment in text for comment in comments) and ("\r\n" in text) == (b"\r" in data)


def test_a_frame_is_reference_or_excluded_and_can_undo_a_default(path):
    path.write_text('[defaults]\nexclude = [1]\n[[cavity]]\nstack = "a.tif"\n')
    session = Session.read(path)
    session.mark(session.entries[0], "reference", 1, True)
    session.save(path)
    assert (cavities(path)[0].reference, cavities(path)[0].exclude) == ((1,), ())


def test_what_an_editor_changed_meanwhile_is_kept(path):
    session = Session.read(path)
    session.choose(session.entries[1], "point", [5, 6])
    path.write_text(TEXT.replace("# The soft", '[[cavity]]\nstack = "c.tif"\n# The soft'))
    session.save(path)
    assert [(c.name, c.point) for c in cavities(path)] == [("c", None), ("a", None), ("b", (5, 6))]

    session.choose(session.entries[2], "point", [7, 8])
    path.write_text(changed := path.read_text().replace("b.tif", "d.tif"))
    with pytest.raises(InputError, match="'b' is no longer found"):
        session.save(path)
    assert path.read_text() == changed
    session.save(path.with_name("rescued.toml"))
    assert cavities(path.with_name("rescued.toml"))[2].point == (7, 8)


def test_saving_elsewhere_keeps_the_paths_and_overwrites_nothing(path, tmp_path):
    (tmp_path / "g.csv").touch()
    path.write_text(TEXT + '\nprofile = "g.csv"')
    session = Session.read(path)
    session.choose(session.entries[0], "mask", "masks/a.tif")
    (tmp_path / "other").mkdir()
    session.save(copy := tmp_path / "other" / "copy.toml")
    for name in ('"../a.tif"', "'../data/b.tif'", '["../b #1.csv"]', "../masks/a.tif", "../g.csv"):
        assert name in copy.read_text()
    with pytest.raises(InputError, match="exists already"):
        session.save(path)
    assert "mask" not in path.read_text()


def test_a_lone_stack_joins_its_own_table_or_gets_a_new_one(path):
    for stack, keys in [("a.tif", {}), ("a.tif", {"name": "twin"}), ("sub/a.tif", {})]:
        session = Session()
        session.add(path.parent / stack, keys | {"point": [len(stack), len(keys)]})
        session.save(path)
    found = [(c.name, c.point, c.exclude) for c in cavities(path)]
    assert found[0] == ("a", (5, 0), (3, 7))
    assert found[2:] == [("twin", (5, 1), ()), ("a-2", (9, 0), ())]


def test_a_draft_opens_and_what_it_asks_of_all_is_filled_in_once(tmp_path):
    for name in ("cavity-1.tif", "cavity-2.tif"):
        shutil.copy(EXAMPLE / name, tmp_path)
    session = Session.read(path := write_draft(tmp_path))
    assert session.cavity(session.entries[0])[0].axis == "auto"
    for entry, axis in zip(session.entries, ("left", "up"), strict=True):
        session.choose(entry, "axis", axis)
        session.choose(entry, "stage_z", "5 um")
    session.save(path)
    assert [(c.axis, c.stage_z) for c in cavities(path)] == [("up", 5)] * 2
    assert path.read_text().count("axis =") == 1 and "# where +z points" in path.read_text()


def test_a_wrong_value_changes_nothing_and_one_in_the_file_can_be_put_right(path):
    path.write_text(TEXT.replace("[0, 0, 20, 20]", '"wide"'))
    session = Session.read(path)
    first = session.entries[0]
    for key, value in [("region", [0, 0, 2, 2]), ("name", "b"), ("stack", None)]:
        with pytest.raises(InputError):
            session.choose(first, key, value)
    assert session.is_saved and session.value(first, "drift_region") is None
    with pytest.raises(InputError, match="drift_region is 'wide'"):
        session.cavity(first)
    session.choose(first, "drift_region", [0, 0, 9, 9])
    assert session.cavity(first)[0].drift_region == (0, 0, 9, 9)
