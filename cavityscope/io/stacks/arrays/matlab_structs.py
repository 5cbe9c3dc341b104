"""Images inside MATLAB's structs and cells, such as the frames of a movie."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from cavityscope._arrays import Image
from cavityscope.io.stacks.arrays import any_array
from cavityscope.io.stacks.images import palette
from cavityscope.io.stacks.source import Damaged, Source, by_planes

#: The field of a movie's frame that holds its table of colours.
COLOURS = "colormap"


@dataclass(frozen=True)
class Frames:
    """The `count` elements of a cell or struct array that are images of the shape `each`.

    `read` returns one of them by its index.
    """

    count: int
    each: tuple[int, ...]
    read: Callable[[int], Image]
    #: The first frame's table of colours, from 0 to 1, if it has one.
    colours: Any = None

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.count, *self.each)

    def source(self) -> Source:
        """Return a source with the elements as its frames, or arranged as the user's axes say."""
        table = None
        if np.shape(self.colours)[1:] == (3,) and len(self.each) == 2:
            colours = np.round(255 * np.asarray(self.colours)).astype(np.uint8)
            if (first := self.read(0)).dtype == np.uint8:
                table = palette.lookup(colours, first, for_display=True)

        def plane(index: int) -> Image:
            pixels = self.read(index)
            if pixels.shape != self.each or pixels.dtype.kind not in "buif":
                raise Damaged("it is empty, or its size differs from the first frame's")
            return pixels if table is None else table[pixels]

        shape = (self.count, *plane(0).shape)
        inner = {(): "YX", (3,): "YXS"}.get(shape[3:], "Q" * len(self.each))
        return Source("Q" + inner, shape, by_planes(plane, [self.count]))


def in_loaded(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Yield each array or `Frames` in a variable as SciPy loads it, with its name in MATLAB."""
    if not isinstance(value, np.ndarray) or not value.size:
        return
    items = value.ravel("F")
    if fields := value.dtype.names:
        colours = items[0][COLOURS] if COLOURS in fields else None
        for field in fields:
            yield from _in_elements(f"{name}.{field}", items[field], colours)
    elif value.dtype == object:
        yield from _in_elements(name, items, None)
    elif any_array.is_image(value.shape, value.dtype):
        yield name, value


def _in_elements(name: str, items: Image, colours: Any) -> Iterator[tuple[str, Any]]:
    """Yield `items` as one `Frames` if the first of several is an image, or else search each."""
    first = items[0]
    if len(items) > 1 and any_array.is_image(first.shape, first.dtype):
        yield name, Frames(len(items), first.shape, items.__getitem__, colours)
        return
    for number, item in enumerate(items, 1):
        yield from in_loaded(f"{name}({number})" if len(items) > 1 else name, item)


def in_hdf5(file: Any, h5py: Any) -> dict[str, Frames]:
    """Return the images in the cells and struct arrays of a version 7.3 file, by name.

    That version stores references to the elements, and reverses their axes.
    """
    found = {}

    def links(item: Any) -> Any:
        linked = isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype) and item.size
        return np.ravel(item[()]) if linked else ()

    def collect(name: str, item: Any) -> None:
        if name.startswith("#") or not len(elements := links(item)):
            return
        first, tables = file[elements[0]], links(item.parent.get(COLOURS))
        if isinstance(first, h5py.Dataset) and any_array.is_image(first.shape, first.dtype):
            found[name.replace("/", ".")] = Frames(
                len(elements),
                first.shape[::-1],
                lambda index: file[elements[index]][()].T,
                file[tables[0]][()].T if len(tables) else None,
            )

    file.visititems(collect)
    return found
