"""Rebuild the table of finite-element solutions."""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

from cavityscope._parallel import Workers
from cavityscope._progress import progress_bar
from cavityscope.errors import InputError
from cavityscope.models.table import build, grid


def build_table(
    output: str | os.PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> None:
    """Solve every path of the table of finite-element solutions, which takes an hour.

    Parameters
    ----------
    output
        The file to write. Finished solves are kept in the folder `output`.runs, so the same call
        resumes a stopped build.
    workers
        Processes on this machine. By default all cores on Linux, and one elsewhere.
    scheduler
        The address of a Dask scheduler, whose workers are used instead.
    progress
        Whether to show a progress bar.

    Examples
    --------
    >>> import cavityscope as cs
    >>> cs.build_table("tanh.npz", workers=1)
    """
    path, pool = Path(output), Workers(workers, scheduler)
    if os.path.lexists(path) and not _is_table(path):
        raise InputError(
            f"{path} is not a table of finite-element solutions, and would be overwritten. "
            "Choose another file."
        )
    folder = path.with_name(path.name + ".runs")

    def in_order(solve: Callable[[Any], Any], nodes: list[Any]) -> Iterator[Any]:
        """Solve the nodes in parallel, and yield the solutions in the order of `nodes`."""
        pending: dict[int, Any] = {}
        next_index = 0
        with progress_bar(len(nodes), "solving", "path", show=progress) as bar:
            for index, value in pool.values(solve, nodes):
                pending[index] = value
                bar.update(1)
                while next_index in pending:
                    yield pending.pop(next_index)
                    next_index += 1

    try:
        build.build_table(path, folder, grid=grid.GRID, mapper=in_order)
    except OSError as error:
        raise InputError(
            f"{path} cannot be built there ({error}). Choose a folder that can be written to."
        ) from error
    for finished in folder.glob("*.npz"):
        finished.unlink()
    with suppress(OSError):
        folder.rmdir()


def _is_table(path: Path) -> bool:
    """Return whether `path` is an archive with the arrays of a table of solutions."""
    try:
        with ZipFile(path) as archive:
            return {"coefficients.npy", "ends.npy"} <= set(archive.namelist())
    except (OSError, BadZipFile):
        return False
