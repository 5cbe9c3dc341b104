"""`cavityscope info`: what was read, and where each calibration came from."""

import json
from typing import TYPE_CHECKING, Any

import click

from cavityscope.cli import common

if TYPE_CHECKING:
    from cavityscope.io.stacks.stack import Stack

_SIZES = ("frames", "slices", "channels", "height", "width")


@click.command()
@click.argument("stack")
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with the time of every frame.")
@common.reading_options
def info(stack: str, as_json: bool, **choices: Any) -> None:
    """Show a stack's size and calibration, and where each came from.

    STACK is a file, a folder of numbered images, or a glob in quotes.
    """
    from cavityscope.io.stacks.stack import open_stack

    with open_stack(stack, **choices) as opened:
        dtype, damage = _try_frames(opened)
    notes = opened.notes + damage
    click.echo(_as_json(opened, dtype, notes) if as_json else _as_text(opened, dtype, notes))


def _try_frames(stack: "Stack") -> tuple[str, list[str]]:
    """Read the first, middle and last frames, and return the pixels' dtype and any errors.

    Raises `InputError` if the stack has no other frames and none of these can be read.
    """
    from cavityscope.errors import InputError
    from cavityscope.io.stacks.stack import UnreadableFrame

    tried = sorted({0, stack.frames // 2, stack.frames - 1})
    dtype, damage = "", []
    for index in tried:
        try:
            dtype = stack.read(index).dtype.name
        except UnreadableFrame as error:
            damage.append(str(error))
    if len(damage) == stack.frames:
        raise InputError(f"{damage[0]} No frame is readable; copy it again from the original.")
    return dtype, damage


def _as_json(stack: "Stack", dtype: str, notes: list[str]) -> str:
    """Return a stack's size, calibration and files as JSON."""
    facts = {
        **{key: getattr(stack, key) for key in ("name", *_SIZES, "pixel_size_um", "slice_step_um")},
        "times_s": None if stack.times_s is None else stack.times_s.tolist(),
        "dtype": dtype or None,
        "sources": stack.sources,
        "notes": notes,
        "files": [str(path) for path in stack.files],
    }
    return json.dumps(facts, indent=2, allow_nan=False)


def _as_text(stack: "Stack", dtype: str, notes: list[str]) -> str:
    """Return a stack's size and calibration as aligned lines, followed by the notes."""
    from cavityscope.io.stacks.refusals import printable

    def calibration(key: str, value: str | None, option: str) -> str:
        return f"{value} ({stack.sources[key]})" if value else f"unknown; give {option}"

    rows = {key: str(getattr(stack, key)) for key in ("name", *_SIZES)}
    rows |= {"values": dtype or "unknown", "files": str(len(stack.files))}
    rows["pixel size"] = calibration(
        "pixel_size_um", _format_length(stack.pixel_size_um), "--pixel-size"
    )
    if stack.slices > 1:
        step = _format_length(stack.slice_step_um)
        rows["slice step"] = calibration("slice_step_um", step, "--slice-step")
    if stack.frames > 1:
        rows["times"] = calibration("times_s", _format_times(stack), "--frame-interval")
    lines = [f"{key:<11} {value}" for key, value in rows.items()] + [f"Note: {n}" for n in notes]
    return "\n".join(map(printable, lines))


def _format_length(micrometres: float | None) -> str | None:
    return None if micrometres is None else f"{micrometres:.6g} µm"


def _format_times(stack: "Stack") -> str | None:
    """Return the stack's duration and its frame intervals in words, or None without times."""
    if stack.times_s is None:
        return None
    steps = stack.times_s[1:] - stack.times_s[:-1]
    intervals = " to ".join(dict.fromkeys(f"{step:.4g}" for step in (steps.min(), steps.max())))
    return f"0 to {stack.times_s[-1]:.6g} s, {intervals} s apart"
