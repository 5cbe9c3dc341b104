"""The traced cavity against closed forms, and the clutter and the camera around it."""

import json

import numpy as np
import pandas as pd
import pytest
import tifffile
from numpy.polynomial import legendre
from scipy import ndimage
from scipy.optimize import brentq

from cavityscope import InputError, Scene
from cavityscope.cli.synthetic_commands import simulate
from cavityscope.synthetic.optics.bright_field import BrightField
from cavityscope.synthetic.optics.clutter import CLUTTER
from cavityscope.synthetic.optics.refraction import scatter
from cavityscope.synthetic.render import Renderer

CENTRE, AXIS, RADIUS, GEL = np.array([64.3, 62.6]), np.array([0.6, -0.8]), 50.0, 1.35
Y, X = np.mgrid[:128, :128] - CENTRE[::-1, None, None]
DISTANCE = np.hypot(X, Y)


def renderer(seed=0, **keys):
    plain = {"size": (128, 128), "look": "refracting", "shading": 0, "blur": 0.7, "gel_index": GEL}
    return Renderer(Scene(**plain | keys), CENTRE, seed)


def transmission(modes=(RADIUS,), **keys):
    """Return the share of the light at each pixel, without the stray light."""
    return (renderer(**keys).light(CENTRE, AXIS, modes) - 0.03) / 0.97


def deflection(height, ratio):
    return 2 * abs(np.arcsin(height / ratio) - np.arcsin(height))


@pytest.mark.parametrize("ratio", [0.75, 1.1])
def test_rays_through_a_sphere_follow_snell_and_fresnel(ratio):
    reflected, crossed = scatter(np.array([7.0]), ratio)
    incidence = np.linspace(0, np.pi / 2, crossed.shape[1])
    enters = np.sin(incidence) < min(ratio, 0.99) - 0.01
    i = incidence[enters][1:]
    t = np.arcsin(np.sin(i) / ratio)
    s, p = (np.sin(i - t) / np.sin(i + t)) ** 2, (np.tan(i - t) / np.tan(i + t)) ** 2
    rays = crossed[0, enters][1:]
    assert np.arctan2(rays[:, 0], rays[:, 2]) == pytest.approx(2 * (t - i), abs=2e-4)
    assert rays[:, 3] == pytest.approx(((1 - s) ** 2 + (1 - p) ** 2) / 2, abs=2e-4)
    assert reflected[0, :, 2] == pytest.approx(-np.cos(2 * incidence), abs=2e-4)
    assert np.all(reflected[:, np.sin(incidence) > ratio, 3] == 1)


def test_an_oval_is_a_thick_lens_with_two_powers():
    ratio, a2 = 0.75, 0.15
    rays, waist = scatter(np.array([1, 0, a2]), ratio)[1], 1 - a2 / 2
    along = (rays[0, 2, 0], 1 + a2, (waist - 3 * a2) / waist**2)
    across = (rays[12, 2, 1], waist, 1 / waist)
    for turn, radius, curvature in along, across:
        height, face = radius * np.sin(np.pi / (rays.shape[1] - 1)), (ratio - 1) * curvature
        assert turn == pytest.approx(-height * (2 * face - face**2 * 2 * waist / ratio), rel=3e-3)


@pytest.mark.parametrize(("index", "wide"), [(1.0, 0.2), (1.0, 0.6), (1.5, 0.2)])
def test_the_bright_middle_ends_where_rays_miss_the_wider_aperture(index, wide):
    ratio, angle = index / GEL, np.arcsin(wide / GEL)
    height = brentq(lambda h: deflection(h, ratio) - angle, 0, min(ratio, 1) - 1e-9)
    light = transmission(cavity_index=index, condenser_na=wide, objective_na=0.02)
    assert light[DISTANCE < 3].mean() == pytest.approx(
        (4 * ratio / (1 + ratio) ** 2) ** 2, abs=2e-3
    )
    level = light[np.abs(DISTANCE - height * RADIUS + 3) < 0.5].mean() / 2
    area = np.sum((light > level) & (DISTANCE < 0.9 * RADIUS))
    assert np.sqrt(area / np.pi) == pytest.approx(height * RADIUS, abs=0.2)


