"""Long work, kept from freezing the window."""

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
_GLANCE_MS, _PROGRESS_MS = 10, 100  # a bar that was redrawn for every frame would take a core


def patiently(work: Callable[[], _Value]) -> _Value:
    """Do some reading or writing in a thread, while the window is redrawn but takes no input."""
    with ThreadPoolExecutor(1) as pool:
        future, loop, timer = pool.submit(work), QEventLoop(), QTimer()
        timer.timeout.connect(lambda: future.done() and loop.quit())
        timer.start(_GLANCE_MS)
        loop.exec(QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents)
        timer.stop()
        return future.result()


class Background(QObject):
    """Runs one function of `pipeline.view` at a time, in a process that stays for the next."""

    #: The label, the count so far, and the total or 0.
    progressed = Signal(str, int, int)
    failed = Signal(str)
    #: A task has begun or ended.
    changed = Signal()

    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self._scratch = tempfile.TemporaryDirectory(
            prefix="cavityscope-", ignore_cleanup_errors=True
        )
        self.scratch = Path(self._scratch.name)
        #: The name of the function that is running.
        self.task: str | None = None
        self._then: Callable[[Any], None] = print
        self._process: Any = None
        self._label, self._count, self._total = "", 0, 0
        self._pause = QTimer(self, singleShot=True, interval=_PROGRESS_MS)
        self._pause.timeout.connect(self._tell_progress)

    def start(self, task: str, arguments: tuple[Any, ...], then: Callable[[Any], None]) -> None:
        if self.task:
            self.cancel()
        file = self.scratch / "task"
        file.write_bytes(pickle.dumps((task, arguments)))
        self.task, self._then = task, then
        self.changed.emit()
        self._label, self._count, self._total = "", 0, 0
        self._tell_progress()
        (self._process or self._launch()).write(json.dumps(str(file)).encode() + b"\n")

    def cancel(self) -> None:
        """End the process. Outputs are written atomically, so none is left in part."""
        if process := self._process:
            self._process = None
            process.blockSignals(True)
            process.kill()
            process.waitForFinished()
            process.deleteLater()
        self.task = None
        self.changed.emit()

    def _launch(self) -> Any:
        self._process = process = QProcess(self)
        environment = QProcessEnvironment.systemEnvironment()
        environment.insert("OPENBLAS_NUM_THREADS", environment.value("OPENBLAS_NUM_THREADS", "1"))
        process.setProcessEnvironment(environment)
        process.setProcessChannelMode(QProcess.ProcessChannelMode.ForwardedErrorChannel)
        process.readyReadStandardOutput.connect(self._listen)
        process.finished.connect(self._died)
        process.errorOccurred.connect(self._died)
        # With -P, a folder named cavityscope in the working directory is not taken for the package.
        process.start(sys.executable, ["-P", "-m", "cavityscope.viewer.worker"])
        return process

    def _died(self, *_: Any) -> None:
        was_busy = self.task is not None
        self.cancel()
        if was_busy:
            self.failed.emit(
                "The measuring process died, perhaps short of memory or on a damaged file."
            )

    def _listen(self) -> None:
        while self._process and self._process.canReadLine():
            kind, *facts = json.loads(bytes(self._process.readLine().data()))
            if kind == "end":
                self._finish()
                return
            if kind == "start":
                self._count, (self._total, self._label) = 0, facts
            else:
                self._count += facts[0]
        if not self._pause.isActive():
            self._pause.start()

    def _tell_progress(self) -> None:
        self.progressed.emit(self._label, min(self._count, self._total), self._total)

    def _finish(self) -> None:
        ending, outcome = pickle.loads((self.scratch / "task").read_bytes())
        self.task = None
        if ending == "done":
            self._then(outcome)
        else:
            self.failed.emit(outcome)
        self.changed.emit()
