"""The interface of the format readers: each takes a `Request` and returns a `Source`."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cavityscope._arrays import Floats, Image, Mask
from cavityscope.errors import InputError
from cavityscope.io.stacks.refusals import Damaged as Damaged
from cavityscope.io.stacks.refusals import listing

#: Matches the names that instruments and converters give to previews of a recording.
PREVIEW_NAME = re.compile(r"thumb|preview|overview|(macro|label) image", re.IGNORECASE)
#: A thumbnail has at most this many pixels, and at most this share of its original's.
THUMBNAIL_PIXELS, THUMBNAIL_SHARE = 256**2, 1 / 4
BAYER_NOTE = (
    "The pixels are a colour sensor's raw mosaic, and were read as they are. "
    "If its checkered pattern shows, export the recording as interpolated colour or grey."
)

#: An index into a source, with either one position or `ALL` for each dimension.
Key = tuple[int | slice, ...]
#: A function that reads the pixels which a `Key` selects, and returns them as an array.
Fetch = Callable[[Key], Any]
ALL = slice(None)


class UnknownAxes(InputError):
    """The file does not say what its dimensions are, so the user must set `axes`."""


class Reading(NamedTuple):
    """A length in micrometres or a duration in seconds, and a phrase on where it came from."""

    value: float
    origin: str


@dataclass(frozen=True)
class Request:
    """The user's choices for opening one stack.

    `label` names the input in messages. Readers register whatever must be closed with `resources`,
    which is closed together with the stack.
    """

    label: str
    axes: str | None
    channel: int | None
    series: int | None
    resources: ExitStack

    def pick_series(
        self,
        names: Sequence[str],
        notes: list[str],
        ranks: Sequence[Any] = (),
        sizes: Sequence[tuple[int, int]] = (),
    ) -> int:
        """Return the index of the series to read, and add a note if there are several.

        `names`, `ranks` and `sizes` have one entry for each series. A size is the number of images
        and the number of pixels in one. Unless the user chose a series, the result is the first of
        highest rank among those that do not look like previews. Raises `InputError` if there is no
        series, or if the user's choice does not exist.
        """
        if not names:
            raise InputError(f"{self.label} holds no images. Name a file that does.")
        index = _default_series(names, ranks, sizes) if self.series is None else self.series
        if not is_index(index, len(names)):
            raise InputError(
                f"{self.label} has no series {index!r}: it holds {len(names)}, counted from 0. "
                f"Set series to at most {len(names) - 1}."
            )
        if len(names) > 1:
            choices = listing([f"{i} {name}".strip() for i, name in enumerate(names)])
            notes.append(
                f"Series {index} of {len(names)} was read. Set series to choose from: {choices}."
            )
        return int(index)


def _default_series(
    names: Sequence[str], ranks: Sequence[Any], sizes: Sequence[tuple[int, int]]
) -> int:
    """Return the index of the first series of highest rank, passing over previews."""
    kinds = set(sizes)

    def is_preview(index: int) -> bool:
        count, pixels = sizes[index] if sizes else (0, math.inf)
        larger = [(n, other) for n, other in kinds if other > pixels and n + 1 >= count]
        if PREVIEW_NAME.search(names[index]) and (larger or count <= 1):
            return True
        return pixels <= THUMBNAIL_PIXELS and any(pixels <= THUMBNAIL_SHARE * p for _, p in larger)

    return max(range(len(names)), key=lambda i: (not is_preview(i), ranks[i] if ranks else 0))


@dataclass
class Source:
    """One series of images as it is stored, with what the file says of its calibration.

    `axes` has a letter for each dimension: T, Z, C, Y, X, S for the colours of a pixel, Q where the
    file does not say, and O where it names something else, such as angles. `fetch` reads pixels,
    and `notes` collects sentences for the user. `stamps`, `ticks` and `stored` have as many
    dimensions as `shape`, with length 1 where they do not vary.
    """

    axes: str
    shape: tuple[int, ...]
    fetch: Fetch
    name: str = "array"
    files: tuple[Path, ...] = ()
    notes: list[str] = field(default_factory=list)
    #: The nominal step along X, Y and Z in micrometres, and along T in seconds.
    steps: dict[str, Reading] = field(default_factory=dict)
    #: A pixel's height over its width, from a file that gives the ratio and no size.
    aspect: float = 1.0
    #: The recorded time of each plane, in seconds.
    stamps: Floats | None = None
    stamps_origin: str = ""
    #: The step to which the stamps may have been rounded, in seconds.
    stamps_resolution: float = 1e-3
    #: A note that is shown only if the file's own times are used.
    time_caveat: str = ""
    #: A note that is shown only if the file's step along Z is used. A step that needs such a note
    #: does not count as evidence that the images form a volume.
    depth_caveat: str = ""
    #: Each frame's place in the recording, in frame intervals, if some frames are absent.
    ticks: Floats | None = None
    #: Which planes are present in the file, or None if all are.
    stored: Mask | None = None
    #: Whether the writing program calls every stack "slices", so that Z may be time.
    z_is_default: bool = False
    #: Whether the writing program calls an unlabelled stack "channels", so that C may be time.
    c_is_default: bool = False
    #: How the images are to be turned, as a value of TIFF's and Exif's tag.
    orientation: int = 1
    #: The stage's position in micrometres, by the stage's own axes.
    stage_um: dict[str, float] = field(default_factory=dict)
    series_count: int = 1
    #: The series that have planes in the file named, if the others lie wholly in its siblings.
    own_series: list[int] | None = None

    def set_step(self, axis: str, value: object, unit: float | None, origin: str) -> None:
        """Record a step of `value` × `unit`, unless it is absent, zero or not a number."""
        step = number(value) * (unit or math.nan)
        if 0 < step < math.inf:
            self.steps[axis] = Reading(step, origin)

    def per_plane(self, values: Any) -> Any:
        """Return `values` with axes of length 1 appended, up to the source's number of axes."""
        values = np.asarray(values)
        return values.reshape(values.shape + (1,) * (len(self.shape) - values.ndim))

    def along(self, dimension: int, values: Any) -> Any:
        """Return `values` as an array along one dimension, with length 1 in all the others."""
        return self.per_plane(np.reshape(values, (1,) * dimension + (-1,)))

    def at(self, dimension: int, index: int) -> "Source":
        """Return this source at one position along `dimension`, which is dropped."""

        def taken(values: Any) -> Any:
            if values is None:
                return None
            return values.take(min(index, values.shape[dimension] - 1), dimension)

        return replace(
            self,
            axes=self.axes[:dimension] + self.axes[dimension + 1 :],
            shape=self.shape[:dimension] + self.shape[dimension + 1 :],
            fetch=lambda key: self.fetch((*key[:dimension], index, *key[dimension:])),
            stamps=taken(self.stamps),
            stored=taken(self.stored),
        )


