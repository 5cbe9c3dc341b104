"""Rotate and mirror images as their file's orientation tag asks."""

from typing import NamedTuple

import numpy as np

from cavityscope._arrays import Image
from cavityscope.io.stacks.source import ALL, Key, Source

#: The tag's number in TIFF and Exif.
TAG = 274


class Turn(NamedTuple):
    """A rotation or mirroring: reverse the `rows`, reverse the `columns`, then `exchange` them."""

    rows: bool = False
    columns: bool = False
    exchange: bool = False


#: Each turn and its description, in the order of the tag's values from 1.
_TURNS = {
    Turn(): "",
    Turn(columns=True): "mirrored left to right",
    Turn(rows=True, columns=True): "turned by 180°",
    Turn(rows=True): "mirrored top to bottom",
    Turn(exchange=True): "mirrored in the diagonal from the top left",
    Turn(rows=True, exchange=True): "turned 90° clockwise",
    Turn(rows=True, columns=True, exchange=True): "mirrored in the diagonal from the top right",
    Turn(columns=True, exchange=True): "turned 90° anticlockwise",
}


def from_tag(value: object) -> int:
    """Return a tag's value, or 1 for any that is not valid, which viewers ignore too."""
    return next((code for code in range(1, len(_TURNS) + 1) if value == code), 1)


def from_turn(turn: Turn) -> int:
    """Return the tag's value that asks for `turn`."""
    return list(_TURNS).index(turn) + 1


def apply(source: Source) -> None:
    """Change `source` in place, so that it gives its images in the orientation that it asks for.

    Its calibration must be set already, because the steps along X and Y may be exchanged.
    """
    turn = list(_TURNS)[source.orientation - 1]
    if not any(turn) or source.axes.count("Y") != 1 or source.axes.count("X") != 1:
        return
    y, x, stored = source.axes.index("Y"), source.axes.index("X"), source.fetch

    def fetch(key: Key) -> Image:
        whole = tuple(ALL if d in (y, x) else index for d, index in enumerate(key))
        kept = [d for d, index in enumerate(whole) if index == ALL]
        plane = kept.index(y), kept.index(x)
        flipped = tuple(d for d, flip in zip(plane, turn, strict=False) if flip)
        pixels = np.flip(stored(whole), flipped)
        pixels = pixels.swapaxes(*plane) if turn.exchange else pixels
        return np.ascontiguousarray(pixels[tuple(key[d] for d in kept)])

    source.fetch = fetch
    if turn.exchange:
        source.shape = tuple(source.shape[{y: x, x: y}.get(d, d)] for d in range(len(source.shape)))
        source.steps = {{"X": "Y", "Y": "X"}.get(a, a): step for a, step in source.steps.items()}
        source.aspect = 1 / source.aspect
    source.notes.append(
        f"The images were {_TURNS[turn]}, as the file asks. Some programs show them as stored, "
        "so judge the axis and pixel coordinates from the report's images."
    )
