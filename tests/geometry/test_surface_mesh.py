"""The triangles and the cuts of a wall lie on it."""

import numpy as np
import pytest
from numpy.polynomial.legendre import legval
from numpy.testing import assert_allclose

from cavityscope import Shape
from cavityscope.geometry.surface_mesh import cuts, triangles

CENTRE = np.array([30.0, 40, 25.3])


def body(leading, axis):
    """Return a shape about `CENTRE` whose modes begin with `leading`, and are otherwise 0."""
    modes = np.pad(np.array(leading, float), (0, 25 - len(leading)))
    return Shape(CENTRE, np.eye(3), np.array(axis) / np.linalg.norm(axis), 0, 0, modes, np.eye(25))


@pytest.mark.parametrize("axis", [(0, 0, 1), (0, -1, 0), (1, 2, -2)])
def test_a_sphere_has_its_volume_and_a_whole_circle_in_each_plane(axis):
    vertices, faces = triangles(body([10], axis))
    volume = np.linalg.det(vertices[faces] - CENTRE).sum() / 6
    assert abs(volume) == pytest.approx(4000 * np.pi / 3, rel=0.004)
    segments = cuts(vertices, faces, 2.5)
    assert_allclose(np.unique(segments[..., 2].round(9)), np.arange(17.5, 35.1, 2.5))
    for depth in (20, 25, 32.5):
        here = segments[np.isclose(segments[:, 0, 2], depth)]
        length = np.linalg.norm(here[:, 1] - here[:, 0], axis=1).sum()
        assert length == pytest.approx(2 * np.pi * np.sqrt(100 - (depth - 25.3) ** 2), rel=0.004)


def test_cuts_of_a_tilted_pear_lie_on_it():
    shape = body([10, 0, 1.5, -0.8], (1, 2, -2))
    offsets = cuts(*triangles(shape), 1.0).reshape(-1, 3) - CENTRE
    radius = np.linalg.norm(offsets, axis=1)
    assert_allclose(radius, legval(offsets @ shape.axis / radius, shape.modes), rtol=0.003)
