"""A mesh for a gel with a dish or a needle.

Straight spokes run from the wall to a box around it, and rectangles that grow with distance fill
the rest. The layout is drawn for a needle from +z, and mirrored if need be.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.models.domain import Domain
from cavityscope.models.fe.meshing.mesh import Mesh, Ruler, graded, join_blocks, polar

# The box's half-width in radii. A face nearer than 1.5 times this becomes the box's own side.
_BOX = 2.6
# The largest elements: an angle on the wall, and steps in ln R inside and far outside the box.
_WIDEST, _LONGEST, _LONGEST_FAR = 0.42, 0.6, 1.8
_WALL_RING = 0.3  # the wall's shear layer is about this deep
# The size of the first element at the needle's rim, over the needle's radius. The strain there is
# singular, yet elements twenty times smaller change η by only 0.2 %.
_AT_NEEDLE = 0.6
# An element beside the midplane spans `_LAYER` times L, and at least `_THINNEST` radii.
_LAYER, _THINNEST = 1.5, 0.12
_GRAZING = 0.613  # beyond this offset a spoke in the midplane would meet the wall too obliquely
# A missing boundary stands this many times the largest length away. Its effect falls as the square
# of that, but only as the first power where a needle passes a force to it.
_REACH, _NEEDLE_REACH = 60.0, 1000.0
# In a tube, a missing face stands this many of its radii away: the gel there moves as a plug.
_TUBE = 3.0


def _faces(domain: Domain, side: int, far: float) -> list[tuple[float, bool]]:
    """Return the distance to the lower face and to the upper one, and whether each is bonded.

    Up is toward `side`, from which the needle comes. A face that the domain lacks stands at the
    distance `far`, or at `_TUBE` radii of the dish if it has a radius.
    """
    if domain.floor is not None:
        floor_side = np.sign(domain.floor)
    else:
        floor_side = (
            0 if domain.surface is None or domain.radius is None else -np.sign(domain.surface)
        )
    given = [face for face in (domain.floor, domain.surface) if face is not None]
    missing = far if domain.radius is None else _TUBE * domain.radius
    return [
        (
            next((abs(face) for face in given if face * direction > 0), missing),
            floor_side == direction,
        )
        for direction in (-side, side)
    ]


def _outward(start: float, end: float, midplane: float, layer: float, ruler: Ruler) -> Floats:
    """Return the coordinates of the nodes from the box at `start` out to a face at `end`.

    If the `midplane` lies well between them, and its `layer` is thin, an element edge lies on it.
    """
    if end == start:
        return np.array([start])
    stops = (
        [start, midplane, end]
        if 1.1 * start < midplane < end / 1.1 and layer < midplane
        else [start, end]
    )
    nodes = [np.array([start])]
    for near, far in pairwise(stops):

        def size(distance: Floats, near: float = near) -> Floats:
            log_position = np.log(near) + distance
            largest = np.minimum(0.9 + (log_position - np.log(start)) / 3, _LONGEST_FAR)
            if len(stops) == 2:
                return largest
            return graded(max(layer / midplane, 0.3), abs(log_position - np.log(midplane)), largest)

        span = np.log(far / near)
        nodes.append(near * np.exp(span * ruler(span, size)[1:]))
    return np.concatenate(nodes)


def _rectangles(rho: Floats, z: Floats) -> Floats:
    """Return the grid of nodes (ρ, Z, 2) with those coordinates."""
    return np.stack(np.meshgrid(rho, z, indexing="ij"), axis=-1)


def boxed_mesh(
    domain: Domain, length: float, offset: float, degree: int, refinement: float
) -> Mesh:
    """Return the mesh of a domain around a step with that length and offset, all in radii.

    `refinement` multiplies the elements in each direction.
    """
    side, needle, ruler = domain.needle_side, domain.needle or 0.0, Ruler(degree, refinement)
    lengths = [abs(x) for x in (domain.floor, domain.surface, 6.0, length, offset) if x is not None]
    far, offset = (_NEEDLE_REACH if needle else _REACH) * max(lengths), side * offset
    (below, bonded_below), (above, bonded_above) = _faces(domain, side, far)
    radius = domain.radius or far
    low, high, wide = (end if end < 1.5 * _BOX else _BOX for end in (below, above, radius))

    layer = float(np.hypot(_THINNEST, _LAYER * length))
    # Where the midplane crosses the box, or a face is close, the elements inside are smaller.
    finest = layer + max(abs(offset) - 1, 0) / 2
    rim, tip = float(np.arcsin(needle)), _AT_NEEDLE * needle or np.inf
    corners = [(needle, high), (wide, high), (wide, -low), (0.0, -low)]
    angles = [rim + (1 - rim / np.pi) * np.arctan2(*corner) for corner in corners]
    angles[0] = rim
    on_midplane = abs(offset) < _GRAZING and angles[1] + 0.1 < np.arccos(offset) < angles[2] - 0.1
    if on_midplane := on_midplane and layer < 1:
        corners.insert(2, (wide, offset))
        angles.insert(2, float(np.arccos(offset)))

    def spoke_size(angle: Floats) -> Floats:
        from_midplane = abs(angle - np.arccos(np.clip(offset, -1, 1)))
        return graded(tip, angle - rim, graded(finest, from_midplane, _WIDEST))

    depth = np.log(_BOX)
    first = min(_WALL_RING, tip, finest)
    rings = ruler(depth, lambda s: graded(first, s, min(_LONGEST, max(finest, 0.3))))[:, None]
    blocks = []
    for start, end, one, other in zip(angles, angles[1:], corners, corners[1:], strict=False):
        share = ruler(end - start, lambda s, start=start: spoke_size(start + s))  # type: ignore[misc]
        wall = polar(np.array(1.0), start + (end - start) * share)
        box = one + share[:, None] * np.subtract(other, one)
        spoke_length = np.hypot(*(box - wall).T)
        blocks.append(
            wall + (((1 + spoke_length) ** rings - 1) / spoke_length)[..., None] * (box - wall)
        )

    up, down = (
        _outward(high, above, offset, layer, ruler),
        -_outward(low, below, -offset, layer, ruler),
    )
    beside = [block[-1, 1:, 1] for block in blocks[1:-1]]
    outer = [
        _rectangles(blocks[0][-1, :, 0], up),
        _rectangles(blocks[-1][-1, :, 0], down),
        _rectangles(
            _outward(wide, radius, 0, 0, ruler), np.concatenate([up[::-1], *beside, down[1:]])
        ),
    ]
    mesh = join_blocks(blocks + [block for block in outer if min(block.shape[:2]) > 1], degree)
    rho, z = mesh.points.T

    def on(values: Floats, coordinate: float) -> np.ndarray:
        return abs(values - coordinate) <= 1e-10 * max(abs(coordinate), 1)

    bonded = (on(z, -below) & bonded_below) | (on(z, above) & bonded_above)
    bonded |= on(rho, radius) & (domain.radius is not None)
    bonded |= on(rho, needle) & (z > 0) & (needle > 0)
    mesh = replace(mesh, bonded=bonded)
    return mesh if side > 0 else mesh.mirrored()
