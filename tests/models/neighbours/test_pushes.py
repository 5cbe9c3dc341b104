"""The pushes of neighbours and containers, against closed forms and an independent 3D solver."""

from dataclasses import replace

import numpy as np
import pytest
from support import bubbles

from cavityscope.models.neighbours import field
from cavityscope.models.neighbours.field import Field, Geometry, Neighbours, axis_of
from cavityscope.models.neighbours.layered import LayeredGel, direct_displacement
from cavityscope.models.neighbours.walls import Walls
from cavityscope.models.profiles import tanh
from cavityscope.models.stiffness_forms import Step, Uniform
from cavityscope.synthetic.bubbles import grow_together

STEP, VALUES = Step(tanh, 1), {"gamma": 3, "length_um": 500, "midplane_um": 150, "tilt_deg": 0}
PLACES = np.array([[0, 0, 0], [900, 200, 300], [-500, -100, -900.0]])


def model(places, walls=None, depth_spread=0.0):
    """Return the unsolved model of bubbles at `places` that grow from 100 to 200 µm."""
    radii = np.tile([100, 200.0], (len(places), 1))
    film = Field([*map(str, range(len(places)))], np.array(places, float), np.arange(2.0), radii)
    return Neighbours(Geometry([film], walls or Walls(), depth_spread))


def pushes(solved, values=VALUES, form=STEP):
    """Return the push on each bubble once all have grown."""
    return solved.pushes(form, values, [(name, np.ones(1)) for name in solved.geometry.index])


def moves(unsolved, values=VALUES, form=STEP):
    """Solve the model, and return each bubble's displacement (x, z) in µm."""
    solved = unsolved.solved_at(form, values)
    return np.array([push.displacement[0] for push in pushes(solved, values, form)])


@pytest.mark.parametrize("name", ["graded", "uniform"])
def test_the_independent_centroids_are_met(name):
    states = bubbles.exact(name)[["a_v_um", "x_um", "y_um", "z_um"]].to_numpy().reshape(-1, 7, 4)
    gel = replace(bubbles.GRADED, gamma=3 if name == "graded" else 1)
    paths = grow_together(gel, states[:, 0], states[..., 0] / states[:, :1, 0], "table")
    errors = np.linalg.norm([np.c_[p.x, p.z] for p in paths] - states[..., 1::2], axis=2)
    assert np.sqrt(np.mean(errors**2)) < 0.15 and errors.max() < 0.4


@pytest.mark.slow
@pytest.mark.parametrize(("face", "sign"), [("floor", -1), ("surface", 1)])
def test_a_source_leaves_a_rigid_face_and_seeks_a_free_one(face, sign):
    ((x, z),) = moves(model([[0, 0, 0]], Walls(**{face: 1000})), {}, Uniform())
    assert (x, z) == pytest.approx((0, sign * (200**3 - 100**3) / 4e6), rel=0.04, abs=1e-6)


def test_a_source_near_a_sharp_step_meets_its_image():
    nodes = 1000 + 50 * np.sinh(np.linspace(-7, 7, 101))
    gel = LayeredGel(lambda s: np.where(s > 1000, 3.0, 1), nodes, np.zeros((1, 3)), 500, 1e4)
    found = gel.scattered_displacement(np.zeros((1, 3)))[0, 0]
    assert found * 16 * np.pi * 1e6 / 3 == pytest.approx([0, 0, -(3 - 1) / (3 + 1)], abs=0.002)


def test_the_stress_is_in_equilibrium_and_follows_from_the_displacement():
    def modulus(s):
        return STEP.modulus(VALUES, s)

    gel = LayeredGel(modulus, 300 * np.sinh(np.linspace(-6, 6, 801)), PLACES[:1], 500, 1e4)
    at = np.array([700, -400, 600.0])
    points = at + 30 * np.vstack([np.eye(3), -np.eye(3)])
    moved = direct_displacement(points) + gel.scattered_displacement(points)[:, 0]
    slopes, stress = (moved[:3] - moved[3:]) / 60, gel.stress(at[None])[0, 0]
    size = abs(stress).max()
    deviator = stress - np.trace(stress) / 3 * np.eye(3)
    assert deviator == pytest.approx(modulus(at[2:]) * (slopes + slopes.T), abs=0.01 * size)
    around = gel.stress(points)[:, 0]
    assert abs(np.einsum("iij->j", around[:3] - around[3:]) / 60).max() < 0.03 * size / 1000


def test_turning_the_gradient_and_the_bubbles_together_turns_their_pushes():
    sine, cosine = axis_of(17)
    turn = np.array([[cosine, 0, sine], [0, 1, 0], [-sine, 0, cosine]])
    turned = moves(model(PLACES @ turn.T), VALUES | {"tilt_deg": 17})
    assert turned == pytest.approx(moves(model(PLACES)) @ turn[::2, ::2].T, abs=1e-3)


def test_a_dish_lies_between_the_boxes_within_and_around_it():
    sides = [{"width": w, "depth": w} for w in (8000, 7090, 5657)]
    wide, equal, narrow, dish = (
        moves(model(PLACES, Walls(floor=-4000, surface=4000, **side)))[:, 1]
        for side in (*sides, {"radius": 4000})
    )
    assert np.all((wide < dish) & (dish < narrow)) and dish == pytest.approx(equal, abs=0.15)


@pytest.mark.parametrize(
    ("name", "step"), [("gamma", 0.1), ("length_um", 20), ("midplane_um", 20), ("tilt_deg", 1)]
)
def test_the_derivatives_are_those_of_another_solve(name, step, monkeypatch):
    monkeypatch.setattr(field, "_LAYERS", 40)  # the kernel has a cusp at each source
    values = VALUES | {"tilt_deg": 10}
    derivatives = [
        push.jacobian[name][0] for push in pushes(model(PLACES).solved_at(STEP, values), values)
    ]
    above, below = (moves(model(PLACES), values | {name: values[name] + s}) for s in (step, -step))
    true = (above - below) / (2 * step)
    assert np.array(derivatives) == pytest.approx(true, abs=0.06 * abs(true).max())


def test_unknown_depths_give_the_mean_and_the_scatter_of_known_ones():
    places, draws = (
        np.array([[0, np.nan, 0], [0, np.nan, 900]]),
        np.random.default_rng(1).normal(0, 300, (2, 4000)),
    )
    true = -(200**3 - 100**3) / 3 * 900 / np.hypot(900, draws[0] - draws[1]) ** 3
    push = pushes(model(places, depth_spread=300).solved_at(Uniform(), {}), {}, Uniform())[0]
    assert push.displacement[0] == pytest.approx([0, true.mean()], rel=0.04, abs=1e-6)
    assert np.linalg.norm(push.errors[0, 1]) == pytest.approx(1.25 * true.std(), rel=0.15)
