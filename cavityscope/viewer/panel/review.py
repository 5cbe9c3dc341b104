"""The panel that starts a preview or a measurement, and describes the frame that is shown."""

from collections.abc import Callable

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox, QLabel, QProgressBar, QVBoxLayout, QWidget

from cavityscope._listing import first_few
from cavityscope.pipeline.view import MEANINGS
from cavityscope.report.frame_review import frame_summary
from cavityscope.viewer.panel.buttons import button, row
from cavityscope.viewer.panel.plots import Plots
from cavityscope.viewer.workbench import Workbench


class Review(QWidget):
    """The buttons to preview and measure, the progress bar, the frame's status, and the plots.

    `commit` applies any text that is still being edited, and returns whether it was accepted.
    """

    def __init__(self, bench: Workbench, commit: Callable[[], bool]) -> None:
        super().__init__()
        self._bench = bench
        self.preview = QCheckBox("Preview", toolTip="Find the wall in the frame that is shown")
        self.preview.clicked.connect(lambda: bench.set_previewing(self.preview.isChecked()))
        self.measure = button("Measure", lambda: commit() and bench.measure())
        self.cancel = button("Cancel", bench.cancel)
        self.progress = QProgressBar()
        self.before = button("◀ Flagged", lambda: bench.jump(-1))
        self.after = button("Flagged ▶", lambda: bench.jump(1))
        self._count = QLabel(alignment=Qt.AlignmentFlag.AlignCenter)
        self.reading = QLabel(textFormat=Qt.TextFormat.PlainText, wordWrap=True)
        self.reading.setAlignment(Qt.AlignmentFlag.AlignTop)
        # A height that followed the text would make the plots jump from frame to frame.
        self.reading.setFixedHeight(4 * self.fontMetrics().lineSpacing())
        self.plots = Plots(self._go_to)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.addLayout(row(self.preview, self.measure, self.cancel))
        column.addWidget(self.progress)
        column.addLayout(row(self.before, self._count, self.after))
        column.addWidget(self.reading)
        column.addWidget(self.plots.canvas)
        bench.changed.connect(self._show)
        bench.frame_changed.connect(self._show_frame)
        bench.background.progressed.connect(self._on_progress)

    def _go_to(self, frame: int) -> None:
        if self._bench.scene:
            self._bench.scene.go_to(frame)

    def _on_progress(self, label: str, count: int, total: int) -> None:
        self.progress.setMaximum(total)
        self.progress.setValue(count)
        self.progress.setFormat(f"{label.replace('%', '')}: %v of %m")

    def _show(self) -> None:
        """Update the buttons, the count of flagged frames and the plots."""
        bench = self._bench
        task, measured, flagged = bench.background.task, bench.state.measured, len(bench.flagged())
        self.preview.setChecked(bench.previewing)
        self.measure.setEnabled(bench.entry is not None and task in (None, "preview"))
        self.cancel.setEnabled(task is not None)
        self.progress.setVisible(task in ("measure", "run"))
        self._count.setText(f"{flagged} flagged" if measured else "")
        for each in (self.before, self.after):
            each.setEnabled(bool(flagged))
        self.plots.show(measured and measured.frames, bench.is_current)

    def _show_frame(self) -> None:
        """Update the text and the plots' rings for the frame that is shown."""
        if not (scene := self._bench.scene):
            self.reading.clear()
            return
        frame, times = scene.frame, scene.stack.times_s
        self.plots.follow(frame)
        heading = f"Frame {frame}" + ("" if times is None else f", {times[frame]:.6g} s")
        self.reading.setText(heading + self._describe_frame(frame))
        self.reading.setToolTip(self.reading.text())

    def _describe_frame(self, frame: int) -> str:
        """Return the text that follows the frame's number: its status, flags and main values."""
        bench = self._bench
        (results, kind), measured = bench.results(), bench.state.measured
        if results is None:
            if bench.scene and (problem := bench.scene.image.data.problem(frame)):
                return f". {problem}"
            return ": looking for the wall…" * (bench.background.task == "preview")
        if len(results) > 1:
            count = sum(bool(each.shape) for each in results)
            when = {"preview": ", preview", "stale": ", with the earlier choices"}.get(kind, "")
            flagged = [f"{n} ({' '.join(r.flags)})" for n, r in enumerate(results, 1) if r.flags]
            listed = f"\nFlagged: {first_few(flagged, 4)}" if flagged else ""
            return f"{when}: {count} of {len(results)} cavities are found{listed}"
        (result,) = results
        flags = "; ".join(f"{flag}, {MEANINGS[flag]}" for flag in result.flags)
        if kind == "preview" or not measured:
            return f", preview: {flags or 'a wall is found'}"
        values = measured.frames.iloc[frame]
        verdict = f"{values['status']}{f' ({flags})' * bool(flags)}"
        if kind == "stale":
            return f", with the earlier choices: {verdict}"
        numbers = frame_summary(values).replace(", η", "\nη") if result.shape else ""
        return f": {verdict}\n{numbers}"
