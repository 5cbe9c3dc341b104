"""Curves as other programs export them: other headings, any order, and several tables."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.text_forms import workbook

from cavityscope import InputError, recover_gradient
from cavityscope.io.tables.curve_tables import read_curves
from cavityscope.io.tables.profile_table import read_profile

SAMPLES = Path(__file__).with_name("samples")
TRUE = pd.DataFrame(
    {
        "cavity": np.repeat(["c2", "c10"], 4),
        "frame": [0, 1, 2, 3] * 2,
        "a_v_um": [64, 89.6, 115.2, 140.8] * 2,
        "z_um": [-320, -322.52, -326.16, -330.77, 10, 0.92, -11.14, -25.1],
    }
)
PARTS = {name: rows.drop(columns="cavity") for name, rows in TRUE.groupby("cavity", sort=False)}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(content, name="curves.csv"):
    """Write a DataFrame, text or bytes to a file in the current folder, and return its name."""
    content = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def cells(table):
    return [list(table), *table.to_numpy().tolist()]


def assert_true(table, names=("c2", "c10")):
    assert table["cavity"].tolist() == np.repeat(names, 4).tolist()
    assert_allclose(table[["a_v_um", "z_um"]], TRUE[["a_v_um", "z_um"]], rtol=1e-9)


def trackmate(unit="micron", scale=1):
    """Return `TRUE` as TrackMate exports spots: shuffled, and with one spot in no track."""
    rows = [
        f"ID{r.Index},{r.Index},{r.Index // 4},1.5,7,{-r.z_um / scale},0,{2 * r.frame},{r.frame},"
        f"{r.a_v_um / scale},9\n"
        for r in TRUE.sample(frac=1, random_state=0).itertuples()
    ]
    return (
        "LABEL,ID,TRACK_ID,QUALITY,POSITION_X,POSITION_Y,POSITION_Z,POSITION_T,FRAME,RADIUS,AREA\n"
        "Label,Spot ID,Track ID,Quality,X,Y,Z,T,Frame,Radius,Area\n"
        "Label,Spot ID,Track ID,Quality,X,Y,Z,T,Frame,R,Area\n"
        f",,,(quality),({unit}),({unit}),({unit}),(sec),,({unit}),({unit}^2)\n"
        + "".join(rows)
        + "ID9,9,,0.1,7,1,0,0,0,5,9\n"
    )


def fiji(rows):
    """Return the rows as Fiji's Results table, in pixels of 2 µm with y downward."""
    return " ,Label,Area,Mean,Min,X,Y,Feret,Slice\n" + "".join(
        f"{r.Index + 1},{r.cavity}.tif:{r.frame + 1},{np.pi * (r.a_v_um / 2) ** 2},9,{r.frame % 2},"
        f"50,{60 - (r.z_um - rows.z_um[r.Index // 4 * 4]) / 2},{r.a_v_um},{r.frame + 1}\n"
        for r in rows.itertuples()
    )


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        (trackmate(), {"z": "-POSITION_Y"}),
        (trackmate("mm", 1000), {"z_um": "-position y", "cavity": "TRACK_ID", "a_v_um": "RADIUS"}),
        (trackmate("pixel", 0.5), {"z_um": "POSITION_Y*-0.5", "a_v_mm": "RADIUS * 5e-4"}),
    ],
    ids=["micron", "mm", "pixel"],
)
def test_a_trackmate_export_needs_only_its_axis(content, columns):
    read = read_curves(saved(content), columns)
    assert_true(read.table, ["0", "1"])
    assert read.table["time_s"].tolist() == [0, 2, 4, 6] * 2
    assert "1 spot(s) in no track" in read.warnings[0]
    assert "circles of equal area" in read.warnings[1]
    assert "not used: 'LABEL', 'ID', 'QUALITY (quality)', 'POSITION_X" in read.warnings[2]


@pytest.mark.parametrize("size", [{"area_um2": "Area*4"}, {"diameter_um": "Feret*2"}])
def test_fijis_results_in_pixels_are_placed_in_the_specimen(size):
    columns = {"z_um": "Y*-2", "frame": "Slice", **size}
    position = {"c2": "-0.32 mm", "c10": "10 um"}
    whole = read_curves(saved(fiji(TRUE)), columns | {"cavity": "Label"}, position)
    assert_true(whole.table)
    assert any("equal area" in text for text in whole.warnings) == ("area_um2" in size)
    files = [saved(fiji(TRUE[TRUE.cavity == name]), f"{name}.csv") for name in PARTS]
    assert_true(read_curves(files, columns, position).table)


