"""Progress: a bar on a terminal or in a notebook, and otherwise a line now and then."""

import sys
import time
import warnings
from contextlib import nullcontext
from types import SimpleNamespace
from typing import Any, Protocol

_SECONDS_BETWEEN_LINES = 10.0


class Watcher(Protocol):
    """Shows this process's progress somewhere else, such as in a window."""

    def bar(self, total: int | None, label: str, unit: str) -> Any:
        """Stands in for `progress_bar`."""

    def note_frame(self) -> None:
        """Report that one more frame is measured, perhaps in a forked worker.

        A bar is told of whole spans.
        """


_watcher: Watcher | None = None


def watch(watcher: Watcher | None) -> None:
    global _watcher
    _watcher = watcher


def note_frame() -> None:
    if _watcher:
        _watcher.note_frame()


class _Lines:
    """Reports progress in plain lines, which suit a log file. A short job prints none."""

    def __init__(self, total: int | None, label: str, unit: str) -> None:
        self._label, self._rest = label, f"{f' of {total}' if total else ''} {unit}(s)"
        self._count, self._last = 0, time.monotonic()

    def update(self, count: int = 1) -> None:
        self._count += count
        if time.monotonic() - self._last >= _SECONDS_BETWEEN_LINES:
            print(f"{self._label}: {self._count:.0f}{self._rest}", file=sys.stderr, flush=True)
            self._last = time.monotonic()


def progress_bar(total: int | None, label: str, unit: str, *, show: bool) -> Any:
    """Return a context manager with an `update(count)` method."""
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
