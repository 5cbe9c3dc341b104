"""Whether an edge is still there in another frame.

Two tracings of one fixed thing can differ as much as a cavity's walls do, so the pixels decide.
"""

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.segment.contour import Contour
from cavityscope.segment.frame import Frame
from cavityscope.segment.locate.edge_profile import template
from cavityscope.segment.wall import Wall

_STEPS = np.linspace(-2.5, 2.5, 7)  # blur widths across the edge
_SHAKES = (0.0, -2.0, 2.0)  # pixels that a fixed thing may have moved, along x and along y
_FEWEST = 0.3  # of the rays; fewer could all run along one straight edge
_MOST = 128  # rays; their median gains nothing from more
_KEPT = 0.6  # of the edge's height: nearer to all of it than to none


def stays(wall: Wall, frame: Frame, other: Frame, cavity: Contour | None = None) -> bool:
    """Whether the `other` frame shows this frame's wall too, apart from its own `cavity`'s."""
    rays, clear = wall.contour.rays(len(wall.used)), wall.used
    if cavity:
        reach = _STEPS[-1] * wall.plane_blur + max(_SHAKES)
        clear = clear & (np.abs(cavity.height(rays.points)) > reach)
    if np.count_nonzero(clear) < _FEWEST * np.count_nonzero(wall.used):
        return False
    some = np.flatnonzero(clear)[:: np.count_nonzero(clear) // _MOST + 1]
    shape = template(_STEPS, wall.kind.is_rim)
    pattern = wall.kind.polarity * (shape - shape.mean())

    def height(of: Frame, shift: Floats) -> float:
        points, normals = rays.points[some] + shift, rays.normals[some]
        heights = of.profiles(points, normals, wall.plane_blur * _STEPS, 2.0) @ pattern
        return float(np.median(np.nan_to_num(heights)))

    shifts = [np.array([x, y, 0])[: frame.dimensions] for x in _SHAKES for y in _SHAKES]
    least = _KEPT * height(frame, shifts[0])
    return least > 0 and any(height(other, shift) > least for shift in shifts)
