"""A small convolutional network that proposes circles. `training/` makes its weights."""

import hashlib
import threading
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np

from cavityscope._arrays import Floats
from cavityscope.errors import InputError
from cavityscope.segment.detect.pyramid import RADII, normalised
from cavityscope.segment.wall import WallKind

WEIGHTS = Path(__file__).with_name("weights.onnx")
#: The network's classes, in the order of its outputs. A rim is in the class of its polarity.
CLASSES = (WallKind.DARK, WallKind.BRIGHT, WallKind.SPECKLE, WallKind.RELIEF)
#: Less likely proposals are dropped. One that is kept still needs a wall and a track to count.
LEAST_PROBABILITY = 0.1
_lock = threading.Lock()  # a network holds its input and its buffers


class Detection(NamedTuple):
    """A proposed circle or sphere, in the coordinates of a `Frame`."""

    centre: Floats
    radius: float
    probability: float
    #: Its likeliest class, and a second if that is plausible too.
    kinds: tuple[WallKind, ...]

    @property
    def kind(self) -> WallKind:
        return self.kinds[0]


def propose(level: Floats) -> list[Detection]:
    """Return the circles that the network finds in one level of a pyramid, in its pixels."""
    with _lock:
        network = _network(WEIGHTS)
        network.setInput(normalised(level)[None])
        cells = network.forward()[0]
    probability = 0.5 + 0.5 * np.tanh(cells[0] / 2)
    is_peak = probability >= cv2.dilate(probability, np.ones((3, 3), np.uint8))
    found = []
    for row, column in np.argwhere(is_peak & (probability > LEAST_PROBABILITY)):
        # Each cell of 4 × 4 pixels gives the offset to the centre in radii, and the log radius.
        _, dx, dy, size, *classes = cells[:, row, column].tolist()
        radius = float(RADII[1] / 2 * np.exp(size))
        centre = np.array([4 * column + dx * radius, 4 * row + dy * radius])
        odds = np.exp(np.subtract(classes, max(classes)))
        kinds = tuple(CLASSES[k] for k in np.argsort(-odds)[:2] if odds[k] > LEAST_PROBABILITY / 4)
        found.append(Detection(centre, radius, float(probability[row, column]), kinds))
    return found


@cache
def _network(path: Path) -> Any:
    """Load the network from its ONNX file. Raise `InputError` if that is missing or damaged."""
    remedy = "Install cavityscope again, or give your own segmentation with mask."
    try:
        weights, digest = path.read_bytes(), path.with_suffix(".sha256").read_text().strip()
    except (OSError, ValueError) as error:
        raise InputError(
            f"The detector's weights, {path}, are missing or cannot be read ({error}). {remedy}"
        ) from error
    if hashlib.sha256(weights).hexdigest() != digest:
        raise InputError(f"The detector's weights, {path}, are damaged. {remedy}")
    return cv2.dnn.readNetFromONNX(np.frombuffer(weights, np.uint8))
