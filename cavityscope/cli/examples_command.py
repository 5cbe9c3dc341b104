"""`cavityscope examples`: write out the manual's example data."""

import click


@click.command()
@click.option("--out", metavar="DIR", default="datasets", help="The folder to write.")
def examples(out: str) -> None:
    """Write the small simulated files that the manual's examples use.

    An existing file is never changed.
    """
    from cavityscope.io.stacks.refusals import printable
    from cavityscope.pipeline.examples import write_examples

    if written := write_examples(out):
        click.echo(f"Wrote the example data to {printable(out)}. New files: {len(written)}.")
    else:
        click.echo(f"The example data are already in {printable(out)}.")
