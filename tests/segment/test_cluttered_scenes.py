"""Ray-traced and cluttered scenes, in which the stated errors must cover the true ones."""

import cv2
import numpy as np
import pytest
from scipy.special import ndtr
from support.hard_scenes import judge
from support.scenes import errors, growing, render

from cavityscope import Scene, measure_stack

UP, KEYS = [0, -1], {"axis": "up", "axes": "TYX", "workers": 1}
GAS = {"look": "refracting", "gel_index": 1.38, "objective_na": 0.1}


def test_a_wide_condenser_shrinks_a_bubble_as_theory_says_and_the_error_covers_it():
    states = growing([55.3, 54.6], [30, 35, 40])
    scene = Scene(size=(112, 112), condenser_na=0.55, **GAS)
    found = measure_stack(render(scene, states, UP), **KEYS)
    lit = 40 * (0.55**2 - 0.1**2) / 1.38**2 / 8
    assert errors(found, states)[2, 0] == pytest.approx(-lit, rel=0.3)
    assert lit / 2 < found.frames.a_v_err_px[2] < lit


def test_the_error_also_covers_it_where_a_needle_dims_the_middle():
    states = growing([45.3, 40.6], [20, 24, 28, 32], rate=-0.5)
    scene = Scene(size=(88, 88), condenser_na=0.5, needle=90, needle_width=16, **GAS)
    found = measure_stack(render(scene, states, UP), **KEYS)
    missed = -errors(found, states)[-1, 0]
    assert 0.15 < missed < 3 * found.frames.a_v_err_px[3]


def test_a_closed_condenser_leaves_no_such_error():
    states = growing([55.3, 54.6], [30, 35, 40])
    stack = render(Scene(size=(112, 112), condenser_na=0.1, **GAS), states, UP)
    assert measure_stack(stack, **KEYS).frames.a_v_err_px.max() < 0.04


def test_a_band_whose_growth_lies_in_its_slow_return_is_not_taken_for_a_line():
    optics = {"cavity_index": 1.457, "gel_index": 1.41, "condenser_na": 0.23, "objective_na": 0.14}
    scene = Scene(size=(176, 176), look="refracting", blur=0.9, defocus=20, **optics)
    states = growing([87.3, 87.6], [52, 60, 68, 76])
    found = measure_stack(render(scene, states, UP), **KEYS)
    missed = np.abs(errors(found, states)[:, 0])
    assert missed.max() < 0.8  # the ring's crest lies twice as far inside the wall
    assert (missed < 3 * found.frames.a_v_err_px).all()


def test_defocus_moves_a_faint_ring_to_either_side_and_the_error_covers_it():
    optics = {"cavity_index": 1.392, "gel_index": 1.38, "condenser_na": 0.21, "objective_na": 0.15}
    states, missed = growing([51.3, 49.6], [24, 28, 32, 36]), []
    for defocus in (-20, 20):
        scene = Scene(size=(104, 104), look="refracting", blur=0.7, defocus=defocus, **optics)
        found = measure_stack(render(scene, states, UP), **KEYS)
        missed.append(errors(found, states)[:, 0])
        assert (np.abs(missed[-1]) < 3 * found.frames.a_v_err_px).all()
    assert (missed[1] - missed[0] > 1).all()


@pytest.mark.parametrize("depth", [-0.2, 0.5])
def test_a_bare_ring_that_never_changes_is_background_unless_it_is_named(depth):
    y, x = np.mgrid[:72, :72]
    ring = 1 - depth * np.exp(-((np.hypot(x - 35.3, y - 36.6) - 18) ** 2) / 4)
    stack = np.random.default_rng(0).poisson(1000 * ring, (7, 72, 72)).astype(np.uint16)
    assert (measure_stack(stack, **KEYS).frames.status == "failed").all()
    for hint in ({"point": (35, 36)}, {"wall": "dark-rim" if depth > 0 else "bright-rim"}):
        found = measure_stack(stack, **KEYS, **hint)
        assert found.frames.a_v_px.to_numpy() == pytest.approx(18, abs=0.15)


@pytest.mark.parametrize(("width", "slope"), [(0.8, 0), (1.5, 0.004), (2.5, -0.004)])
@pytest.mark.parametrize("inside", [1, 0.92])
def test_a_slope_of_the_light_across_a_ring_is_told_from_a_step(width, slope, inside):
    y, x = np.mgrid[:112, :112]
    off = np.hypot(x - 55.3, y - 56.6) - 30
    background = (1 + slope * off) * (inside + (1 - inside) * ndtr(off / width))
    ring = background * (1 - 0.4 * np.exp(-((off / width) ** 2) / 2))
    stack = np.random.default_rng(1).poisson(1000 * ring, (3, 112, 112)).astype(np.uint16)
    found = measure_stack(stack, **KEYS).frames.a_v_px.to_numpy()
    assert found == pytest.approx(np.nan if inside == 1 else 30, abs=0.3, nan_ok=True)


def test_a_ring_that_never_changes_is_measured_if_it_glows():
    y, x = np.mgrid[:72, :72]
    ring = 100 + 400 * np.exp(-((np.hypot(x - 35.3, y - 36.6) - 18) ** 2) / 4)
    stack = np.random.default_rng(0).poisson(ring, (5, 72, 72)).astype(np.uint16)
    assert measure_stack(stack, **KEYS).frames.a_v_px.to_numpy() == pytest.approx(18, abs=0.15)


