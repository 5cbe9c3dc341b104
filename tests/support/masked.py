"""Binary masks of cavities with finite-element shapes, and how well they are measured."""

import numpy as np
from numpy.polynomial import legendre
from support.scenes import PATHS, exact_modes

from cavityscope.geometry.revolution_fit import fit_wall
from cavityscope.segment.detect.masks import mask_wall


def offsets(size, centre, aspect=1.0):
    """From `centre` to each pixel, along x, y and perhaps depth."""
    grid = np.stack(np.indices(size)[::-1], axis=-1)
    return grid * np.array([1, 1, aspect])[: len(size)] - centre


def body(size, centre, modes, axis=None, aspect=1.0):
    local = offsets(size, centre, aspect)
    distance = np.linalg.norm(local, axis=-1) + 1e-12
    return distance < legendre.legval(0 if axis is None else local @ axis / distance, modes)


def needle(size, centre, direction, width, aspect=1.0):
    local = offsets(size, centre, aspect)
    along = local @ direction
    return (along > 0) & (np.sum(local**2, axis=-1) - along**2 < width**2 / 4)


def fitted(mask, axis, aspect=1.0, **hints):
    wall = mask_wall(mask, aspect, **hints)
    return wall, fit_wall(wall.points[wall.used], np.asarray(axis, float), wall.weights[wall.used])


def random_errors(seed, radii, aspect=None, needle_width=0.0):
    """The errors of a_V, of the centroid and of its z; then the stated errors of a_V and z.

    With an `aspect` the mask is a volume. `needle_width` is in radii.
    """
    rng = np.random.default_rng(seed)
    dimensions, aspect = (3, aspect) if aspect else (2, 1.0)
    path = PATHS[rng.integers(len(PATHS))].query("stretch <= 3")
    row, radius = path.iloc[rng.integers(len(path))], rng.uniform(*radii)
    modes = radius * exact_modes([row[f"a{k}_rel"] for k in range(9)])
    axis, direction = (v / np.linalg.norm(v) for v in rng.normal(size=(2, dimensions)))
    if rng.random() < 0.5:
        axis = np.eye(dimensions)[-1]
    pitch = np.array([1, 1, aspect])[:dimensions]
    size = np.ceil((3 * radius + 4 * pitch) / pitch).astype(int)
    centre = (size / 2 - rng.random(dimensions)) * pitch
    mask = body(tuple(size[::-1]), centre, modes, axis, aspect)
    mask |= needle(mask.shape, centre, direction, needle_width * radius, aspect)
    shape = fitted(mask, axis, aspect)[1].shape
    moved = shape.centroid - centre
    return shape.a_v - radius, np.linalg.norm(moved), moved @ axis, shape.a_v_err, shape.z_err
