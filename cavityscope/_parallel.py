"""Run tasks in this process, in worker processes or on a Dask cluster, with the same results."""

import multiprocessing
import pickle
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from cavityscope._process_pool import FORKS, ProcessPool, WorkerDied
from cavityscope._version import __version__
from cavityscope.errors import InputError, how_to_install

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")
_MOST_ON_WINDOWS = 61  # Windows cannot wait for more pipes than this at once
_CONNECT_SECONDS = 20  # a scheduler answers at once, unless it is itself still starting


@cache
def cores() -> int:
    """Return the number of cores that this process may use, within a container's CPU quota."""
    import loky

    return int(loky.cpu_count())


@dataclass(frozen=True)
class Workers:
    """Where tasks run: in `count` local processes, or on the Dask cluster at `scheduler`.

    A `count` of None means all cores on Linux, and one process elsewhere. A count below 1 raises
    `InputError`.
    """

    count: int | None = None
    scheduler: str | None = None
    _pool: ProcessPool | None = None
    #: Background work. This process advances it by one step whenever it is waiting for the pool.
    background_work: Iterator[object] = field(default=iter(()), compare=False, kw_only=True)

    def __post_init__(self) -> None:
        if self.count is not None and self.count < 1:
            raise InputError(f"workers is {self.count}. Give 1 or more.")

    def processes(self, tasks: int) -> int:
        """Return how many local processes to use for that many tasks.

        It is 1 inside a worker, because a daemon process cannot have children.
        """
        is_daemon = multiprocessing.current_process().daemon
        most = min(tasks, _MOST_ON_WINDOWS) if sys.platform == "win32" else tasks
        return 1 if is_daemon else min(self.count or (cores() if FORKS else 1), most)

    @contextmanager
    def persistent(self, tasks: int) -> Iterator["Workers"]:
        """Yield a copy whose processes stay alive from one batch to the next, until the block ends.

        `tasks` is the size of a batch. Reuse saves time, since spawning a process takes seconds.
        """
        count = self.processes(tasks)
        with closing(ProcessPool(count)) as pool:
            yield replace(self, _pool=pool if count > 1 else None)

    def each(
        self, function: Callable[[_Item], _Value], items: Sequence[_Item]
    ) -> Iterator[tuple[int, _Value | Exception]]:
        """Yield each item's index with its value or its exception, as they finish."""
        count = self.processes(len(items))
        if self.scheduler and items:
            yield from _on_cluster(function, items, self.scheduler)
        elif count > 1:
            yield from self._in_processes(partial(_attempt_remotely, function), items, count)
        else:
            yield from ((index, _attempt(function, item)) for index, item in enumerate(items))

    def values(
        self, function: Callable[[_Item], _Value], items: Sequence[_Item]
    ) -> Iterator[tuple[int, _Value]]:
        """Yield each item's index with its value, as they finish. The first exception is raised."""
        for index, outcome in self.each(function, items):
            if isinstance(outcome, Exception):
                raise outcome
            yield index, outcome

    def _in_processes(
        self, function: Callable[[Any], Any], items: Sequence[Any], count: int
    ) -> Iterator[tuple[int, Any]]:
        """Yield each item's index with its outcome, from a pool of `count` processes."""
        lost = {}
        with ExitStack() as cleanup:
            pool = self._pool or cleanup.enter_context(closing(ProcessPool(count)))
            for index, outcome in pool.run(function, dict(enumerate(items)), self.background_work):
                if isinstance(outcome, WorkerDied):
                    lost[index] = items[index]
                else:
                    yield index, outcome
        # A task whose worker died gets a second try, alone, with all the memory to itself.
        with closing(ProcessPool(1)) as pool:
            yield from pool.run(function, lost)


def _attempt(function: Callable[[Any], _Value], item: Any) -> _Value | Exception:
    """Return `function(item)`, computed with one BLAS thread, or the exception that it raises."""
    try:
        # The matrices are small, and a sum's rounding must not depend on the number of threads.
        with threadpool_limits(1):
            return function(item)
    except Exception as error:
        return error


def _attempt_remotely(function: Callable[[Any], _Value], item: Any) -> _Value | Exception:
    """Run `_attempt`, and keep an exception's traceback as a note, which survives pickling."""
    outcome = _attempt(function, item)
    if isinstance(outcome, Exception) and not isinstance(outcome, InputError):
        note = f"In a worker process:\n{''.join(traceback.format_exception(outcome))}"
        try:
            outcome = pickle.loads(pickle.dumps(outcome))
        except Exception:  # some libraries' exceptions cannot be rebuilt from their arguments
            outcome = RuntimeError(repr(outcome))
        outcome.add_note(note)
    return outcome


def _on_cluster(
    function: Callable[[Any], _Value], items: Sequence[Any], address: str
) -> Iterator[tuple[int, _Value | Exception]]:
    """Yield each item's index with its value or exception, from the Dask cluster at `address`.

    Raise `InputError` if Dask is not installed, or if the cluster cannot be reached, has no
    workers, has another version of cavityscope or is lost.
    """
    try:
        import distributed
    except ImportError as error:
        raise InputError(f"A scheduler needs Dask. {how_to_install('cluster')}") from error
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
            client.submit(partial(_attempt_remotely, function, item), pure=False): i
            for i, item in enumerate(items)
        }
        for future in distributed.as_completed(list(waiting), loop=client.loop):
            try:
                outcome = future.result()
            except distributed.KilledWorker:
                outcome = InputError(
                    "Every worker that tried it died, perhaps short of memory. "
                    "Give the workers more memory."
                )
            except (CancelledError, OSError) as error:
                raise InputError(
                    f"The scheduler at {address} was lost. Start it, and run the command again."
                ) from error
            yield waiting.pop(future), outcome
            future.release()


def _installed_version() -> str:
    return __version__


def _check_workers(client: Any, address: str) -> None:
    """Raise `InputError` unless every worker has this version of cavityscope.

    Another version could give other numbers, which would then be recorded as this version's.
    """
    versions = client.run(_installed_version, on_error="return")
    for worker, version in versions.items():
        # A worker that has just been lost gives an OSError, and gets no tasks.
        if version != __version__ and not isinstance(version, OSError):
            has = f"version {version}" if isinstance(version, str) else "no working copy"
            raise InputError(
                f"The worker {worker} of {address} has {has} of cavityscope. Install "
                f"{__version__} on the scheduler and on every worker."
            )
