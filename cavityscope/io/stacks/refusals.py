"""Size limits, and the conversion of libraries' errors and warnings into messages for the user."""

import importlib
import logging
import threading
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from cavityscope._listing import first_few
from cavityscope.errors import InputError, how_to_install

#: The most pixels in one plane: 16,384², which is above the largest camera sensors.
MAX_PLANE_PIXELS = 2**28
#: The most voxels in one frame: 1,024 slices of 2,048², which is above a whole light-sheet volume.
MAX_FRAME_VOXELS = 2**32
#: The most planes in one series (frames × slices × channels), which is more than a high-speed
#: camera's memory holds.
MAX_PLANES = 10_000_000
#: The number of items that a message lists before "and N more", to stay within a few lines.
LISTED = 8
#: These mean that code is wrong or that a library has changed, whoever raises them.
_PROGRAMMING_ERRORS = (TypeError, AttributeError, NameError, ImportError, AssertionError)
_collecting = threading.local()


class Damaged(Exception):
    """The data does not match its header.

    The message is a clause that says how, and completes the sentence "FILE cannot be read: ...".
    """


def check_size(label: str, planes: int, pixels: int, slices: int = 1) -> None:
    """Raise `InputError` if a recording is empty or exceeds the size limits.

    Readers call this before they allocate anything. `planes` is the number of images, `pixels` the
    number of pixels in one, and `slices` the number of images in one frame.
    """
    if planes <= 0 or pixels <= 0:
        raise InputError(f"{label} is empty: it holds no pixels. Save or copy it again.")
    for count, limit, what in [
        (planes, MAX_PLANES, "images"),
        (pixels, MAX_PLANE_PIXELS, "pixels in one image"),
        (pixels * slices, MAX_FRAME_VOXELS, "voxels in one frame"),
    ]:
        if count > limit:
            raise InputError(
                f"{label} claims {count:,} {what}, and the limit is {limit:,}. "
                "If its header is not damaged, crop or split the recording."
            )


def require(module: str, extra: str, label: str) -> Any:
    """Return the optional library `module`, or raise an error with the command that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{label} needs the reader {module.partition('.')[0]}, which is not installed. "
            f"{how_to_install(extra)}"
        ) from error


@contextmanager
def as_input_error(label: str) -> Iterator[None]:
    """Convert any error in the block into an `InputError` that gives the cause and a remedy.

    `label` names the file. An `InputError` or a `MemoryError` passes unchanged.
    """
    try:
        yield
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"{label} cannot be read: {cause(error)}. Get read access.") from error
    except MemoryError:
        raise
    except Exception as error:
        raise InputError(f"{label} cannot be read: {cause(error)}. {_remedy(error)}") from error


def is_our_fault(error: BaseException) -> bool:
    """Return whether `error` comes from a fault in our code, and not from a check of the file."""
    if isinstance(error, _PROGRAMMING_ERRORS):
        return True
    if isinstance(error, OSError | EOFError) or type(error).__module__ != "builtins":
        return False
    places = [
        frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__)
    ]
    return bool(places) and places[-1].startswith("cavityscope.")


def _remedy(error: BaseException) -> str:
    """Return a sentence that tells the user what to do about `error`."""
    if is_our_fault(error):
        return "Please report this message. Until it is fixed, export the recording as TIFF."
    if isinstance(error, Damaged):
        return (
            "If it is damaged or incomplete, copy it again from the original; "
            "otherwise export it as TIFF."
        )
    return (
        "If other programs open it, please report this message, and export it as TIFF; "
        "if not, copy it again from the original."
    )


def cause(error: BaseException) -> str:
    """Return one printable clause on what went wrong, which says so if the fault is ours."""
    text = str(getattr(error, "strerror", None) or error).strip().partition("\n")[0]
    if is_our_fault(error):
        ours = [
            f
            for f in traceback.extract_tb(error.__traceback__)
            if "cavityscope" in Path(f.filename).parts
        ]
        place = f", at {Path(ours[-1].filename).name} line {ours[-1].lineno}" if ours else ""
        text = f"there is a fault in cavityscope's reader ({type(error).__name__}: {text}{place})"
    elif isinstance(error, LookupError) or not text:
        text = f"its structure is not as expected ({type(error).__name__} {text})"
    return printable(text).rstrip(".")


@contextmanager
def collect_warnings(library: str) -> Iterator[list[str]]:
    """Yield a list that collects the warnings which `library` logs in this thread.

    The warnings are not printed. Some libraries only log damage and carry on, so the warnings are
    collected whatever the caller's logging level.
    """
    _intercept(library)
    outer, complaints = getattr(_collecting, library, None), list[str]()
    setattr(_collecting, library, complaints)
    try:
        yield complaints
    finally:
        setattr(_collecting, library, outer)


@cache
def _intercept(library: str) -> None:
    """Wrap the library's logger, which behaves as before outside `collect_warnings`.

    A handler or a filter would not do: neither sees a record below the logger's level.
    """
    logger: Any = logging.getLogger(library)
    is_enabled, handle = logger.isEnabledFor, logger.handle

    def is_wanted(level: int) -> bool:
        collected = getattr(_collecting, library, None) is not None
        return level >= logging.WARNING if collected else is_enabled(level)

    def collect(record: logging.LogRecord) -> None:
        if (complaints := getattr(_collecting, library, None)) is None:
            handle(record)
        else:
            complaints.append(record.getMessage())

    logger.isEnabledFor, logger.handle = is_wanted, collect


def printable(text: str) -> str:
    """Return `text` with "?" for each unprintable character, which could control a terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def listing(items: Sequence[object]) -> str:
    """Return the first few of `items`, for a message."""
    return printable(first_few([str(item) for item in items], LISTED))
