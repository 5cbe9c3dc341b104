"""The radius and the migration, with a mark that follows the frame."""

from collections.abc import Callable
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure

from cavityscope.report.frame_plots import plot_migration, plot_radius

_STYLE: dict[Any, Any] = {"font.size": 7, "axes.formatter.useoffset": False}
_HEIGHT = 170  # pixels


class Plots:
    def __init__(self, go_to: Callable[[int], None]) -> None:
        self.figure = Figure(layout="constrained")
        self.canvas: Any = FigureCanvasQTAgg(self.figure)
        self.canvas.setFixedHeight(_HEIGHT)
        self.canvas.hide()
        self._go_to, self._frame = go_to, 0
        self._shown: tuple[pd.DataFrame | None, bool] = None, False
        #: For each axis, the points by frame and cavity, and the rings around the present ones.
        self.rings: dict[Any, tuple[Any, Any]] = {}
        self._bare: Any = None
        self.canvas.mpl_connect("draw_event", self._drawn)
        self.canvas.mpl_connect("button_press_event", self._clicked)

    def show(self, frames: pd.DataFrame | None, is_current: bool) -> None:
        if frames is self._shown[0] and is_current == self._shown[1]:
            return
        self._shown, self.rings, self._bare = (frames, is_current), {}, None
        self.figure.clear()
        self.canvas.setVisible(frames is not None)
        if frames is None:
            return
        with matplotlib.rc_context(_STYLE):
            for ax, plot in zip(
                self.figure.subplots(1, 2), (plot_radius, plot_migration), strict=True
            ):
                lines = plot(frames, ax).lines[: frames["cavity"].nunique()]
                points = np.stack([np.asarray(line.get_xydata()) for line in lines], axis=1)
                if legend := ax.get_legend():
                    legend.remove()
                ax.tick_params(labelsize=_STYLE["font.size"])
                ax.set_facecolor("white" if is_current else "0.8")
                ring = ax.plot([], [], "o", color="C3", mfc="none", ms=10, animated=True)[0]
                self.rings[ax] = points, ring
            if not is_current:
                self.figure.suptitle("The choices have changed. Measure again.")
        self.canvas.draw_idle()

    def follow(self, frame: int) -> None:
        """Move the plots' rings to the present frame.

        Drawing the whole figure again would take a tenth of a second.
        """
        self._frame = frame
        if self._bare is not None:
            self.canvas.restore_region(self._bare)
            self._draw_rings()
            self.canvas.update()

    def _drawn(self, _: Any) -> None:
        self._bare = self.canvas.copy_from_bbox(self.figure.bbox)
        self._draw_rings()

    def _draw_rings(self) -> None:
        for ax, (points, ring) in self.rings.items():
            ring.set_data(*points[self._frame : self._frame + 1].reshape(-1, 2).T)
            ax.draw_artist(ring)

    def _clicked(self, event: Any) -> None:
        if event.inaxes in self.rings:
            points = self.rings[event.inaxes][0]
            places = event.inaxes.transData.transform(points.reshape(-1, 2))
            apart = np.hypot(*(places - [event.x, event.y]).T)
            if np.isfinite(apart).any():
                self._go_to(int(np.nanargmin(apart)) // points.shape[1])
