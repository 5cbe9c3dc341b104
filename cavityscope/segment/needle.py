"""Find the needle that leads to a cavity: a straight bar from its wall to the edge of the picture.

The picture is sampled along strips that leave the cavity in every direction. The median along a
strip keeps only what runs its whole length, so cracks, neighbours and dust drop out.
"""

from typing import NamedTuple

import cv2
import numpy as np

from cavityscope._arrays import Floats, Image
from cavityscope._robust import robust_std

_DIRECTIONS, _ALONG, _ACROSS = 180, 24, 91
_HALF_WIDTH = 1.5  # of a strip, in radii; the needle lies within one radius of its middle
_CLEAR = 3.0  # pixels from the wall, and the least width of a needle
_SIGNIFICANT = 8.0  # times the spread of the profile beside the bar
_FAINTEST = 0.1  # of the cavity's own contrast
_STEADY = 0.9  # the share of a strip's rows that must show the bar at half of its strength or more
_OFF_CENTRE = 0.5  # radii by which a needle's line may miss the centroid


class Needle(NamedTuple):
    """A needle in pixels."""

    #: The unit vector from the cavity along the needle.
    direction: Floats
    radius: float


def find_needle(image: Image, outline: Floats) -> Needle | None:
    """Return the needle of the cavity with that outline, whose points are (x, y), or None."""
    centre = (outline.min(axis=0) + outline.max(axis=0)) / 2
    radius = float(np.linalg.norm(outline - centre, axis=1).max())
    # Blurring to the spacing of the samples lets each of them average over its share of pixels.
    spacing = 2 * _HALF_WIDTH * radius / (_ACROSS - 1)
    smooth = cv2.GaussianBlur(
        np.nan_to_num(image.astype(np.float32)), (0, 0), max(spacing / 2, 0.5)
    )
    angles = np.linspace(0, 2 * np.pi, _DIRECTIONS, endpoint=False)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    strips, lengths = _strips(smooth, centre, radius, directions)
    # Of the values along a strip, this keeps the one nearest to 0, apart from a few outliers. So a
    # strip that crosses the needle at an angle sees less of it.
    profiles = np.clip(0, *np.quantile(strips, [1 - _STEADY, _STEADY], axis=1))
    inner = abs(np.linspace(-_HALF_WIDTH, _HALF_WIDTH, _ACROSS)) < 1
    strength = np.sum(profiles[:, inner] ** 2, axis=1) * (lengths > _CLEAR**2)
    rings = _sample(smooth, centre + np.linspace(0, 1.3, 27)[:, None, None] * (outline - centre))
    faintest = _FAINTEST * float(np.ptp(np.median(rings, axis=1)))

    best = int(strength.argmax())
    width = _bar_width(strips[best], inner, faintest) * spacing if strength[best] else 0
    # A scratch or a faulty column of the camera goes on beyond the cavity.
    opposite = (best + _DIRECTIONS // 2) % _DIRECTIONS
    if not _CLEAR <= width <= lengths[best] or strength[opposite] > strength[best] / 2:
        return None
    return Needle(directions[best], width / 2)


def _sample(image: Floats, points: Floats) -> Floats:
    """Return the image's values at points of the shape (…, 2), repeating its border beyond it."""
    flat = points.reshape(-1, *points.shape[-2:]).astype(np.float32)
    found = cv2.remap(image, flat, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)  # type: ignore[call-overload]
    return found.reshape(points.shape[:-1])


def _strips(
    image: Floats, centre: Floats, radius: float, directions: Floats
) -> tuple[Floats, Floats]:
    """Return the strips (direction, along, across) less each row's median, and their lengths."""
    room = np.where(directions > 0, np.array(image.shape[::-1]) - 1 - centre, centre)
    lengths = np.min(room / np.maximum(abs(directions), 1e-9), axis=1) - radius - _CLEAR
    along = radius + _CLEAR + np.outer(lengths, np.linspace(0, 1, _ALONG, endpoint=False))
    across = radius * np.linspace(-_HALF_WIDTH, _HALF_WIDTH, _ACROSS)
    aside = across[:, None] * (directions[:, None, None, ::-1] * [-1, 1])
    strips = _sample(image, centre + along[..., None, None] * directions[:, None, None] + aside)
    # Uneven light tilts each row. Its two ends lie beside any needle, and give that tilt.
    ends = np.median(strips[..., -_ACROSS // 6 :] - strips[..., : -(-_ACROSS // 6)], axis=2)
    strips -= ends[..., None] * np.linspace(-0.6, 0.6, _ACROSS)
    return strips - np.median(strips, axis=2, keepdims=True), lengths


def _bar_width(strip: Floats, inner: np.ndarray, faintest: float) -> float:
    """Return the full width at half maximum of the strip's bar in samples, or 0 if it has none.

    The width is that between the outermost crossings, because a glass needle shows as two lines.
    """
    profile = np.median(strip, axis=0)
    height = abs(profile) / (abs(profile).max() or 1)
    first, last = np.flatnonzero(height >= height.max() / 2)[[0, -1]]
    if not inner[first] or not inner[last] or abs(profile).max() <= faintest:
        return 0.0
    if abs((first + last) / (_ACROSS - 1) - 1) * _HALF_WIDTH > _OFF_CENTRE:
        return 0.0
    beside = np.delete(profile, np.s_[first : last + 1])
    is_steady = np.mean(strip @ profile > profile @ profile / 2) >= _STEADY
    if not is_steady or abs(profile).max() < _SIGNIFICANT * robust_std(beside):
        return 0.0
    inside, outside = height[[first, last]], height[[first - 1, last + 1]]
    return float(last - first + np.sum((inside - 0.5) / (inside - outside)))
