"""`cavityscope build-table`."""

from pathlib import Path
from typing import Any

import click

from cavityscope.cli import common


@click.command("build-table")
@click.argument("output", type=click.Path(dir_okay=False, path_type=Path))
@common.workers
@common.scheduler
def build_table(output: Path, **options: Any) -> None:
    """Rebuild the table of finite-element solutions as OUTPUT.

    This takes more than an hour of processor time. Finished solves are kept in the folder
    OUTPUT.runs, so the same command resumes a build that was stopped.
    """
    from cavityscope.pipeline import build_table

    build_table.build_table(output, progress=True, **options)
    click.echo(f"Wrote {output}")
