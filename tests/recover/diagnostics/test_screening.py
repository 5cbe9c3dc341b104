"""Mistakes that a cavity's own rows show. The curves are the independent solver's."""

import numpy as np
import pandas as pd
import pytest
from support import gels, input_errors

from cavityscope.recover.data.observables import PRESSURE
from cavityscope.recover.data.series import read_series, with_migration
from cavityscope.recover.diagnostics.screening import screen
from cavityscope.recover.notes import Notes
from cavityscope.recover.settings import Settings


def screened(table):
    notes = Notes()
    cavities = screen(read_series(with_migration(table), notes), Settings(), notes)
    return {s.name: s for s in cavities}, [(f.kind, f.cavity, f.frame) for f in notes.findings]


def curves(seed=0, *, stated=True):
    table = gels.noisy(gels.exact("gent"), seed)
    return table if stated else table.filter(regex="^(?!.*_err_)")


def at(table, cavity, frame):
    return (table.cavity == cavity) & (table.frame == frame)


def film(frames, seed):
    """Three cavities that grow, hold with creep, and shrink again."""
    rng, time = np.random.default_rng(seed), np.linspace(0, 1, frames)
    a_v = np.interp(time, [0, 0.1, 0.6, 0.8, 1], [100, 100, 250, 250, 120])
    parts = []
    for name, rows in gels.exact("ideal").query("cavity in ('c2', 'c4', 'c6')").groupby("cavity"):
        z = np.polyval(np.polyfit(rows.a_v_um, rows.z_um, 4), a_v) - 5 * np.maximum(time - 0.6, 0)
        noise = rng.normal(0, 0.2, (2, frames))
        parts.append(pd.DataFrame({"cavity": name, "a_v_um": a_v + noise[0], "z_um": z + noise[1]}))
    return with_migration(pd.concat(parts, ignore_index=True))


@pytest.mark.slow
def test_clean_curves_have_no_findings():
    for seed in range(20):
        assert not screened(input_errors.experiment(np.random.default_rng(seed))[0])[1]
    assert not screened(gels.exact("needle"))[1]
    assert not screened(film(300, 0))[1]


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize("frame", [0, 4, 10])
@pytest.mark.parametrize(
    ("column", "change"),
    [
        ("z_um", lambda z: -z),
        ("z_um", lambda z: z + 12),
        ("a_v_um", lambda a: 10 * a),
        ("a_v_um", lambda a: a / 10),
        ("a2_rel", lambda a: a + 0.05),
        ("pressure_kpa", lambda p: p + 5),
    ],
)
def test_an_outlier_is_named_and_set_aside(column, change, frame, stated):
    table = curves(frame, stated=stated)
    table.loc[at(table, "c2", frame), column] = change(table[column])
    cavities, findings = screened(table)
    assert findings == [("outlier", "c2", frame)]
    assert frame not in cavities["c2"].frame and len(cavities["c2"].frame) == 10
    assert cavities["c2"].is_inflated == (frame == 0)


@pytest.mark.parametrize(("scale", "shift"), [(1e-2, 0), (-1, 0), (30, 1e5)])
def test_units_and_origin_do_not_matter(scale, shift):
    table = curves()
    table.loc[at(table, "c5", 3) | at(table, "c5", 8) | at(table, "c1", 2), "z_um"] += 6
    table[["a_v_um", "a_v_err_um", "z_err_um"]] *= abs(scale)
    table["z_um"] = scale * table.z_um + shift
    assert screened(table)[1] == [("outlier", *row) for row in [("c1", 2), ("c5", 3), ("c5", 8)]]


def test_a_run_of_outliers_in_a_film_shares_one_finding():
    table = film(300, 1)
    table.loc[(table.cavity == "c4") & table.frame.between(100, 129), "z_um"] += 40
    cavities, findings = screened(table)
    assert findings == [("outlier", "c4", None)]
    assert set(range(300)) - set(cavities["c4"].frame) == set(range(100, 130))


def test_a_cavity_that_jumps_for_good_is_left_out():
    table = curves()
    table.loc[(table.cavity == "c3") & (table.frame > 4), "z_um"] += 70
    cavities, findings = screened(table)
    assert findings == [("outlier", "c3", None)] and "c3" not in cavities


def test_reversed_frames_rest_on_their_last_and_lose_a_forward_log():
    table = curves()
    mine = table.cavity == "c4"
    for column in ("a_v_um", "z_um", "a2_rel", "a3_rel"):
        table.loc[mine, column] = table.loc[mine, column].to_numpy()[::-1]
    cavities, findings = screened(table)
    assert findings == [("order", "c4", None)]
    assert cavities["c4"].reference.radius == pytest.approx(100, abs=1)
    assert np.isnan(cavities["c4"].values[PRESSURE]).all()


@pytest.mark.parametrize("order", [["cavity", "frame"], ["frame", "cavity"]])
def test_two_cavities_under_one_name_are_told_apart(order):
    table = curves().sort_values(order, ignore_index=True).replace({"cavity": {"c4": "c3"}})
    cavities, findings = screened(table)
    assert findings == [("duplicate_name", "c3", None)]
    origins = [cavities[name].reference.origin for name in ("c3", "c3 (2)")]
    assert origins == pytest.approx([-150, 0], abs=1)


def test_an_outlier_of_a_short_curve_is_no_second_cavity():
    table = curves().query("frame % 2 == 0").copy()
    table.loc[at(table, "c3", 8), "z_um"] *= -1
    assert screened(table)[1] == [("outlier", "c3", 8)]


def test_a_second_inflation_of_one_cavity_is_no_mistake():
    again = curves(1).query("cavity == 'c3'").assign(frame=lambda rows: rows.frame + 11)
    assert not screened(pd.concat([curves(), again], ignore_index=True))[1]


def test_an_empty_resting_row_matters_only_if_the_next_is_inflated():
    table = curves()
    table.loc[at(table, "c1", 0), "z_um"] = np.nan
    assert screened(table)[1] == [("not_at_rest", "c1", 0)]
    table = film(300, 2)
    table.loc[:2, "a_v_um"] = [np.nan, 100, 100.1]
    assert not screened(table)[1]
