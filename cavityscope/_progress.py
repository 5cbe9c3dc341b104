"""Progress: a bar on a terminal or in a notebook, and otherwise a line now and then."""

import sys
import time
import warnings
from contextlib import nullcontext
from types import SimpleNamespace
from typing import Any, Protocol

_SECONDS_BETWEEN_LINES = 10.0


class Watcher(Protocol):
    """An object that shows this process's progress somewhere else, such as in a window."""

    def bar(self, total: int | None, label: str, unit: str) -> Any:
        """Return the context manager that `progress_bar` gives in place of its own bar."""

    def note_frame(self) -> None:
        """Report that one more frame is measured, perhaps in a forked worker.

        This is finer than a bar, which is updated only after a whole span of frames.
        """


_watcher: Watcher | None = None


def watch(watcher: Watcher | None) -> None:
    """Send all later progress to `watcher`, or with None to the terminal again."""
    global _watcher
    _watcher = watcher


def note_frame() -> None:
    """Tell the watcher, if there is one, that one more frame has been measured."""
    if _watcher:
        _watcher.note_frame()


class _Lines:
    """A progress reporter for log files, which prints a plain line every ten seconds at most.

    A job that is shorter than that prints nothing.
    """

    def __init__(self, total: int | None, label: str, unit: str) -> None:
        self._label, self._rest = label, f"{f' of {total}' if total else ''} {unit}(s)"
        self._count, self._last = 0, time.monotonic()

    def update(self, count: int = 1) -> None:
        self._count += count
        if time.monotonic() - self._last >= _SECONDS_BETWEEN_LINES:
            print(f"{self._label}: {self._count:.0f}{self._rest}", file=sys.stderr, flush=True)
            self._last = time.monotonic()


def progress_bar(total: int | None, label: str, unit: str, *, show: bool) -> Any:
    """Return a context manager whose value has an `update(count)` method to report progress.

    `total` is the number of steps, or None if it is unknown, and `unit` is the word for one step.
    Nothing is shown unless `show` is true.
    """
    if _watcher and show:
        return _watcher.bar(total, label, unit)
    if not show:
        return nullcontext(SimpleNamespace(update=lambda count=1: None))
    if not (sys.stderr.isatty() or "ipykernel" in sys.modules):
        return nullcontext(_Lines(total, label, unit))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "IProgress")  # without ipywidgets, a text bar serves
        from tqdm.auto import tqdm

    return tqdm(total=total, desc=label, unit=unit, leave=False)
