"""The process that measures for the window. It is separate so that it can be killed at any time.

Each line of standard input is the path, as JSON, of a file that holds a pickled task. The outcome
is pickled into the same file. Standard output carries lines of JSON: ["start", total, label] and
["step", count] report progress, and ["end"] says that the outcome is ready.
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

_NICENESS = 5  # a lower priority keeps the window responsive when there are few cores


class _Reporter:
    """A `_progress.Watcher` that writes progress as lines of JSON to a file descriptor.

    A bar whose unit is the frame advances through `note_frame`, and any other through `update`.
    """

    def __init__(self, descriptor: int) -> None:
        self._descriptor, self._counts_frames = descriptor, False

    def send(self, *message: Any) -> None:
        try:
            # A single short write is atomic, so the lines of forked workers do not mix.
            os.write(self._descriptor, json.dumps(message).encode() + b"\n")
        except OSError:
            os._exit(1)  # the window has closed the pipe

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


def _run_task(name: str, arguments: tuple[Any, ...]) -> tuple[str, Any]:
    """Call the function `name` of `pipeline.view`. Return ("done", value) or ("failed", text)."""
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
    """Run the tasks named on standard input, until it is closed."""
    reporter = _Reporter(os.dup(1))
    # Send whatever libraries print to standard error, so that it is not taken for a message.
    os.dup2(2, 1)
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    _progress.watch(reporter)
    for line in sys.stdin:
        task = Path(json.loads(line))
        task.write_bytes(pickle.dumps(_run_task(*pickle.loads(task.read_bytes()))))
        reporter.send("end")


if __name__ == "__main__":
    main()
