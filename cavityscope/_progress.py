"""Progress bars, drawn only on a terminal or in a notebook."""

import sys
import warnings
from contextlib import nullcontext
from types import SimpleNamespace
from typing import Any, Protocol


class Watcher(Protocol):
    """Shows this process's progress somewhere else, such as in a window."""

    def bar(self, total: int | None, label: str, unit: str) -> Any:
        """Stands in for `progress_bar`."""

    def note_frame(self) -> None:
        """One more frame is measured, perhaps in a forked worker. A bar hears of whole spans."""


_watcher: Watcher | None = None


def watch(watcher: Watcher | None) -> None:
    global _watcher
    _watcher = watcher


def note_frame() -> None:
    if _watcher:
        _watcher.note_frame()


def progress_bar(total: int | None, label: str, unit: str, *, show: bool) -> Any:
    """A context manager with an `update(count)` method."""
    if _watcher and show:
        return _watcher.bar(total, label, unit)
    if not (show and (sys.stderr.isatty() or "ipykernel" in sys.modules)):
        return nullcontext(SimpleNamespace(update=lambda count=1: None))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "IProgress")  # without ipywidgets, a text bar serves
        from tqdm.auto import tqdm

    return tqdm(total=total, desc=label, unit=unit, leave=False)
