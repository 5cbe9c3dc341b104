"""Turning, flipping, shifting or rescaling an image must not change the physics."""

import numpy as np
import pytest
from skimage.transform import downscale_local_mean
from support import scenes

from cavityscope import Scene, measure_stack

PHYSICS = ["a_v_um", "eta", "a2_rel", "a3_rel", "a4_rel"]
TOLERANCE = [0.015, 4e-4, 5e-4, 5e-4, 7e-4]


@pytest.fixture(scope="module", params=[0, pytest.param(1, marks=pytest.mark.slow)])
def stack(request):
    rng = np.random.default_rng(request.param)
    centre = 90 + rng.uniform(-3, 3, 2)
    states = [
        (
            40 + 8 * i,
            centre + np.array([0, 3 * i]),
            scenes.exact_modes([1, 0, *(i * rng.normal(0, 0.012, 3))]),
        )
        for i in range(3)
    ]
    return scenes.render(Scene(size=(180, 180), blur=1.6, needle=0), states, [0, -1], request.param)


def physics(stack, axis="up", pixel_size="1 um"):
    return (
        measure_stack(stack, axis=axis, pixel_size=pixel_size, axes="TYX")
        .frames[PHYSICS]
        .to_numpy()
    )


@pytest.fixture(scope="module")
def original(stack):
    return physics(stack)


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (lambda s: np.rot90(s, axes=(1, 2)), {"axis": "left"}),
        (lambda s: s[:, ::-1], {"axis": "down"}),
        (lambda s: s[:, :, ::-1], {}),
        (lambda s: s[:, 7:, 12:], {}),
        (lambda s: s * 1e-6 - 3.0, {}),
        (lambda s: 5000 - s, {}),
        (lambda s: downscale_local_mean(s, (1, 2, 2)), {"pixel_size": "2 um"}),
        (lambda s: np.rot90(s, 3, axes=(1, 2)), {"axis": "auto"}),
    ],
    ids=["turned", "flipped", "mirrored", "shifted", "dimmed", "inverted", "binned", "found axis"],
)
def test_the_physics_stays(stack, original, change, options):
    slack = 3 if "pixel_size" in options else 1
    assert np.all(
        np.abs(physics(change(stack), **options) - original) < slack * np.array(TOLERANCE)
    )


def test_reversing_the_axis_reverses_eta_and_the_odd_modes(stack, original):
    assert physics(stack, "down") * [1, -1, 1, -1, 1] == pytest.approx(original, abs=1e-5)
