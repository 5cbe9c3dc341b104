"""The resting state, and the errors that frames share."""

import numpy as np
import pytest
from scipy import ndimage
from support.scenes import errors, exact_modes, growing, render

from cavityscope import Scene, measure_stack

SCENE, UP = Scene(size=(96, 96)), [0, -1]
KEYS = {"axis": "up", "axes": "TYX", "pixel_size": "1 um"}


def with_first_blurred(radii):
    stack = render(SCENE, growing([47.4, 46.2], radii), UP).astype(float)
    stack[0] = ndimage.gaussian_filter(stack[0], 2.5)
    return stack


def test_the_next_frame_at_rest_stands_in_for_a_doubtful_one():
    frames = measure_stack(with_first_blurred([22, 22, 25, 28]), **KEYS).frames
    assert list(frames.status) == ["doubtful", "ok", "ok", "ok"]
    assert list(frames.reference) == [False, True, False, False]
    assert frames.stretch[3] == pytest.approx(28 / 22, abs=0.002)


def test_an_inflated_frame_never_stands_in_for_a_doubtful_resting_one():
    found = measure_stack(with_first_blurred([22, 25, 28, 31]), **KEYS)
    assert list(found.frames.reference) == [True, False, False, False]
    assert found.frames.stretch[3] == pytest.approx(31 / 22, abs=0.01)
    assert any("frame 0, is doubtful" in text for text in found.warnings)


def test_a_stack_of_doubtful_frames_has_a_stretch_and_a_warning():
    stack = np.minimum(render(SCENE, growing([47.4, 46.2], [22, 25, 28]), UP), 1500)
    found = measure_stack(stack, **KEYS)
    assert (found.frames["flags"] == "saturated").all()
    assert found.frames.stretch[2] == pytest.approx(28 / 22, abs=0.01)
    assert found.frames.eta[2] == pytest.approx(0.3 * 6 / 28, abs=0.005)
    assert any("frame 0, is doubtful (saturated)" in text for text in found.warnings)


def test_a_cavity_that_appears_inflated_is_at_rest_where_it_is_smallest():
    states = [None, *growing([47.4, 46.2], [34, 28, 22, 18, 20])]
    found = measure_stack(render(SCENE, states, UP), **KEYS)
    assert list(np.flatnonzero(found.frames.reference)) == [4]
    assert any("already inflated in frame 1" in text for text in found.warnings)


def test_a_frame_of_another_contrast_is_set_apart():
    stack = render(SCENE, growing([47.4, 46.2], [22, 23, 24, 25, 26]), UP).astype(float)
    stack[0] *= 0.45
    assert list(measure_stack(stack, **KEYS).frames["flags"]) == ["unlike", "", "", "", ""]


def test_a_clean_wall_shares_no_error_to_speak_of():
    frames = measure_stack(render(SCENE, growing([47.4, 46.2], [22, 26, 30]), UP), **KEYS).frames
    assert (frames[["a_v_shared_err_um", "z_shared_err_um"]] < 0.02).all(axis=None)
    assert (frames.z_err_um >= frames.z_shared_err_um).all()
    assert frames.drift_anchor_err_um.isna().all()


def test_beads_that_stay_put_give_an_error_that_frames_share():
    states = growing([47.4, 46.2], [26] * 16)
    frames = measure_stack(render(Scene(size=(96, 96), look="beads"), states, UP), **KEYS).frames
    assert (frames.z_shared_err_um > 0.6 * frames.z_err_um).all()


def test_the_modes_beside_a_needle_lie_within_their_errors():
    states = [
        (r, [47.4, 49.2], exact_modes([1, 0, 0.002 * (r - 20), 0.001 * (r - 20)]))
        for r in range(20, 32)
    ]
    found = measure_stack(render(Scene(size=(96, 96), needle=90, photons=300), states, UP), **KEYS)
    scores = errors(found, states)[:, 2:] / found.frames[["a2_err_rel", "a3_err_rel"]].to_numpy()
    assert 0.4 < np.sqrt(np.mean(scores**2)) < 1.5


@pytest.fixture(scope="module")
def drifting():
    """A still cavity beside faint marks, which are lost in two frames, and its table."""
    rng = np.random.default_rng(1)
    drift = np.cumsum(rng.normal(0, 0.3, 24))
    states = [(26, [47.4, 46.2 + d], [1]) for d in drift]
    marks = np.fft.fft2(ndimage.gaussian_filter(rng.normal(0, 1000, (96, 48)), 2))
    moved = np.array([np.fft.ifft2(ndimage.fourier_shift(marks, (d, 0))).real for d in drift])
    moved[[9, 23]] = 0
    both = np.concatenate([render(SCENE, states, UP), rng.normal(moved + 1900, 100)], axis=2)
    return measure_stack(both, drift_region=(102, 8, 138, 88), **KEYS).frames


@pytest.mark.slow
def test_a_frame_whose_drift_is_lost_has_the_largest_error(drifting):
    lost = drifting["flags"] == "drift_lost"
    assert list(np.flatnonzero(lost)) == [9, 23]
    assert drifting.z_err_um[lost].min() > 2 * drifting.z_err_um[~lost].max()
    assert (drifting.delta_um.abs() < 3 * drifting.z_err_um)[lost].all()


@pytest.mark.slow
def test_the_anchor_s_noise_is_stated_apart_from_each_frame_s_own(drifting):
    rows = drifting[drifting.status == "ok"]
    own = np.sqrt(rows.z_err_um**2 - rows.drift_anchor_err_um**2)
    assert rows.drift_anchor_err_um.nunique() == 1
    assert own.mean() == pytest.approx(rows.z_um.std(), rel=0.4)
    assert own[0] == pytest.approx(own.mean(), rel=0.3)


def test_a_large_steady_cavity_is_as_exact_in_every_frame_and_an_intruder_is_noticed():
    modes = exact_modes([1, 0, 0.04, 0.03])
    states = [(r, c, modes) for r, c, _ in growing([79.4, 78.2], np.linspace(56, 60, 40))]
    stack = render(Scene(size=(160, 160)), states, UP)
    stack[17, 70:90, :30] = 200
    found = measure_stack(stack, **KEYS)
    assert np.all(np.abs(errors(found, states)).max(axis=0) < [0.02, 0.03, 5e-4, 5e-4])
    assert list(np.flatnonzero(found.frames.hidden)) == [17]
