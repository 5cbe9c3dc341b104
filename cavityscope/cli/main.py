"""The `cavityscope` command. Each subcommand imports what it needs when it runs."""

import atexit
import gc
import io
import os
import sys
import traceback
from collections.abc import Sequence
from typing import NoReturn

import click

from cavityscope._flags import flags_in_messages, with_flags
from cavityscope._version import __version__
from cavityscope.cli import interrupts
from cavityscope.cli.examples_command import examples
from cavityscope.cli.info_command import info
from cavityscope.cli.init_command import init
from cavityscope.cli.measure_command import measure
from cavityscope.cli.model_commands import plan, predict
from cavityscope.cli.recovery_commands import demo, recover, run, study
from cavityscope.cli.synthetic_commands import simulate, validate
from cavityscope.cli.table_command import build_table
from cavityscope.cli.view_command import view
from cavityscope.errors import InputError

# These are exit statuses. A crash must not end with Python's usual 1, which here means that results
# were written but are incomplete.
_REFUSED, _CRASHED = 2, 70
_MMAP_THRESHOLD_BYTES = 31 * 2**20  # glibc does not raise its threshold to 32 MiB or more
_COMMANDS = (
    demo,
    examples,
    info,
    init,
    view,
    measure,
    run,
    recover,
    study,
    predict,
    plan,
    simulate,
    validate,
    build_table,
)


@click.group(
    commands=_COMMANDS,
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(__version__)
def commands() -> None:
    """Measure cavities inflated in a graded gel, and recover its stiffness gradient.

    Quantities carry a unit, like "0.65 um". The exit status is 0 when done, 1 when some stack
    could not be measured, and 2 when the input is refused.
    """


def _flag_names(arguments: Sequence[str]) -> list[str]:
    """Return the names, with underscores, of the options that messages should spell as flags.

    If the command reads a TOML file, only the options that were typed are returned, because a
    message about any other refers to a key in that file.
    """
    if not arguments or not (command := commands.commands.get(arguments[0])):
        return []
    flags = [option.opts[0] for option in command.params if isinstance(option, click.Option)]
    if any(word.lower().endswith(".toml") for word in arguments) or command is run:
        flags = [flag for flag in flags if flag in (word.partition("=")[0] for word in arguments)]
    return [flag.removeprefix("--").replace("-", "_") for flag in flags]


def _invoke(arguments: Sequence[str] | None) -> int | None:
    """Run the command and return its exit status. Input errors name options as flags."""
    try:
        with flags_in_messages(_flag_names(sys.argv[1:] if arguments is None else arguments)):
            try:
                return commands.main(arguments, "cavityscope", standalone_mode=False)
            except InputError as error:
                raise InputError(with_flags(str(error))) from error
    except Exception as error:
        if interrupts.received():  # a library may have turned Ctrl-C into another error
            raise click.Abort from error
        raise


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command line, print any error, and exit with the documented status."""
    # The matrices are small, so BLAS threads would only slow the start and compete with the
    # workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Freeing a block this large raises glibc's mmap threshold, so that it reuses the memory of
    # smaller arrays. Otherwise it gets each anew from the system, which takes a tenth of the time
    # spent measuring volumes.
    bytes(_MMAP_THRESHOLD_BYTES)
    atexit.register(gc.freeze)  # a final garbage collection would take a third of a second
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a Windows code page has no Γ
    try:
        status = _invoke(arguments)
    except InputError as error:
        click.echo(f"Error: {error}", err=True)
        status = _REFUSED
    except click.ClickException as error:
        error.show()
        status = _REFUSED
    except click.Abort:
        click.echo("Stopped. The same command resumes.", err=True)
        status = interrupts.STATUS
    except MemoryError:
        click.echo("Error: Memory ran out. Try again with fewer --workers.", err=True)
        status = _REFUSED
    except Exception:
        traceback.print_exc()
        click.echo("This is a fault in cavityscope. Please report the lines above.", err=True)
        status = _CRASHED
    sys.exit(status or 0)
