"""Image stacks of any form, calibrated and read one frame at a time."""

import operator
import os
import threading
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import numpy as np

from cavityscope._arrays import Floats, Image
from cavityscope.errors import InputError
from cavityscope.io.stacks import calibration, formats, frame_layout
from cavityscope.io.stacks.refusals import as_input_error, cause
from cavityscope.io.stacks.source import Request, Source

__all__ = ["Stack", "UnreadableFrame", "open_stack"]


class UnreadableFrame(InputError):
    """One frame is damaged or missing. The stack's other frames can still be read."""


class BlankFrame(UnreadableFrame):
    """A frame holds only zeros."""


class Stack:
    """One channel of one series of images. Make one with `open_stack`.

    Attributes
    ----------
    name
        The file's or folder's name, without its suffix.
    frames, slices, channels, height, width
        The sizes. `slices` is 1 for a 2D stack; `channels` counts those there are to choose from.
    pixel_size_um, slice_step_um, times_s
        The calibration, or None where nothing gives it. `times_s` has one value a frame, from 0.
    sources
        Where each calibration came from, under the attribute's name. Unknown ones have no entry.
    notes
        Sentences for the user on choices made, gaps and damage.
    files
        Every file that is read; empty for an array.
    """

    def __init__(
        self, source: Source, request: Request, given: calibration.UserCalibration
    ) -> None:
        self._source = source
        self._request = request
        self._lock = threading.Lock()  # readers keep a position in their file
        self._closed = False
        self._layout = frame_layout.arrange(source, request, given.axis_hint)
        scale = calibration.calibrate(source, self._layout, given, request.label)
        self.name: str = source.name
        self.frames: int = self._layout.frames
        self.slices: int = self._layout.size("Z")
        self.channels: int = self._layout.channels
        self.height: int = self._layout.size("Y")
        self.width: int = self._layout.size("X")
        self.pixel_size_um: float | None = scale.pixel_size_um
        self.slice_step_um: float | None = scale.slice_step_um
        self.times_s: Floats | None = scale.times_s
        self.sources: dict[str, str] = scale.sources
        self.notes: list[str] = list(dict.fromkeys(source.notes))
        self.files: tuple[Path, ...] = source.files

    def read(self, index: int) -> Image:
        """Frame `index` as a read-only array, (Y, X) or (Z, Y, X), with the values as recorded.

        The array stays valid after the stack is closed. A negative index counts from the end.
        Raises `UnreadableFrame` if this frame is damaged.
        """
        if not -self.frames <= operator.index(index) < self.frames:
            raise IndexError(f"{self.name} has {self.frames} frames, so no frame {index}.")
        frame = operator.index(index) % self.frames
        with self._lock:
            if self._closed:
                raise ValueError(f"{self.name} is closed. Open it again to read it.")
            try:
                pixels = self._layout.read(self._source, frame)
            except Exception as error:
                # Decoders raise every kind of error on damaged data.
                raise UnreadableFrame(self._unreadable_message(frame, cause(error))) from error
        if self.files and _only_zeros(pixels):
            why = "it holds only zeros, so it is blank or was never saved"
            raise BlankFrame(self._unreadable_message(frame, why))
        return pixels

    def _unreadable_message(self, frame: int, why: str) -> str:
        return f"Frame {frame} of {self._request.label} cannot be used: {why}."

    def close(self) -> None:
        """Release the files."""
        with self._lock:
            self._closed = True
            self._request.resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return (
            f"<Stack {self.name!r}: {self.frames} frames of "
            f"{self.slices} × {self.height} × {self.width}>"
        )


def _only_zeros(pixels: Image) -> bool:
    """Return whether a frame holds only zeros.

    The middle row is tried first, so that a memory-mapped frame is seldom loaded to find out.
    """
    middle_row = pixels[tuple(size // 2 for size in pixels.shape[:-1])]
    return not (np.any(middle_row) or np.any(pixels))


def open_stack(
    source: str | os.PathLike[str] | Any,
    *,
    axes: str | None = None,
    channel: int | None = None,
    series: int | None = None,
    pixel_size: str | None = None,
    slice_step: str | None = None,
    frame_interval: str | None = None,
) -> Stack:
    """Open a file, a folder of images, a glob, or a NumPy, Dask or xarray array.

    Parameters
    ----------
    source
        The path, glob or array.
    axes
        What the stored dimensions are, in order, such as "TYX", "ZYX" or "TZCYX".
    channel
        The channel to read, from 0. The default is the one that shows most.
    series
        The series, position or scene to read, from 0.
    pixel_size, slice_step, frame_interval
        Values with a unit, such as "0.65 um" or "2 s". They win over the file's.

    Raises
    ------
    InputError
        If the stack is missing, unreadable, empty or ambiguous.

    Examples
    --------
    >>> import cavityscope as cs
    >>> import numpy as np
    >>> with cs.open_stack(np.ones((5, 40, 60)), axes="TYX", pixel_size="650 nm") as stack:
    ...     stack.frames, stack.read(0).shape, stack.pixel_size_um
    (5, (40, 60), 0.65)
    """
    label = os.fspath(source) if isinstance(source, str | os.PathLike) else "The array"
    given = calibration.UserCalibration.parse(label, pixel_size, slice_step, frame_interval)
    with as_input_error(label), ExitStack() as on_failure:
        request = Request(label, axes, channel, series, on_failure.enter_context(ExitStack()))
        stack = Stack(formats.open_source(source, request), request, given)
        on_failure.pop_all()
    return stack
