"""Run tasks here, on this machine's cores, or on a Dask cluster. Results never depend on which."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from cavityscope._version import __version__
from cavityscope.errors import InputError

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")
# Only a forked worker starts at once and without running the user's script again.
_FORKS = sys.platform == "linux"
_MOST_ON_WINDOWS = 61  # its pool can wait for no more processes
_CONNECT_SECONDS = 20  # a scheduler answers at once, unless it is itself still starting


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Workers:
    """`count` processes here (None: all cores on Linux, else one), or a Dask `scheduler`."""

    count: int | None = None
    scheduler: str | None = None
    _pool: ProcessPoolExecutor | None = None
    #: Work for this process, of which it takes a step whenever it would only wait for the pool.
    chores: Iterator[object] = field(default=iter(()), compare=False, kw_only=True)

    def __post_init__(self) -> None:
        if self.count is not None and self.count < 1:
            raise InputError(f"workers is {self.count}. Give 1 or more.")

    def processes(self, tasks: int) -> int:
        alone = multiprocessing.current_process().daemon
        most = min(tasks, _MOST_ON_WINDOWS) if sys.platform == "win32" else tasks
        return 1 if alone else min(self.count or (cores() if _FORKS else 1), most)

    @contextmanager
    def lasting(self, tasks: int) -> Iterator["Workers"]:
        """Workers that stay between batches of that many tasks. Spawning one takes seconds."""
        count = self.processes(tasks)
        with _new_pool(count) if count > 1 else nullcontext() as pool:
            yield replace(self, _pool=pool)

    def each(
        self, function: Callable[[_Item], _Value], items: Sequence[_Item]
    ) -> Iterator[tuple[int, _Value | Exception]]:
        """Each item's index with its value or its exception, as they finish."""
        count = self.processes(len(items))
        if self.scheduler and items:
            yield from _on_cluster(function, items, self.scheduler)
        elif count > 1:
            tasks = dict(enumerate(items))
            yield from _in_processes(function, tasks, count, self._pool, self.chores)
        else:
            yield from ((index, _attempt(function, item)) for index, item in enumerate(items))

    def values(
        self, function: Callable[[_Item], _Value], items: Sequence[_Item]
    ) -> Iterator[tuple[int, _Value]]:
        """Like `each`, but the first exception is raised."""
        for index, outcome in self.each(function, items):
            if isinstance(outcome, Exception):
                raise outcome
            yield index, outcome


def _attempt(function: Callable[[Any], _Value], item: Any) -> _Value | Exception:
    try:
        # The matrices are small, and a sum's rounding must not depend on the number of threads.
        with threadpool_limits(1):
            return function(item)
    except Exception as error:
        return error


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends it at once, without a traceback
    parent = multiprocessing.parent_process()

    def leave_with_parent() -> None:
        if parent:
            parent.join()
            os._exit(1)

    threading.Thread(target=leave_with_parent, daemon=True).start()


def _new_pool(count: int) -> ProcessPoolExecutor:
    if "cv2" in sys.modules:
        sys.modules["cv2"].setNumThreads(0)  # its thread pool does not survive a fork
    context = multiprocessing.get_context("fork" if _FORKS else "spawn")
    return ProcessPoolExecutor(count, context, _start_worker)


def _in_processes(
    function: Callable[[Any], _Value],
    items: dict[int, Any],
    count: int,
    lasting: ProcessPoolExecutor | None = None,
    chores: Iterable[object] = (),
) -> Iterator[tuple[int, _Value | Exception]]:
    pool, lost = lasting or _new_pool(count), []
    waiting: dict[Future[_Value | Exception], int] = {}

    def do_chores() -> None:
        # Of a few tasks the longest sets the pace, so only a core that they leave free is taken.
        if waiting and (len(waiting) < cores() or len(items) >= 2 * count):
            for _ in chores:
                if all(future.done() for future in waiting):
                    break

    try:
        for index, item in items.items():
            try:
                waiting[pool.submit(_attempt, function, item)] = index
            except BrokenProcessPool:
                lost.append(index)
        do_chores()
        for future in as_completed(waiting):
            index = waiting.pop(future)
            if isinstance(future.exception(), BrokenProcessPool):
                lost.append(index)
            else:
                yield index, future.result()
            do_chores()
    finally:
        for future in waiting:
            future.cancel()
        if lasting is None:
            pool.shutdown()
    if len(items) == 1 and lost:
        yield lost[0], InputError("Its process died, perhaps short of memory or on a damaged file.")
    else:
        # One crash takes the whole pool with it, so the rest are tried again one by one.
        for index in lost:
            yield from _in_processes(function, {index: items[index]}, 1)


def _on_cluster(
    function: Callable[[Any], _Value], items: Sequence[Any], address: str
) -> Iterator[tuple[int, _Value | Exception]]:
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            'A scheduler needs Dask. In the checkout, run: pip install ".[cluster]"'
        ) from error
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`, "
            "or leave out --scheduler."
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=3 * _CONNECT_SECONDS)
        except TimeoutError as error:
            raise InputError(f"{address} has no workers. Start some with `dask worker`.") from error
        _check_workers(client, address)
        waiting = {
            client.submit(partial(_attempt, function, item), pure=False): i
            for i, item in enumerate(items)
        }
        for future in distributed.as_completed(list(waiting), loop=client.loop):
            try:
                outcome = future.result()
            except distributed.KilledWorker:
                outcome = InputError("Every worker that tried it died, perhaps short of memory.")
            except (CancelledError, OSError) as error:
                raise InputError(
                    f"The scheduler at {address} was lost. Start it, and run the command again."
                ) from error
            yield waiting.pop(future), outcome
            future.release()


def _installed_version() -> str:
    return __version__


def _check_workers(client: Any, address: str) -> None:
    """Another version would give other numbers, under this one's name."""
    versions = client.run(_installed_version, on_error="return")
    for worker, version in versions.items():
        # A worker that has just been lost gives an OSError, and gets no tasks.
        if version != __version__ and not isinstance(version, OSError):
            has = f"version {version}" if isinstance(version, str) else "no working copy"
            raise InputError(
                f"The worker {worker} of {address} has {has} of cavityscope. Install "
                f"{__version__} on the scheduler and on every worker."
            )
