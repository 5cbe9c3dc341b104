"""One stack in each lossless form gives the same cavity, and the right scale or none."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.stack_forms import DEEP_FORMS, FORMS, save

from cavityscope import Scene, measure_stack
from cavityscope.synthetic.render import Renderer

RADII = np.array([12, 14, 16])


@cache
def measured(top):
    renderer = Renderer(Scene(size=(56, 64)), (33, 26), seed=0)
    up = np.array([0, -1.0])
    frames = np.array(
        [renderer.frame(np.array([33, 24 + a / 6]), up, a * np.eye(3)[0]) for a in RADII]
    )
    frames = np.rint(frames / frames.max() * top).astype(np.min_scalar_type(top))
    return frames, measure_stack(frames, axis="up").frames


@pytest.mark.parametrize(
    ("form", "top"), [(form, 4095 if form in DEEP_FORMS else 255) for form in FORMS]
)
def test_form_gives_the_same_cavity(form, top, tmp_path):
    frames, expected = measured(top)
    saved = save(form, frames, tmp_path)
    table = measure_stack(saved.path, axis="up").frames
    assert_allclose(table["a_v_px"], RADII, atol=0.1)
    sizes = ["a_v_px", "x_px", "y_px"]
    assert_allclose(table[sizes], expected[sizes], atol=0.03, rtol=0)
    assert_allclose(table["a_v_um"], table["a_v_px"] * (saved.pixel_size_um or np.nan), rtol=1e-6)
    assert_allclose(table["time_s"], np.nan if saved.times_s is None else saved.times_s, atol=1e-9)
