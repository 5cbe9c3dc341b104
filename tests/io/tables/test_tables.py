"""One table, saved in each way that people and spreadsheets save it, gives the same numbers."""

import csv

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from support.text_forms import (
    BODY,
    CLEAN,
    EXPECTED,
    FORMS,
    GERMAN,
    HEADER,
    IN_MM,
    NEEDED,
    ROWS,
    saved,
    workbook,
)

from cavityscope import InputError, load_frames
from cavityscope.io import text
from cavityscope.io.tables import cells
from cavityscope.io.tables.columns import read_table
from cavityscope.io.tables.forms import find_table
from cavityscope.io.tables.safe_csv import write_table


@pytest.mark.parametrize("form", FORMS)
def test_form_gives_the_same_table(form, tmp_path):
    table = read_table(saved(tmp_path, FORMS[form]), NEEDED)
    assert_frame_equal(table[list(EXPECTED)], EXPECTED, rtol=1e-14)


def test_a_data_frame_is_read_like_a_file_and_left_alone():
    given = IN_MM.set_axis(["a_V (mm)", "z_mm", "pressure_pa"], axis=1).reset_index()
    before = given.copy()
    assert_frame_equal(read_table(given, NEEDED), EXPECTED, rtol=1e-14)
    assert_frame_equal(given, before)


REFUSED = {
    "empty": (" \n", "is empty"),
    "header only": (HEADER, "no rows"),
    "no unit": (CLEAN.replace("z_um", "z"), "'z' has no unit"),
    "misspelt": (CLEAN.replace("cavity", "cavty"), "correct its heading 'cavty'"),
    "micro sign lost": (CLEAN.replace("z_um", "z (?m)"), r"'z \(\?m\)' has a unit that is not"),
    "micro sign of DOS": (CLEAN.replace("z_um", "z_µm").encode("cp850"), "unit that is not known"),
    "change of z": (CLEAN.replace("z_um", "Δz (µm)"), "no column z_um"),
    "negated z": (CLEAN.replace("z_um", "-z (µm)"), "no column z_um"),
    "unknown unit": (CLEAN.replace("_kpa", " (V)"), "unit that is not known"),
    "contrary units row": (
        f"{HEADER}\n,mm,mm,kPa\n{BODY}",
        "line 2: 'a_v_um' is given the unit 'mm'",
    ),
    "twice": (CLEAN.replace("pressure_kpa", "z_mm"), "two columns for z_um"),
    "word": (CLEAN.replace("75.125", "about 75"), "line 3: a_v_um is 'about 75'"),
    "infinite": (CLEAN.replace("75.125", "1e999"), "line 3: a_v_um"),
    "endless digits": (CLEAN.replace("75.125", "7" * 100_000 + "x"), "line 3: a_v_um"),
    "negative radius": (CLEAN.replace("75.125", "-75"), "line 3: a_v_um is not above 0"),
    "nameless": (CLEAN.replace("\nb,1000", "\n,1000"), "line 4: cavity is empty"),
    "bare decimal commas": (CLEAN.replace(".", ","), "line 2, has 6 cells"),
    "ambiguous mark": ("cavity\ta_v_um\tz_um\na\t1,250\t0\n", "decimal or for thousands"),
    "mixed marks": (GERMAN.replace("50,25", "50.25"), "not a number with"),
    "units that change": (
        "cavity,a_v_um,z,unit\na,1,2,um\na,2,3,mm\n",
        "unit that is not known",
    ),
    "a gap between spaces": ("cavity a_v_um z_um x\na 1 2 0\na 3 0\na 4 5 0\n", "line 3, has 3"),
    "cut short": (CLEAN[:-8], "line 5, has 3 cells"),
    "open quote": (
        'cavity,a_v_um,z_um,note\na,1,2,\na,2,3,"leak\na,3,4,\na,4,5,\n',
        "line 3, opens a quote",
    ),
    "other code page": (
        CLEAN.replace("Größe", "Полость").encode("cp1251"),
        "line 2, is in neither",
    ),
    "binary": (bytes(range(256)), "not readable text"),
    "old Excel": (b"\xd0\xcf\x11\xe0" + bytes(99), "Save it as .xlsx or CSV"),
    "a sheet for each cavity": (workbook(ROWS[:3], [ROWS[0], *ROWS[3:]]), "on 2 sheets"),
    "xlsx of numbers and text": (workbook([NEEDED, ["a", 1.125, "2,5"]]), "z_um is '2,5'"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_doubtful_table_is_refused_by_name_and_cause(case, tmp_path):
    content, cause = REFUSED[case]
    with pytest.raises(InputError, match=cause) as refusal:
        read_table(saved(tmp_path, content), NEEDED)
    assert "curves.csv" in str(refusal.value)


@pytest.mark.parametrize("form", ["clean", "xlsx"])
def test_rows_are_limited(form, tmp_path, monkeypatch):
    path = saved(tmp_path, FORMS[form])
    monkeypatch.setattr(find_table, "MAX_ROWS", 4)
    assert len(read_table(path, NEEDED)) == 4
    monkeypatch.setattr(find_table, "MAX_ROWS", 3)
    with pytest.raises(InputError, match="more than 3 rows"):
        read_table(path, NEEDED)


def test_columns_and_bytes_are_limited(tmp_path):
    path = saved(tmp_path, CLEAN.replace("\n", ",x" * cells.MAX_COLUMNS + "\n"))
    with pytest.raises(InputError, match="1000 columns"):
        read_table(path, NEEDED)
    with path.open("r+b") as file:
        file.truncate(text.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 1 GiB"):
        read_table(path, NEEDED)


def test_a_workbook_is_limited_before_it_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(find_table, "MAX_BYTES", 100)
    with pytest.raises(InputError, match="unpacks to more than"):
        read_table(saved(tmp_path, FORMS["xlsx"]), NEEDED)


NAMES = ["=1+1", "+x", "-z side", "@a", "'=b", "it's", "007", "nan", 'a,"b"', "é\n2", "a;=1+1"]


def test_names_stay_text_in_a_spreadsheet_and_load_back(tmp_path):
    table = pd.DataFrame({"cavity": NAMES, "frame": 0, "status": "ok", "z_um": -1.5})
    write_table(path := tmp_path / "frames.csv", table)
    assert_frame_equal(load_frames(path), table)
    for delimiter in ",;":
        with path.open(encoding="utf-8-sig", newline="") as file:
            shown = {cell for row in csv.reader(file, delimiter=delimiter) for cell in row}
        assert {cell for cell in shown if cell.startswith(tuple("=+-@"))} <= {"-1.5"}
