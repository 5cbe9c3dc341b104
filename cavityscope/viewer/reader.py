"""Stacks as napari layers, read one frame at a time."""

import math
import weakref
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from cavityscope._arrays import Image
from cavityscope.io.stacks.formats import reader_of
from cavityscope.io.stacks.stack import Stack, UnreadableFrame, open_stack
from cavityscope.pipeline.stack.opening import slice_aspect

#: The keys of a cavity that decide how its stack is shown.
DISPLAY_KEYS = (
    "axes",
    "channel",
    "series",
    "pixel_size",
    "slice_step",
    "frame_interval",
    "refraction",
)
# The contrast limits come from a sample. These limit its frames, the pixels taken from each, and
# the bytes read.
_SAMPLED_FRAMES = 9
_SAMPLED_PIXELS = 100_000
_SAMPLED_BYTES = 2**26
# Times count as evenly spaced if each is within this fraction of an interval of its even position.
_MAX_JITTER = 0.1


class LazyFrames:
    """A stack as a read-only array, (T, Y, X) or (T, Z, Y, X), whose frames are read on demand.

    A damaged frame is black. `limits` holds the contrast limits for display.
    """

    def __init__(self, stack: Stack) -> None:
        self.stack, self._read = stack, lru_cache(2)(stack.read)
        weakref.finalize(self, stack.close)
        self.shape = (stack.frames, *[stack.slices] * (stack.slices > 1), stack.height, stack.width)
        self.ndim, self.size = len(self.shape), math.prod(self.shape)
        samples: list[Image] = []
        for index in sorted(
            set(np.linspace(0, stack.frames - 1, _SAMPLED_FRAMES).astype(int).tolist())
        ):
            if not self.problem(index):
                frame = self._read(index)
                step = math.ceil((frame.size / _SAMPLED_PIXELS) ** (1 / frame.ndim))
                samples.append(frame[(slice(None, None, step),) * frame.ndim].ravel())
                if len(samples) * frame.nbytes > _SAMPLED_BYTES or stack.frames > 100:
                    break
        values = np.concatenate(samples) if samples else np.zeros(1, np.float32)
        self.dtype, values = values.dtype, values[np.isfinite(values)].astype(float)
        low, high = np.percentile(values, [0.05, 99.95]) if values.size else (0, 1)
        self.limits = float(low), float(high if high > low else low + 1)

    def problem(self, index: int) -> str | None:
        """Return why a frame cannot be read, or None if it can."""
        try:
            self._read(index)
        except UnreadableFrame as error:
            return str(error)
        return None

    def _frame(self, index: int) -> Image:
        try:
            return self._read(index)
        except UnreadableFrame:
            return np.broadcast_to(self.dtype.type(0), self.shape[1:])

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Any:
        first, *rest = (key if isinstance(key, tuple) else (key,)) or (Ellipsis,)
        if first is Ellipsis:
            first, rest = (
                (rest[0], rest[1:]) if len(rest) == self.ndim else (slice(None), [first, *rest])
            )
        chosen = np.arange(len(self))[first]
        if np.ndim(chosen) == 0:
            return self._frame(int(chosen))[tuple(rest)]
        parts = [self._frame(index)[tuple(rest)] for index in chosen.tolist() or [0]]
        return parts[0][None] if len(chosen) == 1 else np.stack(parts)[: len(chosen)]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.asarray(self[:], dtype)

    def __deepcopy__(self, _: Any) -> "LazyFrames":
        return self  # it is read-only


def image_layer(
    path: str, refraction: float = 1.0, **keys: Any
) -> tuple[LazyFrames, dict[str, Any]]:
    """Open a stack, and return the data and the keyword arguments for its napari image layer.

    `keys` are passed to `open_stack`. The layer's scale is in seconds and µm where those are known.
    """
    stack = open_stack(path, **keys)
    frames, pixel = LazyFrames(stack), stack.pixel_size_um
    space = [slice_aspect(stack, refraction), 1.0, 1.0][4 - frames.ndim :]
    interval = _steady_interval(stack)
    scale = [interval or 1.0, *(side * (pixel or 1.0) for side in space)]
    scale[:-2] = map(_slider_step, scale[:-2], frames.shape)
    return frames, {
        "name": stack.name,
        "scale": scale,
        "units": ["s" if interval else "pixel", *["um" if pixel else "pixel"] * len(space)],
        "axis_labels": ["frame", *["slice", "y", "x"][-len(space) :]],
        "contrast_limits": frames.limits,
        "rendering": "average",  # a maximum projection would hide a dark cavity
        "blending": "translucent_no_depth",  # otherwise a volume hides the wall within it
        "rgb": False,
        "multiscale": False,
        "metadata": {"stack": path, "times_s": stack.times_s, "notes": stack.notes},
    }


def _slider_step(step: float, count: int) -> float:
    """Return `step`, enlarged by a rounding error if need be, for a slider of `count` positions.

    napari counts the positions by a division that it rounds down, which can lose the last frame.
    """
    while (count - 1) * step / step < count - 1:
        step = math.nextafter(step, math.inf)
    return step


def _steady_interval(stack: Stack) -> float | None:
    """Return the seconds between frames if they are evenly spaced, and otherwise None.

    napari's axes are linear, so a stack with uneven times is shown by frame number.
    """
    if stack.times_s is None or stack.frames < 2:
        return None
    interval = float(stack.times_s[-1]) / (stack.frames - 1)
    jitter = np.abs(stack.times_s - interval * np.arange(stack.frames)).max()
    return interval if jitter < _MAX_JITTER * interval else None


def napari_get_reader(path: str | list[str]) -> Callable[[Any], list[Any]] | None:
    """Return the reader for a path, as napari's hook.

    A series of images is opened by its folder, and not as a list of files.
    """
    name, *others = [path] if isinstance(path, str) else path
    if others or not (reader_of(Path(name)) or Path(name).is_dir()):
        return None
    return lambda _: [(*image_layer(name), "image")]
