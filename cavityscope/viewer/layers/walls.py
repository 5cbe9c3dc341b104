"""Draw the wall, the centroid C and the rejected wall points of the frame that is shown.

The layers hold only that frame, so moving through a film takes the same time whatever its length.
"""

from typing import Any

import numpy as np

from cavityscope._arrays import Floats, Mask
from cavityscope.geometry.surface_mesh import cuts, triangles
from cavityscope.pipeline.view import FrameResult

# The colours are those of the report, with two more for a preview and for an outdated wall.
_WALL_COLOURS = {"measured": "#ffd400", "preview": "#19e3e3", "stale": "#9aa3ad"}
_CENTRE_COLOUR, _REJECTED_COLOUR = "#ff8a1f", "#ff4fa3"


class WallLayers:
    """The layers for the fitted walls. A volume gets a surface, and an outline in each slice."""

    def __init__(self, viewer: Any, image: Any) -> None:
        self._viewer, self._image = viewer, image
        self.layers: dict[str, Any] = {}
        self._shown: tuple[list[FrameResult] | None, str] = None, ""
        #: The voxel's size as (slice, y, x), or the pixel's as (y, x), in in-plane pixels.
        self._pitch = np.array(image.scale[1:]) / image.scale[-1]

    def add(self) -> None:
        """Add the empty layers to the viewer, unless that has been done."""
        if self.layers:
            return
        viewer, image, ndim = self._viewer, self._image, len(self._pitch)
        selected, line_width = viewer.layers.selection.active, max(image.data.shape[-2:]) / 300
        placement = {"scale": image.scale[1:], "units": image.units[1:]}
        overlay = placement | {"ndim": ndim, "opacity": 1}
        if ndim == 3:
            self.layers["surface"] = viewer.add_surface(
                _no_surface(), name="wall surface", shading="flat", blending="opaque", **placement
            )
        self.layers["wall"] = viewer.add_vectors(
            np.empty((0, 2, ndim)),
            name="wall",
            vector_style="line",
            edge_width=line_width,
            **overlay,
        )
        for name, colour, symbol, size in (
            ("rejected", _REJECTED_COLOUR, "disc", 3 * line_width),
            ("C", _CENTRE_COLOUR, "cross", 10 * line_width),
        ):
            style = {"face_color": colour, "symbol": symbol, "size": size, "border_width": 0}
            self.layers[name] = viewer.add_points(
                name=name, blending="translucent_no_depth", **style, **overlay
            )
        viewer.layers.selection.active = selected

    def show(self, results: list[FrameResult] | None, kind: str) -> None:
        """Draw the wall of each cavity. Where there are several, their centres are numbered.

        `kind` is "measured", "preview" or "stale", and sets the wall's colour.
        """
        if results is self._shown[0] and kind == self._shown[1]:
            return
        self._shown = results, kind
        found = {number: each for number, each in enumerate(results or (), 1) if each.shape}
        if not (self.layers or found):
            return
        self.add()
        ndim = len(self._pitch)
        walls: list[Floats] = [np.empty((0, 2, ndim))]
        centre = np.reshape([r.shape.centroid for r in found.values() if r.shape], (-1, ndim))
        rejected = np.vstack(
            [centre[:0], *(r.rejected for r in found.values() if r.rejected is not None)]
        )
        vertices, faces = np.empty((0, ndim)), np.empty((0, 3), int)
        for shape in (each.shape for each in found.values() if each.shape):
            if ndim == 2:
                walls.append(np.stack([shape.outline()[:-1], shape.outline()[1:]], axis=1))
            else:
                shape_vertices, shape_faces = triangles(shape)
                walls.append(cuts(shape_vertices, shape_faces, self._pitch[0]))
                vertices, faces = (
                    np.vstack([vertices, shape_vertices]),
                    np.vstack([faces, shape_faces + len(vertices)]),
                )
        segments, numbers, surface = np.concatenate(walls), np.array(list(found)), _no_surface()
        if ndim == 3:
            segments, numbers = (
                segments[self._is_within(segments[:, 0])],
                numbers[self._is_within(centre)],
            )
            centre, rejected = (each[self._is_within(each)] for each in (centre, rejected))
            if len(faces := faces[self._is_within(vertices)[faces].all(axis=1)]):
                kept, faces = np.unique(faces, return_inverse=True)
                surface = self._indices(vertices[kept]), faces.reshape(-1, 3)
        start, end = np.moveaxis(self._indices(segments), 1, 0)
        self.layers["wall"].data = np.stack([start, end - start], axis=1)
        self.layers["wall"].edge_color = _WALL_COLOURS[kind]
        for name, points in (("C", centre), ("rejected", rejected)):
            if len(points) or len(self.layers[name].data):  # any change costs napari 10 ms
                self.layers[name].data = self._indices(points)
                self.layers[name].selected_data = set()
            self.layers[name].editable = False
        if results and len(results) > 1:
            labels = [f"     {number}" for number in numbers]
            self.layers["C"].text = {
                "string": labels or "",
                "color": _CENTRE_COLOUR,
                "visible": True,
            }
        elif self.layers["C"].text.visible:
            self.layers["C"].text.visible = False
        if ndim == 3:
            self.layers["surface"].data = surface

    def _is_within(self, points: Floats) -> Mask:
        """Return which of the (x, y, depth) points lie between the first slice and the last.

        Drawing a point beyond them would make napari lengthen the slider.
        """
        plane = np.round(points[:, 2] / self._pitch[0], 6)
        return (plane >= 0) & (plane <= self._image.data.shape[1] - 1)

    def _indices(self, points: Floats) -> Floats:
        """Convert (x, y) or (x, y, depth) in pixels to the indices (y, x) or (slice, y, x)."""
        return points[..., ::-1] / self._pitch


def _no_surface() -> tuple[Any, Any]:
    """Return a triangle without area, since napari cannot hold an empty surface."""
    return np.zeros((3, 3)), np.array([[0, 1, 2]])
