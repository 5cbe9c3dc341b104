"""A real napari window, worked with the mouse and the keyboard. `.ci/viewer` gives it a display."""

import os
import sys
import time
from importlib.util import find_spec

import pytest

os.environ["NAPARI_CONFIG"] = ""  # the developer's own settings are neither read nor changed


class Window:
    def __init__(self, widget):
        from qtpy.QtCore import Qt
        from qtpy.QtTest import QTest

        self.widget, self.bench, self.viewer = widget, widget.bench, widget.bench.viewer
        self.keys, self.review = widget.keys, widget.review
        self._qt, self._test, self._left = Qt, QTest, Qt.MouseButton.LeftButton
        self.pause()

    @property
    def message(self):
        return self.widget.messages.toPlainText()

    def pause(self, seconds=0.05):
        from qtpy.QtWidgets import QApplication

        end = time.monotonic() + seconds
        while time.monotonic() < end:
            QApplication.processEvents()
            time.sleep(0.005)

    def wait(self, done=None):
        end = time.monotonic() + 120
        while not (done() if done else self.bench.background.task is None):
            assert time.monotonic() < end, self.message
            self.pause(0.02)

    def press(self, button):
        assert button.isEnabled()
        button.click()
        self.pause()

    def measure(self):
        self.press(self.review.measure)
        self.wait()
        assert self.bench.is_current, self.message
        return self.bench.state.measured.frames

    def type(self, key, text):
        field = self.keys.fields[key]
        field.selectAll()
        self._test.keyClick(field, self._qt.Key.Key_Delete)
        self._test.keyClicks(field, text)
        self._test.keyClick(field, self._qt.Key.Key_Return)

    def choose(self, box, text):
        assert box.findText(text) >= 0, text
        box.activated.emit(box.findText(text))
        self.pause()

    def draw(self, key, *pixels):
        """Press the key's button, then drag through those (x, y) of the stack on the canvas."""
        from qtpy.QtCore import QPoint

        self.press(self.keys.tools[key])
        canvas = self.viewer.window._qt_viewer.canvas.native
        camera, pitch = self.viewer.scene.camera, self.bench.scene.image.scale[-1]
        places = [
            QPoint(
                round(canvas.width() / 2 + (x * pitch - camera.center[-1]) * camera.zoom),
                round(canvas.height() / 2 + (y * pitch - camera.center[-2]) * camera.zoom),
            )
            for x, y in pixels
        ]
        self._test.mousePress(canvas, self._left, pos=places[0])
        for place in places[1:]:
            self.pause()
            self._test.mouseMove(canvas, place)
        self.pause()
        self._test.mouseRelease(canvas, self._left, pos=places[-1])
        self.pause()

    def go_to(self, frame):
        self.viewer.dims.set_current_step(0, frame)
        self.pause()


@pytest.fixture
def dialogs(monkeypatch):
    """The answers to the next dialogs. One that is not expected fails the test."""
    if not find_spec("napari"):
        pytest.skip("napari is not installed")
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        pytest.skip("there is no display")
    from qtpy.QtWidgets import QFileDialog, QMessageBox

    answers = []
    for name in ("getOpenFileName", "getSaveFileName"):
        monkeypatch.setattr(QFileDialog, name, lambda *_, **__: (str(answers.pop(0)), ""))
    buttons = QMessageBox.StandardButton
    monkeypatch.setattr(QMessageBox, "question", lambda *_: getattr(buttons, answers.pop(0)))
    return answers


@pytest.fixture
def view(dialogs, monkeypatch):
    """Runs `cavityscope view` as far as its event loop. An error in a slot fails the test."""
    import napari

    from cavityscope.cli.view_command import view as command
    from cavityscope.viewer.widget import dock

    viewers, errors = [], []
    monkeypatch.setattr(napari, "run", lambda: viewers.append(napari.current_viewer()))
    monkeypatch.setattr(sys, "excepthook", lambda _, error, __: errors.append(error))

    def call(*arguments):
        command.main([str(argument) for argument in arguments], standalone_mode=False)
        viewers[-1].window.resize(1300, 860)
        window = Window(dock(viewers[-1]))
        window.viewer.reset_view()
        return window

    yield call
    for viewer in viewers:
        dialogs.append("Discard")
        viewer.close()
    if errors:
        raise errors[0]
