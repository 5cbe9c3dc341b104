"""Pressure and stage logs, joined to four frames that are 2 s apart."""

import datetime
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.log_forms import FORMS, labview
from support.text_forms import workbook

from cavityscope import InputError
from cavityscope.io.options import Cavity, checked
from cavityscope.io.tables.logs import join_log
from cavityscope.io.tables.units import pressure_kpa

TIMES = np.array([0, 2, 4, 6.0])


def join(folder, content, times=TIMES, **keys):
    """Save the content as a log, and return its values at four frames and the warnings."""
    (path := folder / "log.csv").write_bytes(
        content.encode() if isinstance(content, str) else content
    )
    cavity = checked(Cavity, keys, "log.csv")
    return join_log(str(path), "a", 4, times, cavity.log_start, cavity.log_columns)


@pytest.mark.parametrize("form", FORMS)
def test_the_same_log_in_each_form_gives_the_same_pressures(form, tmp_path):
    content, keys = FORMS[form]
    joined, warnings = join(tmp_path, content, **keys)
    assert_allclose(joined["pressure_kpa"], [1.25, 2.25, 3.25, 4.25], rtol=2e-5)
    assert [text for text in warnings if "taken" not in text] == []


@pytest.mark.parametrize(
    "content",
    [
        "frame,pressure_kpa\n0,0\n1,1\n2,2\n3,3\n",
        "frame,time_s,pressure_kpa\n3,9,3\n1,7,1\n0,5,0\n2,8,2\n",
        "time_s,pressure_kpa\n-1,-0.5\n3,1.5\n7,3.5\n",
        "time_s,pressure_kpa\n6,3\n3,1\n3,2\n0,0\n",
        "time_s,pressure_kpa\n0,0\n3,\n5.9999999,3\n",
        "Logger 7\nTime (ms);Pressure (mbar)\n0;0,0\n6000;30,0\n",
        "time\tpressure\nmin\tPa\n0\t0\n0.1\t3000\n",
        "cavity,time_s,pressure_kpa\nb,0,9\nb,6,9\na,0,0\na,6,3\n",
    ],
)
def test_log_gives_each_frame_its_pressure(content, tmp_path):
    joined, warnings = join(tmp_path, content)
    assert_allclose(joined["pressure_kpa"], [0, 1, 2, 3], atol=1e-6)
    assert warnings == []


def test_a_stage_log_is_in_micrometres(tmp_path):
    joined, _ = join(tmp_path, "time_s,stage_z_mm,pressure_kpa\n0,1.2,0\n6,1.5,3\n")
    assert_allclose(joined["stage_z_um"], [1200, 1300, 1400, 1500])


@pytest.mark.parametrize("key", ["frame,pressure_kpa\n1,1\n2,2", "time_s,pressure_kpa\n2,1\n4,2"])
def test_nothing_is_invented_beyond_the_log(key, tmp_path):
    joined, warnings = join(tmp_path, key)
    assert_allclose(joined["pressure_kpa"], [np.nan, 1, 2, np.nan])
    assert "no pressure_kpa for 2 frame(s)" in warnings[-1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("frame,pressure_kpa\n0,0\n0,1", "lists a frame twice"),
        ("frame,pressure_kpa\n0.5,0", "not a frame number"),
        (
            "time_s,pressure_kpa\n1700000000,0\n1700000009,1",
            "2023-11-14T22:13:20Z .* Give log_start",
        ),
        ("time_s,pressure_kpa\n0,0\n6,3\n0,0\n6,9", "goes back in time"),
        ("time,pressure_kpa\n0,0", "'time' has no unit"),
        ("time_s,stage_z_um,pressure (V)\n0,0,1", "unit that is not known.*FACTOR"),
        ("time_s,weight\n0,0", "no column pressure_kpa, but has 'weight'.*pressure_UNIT"),
        ("time_s,P1 (kPa),P2 (kPa)\n0,0,0", "but has 'P1 .kPa.', 'P2 .kPa.'"),
        ("time_s,Ambient (hPa)\n0,1013\n6,1013", "no column pressure_kpa"),
        ("t,pressure_kpa\n0,0\n6000,1", "time_UNIT=t"),
        ("time_ms,pressure_kpa\n53000,0\n59000,1", "53 s to 59 s.*Give log_start"),
        ("time,pressure_kpa\n12:00:00,0\n12:00:20,1", "12:00:00 to 12:00:20.*Give log_start"),
        ("time,pressure_kpa\n0:00,0\n0:06,1", "hours and minutes, or minutes and seconds"),
        ("time,pressure_kpa\n12:00:00,0\n12:0,1\n12:00:06,1", "line 3: '12:0' is not a time"),
        ("time,kPa\n12:59:56,0\n12:59:58,1\n01:00:00,1", "Give log_start"),
        ("frame,pressure_mpa\n0,0\n1,2500000", "For millipascals, write mPa"),
        ("frame,pressure (mPa)\n0,0\n1,0.0025", "For megapascals, write MPa"),
        ("0,0\n2,1\n4,2\n6,3\n", "but has 'Column 1', 'Column 2'"),
        (labview(unit="Volts"), "unit that is not known"),
        (labview().partition("X_Value")[0], "no readings"),
        ("cavity,frame,pressure_kpa\nb,0,0", "no row for the cavity 'a'"),
    ],
)
def test_doubtful_log_is_refused(content, cause, tmp_path):
    with pytest.raises(InputError, match=rf"log\.csv.*{cause}"):
        join(tmp_path, content)


def test_a_log_in_time_needs_the_frames_times(tmp_path):
    with pytest.raises(InputError, match="Give frame_interval"):
        join(tmp_path, "time_s,pressure_kpa\n0,0", times=None)


