"""Pressure and stage logs, joined to four frames that are 2 s apart."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cavityscope import InputError
from cavityscope.io.tables.logs import join_log

TIMES = np.array([0, 2, 4, 6.0])


def join(folder, content, times=TIMES):
    (path := folder / "log.csv").write_text(content, encoding="utf-8")
    return join_log(str(path), "a", 4, times)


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
    assert "no pressure_kpa for 2 frame(s)" in warnings[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("frame,pressure_kpa\n1,0\n2,1\n3,2\n4,3", "count frames from 1"),
        ("frame,pressure_kpa\n0,0\n0,1", "lists a frame twice"),
        ("frame,pressure_kpa\n0.5,0", "no frame number"),
        ("time_s,pressure_kpa\n1700000000,0\n1700000009,1", "from 0 at the first frame"),
        ("time_s,pressure_kpa\n0,0\n6,3\n0,0\n6,9", "goes back in time"),
        ("time,pressure_kpa\n0,0", "'time' has no unit"),
        ("time_s,stage_z_um,pressure_atm\n0,0,1", "unit that is not known"),
        ("time_s,volume_ul\n0,0", "is no log"),
        ("cavity,frame,pressure_kpa\nb,0,0", "no row for the cavity 'a'"),
    ],
)
def test_doubtful_log_is_refused(content, cause, tmp_path):
    with pytest.raises(InputError, match=rf"log\.csv.*{cause}"):
        join(tmp_path, content)


def test_a_log_in_time_needs_the_frames_times(tmp_path):
    with pytest.raises(InputError, match="Give frame_interval"):
        join(tmp_path, "time_s,pressure_kpa\n0,0", times=None)
