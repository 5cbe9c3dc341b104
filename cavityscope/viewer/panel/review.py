"""Previewing and measuring, and what they found in the frame that is shown."""

from collections.abc import Callable

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox, QLabel, QProgressBar, QVBoxLayout, QWidget

from cavityscope._listing import first_few
from cavityscope.pipeline.view import MEANINGS
from cavityscope.report.frame_review import frame_numbers
from cavityscope.viewer.panel.buttons import button, row
from cavityscope.viewer.panel.plots import Plots
from cavityscope.viewer.workbench import Workbench


class Review(QWidget):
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
        bench.moved.connect(self._follow)
        bench.background.progressed.connect(self._progressed)

    def _go_to(self, frame: int) -> None:
        if self._bench.scene:
            self._bench.scene.go_to(frame)

    def _progressed(self, label: str, count: int, total: int) -> None:
        self.progress.setMaximum(total)
        self.progress.setValue(count)
        self.progress.setFormat(f"{label.replace('%', '')}: %v of %m")

    def _show(self) -> None:
        bench = self._bench
        task, measured, flagged = bench.background.task, bench.work.measured, len(bench.flagged())
        self.preview.setChecked(bench.previewing)
        self.measure.setEnabled(bench.entry is not None and task in (None, "preview"))
        self.cancel.setEnabled(task is not None)
        self.progress.setVisible(task in ("measure", "run"))
        self._count.setText(f"{flagged} flagged" if measured else "")
        for each in (self.before, self.after):
            each.setEnabled(bool(flagged))
        self.plots.show(measured and measured.frames, bench.is_current)

    def _follow(self) -> None:
        if not (scene := self._bench.scene):
            self.reading.clear()
            return
        frame, times = scene.frame, scene.stack.times_s
        self.plots.follow(frame)
        place = f"Frame {frame}" + ("" if times is None else f", {times[frame]:.6g} s")
        self.reading.setText(place + self._finding(frame))
        self.reading.setToolTip(self.reading.text())

    def _finding(self, frame: int) -> str:
        bench = self._bench
        (results, kind), measured = bench.results(), bench.work.measured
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
        found = measured.frames.iloc[frame]
        verdict = f"{found['status']}{f' ({flags})' * bool(flags)}"
        if kind == "stale":
            return f", with the earlier choices: {verdict}"
        numbers = frame_numbers(found).replace(", η", "\nη") if result.shape else ""
        return f": {verdict}\n{numbers}"
