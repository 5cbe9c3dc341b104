"""A first frame that chance could have made fails, and one that is only hard does not."""

from types import SimpleNamespace

import numpy as np
import pytest

from cavityscope.pipeline.stack.judging.chance_walls import fail_unproved
from cavityscope.pipeline.stack.record import Sighting
from cavityscope.segment.find.explanation import Explanation

PLAIN = {"hidden": 0, "scatter_px": 0.1, "contrast": 100, "clarity": 1.2, "floor": 5, "broken": 0}


def failed(radii, changes, *, is_vouched=True):
    """The frames that fail, of a film whose frames depart from plain ones by `changes`."""
    sightings, walls = [], {}
    for index, radius in enumerate(radii):
        quality = PLAIN | changes.get(index, {})
        shape = SimpleNamespace(a_v=radius, modes=radius * np.array([1, 0, quality.get("a2", 0)]))
        sightings.append(Sighting(shape=shape, quality=quality))
        walls[index] = SimpleNamespace(is_convincing=True, contour=SimpleNamespace(radius=radius))
    fail_unproved(sightings, Explanation(walls, 1, 1, True, is_vouched))
    return [index for index, sighting in enumerate(sightings) if not sighting.shape]


@pytest.mark.parametrize(
    "fault",
    [
        pytest.param({"scatter_px": 0.9}, id="a rough patch of speckle"),
        pytest.param({"floor": 45}, id="a grey patch before a black cavity"),
        pytest.param({"hidden": 0.2, "a2": 0.28, "clarity": 20}, id="a needle's tip"),
        pytest.param({"hidden": 0.25, "scatter_px": 0.4, "floor": 22}, id="a little of each"),
    ],
)
def test_a_chance_wall_fails_only_where_the_cavity_may_not_exist(fault):
    assert failed([10, 10, 14, 18, 22], {0: fault, 3: fault}) == [0]
    assert failed([22, 18, 14, 10, 10], {1: fault, 4: fault}) == [4]


@pytest.mark.parametrize(
    "hardship",
    [
        pytest.param({"hidden": 0.3}, id="on a wide needle"),
        pytest.param({"floor": 60, "clarity": 8}, id="clear, but paler than later"),
        pytest.param({"a2": 0.2}, id="oval"),
        pytest.param({"scatter_px": 1, "clarity": 3, "hidden": 0.1}, id="clear and lumpy"),
    ],
)
def test_a_resting_cavity_that_is_only_hard_is_kept(hardship):
    assert failed([10, 14, 18, 22, 26], {0: hardship}) == []


def test_a_faint_band_may_darken_as_it_grows():
    assert failed([10, 14, 18, 22, 26], {i: {"floor": 80 - 18 * i} for i in range(5)}) == []


def test_a_lucky_tracing_does_not_prove_a_fixed_thing():
    rough = {index: {"scatter_px": 0.9} for index in (1, 2, 4)}
    assert failed([10] * 5, rough, is_vouched=False) == [0, 1, 2, 3, 4]
    assert failed([10] * 5, rough) == []