def by_planes(plane: Callable[[int], Image], leading: Sequence[int]) -> Fetch:
    """Return a fetch function that reads through `plane`, one plane at a time.

    `leading` is the shape of the dimensions before the plane's own. `plane` takes the row-major
    number of a plane within that shape, and returns its pixels.
    """

    def fetch(key: Key) -> Image:
        within = key[len(leading) :]
        return stacked(lambda n: plane(n)[within], plane_numbers(key, leading))

    return fetch


def stacked(plane: Callable[[int], Image], numbers: Image) -> Image:
    """Return `plane(n)` for each n in `numbers`, in the shape (*numbers.shape, *plane shape).

    If `numbers` is a scalar, its plane is returned without a copy.
    """
    first = plane(int(numbers.flat[0]))
    if numbers.ndim == 0:
        return first
    planes = np.empty((numbers.size, *first.shape), first.dtype)
    for index, each in enumerate(numbers.ravel().tolist()):
        np.copyto(planes[index], plane(each) if index else first, casting="equiv")
    return planes.reshape(numbers.shape + first.shape)


def plane_numbers(key: Key, leading: Sequence[int]) -> Image:
    """Return the row-major numbers of the planes that `key` selects along the `leading` axes."""
    numbers = np.zeros((), np.int64)
    for index, size in zip(key, leading, strict=False):
        chosen = np.arange(size) if isinstance(index, slice) else np.asarray(index)
        numbers = np.add.outer(numbers * size, chosen)
    return np.asarray(numbers)


def number(value: Any) -> float:
    """Return a header's value as a float, or NaN."""
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan


def is_index(value: object, count: int) -> bool:
    """Return whether `value` is an integer from 0 to `count` - 1."""
    return isinstance(value, int | np.integer) and 0 <= int(value) < count
