"""A fitted wall as triangles, and the cuts through it, for drawing."""

import numpy as np
from numpy.typing import NDArray

from cavityscope._arrays import Floats
from cavityscope.geometry.shape import Shape, legendre_polynomials

_RINGS, _AROUND = 49, 72  # the triangles then lie within 0.2 % of the radius of the wall


def triangles(shape: Shape) -> tuple[Floats, NDArray[np.intp]]:
    """Return a 3D shape's vertices (vertex, 3), and the indices (face, 3) of its triangles."""
    polar = np.linspace(0, np.pi, _RINGS)
    azimuth = np.linspace(0, 2 * np.pi, _AROUND, endpoint=False)
    across = np.linalg.svd(shape.axis[None])[2][1:]
    lateral = np.column_stack([np.cos(azimuth), np.sin(azimuth)]) @ across
    directions = np.cos(polar)[:, None, None] * shape.axis + np.sin(polar)[:, None, None] * lateral
    radius = legendre_polynomials(np.cos(polar)) @ shape.modes
    here = np.arange(_RINGS * _AROUND).reshape(_RINGS, _AROUND)
    beside = np.roll(here, 1, axis=1)
    # At a pole, one triangle of each pair would have no area.
    faces = [(here[1:-1], beside[1:-1], here[2:]), (beside[:-2], beside[1:-1], here[1:-1])]
    return (
        shape.centroid + (radius[:, None, None] * directions).reshape(-1, 3),
        np.concatenate([np.stack(corners, axis=-1).reshape(-1, 3) for corners in faces]),
    )


def cuts(vertices: Floats, faces: NDArray[np.intp], step: float) -> Floats:
    """Return the line segments (segment, 2, 3) in which planes of constant depth cut the faces.

    Depth is the third coordinate, and the planes lie at the whole multiples of `step`.
    """
    corners = vertices[faces]
    depth = corners[..., 2] / step
    first, last = (np.ceil(end).astype(int) for end in (depth.min(axis=1), depth.max(axis=1)))
    face = np.repeat(np.arange(len(faces)), last - first)
    plane = first[face] + np.arange(len(face)) - np.searchsorted(face, face)
    height = depth[face] - plane[:, None]
    at, edge = np.nonzero((height > 0) != np.roll(height > 0, -1, axis=1))
    onward = (edge + 1) % 3
    share = (height[at, edge] / (height[at, edge] - height[at, onward]))[:, None]
    ends = (1 - share) * corners[face[at], edge] + share * corners[face[at], onward]
    return ends.reshape(-1, 2, 3)
