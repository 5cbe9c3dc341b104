"""Draft an experiment file from the stacks and logs in a folder."""

import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from cavityscope.errors import InputError
from cavityscope.io.logs_beside import FoundLog, find_logs
from cavityscope.io.stacks.inventory import Entry, take_inventory
from cavityscope.io.stacks.refusals import as_input_error, listing, printable
from cavityscope.io.tables.logs import NoStart, join

#: The value of every key that the user must supply.
FILL_IN = "FILL IN"
DEFAULT_NAME = "experiment.toml"

_PREAMBLE = """\
# Replace each value that asks to be filled in, delete the cavities that you do not want, then:
#   cavityscope run THIS_FILE --out results
"""
_AXIS_HELP = "where +z points in the images: up, down, left, right, degrees, deeper or shallower"
_EXAMPLES = {"pixel_size": 'such as "0.65 um"', "slice_step": 'such as "2 um"'}


def draft_experiment(folder: str | Path, *, relative_to: str | Path | None = None) -> str:
    """Return the text of an experiment file for the stacks in `folder`.

    It has a cavity for each stack, series and position. Its paths are relative to the folder
    `relative_to`, which by default is `folder`. Raise `InputError` if `folder` is not a folder or
    holds no readable stack.
    """
    root = Path(folder).expanduser()
    if not root.is_dir():
        raise InputError(f"{folder} is not a folder. Name the folder that holds the stacks.")
    with as_input_error(str(folder)):
        entries, refusals = take_inventory(root)
    if not entries:
        reason = f" {refusals[0]}" if refusals else " Name the folder that holds them."
        raise InputError(f"{folder} holds no readable stacks.{reason}")
    shared = [
        key for key in _EXAMPLES if all(key in _missing_calibrations(entry) for entry in entries)
    ]
    lines = [_PREAMBLE, _setting("name", root.resolve().name), "", "[defaults]"]
    lines.append(_setting("axis", FILL_IN, _AXIS_HELP))
    lines += [_setting(key, FILL_IN, f"no file gives it; {_EXAMPLES[key]}") for key in shared]
    base = root if relative_to is None else Path(relative_to)
    names = _distinct(entry.name for entry in entries)
    logs = find_logs(root, entries, names)
    for index, (entry, name) in enumerate(zip(entries, names, strict=True)):
        own_logs = [log for log in logs if log.owner == index]
        lines += ["", *_cavity(entry, name, base, shared, own_logs)]
    if unmatched := [_relative(log.path, base) for log in logs if log.owner is None]:
        lines += ["", _comment("No single stack matches these logs. Move each line to its cavity:")]
        lines += [_comment(_setting("log", path)) for path in unmatched]
    if refusals:
        lines += ["", *(_comment(f"Left out: {refusal}") for refusal in refusals)]
    return "\n".join(lines) + "\n"


def write_draft(folder: str | Path, out: str | Path | None = None) -> Path:
    """Draft an experiment file from the stacks in a folder, and return its path.

    Parameters
    ----------
    folder
        The folder that holds the stacks.
    out
        The file to create, which must not exist. By default `experiment.toml` in `folder`.

    Examples
    --------
    >>> import cavityscope as cs
    >>> toml = cs.simulate_experiment("gel", cavities=[(100, 0)], stretch=[1, 1.5, 2])
    >>> "cavity-1.tif" in cs.write_draft("gel", "draft.toml").read_text(encoding="utf-8")
    True
    """
    path = (Path(folder) / DEFAULT_NAME if out is None else Path(out)).expanduser()
    exists_error = InputError(
        f"{path} exists already, and is kept. Choose another file with --out."
    )
    if os.path.lexists(path):
        raise exists_error
    text = draft_experiment(folder, relative_to=path.parent)
    created = False
    try:
        with path.open("x", encoding="utf-8") as file:
            created = True
            file.write(text)
    except FileExistsError:
        raise exists_error from None
    except OSError as error:
        if created:
            path.unlink(missing_ok=True)
        raise InputError(
            f"{path} cannot be written: {error.strerror}. Choose another file with --out."
        ) from error
    return path


def _missing_calibrations(entry: Entry) -> list[str]:
    """Return the calibrations that the stack needs and that its file does not give."""
    stack = entry.stack
    if stack is None:
        return ["pixel_size"]
    needed = {"pixel_size": stack.pixel_size_um}
    if stack.slices > 1:
        needed["slice_step"] = stack.slice_step_um
    return [key for key, value in needed.items() if value is None]


