"""A file that is cut short or corrupted is read or refused by name: never a traceback."""

import io
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from support import log_forms
from support.text_forms import EXPECTED, EXPERIMENT, FORMS, NEEDED

from cavityscope import InputError, load_frames, load_result
from cavityscope.io.experiment_file import read_experiment
from cavityscope.io.tables.columns import read_table
from cavityscope.io.tables.curve_tables import read_curves
from cavityscope.io.tables.logs import join_log

FROZEN = Path(__file__).parents[1] / "released" / "frozen"
SAMPLES = Path(__file__).parent / "tables" / "samples"
TRIALS = 150
SYNTAX = b"\"',;\t\n\r\\[]{}=.-+e09 #<>/\0\xb5\xff"


def damaged(data, rng):
    """Return the bytes with one random fault: a cut, a deletion, an insertion or changed bytes."""
    at, data = rng.integers(len(data)), bytearray(data)
    match rng.integers(5):
        case 0:
            del data[at:]
        case 1:
            del data[at : at + rng.integers(1, 30)]
        case 2:
            data[at:at] = data[rng.integers(len(data)) :][:30]
        case 3:
            data[at] = rng.integers(256)
        case _:
            for at in rng.integers(len(data), size=3):
                data[at] = SYNTAX[rng.integers(len(SYNTAX))]
    return bytes(data)


def damaged_sheet(data, rng):
    """Return a workbook whose sheet is damaged inside the archive, under valid checksums."""
    source, buffer = ZipFile(io.BytesIO(data)), io.BytesIO()
    with ZipFile(buffer, "w") as archive:
        for name in source.namelist():
            part = source.read(name)
            archive.writestr(name, damaged(part, rng) if "sheet1" in name else part)
    return buffer.getvalue()


def curves(path):
    table = read_table(path, NEEDED)
    assert not np.isinf(table.select_dtypes("number")).any(axis=None)
    assert not (table["a_v_um"] <= 0).any()
    return table


def log(path):
    return join_log(str(path), "a", 3, np.arange(3.0))


def logged(form):
    """Return the case for one form of log: its bytes, how to damage them and how to read them."""
    content, keys = log_forms.FORMS[form]
    start = str(keys["log_start"])
    return (
        content.encode(),
        damaged,
        lambda path: join_log(str(path), "a", 4, 2 * np.arange(4.0), start),
    )


CASES = {
    **{
        form: logged(form)
        for form in (
            "LabVIEW segments",
            "LabVIEW without times",
            "ISO with a zone",
            "epoch ms",
            "serial, named",
        )
    },
    "TrackMate": ((SAMPLES / "trackmate.csv").read_bytes()[:600], damaged, read_curves),
    "csv": (FORMS["other columns"].encode(), damaged, curves),
    "decimal commas": (FORMS["thousands points"].encode("cp1252"), damaged, curves),
    "units row": (FORMS["units row"].encode("utf-16"), damaged, curves),
    "xlsx": (FORMS["xlsx"], damaged, curves),
    "sheet": (FORMS["xlsx"], damaged_sheet, curves),
    "log": (b"time_s,pressure_kpa,stage_z_um\n0,0,1\n1.5,2.5,1\n3,4,2\n", damaged, log),
    "log by frame": (b"cavity,frame,pressure_kpa\na,0,0\na,1,2.5\na,2,4\n", damaged, log),
    "experiment": (EXPERIMENT.encode(), damaged, read_experiment),
    "every key": ("experiment.toml", damaged, read_experiment),
    "frames": ("frames.csv", damaged, load_frames),
    "result": ("result.json", damaged, load_result),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_damage_is_read_or_refused(case, tmp_path):
    data, damage, read = CASES[case]
    data = (FROZEN / data).read_bytes() if isinstance(data, str) else data
    rng, path, refusals = np.random.default_rng(0), tmp_path / "input", []
    for _ in range(TRIALS):
        path.write_bytes(damage(data, rng))
        try:
            read(path)
        except InputError as refusal:
            refusals.append(str(refusal))
    assert len(refusals) > TRIALS / 20
    assert [text for text in refusals if str(path) not in text] == []


@pytest.mark.parametrize("form", ["clean", "utf-16", "semicolons and decimal commas", "xlsx"])
def test_a_table_cut_anywhere_keeps_its_earlier_rows_or_is_refused(form, tmp_path):
    data, path, kept = FORMS[form], tmp_path / "input", 0
    data = data.encode() if isinstance(data, str) else data
    for end in range(len(data), 0, -(len(data) // 200 + 1)):
        path.write_bytes(data[:end])
        try:
            earlier = curves(path).iloc[:-1]
        except InputError:
            continue
        assert_frame_equal(earlier, EXPECTED.iloc[: len(earlier)])
        kept += 1
    assert kept