def test_a_file_a_folder_or_a_sheet_for_each_cavity():
    for name, rows in PARTS.items():
        saved(rows, f"{name}.txt")
        saved(rows, f"{name}/Results.csv")
    assert_true(read_curves("c*.txt").table)
    assert_true(read_curves("*/Results.csv").table, ["c2/Results", "c10/Results"])
    assert_true(read_curves(list(PARTS.values())).table, ["table-1", "table-2"])
    book = workbook(notes=[["Gel 3"]], **{name: cells(rows) for name, rows in PARTS.items()})
    read = read_curves(saved(book, "gel.xlsx"))
    assert_true(read.table)
    assert read.warnings == ["These sheets of gel.xlsx were not used: 'notes'."]


def test_one_name_in_two_files_is_two_cavities():
    read = read_curves([saved(rows.assign(cavity=0), f"{n}.csv") for n, rows in PARTS.items()])
    assert_true(read.table, ["c2/0", "c10/0"])
    assert "taken as different" in read.warnings[0]


@pytest.mark.parametrize(
    "changed",
    [
        {"Diameter (mm)": TRUE.a_v_um / 500},
        {"R [µm]": TRUE.a_v_um, "Diameter (mm)": 1},
        {"Injected volume (µL)": 4e-9 / 3 * np.pi * TRUE.a_v_um**3},
        {"V (µm³)": 4 / 3 * np.pi * TRUE.a_v_um**3},
    ],
    ids=lambda changed: next(iter(changed)),
)
def test_other_measures_of_size(changed):
    assert_true(read_curves(TRUE.drop(columns="a_v_um").assign(**changed)).table)


def test_our_own_heading_wins_over_anothers():
    read = read_curves(TRUE.assign(**{"Radius (um)": "?", "stage_z_um": 4}))
    assert_true(read.table)
    assert read.warnings == ["These columns were not used: 'Radius (um)', 'stage_z_um'."]


@pytest.mark.parametrize(
    "clock",
    [
        {"frame": TRUE.frame + 1},
        {"t (ms)": TRUE.frame * 40.5},
        {"Time": ["23:59:58", "23:59:59", "00:00:00", "00:00:01"] * 2},
    ],
    ids=["frames", "seconds", "clock"],
)
def test_rows_in_any_order(clock):
    for seed in range(25):
        table = TRUE.drop(columns="frame").assign(**clock).sample(frac=1, random_state=seed)
        found = read_curves(table).table.set_index("cavity").loc[["c2", "c10"]]
        assert_true(found.reset_index())


@pytest.mark.parametrize(
    "clock",
    [
        {"frame": [0, 1, 2, 3, 0, 1, 2, 3]},
        {"frame": [0, 1, 2, 0, 1, 2, 3, 4]},
        {"time_s": [0.02, 2, 4, 6.1, 0.01, 2.1, 4.1, 6]},
        {"frame": [0, 1, 2, 3, 0, 1, 2, 3], "time_s": range(8)},
        {"frame": [0, 1, 2, 3, 0, 1, 2, 3], "time_s": [0.02, 2, 4, 6.1, 0.01, 2.1, 4.1, 6]},
        {"frame": [None, 1, None, 3, 4, 5, 5, 6]},
    ],
)
def test_runs_under_one_name_are_not_interleaved(clock):
    table = TRUE.drop(columns="frame").assign(cavity="c", **clock)
    assert_true(read_curves(table).table, ["c", "c"])


@pytest.mark.parametrize("empty", ["", "-"])
def test_an_empty_resting_row_is_kept(empty):
    table = read_curves(saved(f"cavity,a_v_um,z_um\nlow,{empty},{empty}\nlow,2,3\n")).table
    assert table["a_v_um"].isna().tolist() == [True, False]


