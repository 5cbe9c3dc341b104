"""An edge is judged again once it has been traced as the stack's one kind."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from cavityscope.segment.contour import Contour
from cavityscope.segment.find.explanation import Explanation
from cavityscope.segment.find.frame_walls import Hints
from cavityscope.segment.find.plausibility import is_credible, is_vouched_for
from cavityscope.segment.interpret.hypotheses import Family
from cavityscope.segment.interpret.stack_look import StackLook
from cavityscope.segment.wall import WallKind


@pytest.mark.parametrize(
    ("blur", "point", "is_cavity"),
    [
        pytest.param(1, None, True, id="sharp"),
        pytest.param(6, None, False, id="a soft patch of light"),
        pytest.param(6, (50, 50), True, id="soft, but named"),
    ],
)
def test_a_wide_edge_that_never_changes_must_be_sharp_or_named(blur, point, is_cavity):
    wall = SimpleNamespace(
        kind=WallKind.BRIGHT,
        contour=Contour.round((50, 50), 30),
        plane_blur=blur,
        seen=np.ones(60, bool),
        hidden=0,
        clarity=10,
        is_convincing=True,
    )
    hints, found = Hints(point=point), Explanation(dict.fromkeys(range(5), wall), 0, 1, True)
    found = replace(found, is_vouched_for=is_vouched_for(found, hints, 5))
    extent = np.array([100, 100])
    assert is_credible(found, StackLook(Family.STEP), None, hints, extent, 5) == is_cavity
