"""Walls from the user's own segmentation."""

from contextlib import suppress

import numpy as np
import pytest
from scipy import ndimage
from support.masked import body, fitted, needle, random_errors
from support.scenes import exact_modes

from cavityscope import InputError
from cavityscope.segment.detect.masks import mask_wall
from cavityscope.segment.wall import NoWall

SIZE, CENTRE, RADIUS, UP = (130, 190), np.array([70.3, 61.6]), 40.0, np.array([0, -1.0])
MODES = RADIUS * exact_modes([1, 0, -0.04, 0.05, 0.01])
CAVITY = body(SIZE, CENTRE, MODES, UP)
OTHER = body(SIZE, [155.2, 90.7], [18])
GLARE = body(SIZE, CENTRE + 3, [24])


def assert_right(fit, centre=CENTRE, radius=RADIUS):
    assert fit.shape.a_v == pytest.approx(radius, abs=0.15)
    assert np.linalg.norm(fit.shape.centroid - centre) < 0.15


@pytest.mark.parametrize(
    ("count", "case"),
    [(30, ((10, 40),)), (20, ((12, 40), None, 0.7)), (6, ((8, 14), 1.5, 0.5)), (24, ((10, 18), 4))],
    ids=["images", "needles", "volumes with needles", "distant slices"],
)
def test_radius_and_centroid_and_their_stated_errors(count, case):
    errors = np.array([random_errors(seed, *case) for seed in range(count)])
    assert np.abs(errors[:, :2]).max() < 0.15
    assert abs(errors[:, 0].mean()) < 0.02
    rms = np.sqrt(np.mean(errors**2, axis=0))
    assert rms[3:] / rms[[0, 2]] == pytest.approx(1.1, abs=0.5)


def test_a_small_cavity_is_measured_without_bias():
    errors = np.array([random_errors(seed, (4, 7)) for seed in range(40)])
    assert abs(errors[:, 0].mean()) < 0.02
    assert np.sqrt(np.mean(errors[:, :2] ** 2, axis=0)).max() < 0.15


def test_a_clean_mask_gives_its_modes_and_hides_nothing():
    wall, fit = fitted(CAVITY, UP)
    assert fit.shape.modes[2:5] == pytest.approx(MODES[2:5], abs=0.1)
    assert wall.used.all()
    assert wall.hidden == 0


SPECKS = np.random.default_rng(0).random(SIZE) < 0.01
AWAY = ~ndimage.binary_dilation(CAVITY, iterations=3)
FORMS = {
    "0 and 255": CAVITY * np.uint8(255),
    "floats with gaps": np.where(CAVITY, 1.0, np.where(OTHER, np.nan, 0)),
    "a negative label": CAVITY * np.int32(-70_000),
    "grey values inside": CAVITY * np.random.default_rng(0).integers(1, 255, SIZE),
    "a shaded edge": CAVITY * np.ceil(255 * ndimage.gaussian_filter(CAVITY * 1.0, 0.7)),
    "a background label": 2 - CAVITY,
    "a hole with an island": CAVITY & ~GLARE | body(SIZE, CENTRE, [6]),
    "the glare as a class": CAVITY * 1 + GLARE,
    "specks": CAVITY | SPECKS & AWAY,
    "a smaller object": CAVITY | OTHER,
    "a larger but thinner one": CAVITY | (np.arange(SIZE[1]) > 150),
    "a touching label": np.where(CAVITY, 7, 3 * body(SIZE, [125, 62], [25])),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_one_mask_gives_the_same_wall(form):
    assert mask_wall(FORMS[form]).points == pytest.approx(mask_wall(CAVITY).points, abs=1e-9)


@pytest.mark.parametrize(
    "mask",
    [
        CAVITY | needle(SIZE, CENTRE, np.array([1.0, 0]), 14),
        CAVITY & ~GLARE | needle(SIZE, CENTRE, UP, 20),
        CAVITY | body(SIZE, [115, 62], [9]),
        CAVITY & ~GLARE & ~needle(SIZE, CENTRE, np.array([0.6, 0.8]), 8),
        CAVITY | needle(SIZE, CENTRE, np.array([1.0, 0]), 10) | (np.arange(SIZE[1]) > 170),
    ],
    ids=["needle", "needle and glare", "bubble", "broken ring", "needle in a holder"],
)
def test_what_is_joined_or_missing_hides_the_wall(mask):
    wall, fit = fitted(mask, UP)
    assert_right(fit)
    assert 0.02 < wall.hidden < 0.2
    assert wall.seen.all()


@pytest.mark.parametrize("left", [40, 62])
@pytest.mark.parametrize("hole", [False, True])
def test_the_border_of_the_frame_is_no_wall(left, hole):
    wall, fit = fitted((CAVITY & ~(GLARE & hole))[:, left:], UP)
    assert abs(fit.shape.a_v - RADIUS) < 3 * fit.shape.a_v_err
    if wall.seen.mean() > 0.7:
        assert_right(fit, CENTRE - [left, 0])
    within = np.mean(mask_wall(CAVITY).points[:, 0] > left)
    assert wall.seen.mean() == pytest.approx(within, abs=2 / len(wall.seen))  # a ray at each end
    assert wall.hidden < 0.02


def test_a_hollow_volume_cut_by_its_first_slice():
    centre, size = np.array([20.3, 21.6, 7.4]), (14, 44, 42)
    mask = body(size, centre, [15], aspect=2) & ~body(size, centre, [10], aspect=2)
    wall, fit = fitted(mask, [0, 0, 1], 2)
    assert_right(fit, centre, 15)
    assert wall.seen.mean() == pytest.approx((1 + 7.4 / 15) / 2, abs=0.02)


def test_a_ragged_mask_states_larger_errors_that_hold():
    depth = ndimage.gaussian_filter(CAVITY * 1.0, 3)
    scores, plain = [], fitted(CAVITY, UP)[1].shape
    for seed in range(12):
        noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=SIZE), 1.5)
        shape = fitted(depth + 0.4 * noise > 0.5, UP)[1].shape
        assert shape.z_err > 2 * plain.z_err
        scores.append((shape.centroid - CENTRE) @ UP / shape.z_err)
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.6