def test_a_matched_index_leaves_no_image():
    light = transmission([RADIUS, 0, 4, 3], cavity_index=GEL, objective_na=0.3, defocus=30)
    assert np.abs(light - 1).max() < 0.005


def test_narrow_apertures_show_the_true_outline():
    modes = [RADIUS, 0, -4, 3, 0, -1]
    shadow = 1 - transmission(modes, condenser_na=0.02, objective_na=0.02)
    shadow[DISTANCE < 25] = 1
    turn = np.linspace(0, 2 * np.pi, 720, endpoint=False)
    r = legendre.legval(np.cos(turn), modes)
    area = np.pi * np.mean(r**2)
    centroid = 2 * np.pi / 3 * np.mean(r**3 * np.cos(turn)) / area * AXIS
    assert np.sqrt(shadow.sum() / np.pi) == pytest.approx(np.sqrt(area / np.pi), abs=0.01)
    found = [np.average(part, weights=shadow) for part in (X, Y)]
    assert found == pytest.approx(centroid, abs=0.01)
    wall = legendre.legval((X * AXIS[0] + Y * AXIS[1]) / DISTANCE, modes)
    assert np.all((shadow > 0.5) == (wall > DISTANCE), where=np.abs(DISTANCE - wall) > 0.05)


def test_wide_light_glances_off_a_bubble_and_shrinks_its_shadow():
    """Total reflection at the height R cos(δ/2) turns a ray by δ."""
    shadow = 1 - transmission(condenser_na=0.5, objective_na=0.02)
    shadow[DISTANCE < 40] = 1
    expected = RADIUS * np.cos(np.arcsin(0.5 / GEL) / 2)
    assert expected < RADIUS - 0.8
    assert np.sqrt(shadow.sum() / np.pi) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(("ratio", "defocus"), [(0.74, 0), (0.74, 40), (1.05, -40), (0.97, 25)])
def test_oblique_rays_agree_with_a_sum_over_the_pupil_of_a_sphere(ratio, defocus):
    condenser, objective = 0.15, 0.2
    places, profiles = BrightField(ratio, condenser, objective, defocus).profiles(np.array([50.0]))
    a, b = np.mgrid[-1:1:60j, -1:1:60j].reshape(2, -1) * objective
    directions = np.column_stack([a, b, np.sqrt(1 - a**2 - b**2)])[np.hypot(a, b) < objective]
    points = np.column_stack([50 * places, 0 * places, 0 * places - defocus])[:, None]
    aim = points - np.sum(points * directions, axis=-1, keepdims=True) * directions
    height = np.linalg.norm(aim, axis=-1) / 50 + 1e-9
    i = np.arcsin(np.clip(height, 1e-6, 1))
    t = np.arcsin(np.minimum(np.sin(i) / ratio, 1))
    s, p = (np.sin(i - t) / np.sin(i + t)) ** 2, (np.tan(i - t) / np.tan(i + t)) ** 2

    def lit(turn):
        after = np.cos(turn)[..., None] * directions + (np.sin(turn) / height / 50)[..., None] * aim
        return after[..., 2] > np.sqrt(1 - condenser**2)

    hit = lit(np.pi - 2 * i) * (s + p) / 2 + lit(2 * (t - i)) * ((1 - s) ** 2 + (1 - p) ** 2) / 2
    expected = np.where(height < 1, hit, lit(0 * i)).sum(axis=1) / lit(0 * i).sum(axis=1)
    difference = profiles[..., :2].sum(axis=-1) - expected
    assert np.sqrt(np.mean(difference**2)) < 0.02


@pytest.mark.parametrize(("index", "side"), [(1.38, -1), (1.32, 1)])
def test_a_bright_line_moves_into_the_denser_medium_as_the_focus_rises(index, side):
    """Becke's rule. The light is narrow, and the objective takes what the wall bends."""
    light = transmission(cavity_index=index, condenser_na=0.08, objective_na=0.25, defocus=60)
    assert light.max() > 1.05
    assert np.sign(DISTANCE.flat[light.argmax()] - RADIUS) == side


