"""Misleading images: the samples with their truth, then each kind at other sizes and angles."""

import numpy as np
import pandas as pd
import pytest
from support.hard_scenes import HONEST, RIGHT, hard_scene, interface_errors, judge
from support.scenes import errors, growing, render

from cavityscope import InputError, Scene, measure_stack, recover_gradient


def measure_case(shared, name, **options):
    truth = pd.read_csv(shared / "cases/images" / f"{name}.csv")
    axis = "deeper" if "depth_px" in truth else "up"
    found = measure_stack(shared / "cases/images" / f"{name}.tif", axis=axis, workers=1, **options)
    return found.frames, truth[["x_px", "y_px", "a_v_px"]].to_numpy()


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("wide-glare", {}),
        ("wide-glare-off-centre", {}),
        ("half-speckle", {}),
        ("phantom-reference", {}),
        ("round-window", {}),
        ("round-window", {"point": (100, 92)}),
        ("thick-bright-rim", {}),
        ("gamma-curve", {"camera_gamma": 2.2}),
    ],
)
def test_a_sample_is_measured_rightly(shared, name, options):
    assert judge(*measure_case(shared, name, **options))[0].all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["glare-on-floor", "becke-focus", "phase-halo", "dic", "overexposed-video", "saturated-volume"],
)
def test_a_sample_is_measured_honestly(shared, name):
    assert judge(*measure_case(shared, name))[1].all()


def test_a_blurry_bead_is_found_within_its_stated_error(shared):
    frames, truth = measure_case(shared, "blurry-bead")
    assert ((frames.a_v_px - truth[:, 2]).abs() < 3 * frames.a_v_err_px).all()


def test_a_step_of_dye_feigns_no_gradient(shared):
    frames, _ = measure_case(shared, "dye-false-migration", pixel_size="1 um")
    three = [frames.assign(cavity=str(z), z_um=frames.z_um + z) for z in (-100, 0, 100)]
    assert not recover_gradient(pd.concat(three), model="table").gradient_detected


def test_the_sample_crack_is_flagged_from_the_frame_in_which_it_opens(shared):
    frames, _ = measure_case(shared, "crack")
    assert list(frames["flags"].str.contains("crack")) == [False] * 5 + [True] * 5


@pytest.mark.slow
def test_the_bubble_at_an_interface_is_traced_at_its_outer_edge(shared):
    found, errors = interface_errors(shared)
    assert (found.frames.status[:3] == "failed").all()
    assert (np.abs(errors) <= [2, 4]).all(axis=1).sum() >= 48
    assert not found.frames["flags"].str.contains("crack").any()


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*RIGHT, *HONEST])
def test_each_kind_at_another_size_direction_and_contrast(kind):
    scene = hard_scene(kind, 1, frames=6)
    right, honest = judge(measure_stack(scene.stack, **scene.options).frames, scene.truth)
    assert (right if kind in RIGHT else honest).all()


def test_a_narrow_band_is_measured_at_its_outer_edge_and_not_as_a_line():
    scene = hard_scene("thin-band", 0, frames=5)
    frames = measure_stack(scene.stack, **scene.options).frames
    off = (frames.a_v_px - scene.truth[:, 2]).abs()
    as_line = measure_stack(scene.stack, wall="dark-rim", **scene.options).frames.a_v_px
    assert (off < frames.a_v_err_px).all()
    assert off.mean() < (scene.truth[:, 2] - as_line).mean() / 2


@pytest.fixture(scope="module")
def cracking():
    return hard_scene("crack", 0, frames=6)


@pytest.mark.parametrize(
    ("change", "turn"),
    [
        (lambda s: s, lambda angle: angle),
        (lambda s: np.rot90(s, axes=(1, 2)), lambda angle: angle + 90),
        (lambda s: 255 - s[:, ::-1], lambda angle: -angle),
        (lambda s: s[:, 5:, 9:] * 0.01, lambda angle: angle),
    ],
    ids=["as drawn", "turned", "flipped and inverted", "shifted and dimmed"],
)
def test_a_crack_is_flagged_and_the_body_measured_however_it_lies(cracking, change, turn):
    options = cracking.options | {"axis": round(turn(cracking.options["axis"]), 6)}
    frames = measure_stack(change(cracking.stack), **options).frames
    assert list(frames["flags"].str.contains("crack")) == [False] * 3 + [True] * 3
    assert frames.a_v_px[:3].to_numpy() == pytest.approx(cracking.truth[:3, 2], abs=0.05)


def test_a_cavity_that_grows_into_a_speck_has_not_cracked(cracking):
    stack, (x, y, radius) = cracking.stack[:3].copy(), cracking.truth[2]
    rows, columns = np.indices(stack.shape[1:])
    stack[:, np.hypot(columns - x - radius - 3, rows - y) < 5] = stack.min()
    assert not measure_stack(stack, **cracking.options).frames["flags"].str.contains("crack").any()


def test_a_window_that_only_shakes_is_no_cavity():
    stack = hard_scene("round-window", 1, frames=4).stack
    middle = stack.shape[1] // 2
    rows, columns = np.indices(stack.shape[1:])
    stack[:, np.hypot(rows - middle, columns - middle) < 0.8 * middle] = np.quantile(stack, 0.7)
    assert (measure_stack(stack, axis="up", axes="TYX").frames.status == "failed").all()


@pytest.mark.parametrize("gamma", ["srgb", 0.4545])
def test_a_camera_curve_is_undone(cracking, gamma):
    light = cracking.stack[:2] / 255
    srgb = np.where(light < 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)
    encoded = np.rint(255 * (srgb if gamma == "srgb" else light**gamma)).astype(np.uint8)
    decoded = measure_stack(encoded, camera_gamma=gamma, **cracking.options).frames
    assert decoded.a_v_px.to_numpy() == pytest.approx(cracking.truth[:2, 2], abs=0.03)
    plain = measure_stack(encoded, **cracking.options).frames
    off = cracking.truth[:2, 2] - plain.a_v_px
    assert (off > 0.2).all()
    assert (off < 3 * plain.a_v_err_px).all()


@pytest.mark.parametrize("gamma", [2.2, 5])
@pytest.mark.parametrize(("level", "dtype"), [(256, "u2"), (4096, "u2"), (2, "f4")])
def test_flicker_across_a_common_range_does_not_set_a_decoded_frame_apart(level, dtype, gamma):
    states = growing([35.3, 35.6], [14, 16, 18, 20, 22])
    light = render(Scene(size=(72, 72), glare=0), states, [0, -1]) ** (1 / gamma)
    stack = level * light / light.max() * np.array([0.99, 0.99, 1.03, 0.99, 0.99])[:, None, None]
    found = measure_stack(stack.astype(dtype), axis="up", axes="TYX", camera_gamma=gamma)
    assert (found.frames.status == "ok").all()
    assert np.abs(errors(found, states)[:, :2]).max() < 0.1


@pytest.mark.parametrize("gamma", [0, "linear", -2.2, 22])
def test_an_impossible_gamma_is_refused(cracking, gamma):
    with pytest.raises(InputError, match=r"camera_gamma is .* such as 2\.2, or srgb"):
        measure_stack(cracking.stack, camera_gamma=gamma)