@pytest.mark.parametrize(
    ("times", "keys", "cause"),
    [
        ("0 6", {"log_start": "noon"}, "Give seconds, a time of day"),
        ("0 6", {"log_start": "12:00:00"}, "Give log_start in seconds"),
        ("12:00:00 12:00:06", {"log_start": "13:00:00"}, "Check log_start"),
        ("1700000000 1700000006", {"log_start": "23:13:20"}, "22:13:20Z.*Check log_start"),
        ("2026-03-04T10:00:00 2026-03-05T11:00:00", {"log_start": "10:30:00"}, "more than once"),
        ("0 6", {"log_columns": "pressure_kpa=Gauge"}, "no columns 'Gauge'"),
        ("0 6", {"log_columns": "presure_kpa=2"}, "Did you mean 'pressure_kpa'"),
        ("0 6", {"log_columns": "pressure_psi=2"}, "has its own unit"),
    ],
)
def test_a_wrong_start_or_column_is_refused(times, keys, cause, tmp_path):
    content = "time_s,pressure_kpa\n{},0\n{},3\n".format(*times.split())
    with pytest.raises(InputError, match=cause):
        join(tmp_path, content, **keys)


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("frame,pressure_kpa\n1,0\n2,1\n3,2\n4,3", "counts frames from 1"),
        ("Time,kPa\n23:59:58,0\n00:00:04,3", "23:59:58, is taken as frame 0.*log_start"),
        ("time_s,AI0 (kPa),Room (hPa)\n0,0,990\n6,3,990", "'AI0 .kPa.' is taken as"),
        ("time_s,kPa\n0,0\n6,3\n7", "cut short in line 4"),
        ("t=0 s p=0 kPa\nt=2 s p=1 kPa\nt=3 s p=#9 kPa\nt=6 s p=3 kPa\n", "first line 3"),
    ],
)
def test_what_was_assumed_is_said(content, said, tmp_path):
    joined, (warning,) = join(tmp_path, content)
    assert_allclose(joined["pressure_kpa"], [0, 1, 2, 3], atol=1e-9)
    assert re.search(said, warning)


def test_a_named_column_may_be_in_the_cavitys_other_log(tmp_path):
    joined, warnings = join(tmp_path, "t (s),stage_z_um\n0,1\n6,1", log_columns="pressure_psi=AI0")
    assert list(joined) == ["stage_z_um"] and "no column 'AI0'" in warnings[0]


def test_a_sheet_for_each_cavity_and_a_workbooks_own_times(tmp_path):
    noon, header = datetime.datetime(2026, 3, 4, 12), ["Time", "P (kPa)"]
    later = noon + datetime.timedelta(seconds=6)
    book = workbook(b=[header, [noon, 9], [later, 9]], a=[header, [noon, 0], [later, 3]])
    assert_allclose(join(tmp_path, book, log_start=noon)[0]["pressure_kpa"], [0, 1, 2, 3])


def test_rows_that_share_a_whole_second_are_spread_over_it(tmp_path):
    true = np.arange(0.65, 12, 0.1)
    content = "time,kPa\n" + "".join(f"09:00:{int(t):02d},{t:.2f}\n" for t in true)
    joined, _ = join(tmp_path, content, log_start="09:00:01")
    assert_allclose(joined["pressure_kpa"], TIMES + 1, atol=1e-6)


@pytest.mark.parametrize("form", ["LabVIEW", "serial, named", "serial, no units"])
def test_a_log_cut_anywhere_gives_right_pressures_or_none(form, tmp_path):
    (content, keys), read = FORMS[form], 0
    for end in range(len(content) - 60, len(content)):
        try:
            found = join(tmp_path, content[:end], **keys)[0]["pressure_kpa"]
        except InputError:
            continue
        known, read = np.isfinite(found), read + 1
        assert_allclose(found[known], (1.25 + TIMES / 2)[known])
    assert read > 30


def test_one_atmosphere_in_every_unit():
    typed = "1 atm, 760 Torr, 760 mm Hg, 1013.25 hPa, 1033.227 cmH₂O, 406.782 inH2O, 29.9213 inHg"
    for text in [*typed.split(", "), "14.69595 psig", "0.101325 MPa", "101325000 mPa"]:
        assert pressure_kpa(text, "p") == pytest.approx(101.325, rel=2e-6)


@pytest.mark.parametrize("name", ["log.lvm", "log-mmhg.csv", "log-clock.csv"])
def test_sample_logs_reach_the_frames(name):
    log = Path(__file__).with_name("samples") / name
    start = None if "mmhg" in name else "12:03:45.12"
    for given in {None, start}:
        found = join_log(str(log), "a", 7, np.arange(0, 14.0, 2), given)[0]["pressure_kpa"]
        assert_allclose(found, [0, 2.678, 4.221, 5.218, 5.912, 6.42, 6.804], atol=0.01)


def test_a_raw_log_of_a_real_pump(shared):
    path = shared / "real/pdms-pressure-volume/43_1_300nlps_CVR_V3001.csv"
    rows = pd.read_csv(path).iloc[[1000, 1100, 1200]]
    times = (rows.UTC_EPOCH - rows.UTC_EPOCH.iloc[0]).to_numpy()
    for start, columns in [
        (rows.UTC_EPOCH.iloc[0], {}),
        (rows.TOTAL_TEST_TIME.iloc[0], {"time_s": "TOTAL_TEST_TIME"}),
    ]:
        columns["volume_nl"] = "VOLUME_TOTAL"
        joined, warnings = join_log(str(path), "a", 3, times, str(start), columns)
        assert_allclose(joined["pressure_kpa"], rows.KPA, atol=0.01)
        assert_allclose(joined["volume_nl"], rows.VOLUME_TOTAL, atol=0.1)
        assert not warnings