@pytest.mark.parametrize("centre", [(-30, 64), (-51, 64), (64, 400)])
def test_a_cavity_may_leave_the_frame(centre):
    light = renderer().light(centre, AXIS, [RADIUS])
    distance = np.hypot(X + CENTRE[0] - centre[0], Y + CENTRE[1] - centre[1])
    assert np.all((light < 0.5) == (distance < RADIUS), where=np.abs(distance - RADIUS) > 0.3)


@pytest.mark.parametrize("kind", CLUTTER)
def test_clutter_shows_and_only_windows_and_digits_change(kind):
    film = renderer(3, clutter=[kind], photons=None, look="dark")
    first, second = (film.frame(CENTRE, AXIS, None) for _ in range(2))
    assert np.ptp(first) > 0.1 * first.max()
    assert np.array_equal(first, second) == (kind not in ("window", "digits"))
    again = renderer(3, clutter=[kind], photons=None, look="dark").frame(CENTRE, AXIS, None)
    assert np.array_equal(first, again)


@pytest.mark.parametrize("keys", [{}, {"bits": 8}, {"bits": 12, "exposure": 0.3, "read_noise": 20}])
def test_the_camera_has_the_noise_that_it_states(keys):
    film = renderer(photons=400, **keys)
    light = film.light(CENTRE, AXIS, None)
    scores = (film.record(light) - film.camera.expected(light)) / film.camera.noise(light)
    assert abs(scores.mean()) < 0.03
    assert scores.std() == pytest.approx(1, abs=0.02)


def test_overexposure_clips_at_the_top_of_the_range():
    frame = renderer(bits=8, exposure=1.3).frame(CENTRE, AXIS, [RADIUS])
    assert frame.dtype == np.uint8
    assert np.all(frame[DISTANCE > RADIUS + 3] == 255)
    assert frame[np.abs(DISTANCE - 40) < 3].max() < 30


def test_simulate_writes_a_traced_film_with_its_truth(tmp_path):
    words = "--look refracting --condenser-na 0.05 --objective-na 0.05 --clutter digits,vignette"
    words += " --bits 8 --size 96,96 --frames 2 --model table --shading 0"
    cavity = ["--cavity", "100 um", "0 um", "--out", str(tmp_path)]
    simulate.main([*words.split(), *cavity], standalone_mode=False)
    scene = Scene(**json.loads((tmp_path / "truth.json").read_text())["scene"])
    assert (scene.clutter, scene.condenser_na) == (("digits", "vignette"), 0.05)
    first = tifffile.imread(tmp_path / "cavity-1.tif")[0]
    assert first.dtype == np.uint8
    middle = first[16:80, 16:80]
    radius = np.sqrt(ndimage.binary_fill_holes(middle < 0.53 * np.median(middle)).sum() / np.pi)
    assert radius == pytest.approx(pd.read_csv(tmp_path / "truth.csv").a_v_px[0], abs=0.3)


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        ({"clutter": ["windows"]}, "Did you mean 'window'"),
        ({"clutter": "dust"}, "Give a list"),
        ({"look": "refracting", "size": (8, 32, 32)}, "size of two numbers"),
        ({"cavity_index": 0.5}, "cavity_index is 0.5"),
        ({"objective_na": 1.4}, "objective_na is 1.4"),
        ({"condenser_na": float("nan")}, "condenser_na is nan"),
        ({"look": "refracting", "defocus": float("inf")}, "in pixels"),
        ({"defocus": 5}, "Use the look 'refracting'"),
        ({"bits": 32}, "from 8 to 16"),
        ({"read_noise": -1}, "0 or more"),
        ({"exposure": 0}, "above 0"),
    ],
)
def test_impossible_scenes_are_refused(keys, remedy):
    with pytest.raises(InputError, match=remedy):
        Scene(**keys)
