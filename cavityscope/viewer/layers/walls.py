"""The wall, C and the rejected points of the frame that is shown.

The layers hold that frame alone, so a film of any length is as quick to move through.
"""

from typing import Any

import numpy as np

from cavityscope._arrays import Floats, Mask
from cavityscope.geometry.surface_mesh import cuts, triangles
from cavityscope.pipeline.view import FrameResult

# As in the report, with a colour for what is only a preview and one for what is out of date.
_WALL = {"measured": "#ffd400", "preview": "#19e3e3", "stale": "#9aa3ad"}
_CENTRE, _REJECTED = "#ff8a1f", "#ff4fa3"


class WallLayers:
    def __init__(self, viewer: Any, image: Any) -> None:
        self._viewer, self._image = viewer, image
        self.layers: dict[str, Any] = {}
        self._shown: tuple[list[FrameResult] | None, str] = None, ""
        #: From (x, y, depth) in pixels to (slice, y, x) is a reversal, and then this division.
        self._pitch = np.array(image.scale[1:]) / image.scale[-1]

    def add(self) -> None:
        if self.layers:
            return
        viewer, image, ndim = self._viewer, self._image, len(self._pitch)
        selected, line = viewer.layers.selection.active, max(image.data.shape[-2:]) / 300
        place = {"scale": image.scale[1:], "units": image.units[1:]}
        over = place | {"ndim": ndim, "opacity": 1}
        if ndim == 3:
            self.layers["surface"] = viewer.add_surface(
                _no_surface(), name="wall surface", shading="flat", blending="opaque", **place
            )
        self.layers["wall"] = viewer.add_vectors(
            np.empty((0, 2, ndim)), name="wall", vector_style="line", edge_width=line, **over
        )
        for name, colour, symbol, size in (
            ("rejected", _REJECTED, "disc", 3 * line),
            ("C", _CENTRE, "cross", 10 * line),
        ):
            look = {"face_color": colour, "symbol": symbol, "size": size, "border_width": 0}
            self.layers[name] = viewer.add_points(
                name=name, blending="translucent_no_depth", **look, **over
            )
        viewer.layers.selection.active = selected

    def show(self, results: list[FrameResult] | None, kind: str) -> None:
        """Draw the wall of each cavity. Where there are several, their centres are numbered."""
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
                own, corners = triangles(shape)
                walls.append(cuts(own, corners, self._pitch[0]))
                vertices, faces = (
                    np.vstack([vertices, own]),
                    np.vstack([faces, corners + len(vertices)]),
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
        self.layers["wall"].edge_color = _WALL[kind]
        for name, points in (("C", centre), ("rejected", rejected)):
            if len(points) or len(self.layers[name].data):  # napari takes 10 ms over any change
                self.layers[name].data = self._indices(points)
                self.layers[name].selected_data = set()
            self.layers[name].editable = False
        if results and len(results) > 1:
            labels = [f"     {number}" for number in numbers]
            self.layers["C"].text = {"string": labels or "", "color": _CENTRE, "visible": True}
        elif self.layers["C"].text.visible:
            self.layers["C"].text.visible = False
        if ndim == 3:
            self.layers["surface"].data = surface

    def _is_within(self, points: Floats) -> Mask:
        """Return which points lie within the slices.

        What lay beyond the first or the last would lengthen the slider.
        """
        plane = np.round(points[:, 2] / self._pitch[0], 6)
        return (plane >= 0) & (plane <= self._image.data.shape[1] - 1)

    def _indices(self, points: Floats) -> Floats:
        return points[..., ::-1] / self._pitch


def _no_surface() -> tuple[Any, Any]:
    """Return a triangle without area, since napari cannot hold an empty surface."""
    return np.zeros((3, 3)), np.array([[0, 1, 2]])
