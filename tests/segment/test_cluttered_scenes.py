"""Traced optics and clutter: the stated errors must answer to what really misleads."""

from pathlib import Path

import cv2
import numpy as np
import pytest
from scipy.special import ndtr
from support.scenes import errors, growing, render

from cavityscope import Scene, measure_stack

UP, KEYS = [0, -1], {"axis": "up", "axes": "TYX", "workers": 1}
GAS = {"look": "refracting", "gel_index": 1.38, "objective_na": 0.1}
MORE = {
    2000008: "a needle's tip where the cavity will appear",
    2000062: "only speckle and a clock",
    2000331: "only a pool of light and a gel's face",
    1001894: "a thin needle before the cavity appears",
    11747: "only a wide needle",
    11437: "only a bright ring away from the middle",
    2000252: "only a faint ring in the middle",
    12632: "only beads that happen to lie in a ring",
    2000419: "a band far narrower than its blur",
    1000445: "a band across a step in the ground",
    12788: "a wall among beads that is smooth by luck",
    10138: "a window close around the cavity",
    13672: "a window that seems to change, around a ring that does",
    1000023: "a pool of light that gives the wall a halo",
    13673: "a wide needle among beads before the cavity appears",
    14444: "a dark patch of speckle before the cavity appears",
    3001792: "a broken ring that the backdrop leaves before the cavity appears",
    3003124: "a satellite nearly as large as the resting cavity",
    3002551: "a satellite on a cavity that is too faint to see",
    3003950: "a bright middle that blur dims",
    3005658: "a window that the cavity fills at last, so that its glare is left",
    3005243: "only a round gap among the beads",
    3005249: "a defocused band that outgrows its profile",
    3001014: "beads that are blurred over several rays",
    3006803: "only a thin ring in the middle",
}


@pytest.fixture
def scenes(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    import unseen_scenes

    return unseen_scenes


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
    ground = (1 + slope * off) * (inside + (1 - inside) * ndtr(off / width))
    ring = ground * (1 - 0.4 * np.exp(-((off / width) ** 2) / 2))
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
def test_nor_is_a_band_whose_darkness_a_patchy_ground_disturbs(scenes):
    table = scenes.examine(3003355, None)[0]
    assert table.ok.any()
    assert not table.off.any()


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


def test_a_faint_ring_on_speckle_is_found_once_the_backdrop_is_divided_out():
    states = growing([55.3, 58.6], np.linspace(14, 40, 6))
    grain = cv2.GaussianBlur(np.random.default_rng(0).normal(size=(112, 112)), (0, 0), 2)
    plain = render(Scene(size=(112, 112), look="rim", blur=1.6), states, UP)
    stack = plain * (1 + 0.5 * np.tanh(1.5 * grain / grain.std()))
    found = measure_stack(stack, **KEYS)
    assert np.abs(errors(found, states)[:, :2]).max() < 0.3


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(1000055, id="a wide condenser over speckle"),
        pytest.param(1001972, id="a bright middle that a needle and a waist split"),
        pytest.param(1001533, id="a needle inside a ring"),
        pytest.param(1000159, id="mottling that is no beads"),
        pytest.param(1000279, id="satellites that ride on the wall"),
        pytest.param(2000360, id="a solid body whose ghost in the backdrop is a ring"),
        pytest.param(1000219, id="only mottling"),
        pytest.param(1000118, id="only a needle"),
        pytest.param(1000381, id="only a pool of light that the frame cuts off"),
        *(pytest.param(seed, id=name, marks=pytest.mark.slow) for seed, name in MORE.items()),
        pytest.param(
            2000179,
            id="a window and a gel's face before the cavity appears",
            marks=[
                pytest.mark.slow,
                pytest.mark.xfail(
                    strict=True, raises=AssertionError, reason="a known miss: no frame is measured"
                ),
            ],
        ),
    ],
)
def test_a_random_film_that_once_misled(scenes, seed):
    table = scenes.examine(seed, None)[0]
    assert not table[scenes.FAULTS].any(axis=None)
    assert not table["flags"].str.contains("crack").any()
    assert table.ok.sum() >= table.visible.sum() / 3


@pytest.mark.slow
def test_a_window_does_not_stand_in_for_a_cavity_that_lies_mostly_beyond_it(scenes):
    table = scenes.examine(2000179, None)[0]
    assert (table.status[table.missed | table.vacant] == "failed").all()


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(2000363, id="a fixed ring that the cavity's own ring crosses"),
        pytest.param(3000484, id="a cavity of which only the stiff side stays in view"),
    ],
)
def test_a_fixed_edge_is_told_from_the_cavitys_own(scenes, seed):
    table = scenes.examine(seed, None)[0]
    assert not table[scenes.FAULTS].any(axis=None)
    assert table.radius_error.abs().max() < 2


def test_a_cavity_that_is_half_out_of_view_wins_over_the_lit_gap_beside_it(scenes):
    table = scenes.examine(3000782, None)[0]
    found = table[table.status != "failed"]
    assert len(found) >= 5 and not table.phantom.any()
    assert (found.radius_error.abs() < 0.1 * found.true_a_v_px).all()


@pytest.mark.slow
@pytest.mark.xfail(strict=True, raises=AssertionError, reason="a known miss: up to 5 px, doubtful")
def test_a_cavity_that_is_half_out_of_view_is_within_two_pixels(scenes):
    table = scenes.examine(3000782, None)[0]
    assert not table[scenes.FAULTS].any(axis=None)
    assert table.radius_error.abs().max() < 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(3002153, id="a needle's tip joined to speckle"),
        pytest.param(3004159, id="a misshapen ring in speckle"),
        pytest.param(5001853, id="one that passes for a sure sighting"),
        pytest.param(3002987, id="a window's rim traced as a line"),
        pytest.param(3007023, id="a whole patch of speckle"),
        pytest.param(3007225, id="a fixed patch of speckle, and no cavity to be seen"),
    ],
)
def test_empty_frames_fail_though_the_cavity_itself_is_hard_to_see(scenes, seed):
    table = scenes.examine(seed, None)[0]
    assert table.vacant.any() and not table.phantom.any()


@pytest.mark.slow
@pytest.mark.parametrize("seed", [3007855, 3007981])
def test_a_satellite_that_spoils_a_small_cavity_leaves_no_wrong_frame_ok(scenes, seed):
    table = scenes.examine(seed, None)[0]
    assert table["flags"].str.contains("lone").any() and not table.off.any()


@pytest.mark.slow
@pytest.mark.parametrize("seed", [3008575, 3009475])
def test_the_faint_modes_of_still_cavities_show_the_default_fit_no_gradient(scenes, seed):
    _, is_graded, _ = scenes.examine(seed, None, "auto")[1]
    assert not is_graded
