"""Run long work in a thread or in another process, so that the window does not freeze."""

import json
import pickle
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from qtpy.QtCore import QEventLoop, QObject, QProcess, QProcessEnvironment, QTimer, Signal

_Value = TypeVar("_Value")
_POLL_MS = 10
_PROGRESS_MS = 100  # redrawing the progress bar for every frame would occupy a whole core


def wait_in_thread(work: Callable[[], _Value]) -> _Value:
    """Call `work` in a thread, and return its value or raise its exception.

    Meanwhile the window is redrawn, but takes no input from the user.
    """
    with ThreadPoolExecutor(1) as pool:
        future, loop, timer = pool.submit(work), QEventLoop(), QTimer()
        timer.timeout.connect(lambda: future.done() and loop.quit())
        timer.start(_POLL_MS)
        loop.exec(QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents)
        timer.stop()
        return future.result()


class Background(QObject):
    """Runs one function of `pipeline.view` at a time, in a worker process that is reused."""

    #: Emitted with the label, the count so far, and the total, which is 0 if unknown.
    progressed = Signal(str, int, int)
    #: Emitted with the error message of a task that has failed.
    failed = Signal(str)
    #: Emitted when a task begins or ends.
    changed = Signal()

    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self._scratch = tempfile.TemporaryDirectory(
            prefix="cavityscope-", ignore_cleanup_errors=True
        )
        self.scratch = Path(self._scratch.name)
        #: The name of the function that is running.
        self.task: str | None = None
        self._on_done: Callable[[Any], None] = print
        self._process: Any = None
        self._label, self._count, self._total = "", 0, 0
        self._progress_timer = QTimer(self, singleShot=True, interval=_PROGRESS_MS)
        self._progress_timer.timeout.connect(self._emit_progress)

    def start(self, task: str, arguments: tuple[Any, ...], on_done: Callable[[Any], None]) -> None:
        """Start the function named `task`, after cancelling any that is running.

        `on_done` is called with its value if it succeeds. Otherwise `failed` is emitted.
        """
        if self.task:
            self.cancel()
        file = self.scratch / "task"
        file.write_bytes(pickle.dumps((task, arguments)))
        self.task, self._on_done = task, on_done
        self.changed.emit()
        self._label, self._count, self._total = "", 0, 0
        self._emit_progress()
        (self._process or self._launch()).write(json.dumps(str(file)).encode() + b"\n")

    def cancel(self) -> None:
        """Kill the worker process. Outputs are written atomically, so none is left half written."""
        if process := self._process:
            self._process = None
            process.blockSignals(True)
            process.kill()
            process.waitForFinished()
            process.deleteLater()
        self.task = None
        self.changed.emit()

    def _launch(self) -> Any:
        """Start the worker process, and return its `QProcess`."""
        self._process = process = QProcess(self)
        environment = QProcessEnvironment.systemEnvironment()
        environment.insert("OPENBLAS_NUM_THREADS", environment.value("OPENBLAS_NUM_THREADS", "1"))
        process.setProcessEnvironment(environment)
        process.setProcessChannelMode(QProcess.ProcessChannelMode.ForwardedErrorChannel)
        process.readyReadStandardOutput.connect(self._read_messages)
        process.finished.connect(self._on_process_died)
        process.errorOccurred.connect(self._on_process_died)
        # With -P, a folder named cavityscope in the working directory is not taken for the package.
        process.start(sys.executable, ["-P", "-m", "cavityscope.viewer.worker"])
        return process

    def _on_process_died(self, *_: Any) -> None:
        was_busy = self.task is not None
        self.cancel()
        if was_busy:
            self.failed.emit(
                "The measuring process died, perhaps short of memory or on a damaged file."
            )

    def _read_messages(self) -> None:
        """Handle the worker's lines of JSON, which report progress or the end of the task."""
        while self._process and self._process.canReadLine():
            kind, *values = json.loads(bytes(self._process.readLine().data()))
            if kind == "end":
                self._finish()
                return
            if kind == "start":
                self._count, (self._total, self._label) = 0, values
            else:
                self._count += values[0]
        if not self._progress_timer.isActive():
            self._progress_timer.start()

    def _emit_progress(self) -> None:
        self.progressed.emit(self._label, min(self._count, self._total), self._total)

    def _finish(self) -> None:
        """Load the finished task's outcome, and pass it to the callback or to `failed`."""
        status, outcome = pickle.loads((self.scratch / "task").read_bytes())
        self.task = None
        if status == "done":
            self._on_done(outcome)
        else:
            self.failed.emit(outcome)
        self.changed.emit()
