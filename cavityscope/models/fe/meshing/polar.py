"""A mesh for a solid without bounds, whose element edges follow the midplane.

Lengths are in units of A. The layout is drawn for a midplane at Z = d ≥ 0 and mirrored if need be.
It is a polar grid with one spoke bent to lie in the midplane. No spoke can do that if the midplane
grazes or misses the cavity. The spoke then joins it at a radius `corner`, and two more blocks fill
the space inside: a *gap* of rings squeezed between the wall and the midplane, and a *fan* beyond.
"""

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.models.fe.meshing.mesh import Mesh, Ruler, graded, join_blocks, polar

# Sizes are angles, or steps in ln R. Each was set by the error in η for a given cost.
# The largest element near the cavity or the midplane, across and along the radius.
_WIDEST = 0.4
_LONGEST = 0.8
# Far rings lengthen up to this, beyond which a polynomial no longer follows their radius.
_LONGEST_FAR = 1.8
# The gap is the part of the wall that balloons when the cavity starts on the stiff side.
_WIDEST_IN_GAP = 0.28
# The first ring where the stiffness is smooth: the wall's shear layer is about this deep.
_WALL_RING = 0.3
# An element beside the midplane spans this many L, which holds most of the change in G.
_LAYER = 1.2
# Where a step meets the wall the strain is singular, and thinner elements than this fold over.
_THINNEST = 0.04
# Out to this radius the solid strains appreciably at Λ = 4.
_NEAR_FIELD = 6.0
# The radius of the free outer boundary, over the problem's largest length. Its effect on η falls as
# the square of that.
_REACH = 200.0
# Beyond this offset a bent spoke would meet the wall too obliquely. This value and `_SMOOTH` are
# not round numbers, so that no fit starts exactly where the mesh's layout changes.
_GRAZING = 0.613
# If L exceeds this many times both the radius and the offset, no edges need follow the midplane.
_SMOOTH = 0.913
# A gap or a cap thinner than this is closed: it would only spoil the conditioning.
_TOUCHING = 1e-5


def _blocks(length: float, height: float, scale: float, ruler: Ruler) -> list[Floats]:
    """Return the grids of nodes (ring, spoke, 2) for a midplane at Z = `height` ≥ 0.

    `length` is the step's L, and `scale` the problem's largest length.
    """
    corner = 1.0 if height < _GRAZING else 0.4 + 1.6 * height
    bend, inside = np.arccos(height / corner), np.log(corner)
    layer = float(np.hypot(_THINNEST, _LAYER * length / max(height, 1.0)))
    # The wall needs thin rings only where the midplane is near it.
    first_ring = min(_WALL_RING, layer + max(height - 1, 0.0))

    def ring_size(log_radius: Floats) -> Floats:
        beyond = np.maximum(log_radius - np.log(max(_NEAR_FIELD, 2 * height)), 0)
        return graded(first_ring, log_radius, np.minimum(_LONGEST + beyond / 2, _LONGEST_FAR))

    def spoke_size(angle: Floats) -> Floats:
        return graded(layer * (1 if corner == 1 else 2), angle, _WIDEST)

    outside = np.log(_REACH * scale / corner)
    radius = corner * np.exp(outside * ruler(outside, lambda s: ring_size(inside + s)))[:, None]
    midplane = np.arccos(height / radius)
    above, below = ruler(bend, spoke_size), ruler(np.pi - bend, spoke_size)
    blocks = [
        polar(radius, midplane * (1 - above)),
        polar(radius, midplane + (np.pi - midplane) * below),
    ]
    if corner == 1:
        return blocks

    rings = ruler(inside, lambda s: graded(2 * layer, inside - s, ring_size(s)))[:, None]
    blocks.append(polar(corner**rings, bend + (np.pi - bend) * below))

    tip = np.arccos(min(height, 1.0))
    # Near a grazing midplane, stiffness changes along the wall over the root of its depth.
    tip_size = layer / np.sqrt(np.sin(tip) ** 2 + layer) + max(height - 1, 0.0)
    spokes = ruler(bend - tip, lambda s: graded(tip_size / 2, s, _WIDEST_IN_GAP))
    angle = tip + (bend - tip) * spokes
    blocks.append(polar((height / np.cos(angle)) ** rings, angle))

    along = height * np.tan(angle)
    share = ((along - along[0]) / (along[-1] - along[0]))[:, None, None]
    hub = polar(np.array(max(height, 1.0)), tip * (1 - above))
    blocks.append(hub + share * (blocks[0][0] - hub))
    return blocks


def polar_mesh(length: float, offset: float, degree: int, refinement: float) -> Mesh:
    """Return the mesh for one cavity; `refinement` multiplies the elements in each direction."""
    height = 0.0 if length > _SMOOTH * max(abs(offset), 1.0) else abs(offset)
    if abs(height - 1) < _TOUCHING:
        height = 1.0
    scale = float(np.linalg.norm([_NEAR_FIELD, length, offset]))
    mesh = join_blocks(_blocks(length, height, scale, Ruler(degree, refinement)), degree)
    return mesh.mirrored() if offset < 0 else mesh