@pytest.mark.parametrize(
    ("content", "columns", "cause"),
    [
        (trackmate(), {}, "no column z_um, but has .*'POSITION_Y .micron.'.*z_UNIT=HEADING"),
        (trackmate("pixel"), {"z_um": "POSITION_Y"}, "unit that is not known.*FACTOR"),
        (fiji(TRUE), {"z": "Y", "diameter_um": "Feret"}, "'Y' has no unit"),
        (fiji(TRUE), {"z_um": "Y", "diameter_um": "Feret"}, "'Label' may tell its cavities apart"),
        (fiji(TRUE), {"z_um": "Y", "diameter_um": "Y"}, "gives 'Y' twice"),
        (TRUE.rename(columns={"cavity": "cavty"}), {}, "cavity=cavty"),
        (TRUE.rename(columns={"z_um": "z_px"}), {}, r"z_um=z_px\*FACTOR"),
        (TRUE.rename(columns={"a_v_um": "a_v_px"}), {}, "no column a_v_um.*convert pixels"),
        (workbook(a=cells(TRUE), b=cells(TRUE)), {}, "a and b hold the same curves"),
    ],
    ids=range(9),
)
def test_no_remedy_invites_a_wrong_unit(content, columns, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        read_curves(saved(content), columns)
    assert not any(words in str(refusal.value) for words in ("Name it like", "Did you mean"))


def test_a_profile_from_an_indenter():
    z, shear = read_profile(saved("z (mm),Young's modulus (Pa)\n0.1,9000\n0,3000\n"))
    assert_allclose([z, shear], [[0, 100], [1, 3]])


def test_sample_exports_give_their_specimen():
    tracked = recover_gradient(SAMPLES / "trackmate.csv", model="table")
    milli = recover_gradient(SAMPLES / "millipascal.csv", model="table")
    for joint in (tracked.joint, milli.joint):
        found = joint.gamma.value, joint.length_um.value, joint.midplane_um.value
        assert found == pytest.approx((3, 200, 40), rel=0.03)
    assert milli.moduli.mean_kpa.value == pytest.approx(5, rel=0.01)
    assert any("not used: 'LABEL'" in text for text in tracked.warnings)


def test_a_window_of_radii_never_takes_the_resting_state_of_z():
    assert read_curves(TRUE, max_radius="0.1 mm").table["frame"].tolist() == [0, 1, 0, 1]
    with pytest.raises(InputError, match="would drop the resting state"):
        read_curves(TRUE, min_radius="70 um")
    with pytest.raises(InputError, match=r"from 64 to 140\.8 µm"):
        read_curves(TRUE, max_radius="50 um")


@pytest.mark.parametrize("row", range(3))
def test_raw_logs_of_a_real_pump_give_their_authors_moduli(shared, row):
    folder = shared / "real/pdms-pressure-volume"
    theirs = pd.read_csv(folder / "reference.csv").iloc[row]
    (local,) = recover_gradient(
        folder / theirs.file,
        columns={"volume_nl": "VOLUME_TOTAL"},
        min_radius=f"{theirs.window_from_um} um",
        max_radius=f"{theirs.window_to_um} um",
        material="neo-hookean",
        surface_tension="0",
    ).local_moduli
    assert 3 * local.shear_kpa.value == pytest.approx(theirs.authors_young_kpa, rel=0.02)


@pytest.mark.parametrize(
    "other",
    [
        {"clock": 1.5},
        {"date": "2026-03-04"},
        {"timestamp": [f"9:1{i}" for i in range(8)]},
        {"Frames": 2.5},
        {"KPA": "broken"},
        {"unit": "rig 2"},
        {"pressure_v": 1},
        {"stage_z_px": 1},
    ],
    ids=lambda other: next(iter(other)),
)
def test_a_column_that_only_looks_known_does_no_harm(other):
    assert_true(read_curves(TRUE.drop(columns="frame").assign(**other)).table)


@pytest.mark.parametrize("form", ["csv", "words", "xlsx"])
def test_a_table_without_a_header_keeps_its_first_row(form):
    names = ["low", "high"] if form == "words" else ["c2", "c10"]
    table = TRUE.assign(cavity=np.repeat(names, 4))
    content = (
        workbook(cells(table)[1:]) if form == "xlsx" else table.to_csv(header=False, index=False)
    )
    columns = {"cavity": "1", "a_v_um": "3", "z_um": "4"}
    assert_true(read_curves(saved(content), columns).table, names)
