"""Options and messages that several commands share."""

import gc
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import MISSING
from pathlib import Path
from typing import Any

import click

from cavityscope._flags import as_typed
from cavityscope._garbage import gc_disabled
from cavityscope.options import options_of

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
    """Keep the garbage collector off what the block imports, since that lasts as long as the
    command.
    """
    with gc_disabled():
        yield
        gc.freeze()


def together(*options: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


reading = together(
    click.option("--pixel-size", metavar="Q", help='Such as "0.65 um". Wins over the file\'s.'),
    click.option("--slice-step", metavar="Q", help="The distance between slices."),
    click.option("--frame-interval", metavar="Q", help='Such as "2 s".'),
    click.option("--channel", type=int, metavar="N", help="From 0."),
    click.option(
        "--series", type=int, metavar="N", help="The series or position in the file, from 0."
    ),
    click.option("--axes", metavar="TYX", help="What the stored dimensions are."),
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
    return together(*flags)


def number_list(_: click.Context, option: click.Parameter, text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter(
            f"'{text}' is no list of numbers. Write it like 1.1,2,4.", param=option
        ) from None


def given(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options that the user set, so that the function's own defaults serve
    for the rest.
    """
    return {name: value for name, value in options.items() if value is not None and value != ()}


def warn(warnings: Iterable[str]) -> None:
    for text in warnings:
        click.echo(f"Warning: {as_typed(text)}", err=True)


networks = click.option(
    "--relaxation",
    multiple=True,
    callback=lambda context, option, texts: [number_list(context, option, t) for t in texts],
    metavar="SOFT,STIFF,TAU",
    help="A transient network: its plateaus over Ḡ, and its relaxation time. Repeat it for each.",
)
