"""Following one cavity through a stack with empty frames, faults, other objects and drift."""

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from scipy import ndimage, special
from support import scenes
from support.scenes import growing, render

from cavityscope import Scene, measure_stack
from cavityscope.segment.quality import error_budget

SCENE, UP = Scene(size=(128, 128)), [0, -1]
STATES = growing([63.4, 60.2], np.linspace(22, 30, 9))


@pytest.fixture(scope="module")
def stack():
    return render(SCENE, STATES, UP)


def measure(stack, **options):
    return measure_stack(stack, **{"axis": "up", "axes": "TYX", "pixel_size": "1 um"} | options)


@pytest.mark.slow
@pytest.mark.parametrize("at", [0, 3, 4, 8])
@pytest.mark.parametrize(
    ("make", "flag"),
    [
        (lambda rng: 700.0, "blank"),
        (lambda rng: np.nan, "blank"),
        (lambda rng: 65535.0, "saturated"),
        (lambda rng: rng.normal(1000, 600, (128, 128)), "no_cavity"),
        (lambda rng: render(SCENE, [None, STATES[0]], UP)[0], "no_cavity"),
    ],
)
def test_an_empty_frame_fails_with_its_reason_and_leaves_the_others_alone(stack, make, flag, at):
    spoilt = stack.astype(float)
    spoilt[at] = make(np.random.default_rng(at))
    frames = measure(spoilt).frames
    assert (frames.status[at], frames["flags"][at]) == ("failed", flag)
    assert frames.loc[at, ["x_px", "a_v_px", "z_um", "eta", "a2_rel"]].isna().all()
    rest = frames.drop(index=at)
    assert (rest.status == "ok").all()
    assert rest.a_v_px.to_numpy() == pytest.approx(np.delete([s[0] for s in STATES], at), abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("grain", [0, 1.5, 4])
def test_noise_of_any_grain_holds_no_cavity(seed, grain):
    noise = np.random.default_rng(seed).normal(size=(5, 160, 160))
    frames = measure(ndimage.gaussian_filter(noise, (0, grain, grain))).frames
    assert (frames.status == "failed").all()


@pytest.mark.parametrize(
    "keys", [{"needle": 90}, {"needle": 200, "needle_width": 24}, {"look": "beads"}, {"debris": 3}]
)
def test_a_needle_beads_or_dust_before_the_cavity_appears_are_no_cavity(keys):
    states = [None, None, *growing([63.4, 60.2], [20, 23, 26, 29, 32])]
    frames = measure(render(Scene(size=(128, 128), **keys), states, UP)).frames
    assert list(frames.status == "failed") == [state is None for state in states]


def test_a_needle_alone_is_no_cavity():
    stack = render(Scene(size=(128, 128), needle=90, needle_width=26), [None] * 3 + [STATES[0]], UP)
    assert (measure(stack[:3]).frames.status == "failed").all()


def test_a_cavity_seen_in_only_a_few_frames_is_found():
    states = [None] * 23 + STATES[:3] + [None] * 34
    frames = measure(render(Scene(size=(128, 128), debris=0), states, UP)).frames
    assert list(np.flatnonzero(frames.status != "failed")) == [23, 24, 25]


def test_a_jump_is_followed_and_flagged():
    states = [(r, np.add(c, [90 * (i >= 5) - 15, 0]), m) for i, (r, c, m) in enumerate(STATES)]
    found = measure(render(Scene(size=(128, 200)), states, UP))
    assert np.abs(scenes.errors(found, states)[:, :2]).max() < 0.04
    assert list(found.frames["flags"]) == [""] * 5 + ["jump"] + [""] * 3


def beside(stack, radii):
    other = render(SCENE, growing([63.4, 60.2], radii), UP, seed=0)
    return np.concatenate([stack, other[:, :, ::-1]], axis=2)


def test_a_larger_bubble_that_never_changes_is_passed_over_even_in_a_gap(stack):
    both = beside(stack, [36] * 9)
    both[4, :, :128] = render(SCENE, [None, STATES[0]], UP)[0]
    frames = measure(both).frames
    assert list(frames.status) == ["ok"] * 4 + ["failed"] + ["ok"] * 4
    assert frames.x_px.max() < 128


def test_two_growing_bubbles_are_ambiguous_until_the_user_chooses(stack):
    both = beside(stack, np.linspace(24, 33, 9))
    found = measure(both)
    assert (found.frames["flags"] == "ambiguous").all()
    assert any("point or region" in warning for warning in found.warnings)
    for choice, last in (({"point": (60, 60)}, 30), ({"region": (130, 0, 255, 127)}, 33)):
        frames = measure(both, **choice).frames
        assert (frames.status == "ok").all()
        assert frames.a_v_px[8] == pytest.approx(last, abs=0.04)


@pytest.mark.parametrize(
    ("flag", "spoil"),
    [
        ("defocus", lambda f: ndimage.gaussian_filter(f, 2.5)),
        ("saturated", lambda f: np.minimum(f, 1500)),
        ("clipped", lambda f: np.where(np.arange(128) < 44, np.nan, f)),
        (
            "occluded",
            lambda f: np.where(
                (np.abs(np.arange(128) - 61) < 17)[:, None] & (np.arange(128) < 55), 200, f
            ),
        ),
        (
            "asymmetric",
            lambda f: ndimage.affine_transform(f, [[1, 0.06], [0, 1]], (-3.8, 0), mode="nearest"),
        ),
        (
            "poor_fit",
            lambda f: ndimage.affine_transform(f, [[1, 0.2], [0, 1]], (-12.6, 0), mode="nearest"),
        ),
    ],
)
def test_each_fault_raises_its_flag_on_its_frame_alone(stack, flag, spoil):
    spoilt = stack.astype(float)
    spoilt[4] = spoil(spoilt[4])
    frames = measure(spoilt).frames
    assert flag in frames["flags"][4].split()
    assert (frames["flags"].drop(index=4) == "").all()
    is_covered = flag in ("clipped", "occluded", "asymmetric")
    assert frames.status[4] == ("ok" if is_covered else "doubtful")
    if is_covered:
        assert frames.a_v_px[4] == pytest.approx(26, abs=max(3 * frames.a_v_err_px[4], 0.05))


def test_a_round_field_of_view_is_not_the_cavity_even_in_a_still(stack):
    y, x = np.indices((128, 128))
    field = ndimage.gaussian_filter(1.0 * (np.hypot(x - 64, y - 64) < 60), 1.5)
    assert measure(stack[:1] * field).frames.a_v_px[0] == pytest.approx(22, abs=0.04)


def test_a_satellite_that_grows_out_of_the_wall_is_not_followed():
    states = growing([63.4, 60.2], np.linspace(34, 36, 40))
    stack = render(SCENE, states, UP).astype(float)
    y, x = np.indices((128, 128))
    for frame, height in zip(stack, np.linspace(0, 8, 40), strict=True):
        bubble = np.clip(7.5 - np.hypot(x - 63.4, y - 32.2 + height), 0, 1)
        frame[:] = np.minimum(frame, 2200 - 2000 * ndimage.gaussian_filter(bubble, 1.2))
    found = measure(stack)
    assert np.abs(scenes.errors(found, states)[20:, :2]).max() < 0.1


def test_the_kind_of_wall_can_be_overridden():
    rim = render(Scene(size=(128, 128), look="rim"), STATES[:3], UP)
    assert measure(rim).frames.a_v_px[0] == pytest.approx(22, abs=0.06)
    assert measure(rim, wall="dark").frames.a_v_px[0] > 23  # the line's outer edge


@pytest.mark.parametrize("axis", ["up", "auto"])
def test_drift_is_corrected_from_a_region_and_otherwise_warned_of(axis):
    rng = np.random.default_rng(0)
    drift = np.outer(np.arange(9), [0.41, -0.27])
    states = [(r, c + d, m) for (r, c, m), d in zip(STATES, drift, strict=True)]
    marks = np.fft.fft2(ndimage.gaussian_filter(rng.normal(0, 2000, (128, 64)), 2))
    moved = [np.fft.ifft2(ndimage.fourier_shift(marks, d[::-1])).real for d in drift]
    both = np.concatenate([render(SCENE, states, UP), rng.normal(np.add(moved, 1900), 40)], axis=2)
    found = measure(both, axis=axis, drift_region=(135, 10, 185, 118))
    truth = [0.3 * (state[0] - 22) for state in STATES]
    assert found.frames.delta_um.to_numpy() == pytest.approx(truth, abs=0.03)
    assert not found.warnings
    assert any("across the axis" in warning for warning in measure(both).warnings)


def test_a_drift_region_without_marks_is_flagged(stack):
    frames = measure(stack, drift_region=(0, 0, 24, 24)).frames
    assert (frames["flags"][1:] == "drift_lost").all()


@pytest.fixture(scope="module")
def volumes():
    axis = np.array([0.6, 0, 0.8])
    states = [
        (r, c, scenes.exact_modes([1, 0, 0.004 * (r - 12)]))
        for r, c, _ in growing([36, 35.5, 37], [12, 16, 20], axis=axis)
    ]
    return render(Scene(size=(36, 72, 72), photons=500), states, axis), states, axis


def test_an_oblique_axis_is_found_in_3d(volumes):
    stack, states, axis = volumes
    found = measure(stack, axis="auto", axes="TZYX", slice_step="2 um")
    assert found.axis == pytest.approx(axis, abs=0.01)
    assert np.abs(scenes.errors(found, states)).max() < 0.03
    assert found.frames["slice"][0] == pytest.approx(18.5, abs=0.02)
    assert found.frames.asymmetry_rel.max() < 0.005


def test_refraction_scales_the_slice_step_and_a_missing_step_is_flagged(volumes):
    stack = volumes[0]
    corrected = measure(stack, axes="TZYX", slice_step="1.6 um", refraction=1.25, axis="auto")
    assert corrected.frames.a_v_um.to_numpy() == pytest.approx([12, 16, 20], abs=0.03)
    unknown = measure(stack, axes="TZYX", axis="deeper")
    assert (unknown.frames.status != "ok").all()
    assert any("Give pixel_size and slice_step" in warning for warning in unknown.warnings)


def test_errors_kept_from_the_last_frame_are_those_worked_out_anew(monkeypatch):
    outside = np.hypot(*np.ogrid[-88.6:91, -90.3:89]) - np.linspace(58, 72, 100)[:, None, None]
    stack = np.random.default_rng(0).poisson(200 + 1800 * special.ndtr(outside / 1.3))
    worked_out, anew = [], error_budget.frame_variances

    def noting(*arguments):
        worked_out.append(arguments)
        return anew(*arguments)

    monkeypatch.setattr(error_budget, "frame_variances", noting)
    kept = measure_stack(stack, axes="TYX", axis="up").frames
    assert 0 < len(worked_out) < len(stack) / 2
    monkeypatch.setattr(error_budget.RunningBudget, "variances", staticmethod(anew))
    assert_frame_equal(kept, measure_stack(stack, axes="TYX", axis="up").frames, check_exact=True)
