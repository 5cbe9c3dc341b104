"""The detector, the linking of its detections, and the choice among the tracks."""

import shutil

import numpy as np
import pandas as pd
import pytest
from support.fields import discs

from cavityscope import InputError, measure_stack
from cavityscope.segment.detect import network
from cavityscope.segment.detect.search import detect
from cavityscope.segment.frame import Frame
from cavityscope.segment.track.link import assign

KEYS = {"axis": "up", "axes": "TYX", "workers": 1}
COLUMNS = ["x_px", "y_px", "a_v_px"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "point", "is_ok"),
    [
        ("crowd-point", (290, 400), False),
        ("stage-not-repeatable", (110, 109), False),
        ("contrast-flips", None, False),
        ("hot-pixels", None, True),
        ("rising-fast", (70, 236), True),
        ("relief", (80, 80), False),
        ("dyed-ball", (48, 48), False),
        ("adhering-pair", (85, 81), False),
    ],
)
def test_a_sample_is_found_and_has_a_stretch(shared, name, point, is_ok):
    path = shared / "cases/detection" / name
    frames = measure_stack(path.with_suffix(".tif"), axis="up", point=point, workers=1).frames
    off = frames[COLUMNS] - pd.read_csv(path.with_suffix(".csv"))[COLUMNS]
    assert (np.hypot(off.x_px, off.y_px) < 0.5).all() and (off.a_v_px.abs() < 0.5).all()
    assert frames.stretch.notna().all()
    assert (frames.status == "ok").all() or not is_ok


@pytest.mark.parametrize("radius", [5, 8, 13, 21, 34, 55, 90, 150])
@pytest.mark.parametrize("inside", [0.2, 3])
def test_the_network_proposes_a_disc_of_any_size_and_polarity(radius, inside):
    side = 3 * radius + 40
    circle = (side / 2 + 3.3, side / 2 - 5.4, radius)
    best, *others = detect(Frame(discs((side, side), [[circle]], inside=inside)[0]))
    assert [*best.centre, best.radius] == pytest.approx(circle, abs=0.12 * radius)
    assert best.probability > 0.8
    assert all(other.probability < 0.5 for other in others)


def test_an_object_on_the_seam_of_two_tiles_is_proposed_once():
    found = detect(Frame(discs((64, 900), [[(768, 30, 6)]])[0]))
    assert [round(each.centre[0]) for each in found if each.probability > 0.5] == [768]


@pytest.mark.parametrize(("damage", "words"), [("remove", "are missing"), ("cut", "are damaged")])
def test_missing_or_damaged_weights_give_a_clear_error(tmp_path, monkeypatch, damage, words):
    weights = tmp_path / network.WEIGHTS.name
    shutil.copy(network.WEIGHTS.with_suffix(".sha256"), tmp_path)
    if damage == "cut":
        weights.write_bytes(network.WEIGHTS.read_bytes()[:-100])
    monkeypatch.setattr(network, "WEIGHTS", weights)
    with pytest.raises(InputError, match=rf"weights.onnx, {words}.* Install cavityscope again"):
        measure_stack(discs((64, 64), [[(30, 30, 12)]]), **KEYS)


def test_the_weights_are_small():
    assert network.WEIGHTS.stat().st_size < 1_000_000


def test_a_point_on_no_object_says_so_and_names_the_nearest():
    stack = discs((96, 160), [[(40, 48, r), (120, 40, r)] for r in (12, 15, 18)])
    found = measure_stack(stack, point=(95, 80), **KEYS)
    assert (found.frames["flags"] == "no_cavity").all()
    assert any("95,80. The nearest one is at x = 120, y = 40." in text for text in found.warnings)


def test_a_square_is_not_round():
    stack = discs((96, 96), [[]] * 4)
    for frame, half in zip(stack, (12, 16, 20, 24), strict=True):
        frame[48 - half : 48 + half, 48 - half : 48 + half] //= 5
    assert (measure_stack(stack, **KEYS).frames.status != "ok").all()


def test_the_assignment_is_the_cheapest_in_sum_and_leaves_out_what_costs_too_much():
    costs = np.array([[1.0, 2.0, 99.0], [1.5, 6.0, 99.0], [99.0, 99.0, 99.0]])
    assert assign(costs) == {0: 1, 1: 0}


@pytest.mark.parametrize("count", [6, 24])
def test_the_object_under_the_point_is_kept_when_the_whole_field_jumps(count):
    places = np.array([(60, 60), (112, 66), (70, 118), (125, 122)])
    jumps = np.random.default_rng(count).uniform(-25, 25, (count, 2))
    jumps[0], radii = 0, np.linspace(12, 18, count)
    circles = [[(*p, r) for p in places + jump] for jump, r in zip(jumps, radii, strict=True)]
    frames = measure_stack(discs((184, 184), circles), point=(112, 66), **KEYS).frames
    assert frames[COLUMNS].to_numpy() == pytest.approx(np.array(circles)[:, 1], abs=0.1)


@pytest.mark.parametrize("count", [8, 30])
def test_steady_motion_is_no_jump_however_fast(count):
    circles = [[(32.3, 20 * count - 20 * at, 10 + 4 * at / count)] for at in range(count)]
    frames = measure_stack(discs((20 * count + 24, 64), circles), **KEYS).frames
    assert (frames.status == "ok").all()
    assert frames[COLUMNS].to_numpy() == pytest.approx(np.array(circles)[:, 0], abs=0.1)


def test_a_cavity_is_followed_through_a_reversal_of_its_contrast():
    circles = [[(47.3, 48.6, radius)] for radius in np.linspace(16, 30, 8)]
    stack = np.concatenate([discs((96, 96), circles[:4]), discs((96, 96), circles[4:], inside=2)])
    frames = measure_stack(stack, **KEYS).frames
    assert frames[COLUMNS].to_numpy() == pytest.approx(np.array(circles)[:, 0], abs=0.1)


@pytest.mark.parametrize("share", [0.001, 0.01])
def test_hot_pixels_change_nothing(share):
    circles = [[(47.3, 48.6, radius)] for radius in (12, 17, 22, 27)]
    stack = discs((96, 96), circles)
    stack[:, np.random.default_rng(0).random((96, 96)) < share] = 60_000
    frames = measure_stack(stack, **KEYS).frames
    assert (frames.status == "ok").all()
    assert frames[COLUMNS].to_numpy() == pytest.approx(np.array(circles)[:, 0], abs=0.1)


@pytest.mark.parametrize("wall", ["auto", "relief"])
@pytest.mark.parametrize("degrees", [0, 50, 200])
def test_relief_is_measured_from_whichever_side_it_is_lit(degrees, wall):
    y, x = np.mgrid[:112, :112] - np.array([55.6, 54.3])[:, None, None]
    radii, lit = np.array([20, 25, 30, 35]), np.cos(np.arctan2(y, x) - np.radians(degrees))
    slope = lit * np.exp(-((np.hypot(x, y) - radii[:, None, None]) ** 2) / 5)
    stack = np.random.default_rng(0).poisson(1000 * (1 + 0.5 * slope))
    frames = measure_stack(stack, wall=wall, **KEYS).frames
    truth = [(54.3, 55.6, radius) for radius in radii]
    assert frames[COLUMNS].to_numpy() == pytest.approx(np.array(truth), abs=0.2)
