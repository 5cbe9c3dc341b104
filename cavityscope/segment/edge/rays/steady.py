"""Quickly locate a large, whole wall that has kept its shape since it was last traced.

The rays are those of that tracing, moved and scaled. Each must give what it gave then, so none has
to be screened. If any one disagrees, the frame is traced in full.
"""

from dataclasses import replace

import numpy as np

from cavityscope._arrays import Floats
from cavityscope._robust import median
from cavityscope.segment.contour import Contour
from cavityscope.segment.edge.rays.edge_profile import NEGLIGIBLE, STEPS, fit_edges
from cavityscope.segment.edge.rays.ray_pass import RayPass
from cavityscope.segment.frame import Bundles, Frame
from cavityscope.segment.wall import Wall

#: The most frames that one tracing serves, so that its noise does not stay in the results.
_FRAMES = 16
#: How far the size, a ray's contrast and the worst misfit may have changed, as a factor.
_MOST_CHANGE = 1.3
#: With fewer rays, the noise in what is carried over would show in the result.
_FEWEST_RAYS = 128


class SteadyWall:
    """A traced wall, kept as the pattern for the next frames."""

    def __init__(self, wall: Wall, cast: RayPass) -> None:
        self._wall, self._cast, self._frames_left = wall, cast, _FRAMES
        rays = cast.rays
        self._bundles = Bundles.of(rays.normals, wall.plane_blur * STEPS, cast.sector)
        self._worst_misfit = cast.edges.misfit[wall.used].max()
        self._blur_change = median(cast.edges.blur_change[wall.used])
        self._spokes = rays.points - wall.contour.middle
        self._apparent = cast.widths * cast.edges.shift
        self._lift = np.einsum("ni,ni->n", wall.points - rays.points, rays.normals) - self._apparent
        self._moves = np.linalg.pinv(np.column_stack([np.ones(len(rays.points)), rays.normals]))

    @classmethod
    def of(cls, wall: Wall, cast: RayPass) -> "SteadyWall | None":
        """Return None unless the wall is whole, with enough rays to average out their noise."""
        is_whole = len(wall.used) >= _FEWEST_RAYS and wall.used.mean() > 0.97 and wall.seen.all()
        return cls(wall, cast) if is_whole and cast.slope is not None else None

    def locate(self, frame: Frame, expected: Contour) -> Wall | None:
        """Return the wall if it lies within half a blur width of `expected`, and is unchanged."""
        wall, cast = self._wall, self._cast
        growth, self._frames_left = expected.radius / wall.contour.radius, self._frames_left - 1
        if (
            self._frames_left < 0
            or not 1 / _MOST_CHANGE < growth < _MOST_CHANGE
            or cast.slope is None
        ):
            return None
        starts, normals = expected.middle + growth * self._spokes, cast.rays.normals
        profiles = frame.along(starts, self._bundles)
        if not np.isfinite(profiles.sum()):
            return None
        edges = fit_edges(wall.kind.polarity * profiles - cast.slope, rim=wall.kind.is_rim)
        heights, used = cast.widths * edges.shift, wall.used
        fading = edges.contrast[used] / cast.edges.contrast[used]
        if (
            not 1 / _MOST_CHANGE < fading.min() <= fading.max() < _MOST_CHANGE
            or edges.misfit[used].max() > _MOST_CHANGE * self._worst_misfit
            or np.abs(edges.shift[used]).max() > STEPS[1] - STEPS[0]
            or abs(median(edges.blur_change[used]) - self._blur_change) > 2 * NEGLIGIBLE
        ):
            return None
        move: Floats = self._moves @ np.where(used, heights - self._apparent, 0)
        contour = wall.contour.scaled(growth + move[0] / wall.contour.radius)
        centre = contour.centre + expected.middle + move[1:] - contour.middle
        return replace(
            wall,
            contour=Contour(centre, contour.series),
            # Blur draws an edge inward by an amount that goes as one over its radius.
            points=starts + normals * (heights + self._lift / growth)[:, None],
            contrast=median(edges.contrast[used]),
        )
