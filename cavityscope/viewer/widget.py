"""The plugin's dock widget: buttons for the experiment file, above the panels for one cavity."""

from pathlib import Path
from typing import Any

import napari
from qtpy.QtCore import QEvent, QTimer, QUrl
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import (
    QComboBox,
    QFileDialog,
    QMenu,
    QMessageBox,
    QPlainTextEdit,
    QPushButton,
    QVBoxLayout,
    QWidget,
)

from cavityscope.io.draft import DEFAULT_NAME
from cavityscope.viewer.panel.buttons import button, row
from cavityscope.viewer.panel.keys import KeysForm
from cavityscope.viewer.panel.review import Review
from cavityscope.viewer.reader import LazyFrames
from cavityscope.viewer.workbench import Workbench

_FILTER = "Experiment files (*.toml)"
_WIDTH = 400  # in pixels, which is enough for the two plots
_WELCOME = "Open an experiment file, or add a stack."


class CavityWidget(QWidget):
    """The widget that napari docks. It holds the `Workbench`, as `bench`, and all the panels."""

    def __init__(self) -> None:
        super().__init__()
        self._is_closed = False
        self.bench = bench = Workbench(napari.current_viewer(), self)
        self.keys = KeysForm(bench)
        self.review = Review(bench, self.keys.commit)
        self.cavities = QComboBox()
        self.cavities.setSizeAdjustPolicy(self.keys.masks.sizeAdjustPolicy())
        self.cavities.activated.connect(self._on_cavity_chosen)
        self.add = QPushButton("Add stack")
        self.add.setMenu(menu := QMenu(self))
        menu.addAction("File…", lambda: self._add(QFileDialog.getOpenFileName(self, "Stack")[0]))
        menu.addAction(
            "Folder…", lambda: self._add(QFileDialog.getExistingDirectory(self, "Stack"))
        )
        self.remove = button("Remove", bench.remove)
        self.save, self.save_as = button("Save", self._save), button("Save as…", self._save_as)
        self.run = button("Save and run", self._run)
        self.report = button("Open report", self._open_report)
        self.messages = QPlainTextEdit(_WELCOME, readOnly=True, minimumHeight=60)
        column = QVBoxLayout(self)
        column.addLayout(row(button("Open…", self._open), self.add, self.save, self.save_as))
        column.addLayout(chooser := row(self.cavities, self.remove))
        chooser.setStretch(0, 1)
        column.addWidget(self.keys)
        column.addWidget(self.review)
        column.addLayout(row(self.run, self.report))
        column.addWidget(self.messages, 1)
        self.setMinimumWidth(_WIDTH)
        bench.changed.connect(self._show)
        bench.message_posted.connect(lambda text: self._show_message(text, ""))
        bench.error_posted.connect(
            lambda text: self._show_message(f"Error: {text}", "border: 2px solid #e5484d")
        )
        bench.viewer.layers.events.inserted.connect(self._on_layer_added)
        self._on_layer_added()
        bench.refresh()

    def _show_message(self, text: str, style: str) -> None:
        self.messages.setPlainText(text)
        self.messages.setStyleSheet(style and f"QPlainTextEdit {{ {style}; }}")

    def _show(self) -> None:
        """Update the list of cavities and the buttons from the workbench's state."""
        bench, session = self.bench, self.bench.session
        self.cavities.clear()
        self.cavities.addItems([session.name(entry) for entry in session.entries])
        self.cavities.setCurrentIndex(session.entries.index(bench.entry) if bench.entry else -1)
        self.remove.setVisible(bool(bench.entry and bench.entry.stored is None))
        self.save.setText("Save" if bench.is_saved else "Save *")
        self.save.setToolTip(str(session.path or ""))
        is_free = bench.background.task in (None, "preview")
        for each in (self.save, self.save_as, self.run):
            each.setEnabled(bool(session.entries) and (is_free or each is not self.run))
        self.run.setToolTip(f"The results go to {bench.folder}" if bench.folder else "")
        self.report.setEnabled(bool(bench.folder and (bench.folder / "report.html").is_file()))

    def _on_cavity_chosen(self, index: int) -> None:
        self.keys.commit()
        self.bench.select(self.bench.session.entries[index])

    def _on_layer_added(self, *_: Any) -> None:
        QTimer.singleShot(0, self, self._adopt_opened_stack)

    def _adopt_opened_stack(self) -> None:
        """If there is no cavity yet, add one for a stack that napari opened through `reader`."""
        for layer in [] if self._is_closed else list(self.bench.viewer.layers):
            if isinstance(layer.data, LazyFrames) and not self.bench.session.entries:
                self.bench.add_stack(layer.metadata["stack"], None, layer)

    def _add(self, stack: str) -> None:
        if stack:
            self.keys.commit()
            self.bench.add_stack(stack)

    def _open(self) -> None:
        if file := QFileDialog.getOpenFileName(self, "Experiment", "", _FILTER)[0]:
            self.open_experiment(Path(file))

    def open_experiment(self, path: Path, cavity: str | None = None) -> None:
        if self._may_discard():
            self.bench.open_experiment(path, cavity)

    def _save(self) -> bool:
        """Save the experiment file, asking for a name if need be. Return whether it was saved."""
        path = self.bench.session.path
        return self.keys.commit() and self.bench.save(path) if path else self._save_as()

    def _save_as(self) -> bool:
        """Ask for a file's name and save to it. Return whether it was saved."""
        session = self.bench.session
        start = session.path or Path(session.entries[0].keys["stack"]).with_name(DEFAULT_NAME)
        # The dialog need not ask about overwriting, since `Session.save` never replaces another
        # file.
        no_confirmation = QFileDialog.Option.DontConfirmOverwrite
        file = QFileDialog.getSaveFileName(
            self, "Save", str(start), _FILTER, options=no_confirmation
        )[0]
        path = Path(file if file.lower().endswith(".toml") else f"{file}.toml")
        return bool(file) and self.keys.commit() and self.bench.save(path)

    def _run(self) -> None:
        if self._save():
            self.bench.run()

    def _open_report(self) -> None:
        report = (self.bench.folder or Path()).absolute() / "report.html"
        if not QDesktopServices.openUrl(QUrl.fromLocalFile(str(report))):
            self.bench.error_posted.emit(f"No browser could be started. Open {report} in one.")

    def _may_discard(self, *, can_cancel: bool = True) -> bool:
        """Offer to save any unsaved choices, and return whether the session may now be closed.

        The dialog has a Cancel button only if `can_cancel` is true.
        """
        self.keys.commit()
        if self.bench.is_saved:
            return True
        buttons = QMessageBox.StandardButton
        offered = buttons.Save | buttons.Discard | (buttons.Cancel if can_cancel else buttons.Save)
        answer = QMessageBox.question(self, "cavityscope", "Save the choices first?", offered)
        return self._save() if answer == buttons.Save else bool(answer == buttons.Discard)

    def _close(self) -> None:
        self._is_closed = True
        self.bench.close()

    def showEvent(self, event: Any) -> None:
        self.window().installEventFilter(self)
        super().showEvent(event)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        """Offer to save when the window closes, and then stop any measuring."""
        if event.type() != QEvent.Type.Close or self._is_closed:
            return False
        if not self._may_discard():
            event.ignore()
            return True
        self._close()
        return False

    def changeEvent(self, event: Any) -> None:
        """Notice when the widget is closed, which napari does by taking it out of its dock."""
        if event.type() == QEvent.Type.ParentChange and not self.parent() and not self._is_closed:
            self._may_discard(can_cancel=False)
            self._close()
        super().changeEvent(event)


def dock(viewer: Any) -> CavityWidget:
    """Return the viewer's widget, which is added if it has none."""
    widget: CavityWidget = viewer.window.add_plugin_dock_widget("cavityscope")[1]
    return widget


def open_window(
    path: str | None,
    keys: dict[str, Any],
    cavity: str | None,
    out: Path | None,
    workers: int | None,
) -> CavityWidget:
    """Open a new viewer on a stack with those keys, or on an experiment file."""
    widget = dock(napari.Viewer(title="cavityscope"))
    widget.bench.out, widget.bench.workers = out and out.absolute(), workers
    if path and path.lower().endswith(".toml"):
        widget.open_experiment(Path(path).expanduser(), cavity)
    elif path:
        widget.bench.add_stack(path, keys | ({"name": cavity} if cavity else {}))
    return widget
