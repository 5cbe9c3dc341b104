"""Propose round objects of any size, dark or bright, anywhere in a frame."""

from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np
from skimage.feature import peak_local_max

from cavityscope._arrays import Floats, Image
from cavityscope.segment.contour import Contour
from cavityscope.segment.sampling import sample

# Radii tried on each level of the image pyramid. They are small, so that a wall a fifth out of
# round still votes within a pixel or so of its centre.
_RADII = np.array([4.0, 4.8, 5.7, 6.7])
_MOST_VOTERS = 20_000  # the steepest pixels of a level; more add only noise and time
_PEAKS_PER_LEVEL = 8
_RAYS = 24


class Candidate(NamedTuple):
    """A circle, its polarity (+1 where the inside is darker), and contrast times radius."""

    contour: Contour
    polarity: int
    score: float


def find_candidates(image: Image, polarities: tuple[int, ...], count: int) -> list[Candidate]:
    """The `count` most prominent distinct circles, best first."""
    found = [
        Candidate(Contour.circle(x * scale, y * scale, radius * scale), polarity, score * scale)
        for scale, level in _pyramid(image)
        for polarity, circles in _vote(level, polarities)
        for (x, y, radius), score in zip(
            circles, _prominence(level, circles, polarity), strict=True
        )
        if score > 0
    ]
    distinct: list[Candidate] = []
    for candidate in sorted(found, key=lambda c: -c.score):
        if not any(_alike(candidate, other) for other in distinct):
            distinct.append(candidate)
        if len(distinct) == count:
            break
    return distinct


def _alike(one: Candidate, other: Candidate) -> bool:
    a, b = one.contour, other.contour
    apart = np.hypot(*(a.centre - b.centre)) + abs(a.radius - b.radius)
    return one.polarity == other.polarity and bool(apart < 0.3 * b.radius)


def _pyramid(image: Image) -> Iterator[tuple[int, Floats]]:
    level = np.asarray(image, dtype=np.float32)
    finite = np.isfinite(level)
    if not finite.all():
        level = np.where(finite, level, np.median(level[finite]))
    scale = 1
    while min(level.shape) >= 4 and max(level.shape) >= 2 * _RADII[0]:
        yield scale, level
        level, scale = cv2.pyrDown(level), 2 * scale


def _vote(level: Floats, polarities: tuple[int, ...]) -> Iterator[tuple[int, Floats]]:
    """Each steep pixel votes for the centres along its gradient. Yields rows of (x, y, radius)."""
    gx, gy = (cv2.Sobel(level, cv2.CV_32F, *order, ksize=3) for order in ((1, 0), (0, 1)))
    size = cv2.magnitude(gx, gy).ravel()
    stride = size.size // (4 * _MOST_VOTERS) + 1
    least = np.quantile(size[::stride], max(1 - _MOST_VOTERS / size.size, 0.3))
    voters = np.flatnonzero(size > least)
    height, width = level.shape
    y, x = np.divmod(voters, width)
    ux, uy = gx.ravel()[voters] / size[voters], gy.ravel()[voters] / size[voters]
    # The root lets a long faint wall outvote a short bright edge.
    weight = np.sqrt(size[voters])

    def tally(reach: Floats) -> Floats:
        cx, cy = np.rint(x - reach * ux).astype(int), np.rint(y - reach * uy).astype(int)
        inside = (cx >= 0) & (cx < width) & (cy >= 0) & (cy < height)
        votes = np.zeros(level.size, dtype=np.float32)
        share = (weight / np.abs(reach)).astype(np.float32)
        np.add.at(votes, (cy * width + cx)[inside], share[inside])
        return cv2.GaussianBlur(votes.reshape(level.shape), (5, 5), 1.0)

    for polarity in polarities:
        votes = tally(polarity * _RADII[:, None])
        peaks = peak_local_max(
            votes,
            min_distance=2,
            threshold_rel=0.25,
            num_peaks=_PEAKS_PER_LEVEL,
            exclude_border=False,
        )
        if len(peaks):
            yield polarity, np.array([(px, py, r) for py, px in peaks for r in _RADII])


def _prominence(level: Floats, circles: Floats, polarity: int) -> Floats:
    """Radius times the step that most of each circle shows, so straight edges score nothing."""
    angle = np.linspace(0, 2 * np.pi, _RAYS, endpoint=False)[:, None]
    reach = circles[:, 2, None, None] + np.array([-1.2, 1.2])
    x = circles[:, 0, None, None] + reach * np.cos(angle)
    y = circles[:, 1, None, None] + reach * np.sin(angle)
    values = sample(level, x.reshape(-1, 2 * _RAYS), y.reshape(-1, 2 * _RAYS)).reshape(x.shape)
    steps = np.sort(polarity * (values[..., 1] - values[..., 0]), axis=1)
    seen = np.isfinite(steps).sum(axis=1)
    # A third of the wall may be hidden by a needle or debris.
    typical = np.take_along_axis(steps, seen[:, None] // 3, axis=1)[:, 0]
    return np.where(seen >= _RAYS // 6, typical * circles[:, 2] * np.sqrt(seen / _RAYS), 0.0)
