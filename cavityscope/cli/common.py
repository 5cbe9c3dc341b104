"""Options and messages that several commands share."""

import gc
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import MISSING
from pathlib import Path
from typing import Any

import click

from cavityscope._flags import with_flags
from cavityscope._garbage import gc_disabled
from cavityscope.options import options_of

#: The exit status when results were written, but some stack or specimen failed.
INCOMPLETE = 1
out = click.option(
    "--out",
    required=True,
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Folder for the results.",
)
export = click.option(
    "--export", is_flag=True, help="Also write figures (PDF, SVG, CSV), contours and the methods."
)
scheduler = click.option(
    "--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers."
)
workers = click.option(
    "--workers",
    type=click.IntRange(min=1),
    callback=lambda _, __, count: count or _cores(),
    metavar="N",
    help="Processes on this machine.  [default: all cores]",
)


def _cores() -> int:
    from cavityscope._parallel import cores

    return cores()


@contextmanager
def quick_imports() -> Iterator[None]:
    """Speed up the imports in the block by keeping the garbage collector away from them.

    The collector is off within the block, and all objects are frozen at its end. Imported modules
    last as long as the command, so there is nothing in them to collect.
    """
    with gc_disabled():
        yield
        gc.freeze()


def option_group(*options: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Return one decorator that adds all these click options, in this order."""

    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


reading_options = option_group(
    click.option(
        "--pixel-size",
        metavar="Q",
        help='The size of a pixel, such as "0.65 um". Overrides the file\'s own.',
    ),
    click.option("--slice-step", metavar="Q", help="The distance between slices."),
    click.option("--frame-interval", metavar="Q", help='The time between frames, such as "2 s".'),
    click.option("--channel", type=int, metavar="N", help="The channel to read, counted from 0."),
    click.option(
        "--series",
        type=int,
        metavar="N",
        help="The series or stage position in the file, counted from 0.",
    ),
    click.option(
        "--axes", metavar="TYX", help="The order of the stored dimensions, such as TYX or TZYX."
    ),
)
#: The arguments of `click.option` for each kind of declared option.
_KINDS: dict[str, dict[str, Any]] = {
    **{kind: {"metavar": "Q"} for kind in ("position", "size", "distance", "tension", "duration")},
    "networks": {
        "multiple": True,
        "metavar": "SOFT,STIFF,TAU",
        "callback": lambda _, __, t: t or None,
    },
    "number": {"type": float},
    "count": {"type": int, "metavar": "N"},
    "switch": {"is_flag": True, "default": None},
    "assignments": {
        "multiple": True,
        "metavar": "NAME=VALUE",
        "callback": lambda _, __, texts: texts or None,
    },
}


def flags_of(group: type) -> Callable[[Any], Any]:
    """Return a decorator that gives a command a flag for each option that `group` declares."""
    flags = []
    for each in options_of(group):
        spelling = f"--{each.key.replace('_', '-')}" + f"/--{each.opposite}" * bool(each.opposite)
        is_required = each.default is MISSING
        default = f"  [default: {each.default}]" if each.default and not is_required else ""
        keys = _KINDS.get(each.kind, {})
        flags.append(click.option(spelling, required=is_required, help=each.help + default, **keys))
    return option_group(*flags)


def number_list(_: click.Context, option: click.Parameter, text: str | None) -> list[float] | None:
    """Parse comma-separated numbers, as a click callback. An option not given stays None."""
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter(
            f"'{text}' is not a list of numbers. Write it like 1.1,2,4.", param=option
        ) from None


def given(options: dict[str, Any]) -> dict[str, Any]:
    """Return only the options that the user set, so that the others keep their defaults."""
    return {name: value for name, value in options.items() if value is not None and value != ()}


def warn(warnings: Iterable[str]) -> None:
    """Print warnings to standard error, with the names of options spelt as flags."""
    for text in warnings:
        click.echo(f"Warning: {with_flags(text)}", err=True)


relaxation_option = click.option(
    "--relaxation",
    multiple=True,
    callback=lambda context, option, texts: [number_list(context, option, t) for t in texts],
    metavar="SOFT,STIFF,TAU",
    help="A part of the gel that relaxes: its soft and stiff moduli as multiples of the mean "
    "modulus Ḡ, and its relaxation time. Repeat the option for each such part.",
)
