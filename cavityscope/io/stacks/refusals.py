"""Sizes that no recording has, missing readers and parsers' faults, as messages for the user."""

import importlib
import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from cavityscope._listing import first_few
from cavityscope.errors import InputError

#: Pixels in one plane: 16,384², above the largest camera sensors.
MAX_PLANE_PIXELS = 2**28
#: Voxels in one frame: 1,024 slices of 2,048², above a whole light-sheet volume.
MAX_FRAME_VOXELS = 2**32
#: Planes in one series (frames × slices × channels): more than a high-speed camera's memory holds.
MAX_PLANES = 10_000_000
#: Items that a message lists before it says "and N more", to stay within a few lines.
LISTED = 8


def check_size(label: str, planes: int, pixels: int, slices: int = 1) -> None:
    """Refuse sizes that no recording has, before anything is allocated for them."""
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
    """The optional library `module`, or a refusal with the command that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{label} needs the reader {module.partition('.')[0]}, which is not installed. "
            f'In the cavityscope checkout, run: pip install ".[{extra}]"'
        ) from error


@contextmanager
def refusing(label: str) -> Iterator[None]:
    """Turn whatever a parser raises on a bad file into one refusal."""
    try:
        yield
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"{label} cannot be read: {cause(error)}. Get read access.") from error
    except Exception as error:
        raise InputError(
            f"{label} cannot be read: {cause(error)}. If it is damaged or incomplete, "
            "copy it again from the original; otherwise export it as TIFF."
        ) from error


@contextmanager
def quiet(library: str) -> Iterator[list[str]]:
    """Collect what a library would print, for those that log damage and go on."""
    complaints: list[str] = []

    def collect(record: logging.LogRecord) -> bool:
        complaints.append(record.getMessage())
        return False

    logger = logging.getLogger(library)
    logger.addFilter(collect)
    try:
        yield complaints
    finally:
        logger.removeFilter(collect)


def cause(error: BaseException) -> str:
    """One printable line on what went wrong."""
    text = str(getattr(error, "strerror", None) or error).strip().partition("\n")[0]
    if isinstance(error, LookupError | AttributeError | TypeError) or not text:
        text = f"its structure is not as expected ({type(error).__name__} {text})"
    return printable(text).rstrip(".")


def printable(text: str) -> str:
    """Text from a file, without the characters that would steer a terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def listing(items: Sequence[object]) -> str:
    """The first few of `items`, for a message."""
    return printable(first_few([str(item) for item in items], LISTED))
