"""Plots of the radius and the migration, with a ring around the frame that is shown."""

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
    """The two plots. Clicking a point calls `go_to` with its frame's number."""

    def __init__(self, go_to: Callable[[int], None]) -> None:
        self.figure = Figure(layout="constrained")
        self.canvas: Any = FigureCanvasQTAgg(self.figure)
        self.canvas.setFixedHeight(_HEIGHT)
        self.canvas.hide()
        self._go_to, self._frame = go_to, 0
        self._shown: tuple[pd.DataFrame | None, bool] = None, False
        #: For each plot: its points, of shape (frames, cavities, 2), and the artist that draws
        #: rings around those of the present frame.
        self.rings: dict[Any, tuple[Any, Any]] = {}
        self._background: Any = None
        self.canvas.mpl_connect("draw_event", self._on_draw)
        self.canvas.mpl_connect("button_press_event", self._on_click)

    def show(self, frames: pd.DataFrame | None, is_current: bool) -> None:
        """Plot a table of frames, greyed unless `is_current`. With None, the plots are hidden."""
        if frames is self._shown[0] and is_current == self._shown[1]:
            return
        self._shown, self.rings, self._background = (frames, is_current), {}, None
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
        """Move the rings to `frame`, by blitting them onto the saved background.

        Drawing the whole figure again would take a tenth of a second.
        """
        self._frame = frame
        if self._background is not None:
            self.canvas.restore_region(self._background)
            self._draw_rings()
            self.canvas.update()

    def _on_draw(self, _: Any) -> None:
        """Save the freshly drawn figure as the background, and draw the rings on it."""
        self._background = self.canvas.copy_from_bbox(self.figure.bbox)
        self._draw_rings()

    def _draw_rings(self) -> None:
        for ax, (points, ring) in self.rings.items():
            ring.set_data(*points[self._frame : self._frame + 1].reshape(-1, 2).T)
            ax.draw_artist(ring)

    def _on_click(self, event: Any) -> None:
        """Go to the frame of the point nearest to the click."""
        if event.inaxes in self.rings:
            points = self.rings[event.inaxes][0]
            positions = event.inaxes.transData.transform(points.reshape(-1, 2))
            distances = np.hypot(*(positions - [event.x, event.y]).T)
            if np.isfinite(distances).any():
                self._go_to(int(np.nanargmin(distances)) // points.shape[1])
