"""The layers of one cavity."""

from typing import Any

from napari.layers import Labels

from cavityscope._arrays import Image
from cavityscope.viewer.layers.choices import DrawnChoices, OnChoice
from cavityscope.viewer.layers.walls import WallLayers


class Scene:
    """The layers that show one stack: its image, mask, drawn choices and fitted walls."""

    def __init__(self, viewer: Any, image: Any, on_choice: OnChoice) -> None:
        self._viewer, self.image, self.stack = viewer, image, image.data.stack
        self.mask: Any = None
        self._from_file: Any = None
        if image not in viewer.layers:
            viewer.add_layer(image)
            viewer.dims.set_point(self._time_axis, 0)
            viewer.reset_view()
        self.walls = WallLayers(viewer, image)
        self.choices = DrawnChoices(viewer, image, on_choice)
        viewer.layers.selection.active = image
        viewer.canvas.overlays.scale_bar.visible = self.stack.pixel_size_um is not None

    @property
    def _time_axis(self) -> int:
        return int(self._viewer.dims.ndim - self.image.ndim)

    @property
    def frame(self) -> int:
        """The number of the frame that the slider shows."""
        at = round(float(self.image.world_to_data(self._viewer.dims.point)[0]))
        return min(max(at, 0), self.stack.frames - 1)

    def go_to(self, frame: int) -> None:
        if self.image in self._viewer.layers:
            world = self.image.data_to_world([frame] + [0] * (self.image.ndim - 1))
            self._viewer.dims.set_point(self._time_axis, world[0])

    def restore(self) -> None:
        """Bring back the layers that the user has removed."""
        layers = self._viewer.layers
        if self.image not in layers:
            layers.insert(0, self.image)
        for layer in (self.choices.layer, *self.walls.layers.values()):
            if layer not in layers:
                layers.append(layer)

    def show_file_mask(self, data: Image) -> Any:
        """Show a mask that was read from a file, and return its new labels layer."""
        self.show_mask(labels := Labels(data, name="mask", opacity=0.35))
        self._from_file = labels
        return labels

    def show_mask(self, labels: Any) -> None:
        """Lay a labels layer over the image. It is removed when the scene is closed."""
        if labels is not self.mask:
            self.drop_mask()
        self.mask, layers = labels, self._viewer.layers
        if labels.data.shape == self.image.data.shape[(last := slice(-labels.ndim, None))]:
            labels.scale, labels.units = self.image.scale[last], self.image.units[last]
        if labels not in layers:
            selected = layers.selection.active
            layers.insert(layers.index(self.image) + 1 if self.image in layers else 0, labels)
            layers.selection.active = selected

    def drop_mask(self) -> None:
        """Stop using the mask. A layer that the user made stays in the viewer."""
        self._remove(self._from_file)
        self.mask = self._from_file = None

    def close(self) -> None:
        """Remove all the scene's layers from the viewer."""
        self._remove(self.mask, self.choices.layer, *self.walls.layers.values(), self.image)

    def _remove(self, *layers: Any) -> None:
        for layer in layers:
            if layer is not None and layer in self._viewer.layers:
                self._viewer.layers.remove(layer)
