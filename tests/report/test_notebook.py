"""Plots on the user's own axis, and results as a notebook shows them."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from support.sample import NAMES

import cavityscope as cs
from cavityscope.report.prose import value_and_interval


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.mark.parametrize(
    ("plot", "x", "y"),
    [
        (cs.plot_radius, "frame", "a_v_um"),
        (cs.plot_migration, "stretch", "eta"),
        (cs.plot_modes, "stretch", "a2_rel"),
    ],
)
def test_frames_are_plotted_on_the_given_axis(plot, x, y, sample, ax):
    table = cs.load_frames(sample.out / "frames.csv").query("cavity == 'cavity-2'")
    assert plot(table, ax=ax) is ax
    assert_allclose(ax.lines[0].get_xydata(), table[[x, y]])


def test_one_mode_is_plotted_for_each_cavity(sample, ax):
    cs.plot_modes(sample.result.frames, ax, degrees=[3])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == NAMES
    assert_allclose(ax.lines[1].get_ydata(), sample.result.frames["a3_rel"][5:10])


def test_contours_are_plotted_as_displayed(sample, ax):
    found = cs.measure_stack(sample.stack(2), axis="up")
    assert cs.plot_contours(found.shapes, ax=ax) is ax and ax.yaxis_inverted()
    last = found.frames.iloc[-1]
    distance = np.hypot(*(ax.lines[-1].get_xydata() - [last["x_px"], last["y_px"]]).T)
    assert_allclose(distance, last["a_v_px"], rtol=0.03)


def test_the_profile_is_the_specimens_also_from_a_loaded_result(sample, ax):
    assert cs.plot_profile(cs.load_result(sample.out / "result.json"), ax=ax) is ax
    z, modulus = ax.lines[0].get_data()
    assert_allclose(modulus, 5 * (1 + 0.5 * np.tanh((z - 40) / 200)), rtol=0.02)


def test_a_fit_is_plotted_or_refused_by_name(sample, ax):
    assert cs.plot_fit(sample.result, "joint", ax=ax) is ax
    fitted, measured = ax.lines[:2]
    assert_allclose(measured.get_xydata()[:, 1], sample.result.frames["eta"][:5])
    assert_allclose(fitted.get_xydata(), measured.get_xydata(), atol=0.002)
    with pytest.raises(cs.InputError, match="Did you mean 'joint'"):
        cs.plot_fit(sample.result, "jont", ax=ax)


@pytest.mark.parametrize("name", [name for name in cs.__all__ if name.startswith("plot_")])
def test_a_loaded_and_a_fresh_result_share_an_axis(name, sample, ax):
    plot = getattr(cs, name)
    plot(sample.result, ax=ax, label="fresh", color="red")
    half = len(ax.lines)
    plot(cs.load_result(sample.out), ax=ax, label="_loaded")
    assert {line.get_color() for line in ax.lines[:half]} == {"red"}
    assert {line.get_color() for line in ax.lines[half:]} == {"C0"}
    for fresh, loaded in zip(ax.lines[:half], ax.lines[half:], strict=True):
        assert_allclose(fresh.get_xydata(), loaded.get_xydata(), rtol=1e-6, atol=1e-6)
    assert {t.get_text().split(":")[0] for t in ax.get_legend().get_texts()} == {"fresh", "_loaded"}


def test_no_profile_is_cut_off_by_another(sample, ax):
    found = sample.result.stiffness
    parts = {key: [3 * g for g in getattr(found, key)] for key in ("kpa", "low_kpa", "high_kpa")}
    stiffer = replace(sample.result, stiffness=replace(found, **parts))
    for result in (sample.result, stiffer, sample.result):
        cs.plot_profile(result, ax)
    assert ax.get_ylim()[0] == 0 and ax.get_ylim()[1] > max(parts["high_kpa"])


@pytest.mark.slow
def test_measurements_go_straight_into_plots_and_a_recovery(sample, tmp_path, ax):
    starts = sample.result.frames.groupby("cavity")["z_um"].first()
    found = [
        cs.measure_stack(sample.stack(n), axis="up", z=f"{starts.iloc[n - 1]} um")
        for n in (1, 2, 3, 4, 5)
    ]
    assert len(cs.plot_migration(found[0], ax).lines) == 1 and "Legendre" in found[0].methods
    with pytest.raises(cs.InputError, match="recover_gradient"):
        cs.plot_profile(found[0], ax)
    result = cs.recover_gradient(found, tmp_path, model="table")
    assert float(result.joint.gamma) == pytest.approx(3, rel=0.02)
    loaded = cs.load_result(tmp_path)
    assert_allclose(loaded.frames["eta"], result.frames["eta"])
    assert loaded.methods == result.methods and "[1] Z. Zhu" in result.methods


def test_an_estimate_is_a_number_and_a_result_fits_on_a_screen(sample):
    estimate = cs.Estimate(3.14159, 0.06, 3.02, 3.27)
    assert (float(estimate), f"{estimate:.2f}", f"{estimate}") == (3.14159, "3.14", str(estimate))
    lines = repr(sample.result).splitlines()
    assert (
        len(lines) < 20
        and max(map(len, lines)) < 100
        and str(sample.result.joint.gamma) in lines[2]
    )


def test_results_show_their_numbers_and_escape_their_names(sample):
    found = cs.measure_stack(sample.stack(2), axis="up")
    for shown, number in [
        (found, found.frames["eta"][4]),
        (sample.result, sample.result.joint.gamma.value),
    ]:
        html = replace(shown, name="<i>a", warnings=["<i>b"])._repr_html_()
        assert "<i>" not in html and "&lt;i&gt;a" in html and "&lt;i&gt;b" in html
        assert str(number)[:4] in html


@pytest.mark.parametrize(
    ("estimate", "shown"),
    [
        (cs.Estimate(3.14159, 0.06, 3.02, 3.27), ("3.14", "3.02 to 3.27")),
        (cs.Estimate(-251.26, 20, -290.4, -211.8), ("−251", "−290 to −212")),
        (cs.Estimate(9.3, 5, 4.21, None), ("(9.3)", "at least 4.2")),
        (cs.Estimate(1234.5, 160, 921.3, 1547.7), ("1230", "920 to 1550")),
        (cs.Estimate(-0.002, 0.1, -0.2, 0.2), ("0.00", "−0.20 to 0.20")),
        (cs.Estimate(3.004, 30, 2.812, 151.3), ("3.00", "2.81 to 151")),
        (cs.Estimate(0, 0.01, 0, 0.02706), ("0.000", "0.000 to 0.027")),
        (cs.Estimate(40, 0, 40, 40), ("40", "given, not fitted")),
        (None, ("not given", "")),
    ],
)
def test_estimates_show_the_digits_that_their_interval_supports(estimate, shown):
    assert value_and_interval(estimate) == shown
