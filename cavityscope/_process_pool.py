"""Worker processes that can be killed or interrupted at any moment without hanging their parent.

The pools of `concurrent.futures` and loky return all results through one shared pipe, and wait for
ever if a worker dies halfway through a message. Here each worker has a pipe of its own, so its
death is an end of file, and loses only the task that it held.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.connection import wait
from typing import Any

from cavityscope.errors import InputError

#: Only a forked worker starts at once and without running the user's script again.
FORKS = sys.platform == "linux"
_NO_MAIN_GUARD = (
    "The worker processes ended while they imported the main script. The usual cause is that the "
    'script has no `if __name__ == "__main__":` above the lines that call cavityscope. Add that '
    "guard, or give workers=1."
)


class WorkerDied(InputError):
    """A task's process ended before it had sent the whole result."""


@dataclass
class _Worker:
    process: Any
    pipe: Any
    #: The key of the task that it is working on.
    task: int | None = None
    #: Whether its first message, which only says that it has started, has arrived.
    started: bool = False


class ProcessPool:
    """Up to `size` worker processes, which start when they are needed and stay until `close`."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._workers: list[_Worker] = []

    def close(self) -> None:
        """End all workers at once, whatever they are doing."""
        self._end(self._workers)

    def run(
        self,
        function: Callable[[Any], Any],
        items: Mapping[int, Any],
        background_work: Iterable[object] = (),
    ) -> Iterator[tuple[int, Any]]:
        """Yield each item's key with `function(item)`, or with `WorkerDied`, as they finish.

        This process advances `background_work` by a step whenever it would otherwise only wait.
        """
        queue, steps, finished = deque(items), iter(background_work), object()
        try:
            while queue or self._busy():
                while queue and len(self._busy()) < self._size:
                    key = queue.popleft()
                    self._assign(key, (function, items[key]))
                busy = {worker.pipe: worker for worker in self._busy()}
                while not wait(list(busy), 0) and next(steps, finished) is not finished:
                    pass
                for pipe in wait(list(busy)):
                    yield from self._receive(busy[pipe])
        finally:
            self._end(self._busy())

    def _busy(self) -> list[_Worker]:
        return [worker for worker in self._workers if worker.task is not None]

    def _assign(self, key: int, task: tuple[Callable[[Any], Any], Any]) -> None:
        """Send a task to an idle worker, and start a new worker if none is idle."""
        self._end([w for w in self._workers if w.task is None and not w.process.is_alive()])
        worker = next((w for w in self._workers if w.task is None), None) or self._start()
        worker.task = key
        with suppress(OSError):  # it has died, which shows when its pipe is read
            worker.pipe.send(task)

    def _start(self) -> _Worker:
        context: Any = multiprocessing.get_context("fork" if FORKS else "spawn")
        with _interrupts_deferred(), _opencv_threads_stopped():
            ours, theirs = context.Pipe()
            with theirs:
                process = context.Process(target=_serve, args=(theirs,), daemon=True)
                process.start()
            self._workers.append(_Worker(process, ours))
        return self._workers[-1]

    def _receive(self, worker: _Worker) -> Iterator[tuple[int, Any]]:
        """Read one message from a busy worker, and yield its task's key and outcome if it is done.

        A worker that has died gives the outcome `WorkerDied`. Raise `InputError` if a spawned
        worker failed while it imported the main script.
        """
        key = worker.task
        assert key is not None
        try:
            message = worker.pipe.recv()
        except (EOFError, OSError):
            worker.process.join(1)
            self._end([worker])
            if not (FORKS or worker.started) and worker.process.exitcode == 1:
                raise InputError(_NO_MAIN_GUARD) from None
            yield key, WorkerDied("Its process died, perhaps short of memory. Try fewer workers.")
            return
        if worker.started:
            worker.task = None
            yield key, message
        worker.started = True

    def _end(self, workers: list[_Worker]) -> None:
        """Kill those workers, wait for them, and remove them from the pool."""
        with _interrupts_deferred():
            for worker in list(workers):
                worker.process.kill()
                worker.process.join()
                worker.pipe.close()
                self._workers.remove(worker)


def _serve(pipe: Any) -> None:
    """Run a worker: report that it has started, then answer each task that `pipe` brings."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which ends its workers
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        pipe.send(None)
        while True:
            function, item = pipe.recv()
            pipe.send(function(item))


def _exit_with_parent() -> None:
    """Wait until the parent process ends, and then end this one at once."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends. A process that starts in it inherits the hold."""
    received: list[int] = []
    with ExitStack() as restore:
        handler = signal.getsignal(signal.SIGINT)
        if threading.current_thread() is threading.main_thread() and callable(handler):
            signal.signal(signal.SIGINT, lambda number, _: received.append(number))
            restore.callback(signal.signal, signal.SIGINT, handler)
        if sys.platform != "win32":
            if not FORKS:
                from multiprocessing import resource_tracker

                resource_tracker.ensure_running()  # starting it would lift the mask again
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            restore.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield
    if received:
        signal.raise_signal(signal.SIGINT)


@contextmanager
def _opencv_threads_stopped() -> Iterator[None]:
    """Stop OpenCV's threads within the block, because its thread pool does not survive a fork.

    The earlier number of threads is restored afterward.
    """
    with ExitStack() as restore:
        if cv2 := sys.modules.get("cv2"):
            restore.callback(cv2.setNumThreads, cv2.getNumThreads())
            cv2.setNumThreads(0)
        yield
