"""The mesh, and the functions that space blocks of nodes and join them into one."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, spatial
from scipy.sparse import csgraph

from cavityscope._arrays import Floats, Mask
from cavityscope.models.fe.meshing.element import lobatto

# An element's size grows by this much per unit of distance from a refined spot. Neighbouring
# elements then differ by a factor of e^0.9.
_GROWTH = 0.9

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Mesh:
    """A mesh of curved quadrilaterals in the meridian half-plane.

    The elements at the tip of a fan or a gap (see the module `polar`) have one edge shrunk to a
    node.
    """

    degree: int
    #: The ρ and Z of each node, as (node, 2).
    points: Floats
    #: The indices of each element's nodes, as (element, node).
    elements: Indices
    #: The nodes of the cavity's wall, as (edge, node). Each edge runs toward greater Z.
    wall: Indices
    #: The nodes that cannot move. None for a solid without bounds.
    bonded: Mask | None = None

    def mirrored(self) -> "Mesh":
        """Return the mesh reflected in the plane Z = 0."""
        return replace(self, points=self.points * [1, -1], wall=self.wall[::-1, ::-1])


@dataclass(frozen=True)
class Ruler:
    """Places the nodes along one direction of a block."""

    degree: int
    refinement: float

    def __call__(self, span: float, size: Callable[[Floats], Floats]) -> Floats:
        """Return the nodes along a line of length `span`, as shares of it from 0 to 1.

        `size` gives the largest element wanted at each distance from the line's start. The number
        of elements is then multiplied by `refinement`.
        """
        at = (1 - np.cos(np.linspace(0, np.pi, 257))) / 2
        count = np.cumsum(np.r_[0, span * np.diff(at) / size(span * (at[1:] + at[:-1]) / 2)])
        elements = int(np.ceil(np.ceil(count[-1]) * self.refinement))
        edges = np.interp(np.linspace(0, count[-1], elements + 1), count, at)
        within = (1 + lobatto(self.degree)[:-1]) / 2
        return np.append(edges[:-1, None] + np.diff(edges)[:, None] * within, 1.0)


def graded(first: float, distance: Floats, largest: float | Floats) -> Floats:
    """Return the element size at a distance from a refined spot, up to `largest`.

    The element at the spot itself measures about `first`.
    """
    return np.minimum(first * _GROWTH / np.expm1(_GROWTH) + _GROWTH * distance, largest)


def polar(radius: Floats, angle: Floats) -> Floats:
    """Return the points (…, 2) in (ρ, Z) at those radii, and at those angles from +Z."""
    return np.stack([radius * np.sin(angle), radius * np.cos(angle)], axis=-1)


def _merge(points: Floats) -> tuple[Floats, Indices]:
    """Return the distinct points, and the index of each given point among them."""
    logarithmic = points * (np.log1p(radius := np.hypot(*points.T)) / radius)[:, None]
    pairs = spatial.KDTree(logarithmic).query_pairs(1e-11, output_type="ndarray")
    links = sparse.coo_array((np.ones(len(pairs)), pairs.T), shape=(len(points),) * 2)
    _, labels = csgraph.connected_components(links, directed=False)
    return points[np.unique(labels, return_index=True)[1]], labels.astype(np.intp)


def join_blocks(blocks: list[Floats], degree: int) -> Mesh:
    """Return the mesh made of grids of nodes (ring, spoke, 2), with coincident nodes merged.

    A first ring on the unit circle is the cavity's wall.
    """
    side = degree + 1
    cells = [
        np.lib.stride_tricks.sliding_window_view(grid, (side, side), axis=(0, 1))[
            ::degree, ::degree
        ].reshape(-1, 2, side * side)
        for grid in blocks
    ]
    points, labels = _merge(np.concatenate(cells).transpose(0, 2, 1).reshape(-1, 2))
    elements = labels.reshape(-1, side * side)
    points[points[:, 0] < 1e-12 * abs(points[:, 1]), 0] = 0

    edges = elements[:, :side]
    on_wall = (abs(np.hypot(*points.T) - 1) < 1e-12)[edges].all(axis=1)
    wall = edges[on_wall & (edges[:, 0] != edges[:, -1])]
    wall = wall[np.argsort(points[wall, 1].mean(axis=1))]
    falling = points[wall[:, 0], 1] > points[wall[:, -1], 1]
    return Mesh(degree, points, elements, np.where(falling[:, None], wall[:, ::-1], wall))
