"""`cavityscope init`: draft an experiment file."""

import click


@click.command()
@click.argument("folder")
@click.option(
    "--out",
    metavar="FILE",
    help="The file to create, or - to print the draft.  [default: FOLDER/experiment.toml]",
)
def init(folder: str, out: str | None) -> None:
    """Draft an experiment file from the stacks and logs in FOLDER.

    An existing file is never overwritten.
    """
    from cavityscope.io.draft import FILL_IN, draft_experiment, write_draft
    from cavityscope.io.stacks.refusals import printable

    if out == "-":
        click.echo(draft_experiment(folder), nl=False)
        return
    path = printable(str(write_draft(folder, out)))
    click.echo(
        f'Wrote {path}. Replace each "{FILL_IN}" in it, then: cavityscope run "{path}" --out DIR'
    )
