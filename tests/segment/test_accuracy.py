"""The accuracy of measured walls, and of their stated errors, on scenes with known truth."""

import numpy as np
import pytest
from support import scenes

from cavityscope import Scene, measure_stack

EXTERNAL = [*scenes.LIMITS, "tilted"]


@pytest.mark.parametrize("name", EXTERNAL)
def test_independently_rendered_scenes_are_within_their_limits(shared, name):
    share, found = scenes.external_scene_share(shared / "scenes", name)
    assert share.max() < 1
    assert name in ("clipped", "debris") or (found.frames.status == "ok").all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["tilted", "needle_across", "debris", "confocal_deeper", "confocal_up"]
)
def test_an_estimated_axis_serves_as_well(shared, name):
    share, found = scenes.external_scene_share(shared / "scenes", name, axis="auto")
    assert share.max() < 1
    assert not any("axis" in warning for warning in found.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", scenes.LIMITS)
def test_random_scenes_are_within_the_same_limits(kind, seed):
    assert scenes.random_scene_share(kind, seed).max() < 1


def test_the_nose_of_a_waisted_rim_is_followed_in_a_stack_and_in_a_still():
    stack, states, options = scenes.random_scene("rim", 118)
    for part in (slice(None), slice(-1, None)):
        found = scenes.errors(measure_stack(stack[part], **options), states[part])
        assert scenes.share_of_limits(found, scenes.LIMITS["rim"]).max() < 1


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["plain", "needle", "dye", "rim", "dim", "beads", "volume"])
def test_standard_errors_match_the_scatter(kind):
    assert scenes.error_ratios(kind, 100) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize(("radius", "blur"), [(12, 2.0), (30, 3.0)])
def test_blur_on_a_curved_wall_leaves_a_tenth_of_its_bias(radius, blur):
    state = (radius, [60.2, 59.7], [1])
    scene = Scene(size=(120, 120), blur=blur, photons=None, glare=0, shading=0)
    shape = measure_stack(scenes.render(scene, [state], [0, 1]), axis="up").shapes[0]
    assert abs(shape.a_v - radius) < 0.1 * blur**2 / (2 * radius)


def test_strong_fading_with_depth_moves_neither_radius_nor_centre():
    state = (9, [17.3, 18.2, 19.4], [1])
    scene = Scene(
        size=(20, 36, 36), look="bright", blur=0.7, axial_blur=1.6, shading=0.85, photons=None
    )
    stack = scenes.render(scene, [state], [0, 0, 1])
    found = measure_stack(stack, axes="TZYX", pixel_size="1 um", slice_step="2 um", axis="deeper")
    assert np.abs(scenes.errors(found, [state])[0, :2]).max() < 0.08  # uncorrected: 0.5


def test_a_cavity_of_six_pixels():
    states = scenes.growing([30.3, 29.6], [6, 6.5, 7])
    stack = scenes.render(Scene(size=(64, 64), blur=0.8, glare=0.2), states, [0, -1])
    assert np.abs(scenes.errors(measure_stack(stack, axis="up"), states)[:, :2]).max() < 0.08


@pytest.mark.parametrize(("radius", "flags"), [(57, ""), (68, "clipped")])
def test_a_still_of_a_cavity_that_fills_the_frame(radius, flags):
    state = (radius, [63.2, 64.1], [1])
    found = measure_stack(scenes.render(Scene(size=(128, 128)), [state], [0, -1])[0], axis="up")
    assert found.frames["flags"][0] == flags
    assert np.abs(scenes.errors(found, [state])[0, :2]).max() < 0.08
