"""Gaps, jumping clocks and placeholders in logs. Seven frames, 2 s apart, are at 0, 1, … 6 kPa."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cavityscope import InputError
from cavityscope.io.tables.cells import MAX_ROWS
from cavityscope.io.tables.curve_tables import read_curves
from cavityscope.io.tables.forms import find_table
from cavityscope.io.tables.logs import join_log

TIMES = 2.0 * np.arange(7)


def join(path, start=None):
    """Return a log's pressures at the seven frames, and its warnings as one text."""
    joined, warnings = join_log(str(path), "a", 7, TIMES, start)
    return joined["pressure_kpa"], " ".join(warnings)


def write(folder, heading, rows):
    lines = [f"{heading},P (kPa)", *(f"{time},{value}" for time, value in rows)]
    (folder / "log.csv").write_text("\n".join(lines) + "\n")
    return folder / "log.csv"


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("dst.csv", "2026-03-29T01:59:55"),
        ("null-stamp.lvm", "2026-03-04T14:23:21.3"),
        ("appended.lvm", "2026-03-04T14:23:21.3"),
        ("epoch-1904.csv", "2026-03-04T14:23:21"),
        ("epoch-1904.csv", "3855479001 s"),
        ("ctime-stamps.log", "2026-03-04T14:23:21"),
    ],
)
def test_the_cases_give_the_true_pressures(name, start, shared):
    assert_allclose(join(shared / "cases/files" / name, start)[0], range(7), atol=1e-3)


def test_labviews_default_step_is_named(shared):
    assert "Delta_X" in join(shared / "cases/files/placeholder-dx.lvm")[1]


def test_trackmates_radius_is_warned_of_like_an_area(shared):
    curves = read_curves(shared / "cases/files/trackmate-radius.csv", {"z": "POSITION_Y"})
    assert any("circles of equal area" in text for text in curves.warnings)


@pytest.mark.parametrize(
    ("times", "lost"),
    [
        (np.r_[0:3.1:0.25, 8:13:0.25], [2, 3]),
        (np.r_[0:1.1:0.25, 3600:3601:0.25], [1, 2, 3, 4, 5, 6]),
        (np.r_[0:3.9:0.01, 4.1:13:0.01], []),  # a stutter
        (np.r_[0:1:0.1, 1:30:3], []),  # a slower rate
        (np.array([0, 12]), []),
    ],
)
def test_frames_in_a_gap_get_no_value_and_a_warning(times, lost, tmp_path):
    values, said = join(write(tmp_path, "Time (s)", zip(times, times / 2, strict=True)))
    assert_allclose(values, [np.nan if frame in lost else frame for frame in range(7)])
    assert ("has a gap" in said) == bool(lost)


@pytest.mark.parametrize(("first", "start"), [(0, "01:59:40"), (15, "01:59:55"), (23, "03:00:03")])
def test_the_start_of_summer_time_is_no_pause(first, start, tmp_path):
    begin = datetime(2026, 3, 29, 1, 59, 40)
    rows = [(begin + timedelta(0, s + 3600 * (s >= 20)), (s - first) / 2) for s in range(40)]
    values, said = join(write(tmp_path, "Time", rows), f"2026-03-29T{start}")
    assert_allclose(values, range(7))
    assert "summer time" in said


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_a_table_over_the_row_limit_is_refused_unparsed(end, tmp_path, monkeypatch):
    (tmp_path / "log.csv").write_bytes(
        f"time_s,pressure_kpa{end}".encode() + f"1,2{end}".encode() * (MAX_ROWS + 1)
    )
    monkeypatch.delattr(find_table, "read_bytes")
    with pytest.raises(InputError, match="more than 2,000,000 rows"):
        join(tmp_path / "log.csv")
