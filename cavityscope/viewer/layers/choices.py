"""The point, the regions and the axis: drawn with the mouse, and shown on the image."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.io.options import axis_vector, nearest_axis_name

#: A callback that takes a key and its new value.
OnChoice = Callable[[str, Any], object]
COLOURS = {"point": "#19c37d", "region": "#4db8ff", "drift_region": "#ff6b5e", "axis": "#b79cff"}
_SIDES = ("right", "up", "left", "down")
_MIN_DRAG_PIXELS = 3  # a shorter drag is taken to be accidental
_SNAP_DEGREES = 2.0  # nobody can draw closer than this to the horizontal or the vertical


def value_drawn(key: str, start: Floats, end: Floats, size: tuple[int, int]) -> Any:
    """Return the key's value for a drag between two (x, y) in an image of (width, height) `size`.

    A point is [x, y], a region is [left, top, right, bottom], and the axis is a side's name or an
    angle in degrees. The value is None for a point outside the image, and for a drag too short.
    """
    last = np.subtract(size, 1)
    if key == "point":
        inside = np.all((end >= -0.5) & (end <= last + 0.5))
        return np.clip(np.rint(end), 0, last - 1).astype(int).tolist() if inside else None
    if np.linalg.norm(end - start) < _MIN_DRAG_PIXELS:
        return None
    if key == "axis":
        angle = float(nearest_axis_name((end - start).tolist()))
        side = round(angle / 90)
        return _SIDES[side % 4] if abs(angle - 90 * side) <= _SNAP_DEGREES else f"{angle:.1f}"
    corners = np.clip(np.rint(np.sort([start, end], axis=0)), 0, last)
    return corners.astype(int).ravel().tolist()


def _path(key: str, value: Any, size: tuple[int, int]) -> Floats | None:
    """Return the (x, y) vertices of the cross, box or arrow that shows a choice.

    It is None for an axis that is automatic or points into the depth.
    """
    unit = min(size) / 40
    if key == "point":
        return np.add(value, unit * np.array([[-1, 0], [1, 0], [0, 0], [0, -1], [0, 1]]))
    if key != "axis":
        return np.array(value, float)[[[0, 1], [2, 1], [2, 3], [0, 3], [0, 1]]]
    vector = axis_vector(str(value))
    if vector is None or vector[2]:
        return None
    arrow = np.array([[-3, 0], [3, 0], [2, 0.6], [3, 0], [2, -0.6]])
    x, y = vector[:2]
    return unit * (4 + arrow @ [[x, y], [-y, x]])


class DrawnChoices:
    """The shapes layer that shows the choices, and turns clicks and drags into new ones."""

    def __init__(self, viewer: Any, image: Any, on_choice: OnChoice) -> None:
        self._viewer, self._image, self._on_choice = viewer, image, on_choice
        self._size = image.data.shape[-1], image.data.shape[-2]
        self._values: dict[str, Any] = {}
        #: The key that the next click or drag sets.
        self.tool: str | None = None
        self.layer = viewer.add_shapes(
            ndim=2, name="choices", opacity=1, scale=image.scale[-2:], units=image.units[-2:]
        )
        self.layer.editable = False
        self.layer.mouse_drag_callbacks.append(self._on_drag)

    def pick(self, tool: str | None) -> None:
        """Make the next click or drag set the key `tool`. With None, the mouse pans again."""
        self.tool, layers, dims = tool, self._viewer.layers, self._viewer.dims
        if tool:
            dims.ndisplay, dims.order = 2, range(dims.ndim)
            self.layer.visible, self.layer.editable = True, False
            layers.selection.active = self.layer
        elif self._image in layers and layers.selection.active is self.layer:
            layers.selection.active = self._image
        self.layer.mouse_pan, self.layer.cursor = not tool, "cross" if tool else "standard"

    def _on_drag(self, _: Any, event: Any) -> Iterator[None]:
        """Follow a drag of the left button, and pass on its value when the button is released.

        This is a napari mouse callback: the generator is resumed for each event of the drag.
        """
        if not (key := self.tool) or event.button != 1:
            return
        start = self._pixel(event)
        yield
        while event.type == "mouse_move":
            self._draw(
                self._values | {key: value_drawn(key, start, self._pixel(event), self._size)}
            )
            yield
        self._draw(self._values)
        if (value := value_drawn(key, start, self._pixel(event), self._size)) is not None:
            self.pick(None)
            self._on_choice(key, value)

    def _pixel(self, event: Any) -> Floats:
        """Return the (x, y) of a mouse event, in the stack's pixels."""
        return np.array(self._image.world_to_data(event.position))[:-3:-1]

    def show(self, values: dict[str, Any]) -> None:
        """Draw these values, given by key, unless they are shown already."""
        if values != self._values:
            self._values = values
            self._draw(values)

    def _draw(self, values: dict[str, Any]) -> None:
        paths = {key: _path(key, value, self._size) for key, value in values.items() if value}
        self.layer.data = []
        for key, path in paths.items():
            if path is not None:
                width = max(self._size) / 250
                self.layer.add_paths(path[:, ::-1], edge_color=COLOURS[key], edge_width=width)
        self.layer.editable = False