def _cavity(
    entry: Entry, name: str, base: Path, shared: list[str], logs: list[FoundLog]
) -> list[str]:
    """Return the lines of one [[cavity]] table.

    Paths are relative to `base`. The keys in `shared` are left out, since [defaults] asks for them.
    """
    lines = ["[[cavity]]", _setting("name", name), _setting("stack", _relative(entry.path, base))]
    if entry.series is not None:
        lines.append(f"series = {entry.series}")
    lines += [
        _setting(k, FILL_IN, _EXAMPLES[k]) for k in _missing_calibrations(entry) if k not in shared
    ]
    meaning = """z of the image's centre along the gradient, such as "-350 um\""""
    log_lines, used = _logs(entry, logs, base)
    if not any(found.log and "stage_z_um" in found.log.quantities for found in used):
        lines.append(_setting("stage_z", FILL_IN, meaning))
    if entry.stage_um:
        places = listing(
            [f'{axis} = "{position:.3f} um"' for axis, position in entry.stage_um.items()]
        )
        lines.append(_comment(f"The stage was at {places}."))
        lines.append(
            _comment("Take the one along the gradient, with the sign that grows toward +z.")
        )
    lines += log_lines
    if (stack := entry.stack) is None:
        return [*lines, _setting("axes", FILL_IN), _comment(entry.axes_message)]
    if stack.times_s is None and any(found.log and not found.log.by_frame for found in used):
        lines.append(_setting("frame_interval", FILL_IN, 'such as "2 s"; the log needs it'))
    elif stack.times_s is None:
        lines.append(_comment('frame_interval = "2 s"  # optional; the file gives no times'))
    size = " × ".join(str(n) for n in (stack.slices, stack.height, stack.width) if n > 1)
    scale = f", at {stack.pixel_size_um:.6g} µm a pixel" if stack.pixel_size_um else ""
    lines.append(_comment(f"Frames: {stack.frames}, of {size}{scale}."))
    return lines + [_comment(note) for note in stack.notes]


def _logs(entry: Entry, logs: list[FoundLog], base: Path) -> tuple[list[str], list[FoundLog]]:
    """Return the lines that give a cavity its logs, and the logs that those lines use.

    A log that cannot be used as it is becomes a comment, followed by the reason.
    """
    given = [name for found in logs if found.log for name in found.log.quantities]
    comments: list[str] = []
    used, starts = [], []
    for found in logs:
        problem, log, stack = found.problem, found.log, entry.stack
        if log and any(given.count(name) > 1 for name in log.quantities if name != "volume_nl"):
            problem = "Several logs give the same quantity. Choose one."
        elif log and stack:
            # Without the frames' times, zeros still show whether a start is needed.
            times = np.zeros(stack.frames) if stack.times_s is None else np.array(stack.times_s)
            try:
                comments += map(_comment, join(log, stack.frames, times)[1])
            except NoStart as error:
                starts.append(str(error))
            except InputError as error:
                problem = str(error)
        if problem:
            comments += [_comment(_setting("log", _relative(found.path, base))), _comment(problem)]
        else:
            used.append(found)
    if not used:
        return comments, used
    paths = [_quoted(_relative(found.path, base)) for found in used]
    remark = "  # matched by its number alone: check it" * any(found.by_number for found in used)
    lines = [f"log = {paths[0] if len(paths) == 1 else '[' + ', '.join(paths) + ']'}{remark}"]
    lines += [_setting("log_start", FILL_IN)] * bool(starts) + [_comment(text) for text in starts]
    return lines + comments, used


def _distinct(names: Iterable[str]) -> list[str]:
    """Return the names, with a number added to any that repeats, whatever its letter case."""
    given: dict[str, str] = {}
    for name in names:
        unique, count = name, 1
        while unique.casefold() in given:
            count += 1
            unique = f"{name}-{count}"
        given[unique.casefold()] = unique
    return list(given.values())


def _relative(path: Path, base: Path) -> str:
    """Return `path` relative to the folder `base`, with slashes, or absolute if it cannot be."""
    place = path.parent.resolve() / path.name
    try:
        return Path(os.path.relpath(place, base.resolve())).as_posix()
    except ValueError:  # another drive, on Windows
        return place.as_posix()


def _setting(key: str, value: str, remark: str = "") -> str:
    """Return the TOML line `key = "value"`, with `remark` as its comment."""
    return f"{key} = {_quoted(value)}" + (f"  # {remark}" if remark else "")


def _quoted(value: str) -> str:
    """Return the text as a TOML string, with quotes, backslashes and unprintable signs escaped."""
    letters = value.encode(errors="replace").decode()
    escaped = "".join(
        f"\\{c}" if c in '"\\' else c if c.isprintable() else f"\\U{ord(c):08X}" for c in letters
    )
    return f'"{escaped}"'


def _comment(text: str) -> str:
    return f"# {printable(text)}"