@pytest.mark.parametrize("radius", [9, 18])
def test_a_ring_that_never_changes_is_measured_if_it_holds_a_body(radius):
    states = growing([35.3, 35.6], [radius] * 5)
    found = measure_stack(render(Scene(size=(72, 72), look="rim"), states, UP), **KEYS)
    assert np.abs(errors(found, states)[:, :2]).max() < 0.15


@pytest.mark.slow
def test_the_errors_of_a_small_cavity_on_speckle_match_its_scatter():
    scene, states = Scene(size=(72, 72), glare=0, clutter=("speckle",)), growing([35.3, 35.6], [9])
    found = [measure_stack(render(scene, states, UP, seed), **KEYS).frames for seed in range(24)]
    scores = [(f.y_px[0] - 35.6) / f.z_err_px[0] for f in found if f.status[0] != "failed"]
    assert len(scores) >= 16  # a lone frame on the strongest speckle fails
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.3


def test_a_glare_near_the_wall_of_a_small_cavity_does_not_pass_for_migration():
    states = growing([31.3, 31.6], [8, 9, 11, 14, 19], rate=0)
    scene = Scene(size=(64, 64), blur=2.1, glare=0.5, photons=8000)
    found = measure_stack(render(scene, states, UP), **KEYS)
    missed = np.abs(found.frames.y_px - 31.6)
    assert missed.max() > 0.1
    assert (missed < 3 * found.frames.z_err_px).all()


def test_a_small_dim_cavity_that_stays_as_it_is_is_still_measured():
    states = growing([35.3, 35.6], [13] * 6)
    stack = render(Scene(size=(72, 72), glare=0), states, UP).astype(float)
    stack += np.random.default_rng(0).normal(0, np.ptp(stack) / 4, stack.shape)
    assert np.abs(errors(measure_stack(stack, **KEYS), states)[:, :2]).max() < 0.7


def test_a_faint_ring_on_speckle_is_found_once_the_background_is_divided_out():
    states = growing([55.3, 58.6], np.linspace(14, 40, 6))
    grain = cv2.GaussianBlur(np.random.default_rng(0).normal(size=(112, 112)), (0, 0), 2)
    plain = render(Scene(size=(112, 112), look="rim", blur=1.6), states, UP)
    stack = plain * (1 + 0.5 * np.tanh(1.5 * grain / grain.std()))
    found = measure_stack(stack, **KEYS)
    assert np.abs(errors(found, states)[:, :2]).max() < 0.3


LOOKS = {
    "gas": GAS,
    "liquid": GAS | {"cavity_index": 1.33, "condenser_na": 0.1},
    "dyed": {"look": "bright", "photons": 600},
    "rim": {"look": "rim"},
    "beads": {"look": "beads"},
}
CLUTTER = {
    "a thin needle": {"needle": 250, "needle_width": 7},
    "a wide needle": {"needle": 30, "needle_width": 22},
    "speckle and a clock": {"clutter": ("speckle", "digits")},
    "a pool of light and a gel's face": {"clutter": ("vignette", "interface")},
    "fixed rings and dust": {"clutter": ("rings", "dust")},
    "a window": {"clutter": ("window",)},
    "satellites": {"debris": 3},
}


@pytest.mark.slow
@pytest.mark.parametrize("clutter", CLUTTER)
@pytest.mark.parametrize("look", ["gas", "liquid", "rim"])
def test_a_cavity_that_appears_among_clutter_is_found_then_and_not_before(look, clutter):
    states = [None, None, *growing([70.3, 68.6], [16, 20, 24, 29, 34])]
    scene = Scene(size=(144, 144), **LOOKS[look], **CLUTTER[clutter])
    found = measure_stack(render(scene, states, UP), **KEYS)
    assert list(found.frames.status == "failed") == [state is None for state in states]
    assert not found.frames["flags"].str.contains("crack").any()
    truth = np.array([[*s[1], s[0]] if s else [np.nan] * 3 for s in states])
    assert judge(found.frames, truth)[1].all()
    assert np.nanmax(np.abs(found.frames[["x_px", "y_px", "a_v_px"]] - truth)) < 2


@pytest.mark.parametrize("clutter", CLUTTER)
@pytest.mark.parametrize("look", ["gas", "beads"])
def test_clutter_alone_is_no_cavity(look, clutter):
    states = [None] * 6 + growing([70.3, 68.6], [16])  # the last only says where a needle ends
    stack = render(Scene(size=(144, 144), **LOOKS[look], **CLUTTER[clutter]), states, UP)
    assert (measure_stack(stack[:6], **KEYS).frames["flags"] == "no_cavity").all()


@pytest.mark.parametrize("draw", range(4))
def test_no_frame_is_lost_among_tracer_beads(draw):
    states = growing([63.3, 60.6], np.linspace(16, 44, 18))
    found = measure_stack(render(Scene(size=(128, 128), look="beads"), states, UP, draw), **KEYS)
    assert np.abs(errors(found, states)[:, :2]).max() < 1.5


@pytest.mark.parametrize("look", ["gas", "dyed"])
def test_a_cavity_with_a_third_of_its_wall_out_of_view_is_within_its_errors(look):
    states = growing([17.3, 58.6], [14, 20, 26, 32])
    found = measure_stack(render(Scene(size=(112, 96), **LOOKS[look]), states, UP), **KEYS)
    assert list(found.frames["flags"][1:]) == ["clipped"] * 3
    assert judge(found.frames, np.array([[*s[1], s[0]] for s in states]))[1].all()
    assert np.abs(errors(found, states)[:, :2]).max() < 0.5