@pytest.mark.parametrize(
    "hints",
    [
        {"point": (150, 85)},
        {"point": (150, 60)},
        {"region": (130, 60, 180, 120)},
    ],
)
def test_hints_choose_among_objects(hints):
    assert_right(fitted(CAVITY | OTHER, UP, **hints)[1], [155.2, 90.7], 18)


def test_a_point_on_an_island_in_the_glare_means_the_cavity():
    assert_right(fitted(FORMS["a hole with an island"], UP, point=tuple(CENTRE))[1])


@pytest.mark.parametrize(
    ("mask", "hints", "flag"),
    [
        (np.zeros(SIZE), {}, "no_cavity"),
        (np.zeros((5, 20, 20), bool), {}, "no_cavity"),
        (np.ones(SIZE), {}, "no_cavity"),
        (SPECKS, {}, "no_cavity"),
        (~CAVITY, {}, "no_cavity"),
        (CAVITY, {"region": (130, 60, 180, 120)}, "no_cavity"),
        (needle(SIZE, CENTRE, UP, 14), {}, "no_shape"),
        (np.indices(SIZE)[0] > 90, {}, "no_shape"),
    ],
    ids=["empty", "volume", "full", "specks", "inverted", "elsewhere", "needle", "floor"],
)
def test_a_mask_without_a_cavity_has_no_wall(mask, hints, flag):
    with pytest.raises(NoWall, match=flag):
        mask_wall(mask, **hints)


@pytest.mark.parametrize(
    ("mask", "aspect", "remedy"),
    [
        (0.9 * CAVITY + 0.05, 1, "Threshold it"),
        (np.ones(9), 1, "one image or one volume"),
        (CAVITY, 0, "a step above 0"),
    ],
)
def test_what_is_no_mask_is_refused(mask, aspect, remedy):
    with pytest.raises(InputError, match=remedy):
        mask_wall(mask, aspect)


@pytest.mark.parametrize("size", [(40, 48), (10, 20, 24)])
def test_any_blobs_give_a_wall_or_a_reason(size):
    walls = 0
    for seed in range(30 if len(size) == 2 else 10):
        field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=size), 1 + seed % 5)
        with suppress(NoWall):
            wall = mask_wall(field > (seed % 3) * field.std(), 2)
            assert np.isfinite(wall.points).all()
            assert np.all(wall.weights > 0)
            walls += 1
    assert walls


@pytest.mark.parametrize("centre", [(40, 40), (40.5, 40.5), (40, 40.3)])
def test_a_mask_that_mirrors_itself_exactly_is_not_overfitted(centre):
    for radius in np.arange(10.2, 24, 1.7):
        mask = body((81, 81), centre, [radius])
        # About a pixel, all radii from 11.71 to 12 give one mask, so compare with the mask's area.
        by_area = np.sqrt(mask.sum() / np.pi)
        assert_right(fitted(mask, UP)[1], centre, by_area)
        shape = fitted(mask | needle(mask.shape, centre, UP, radius / 2), UP)[1].shape
        assert shape.a_v == pytest.approx(by_area, abs=0.1)
        assert shape.a_v_err > 0.003
