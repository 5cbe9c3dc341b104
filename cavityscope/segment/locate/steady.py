"""Locate a large, whole wall that has hardly changed since it was last traced, in half the time.

The rays are those of that tracing, moved and scaled. What they must agree with is known, so none
has to be judged: if any one disagrees, the frame is traced in full.
"""

from dataclasses import replace

import numpy as np

from cavityscope._arrays import Floats
from cavityscope._robust import median
from cavityscope.segment.contour import Contour
from cavityscope.segment.frame import Bundles, Frame
from cavityscope.segment.locate.edge_profile import STEPS, fit_edges
from cavityscope.segment.locate.ray_pass import RayPass
from cavityscope.segment.wall import Wall

_FEWEST_RAYS = 128  # with fewer, the noise in what is carried over would show in the result
_FRAMES, _GROWTH = 16, 0.03  # the most that one tracing serves, and the most change of size
# How far a frame may depart from it: any ray's contrast and place in blur widths, and the blur.
_CONTRAST, _SHIFT, _BLUR = 0.2, 0.5, 0.04
_MISFIT = 1.5  # times the worst ray's; the largest of 200 noisy values varies by less


class SteadyWall:
    def __init__(self, wall: Wall, cast: RayPass) -> None:
        self._wall, self._cast, self._left = wall, cast, _FRAMES
        rays = cast.rays
        self._bundles = Bundles.of(rays.normals, wall.plane_blur * STEPS, cast.sector)
        self._worst_misfit = cast.edges.misfit[wall.used].max()
        self._widening = median(cast.edges.widening[wall.used])
        self._spokes = rays.points - wall.contour.middle
        self._apparent = cast.widths * cast.edges.shift
        self._lift = np.einsum("ni,ni->n", wall.points - rays.points, rays.normals) - self._apparent
        self._moves = np.linalg.pinv(np.column_stack([np.ones(len(rays.points)), rays.normals]))

    @classmethod
    def of(cls, wall: Wall, cast: RayPass) -> "SteadyWall | None":
        is_whole = len(wall.used) >= _FEWEST_RAYS and wall.used.mean() > 0.97 and wall.seen.all()
        return cls(wall, cast) if is_whole and cast.slope is not None else None

    def locate(self, frame: Frame, expected: Contour) -> Wall | None:
        wall, cast = self._wall, self._cast
        growth, self._left = expected.radius / wall.contour.radius, self._left - 1
        if self._left < 0 or abs(growth - 1) > _GROWTH or cast.slope is None:
            return None
        starts, normals = expected.middle + growth * self._spokes, cast.rays.normals
        profiles = frame.along(starts, self._bundles)
        if not np.isfinite(profiles.sum()):
            return None
        edges = fit_edges(wall.kind.polarity * profiles - cast.slope, rim=wall.kind.is_rim)
        heights, used = cast.widths * edges.shift, wall.used
        if (
            np.abs(edges.contrast[used] / cast.edges.contrast[used] - 1).max() > _CONTRAST
            or np.abs(edges.shift[used]).max() > _SHIFT
            or edges.misfit[used].max() > _MISFIT * self._worst_misfit
            or abs(median(edges.widening[used]) - self._widening) > _BLUR
        ):
            return None
        move: Floats = self._moves @ np.where(used, heights - self._apparent, 0)
        contour = wall.contour.scaled(growth + move[0] / wall.contour.radius)
        centre = contour.centre + expected.middle + move[1:] - contour.middle
        return replace(
            wall,
            contour=Contour(centre, contour.series),
            points=starts + normals * (heights + self._lift / growth)[:, None],
            contrast=median(edges.contrast[used]),
        )
