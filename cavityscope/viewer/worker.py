"""The process that measures for the window, so that it can be ended at any moment.

Each line of input names a pickled task. The outcome is pickled in its place, and lines of JSON
tell of the progress and of the end.
"""

import json
import os
import pickle
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cavityscope import _progress
from cavityscope.errors import InputError
from cavityscope.pipeline import view

_COURTESY = 5  # of niceness: the window comes first when the cores are few


class _Reporter:
    def __init__(self, descriptor: int) -> None:
        self._descriptor, self._counts_frames = descriptor, False

    def send(self, *message: Any) -> None:
        try:
            # One short write, so that the lines of forked workers do not mix.
            os.write(self._descriptor, json.dumps(message).encode() + b"\n")
        except OSError:
            os._exit(1)  # the window has gone

    @contextmanager
    def bar(self, total: int | None, label: str, unit: str) -> Iterator[Any]:
        self._counts_frames = unit == "frame"
        self.send("start", total or 0, label[:60])
        try:
            yield self
        finally:
            self._counts_frames = False

    def update(self, count: int = 1) -> None:
        if not self._counts_frames:
            self.send("step", int(count))

    def note_frame(self) -> None:
        if self._counts_frames:
            self.send("step", 1)


def _attempt(name: str, arguments: tuple[Any, ...]) -> tuple[str, Any]:
    try:
        return "done", getattr(view, name)(*arguments)
    except InputError as error:
        return "failed", str(error)
    except MemoryError:
        return "failed", "Memory ran out. Try again with fewer --workers."
    except Exception:
        return (
            "failed",
            f"This is a fault in cavityscope. Please report it.\n{traceback.format_exc()}",
        )


def main() -> None:
    reporter = _Reporter(os.dup(1))
    os.dup2(2, 1)  # what a library prints is no message
    if hasattr(os, "nice"):
        os.nice(_COURTESY)
    _progress.watch(reporter)
    for line in sys.stdin:
        task = Path(json.loads(line))
        task.write_bytes(pickle.dumps(_attempt(*pickle.loads(task.read_bytes()))))
        reporter.send("end")


if __name__ == "__main__":
    main()
