"""`cavityscope build-table`."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import click

from cavityscope.errors import InputError


@click.command("build-table")
@click.argument("output", type=click.Path(dir_okay=False, path_type=Path))
@click.option(
    "--workers",
    type=click.IntRange(min=1),
    default=1,
    show_default=True,
    help="Processes that solve at the same time.",
)
def build_table(output: Path, workers: int) -> None:
    """Rebuild the table of finite-element solutions as OUTPUT.

    This takes about an hour of processor time. Finished solves wait in the folder
    OUTPUT.runs, so the same command resumes a build that was stopped.
    """
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    from tqdm import tqdm

    from cavityscope.models.table import build, grid

    folder = output.with_name(output.name + ".runs")
    with ExitStack() as stack:
        run: Callable[..., Iterable[Any]] = map
        if workers > 1:
            pool = ProcessPoolExecutor(workers, mp_context=get_context("spawn"))
            stack.callback(pool.shutdown, cancel_futures=True)
            run = pool.map

        def with_progress(solve: Callable[[Any], Any], nodes: list[Any]) -> Iterable[Any]:
            return tqdm(run(solve, nodes), total=len(nodes), unit="path", disable=None)

        try:
            build.build_table(output, folder, grid=grid.GRID, mapper=with_progress)
        except OSError as error:
            raise InputError(
                f"{output} cannot be built there ({error}). Choose a folder that can be written to."
            ) from error
    for finished in folder.glob("*.npz"):
        finished.unlink()
    with suppress(OSError):
        folder.rmdir()
    click.echo(f"Wrote {output}")
