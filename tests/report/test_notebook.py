"""Plots on the user's own axis, and results as a notebook shows them."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from support.sample import NAMES

import cavityscope as cs
from cavityscope.report.prose import rounded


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
    assert rounded(estimate) == shown
