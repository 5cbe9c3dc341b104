"""Propose round objects of any size, dark or bright, anywhere in a frame."""

from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from cavityscope._arrays import Floats, Image, norms
from cavityscope.segment.contour import Contour
from cavityscope.segment.frame import Frame
from cavityscope.segment.harmonics import directions
from cavityscope.segment.wall import coincide

# Radii tried on each level of the image pyramid. They are small, so that a wall a fifth out of
# round still votes within a pixel or so of its centre.
_RADII = np.array([4.0, 4.8, 5.7, 6.7])
_MOST_VOTERS = 8_000  # the steepest pixels of a level; more add only noise and time
_PEAKS_PER_LEVEL = 8
_RAYS = 24
# Candidates this much weaker than the best are dropped, and finer levels that cannot hold a
# stronger one are never searched.
_WEAKEST = 0.1
_SLABS = 12  # a cavity a twelfth of a volume's depth still fills one


class Candidate(NamedTuple):
    """A circle, its polarity (+1 where the inside is darker), and contrast times radius."""

    contour: Contour
    polarity: int
    score: float


def find_candidates(frame: Frame, polarities: tuple[int, ...], *, every: bool) -> list[Candidate]:
    """Distinct circles or spheres, best first: the prominent ones, or `every` one."""
    weakest, count = (0.0, 100) if every else (_WEAKEST, 10)
    found: list[Candidate] = []
    for depth, image in _planes(frame):
        for scale, level in _pyramid(image):
            best = max((candidate.score for candidate in found), default=0.0)
            if np.ptp(level) * _RADII[-1] * scale < weakest * best:
                break
            for polarity, circles in _vote(level, polarities):
                scores = _prominence(level, circles, polarity) * scale
                found += [
                    Candidate(Contour.round([x, y, *depth], radius), polarity, score)
                    for (x, y, radius), score in zip(circles * scale, scores, strict=True)
                    if score > weakest * best
                ]
    distinct: list[Candidate] = []
    for candidate in sorted(found, key=lambda c: -c.score):
        if len(distinct) == count or (distinct and candidate.score < weakest * distinct[0].score):
            break
        if not any(_alike(candidate, other) for other in distinct):
            distinct.append(candidate)
    return distinct


def _alike(one: Candidate, other: Candidate) -> bool:
    return one.polarity == other.polarity and coincide(one.contour, other.contour, 0.3)


def _planes(frame: Frame) -> Iterator[tuple[list[float], Image]]:
    """The image itself, or the means of a volume's slabs with their depths."""
    if frame.dimensions == 2:
        yield [], frame.pixels
        return
    slices = np.arange(len(frame.pixels))
    for slab in np.array_split(slices, min(_SLABS, len(slices))):
        yield [slab.mean() * frame.aspect], frame.pixels[slab[0] : slab[-1] + 1].mean(0, np.float32)


def _pyramid(image: Image) -> list[tuple[int, Floats]]:
    """Ever smaller copies with their scales, the smallest first."""
    level = np.asarray(image, dtype=np.float32)
    finite = np.isfinite(level)
    if not finite.all():
        level = np.where(finite, level, np.median(level[finite]) if finite.any() else 0)
    levels: list[tuple[int, Floats]] = []
    while min(level.shape) >= 4 and max(level.shape) >= 2 * _RADII[0]:
        levels.insert(0, (2 ** len(levels), level))
        level = cv2.pyrDown(level)
    return levels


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
        crest = votes >= np.maximum(cv2.dilate(votes, np.ones((5, 5))), votes.max() / 4)
        peaks = np.flatnonzero(crest & (votes > 0))
        peaks = peaks[np.argsort(-votes.ravel()[peaks])[:_PEAKS_PER_LEVEL]]
        if len(peaks):
            yield polarity, np.array([(p % width, p // width, r) for p in peaks for r in _RADII])


def _prominence(level: Floats, circles: Floats, polarity: int) -> Floats:
    """Radius times the step that most of each circle shows, so straight edges score nothing."""
    units = directions(2, _RAYS)
    reach = circles[:, 2, None, None] + np.array([-1.2, 1.2, 3.6])
    x, y = (circles[:, i, None, None] + reach * units[:, i, None] for i in (0, 1))
    values = Frame(level).sample(*(part.reshape(len(circles), -1) for part in (x, y)))
    inner, outer, beyond = polarity * np.moveaxis(values.reshape(x.shape), -1, 0)
    # A step ends on a level; a slope of the light goes on rising.
    steps = outer - inner - np.fmax(beyond - outer, 0)
    seen = np.isfinite(steps)
    count = seen.sum(axis=1)
    # A third of the wall may be hidden by a needle or debris.
    typical = np.take_along_axis(np.sort(steps, axis=1), count[:, None] // 3, axis=1)[:, 0]
    balance = 1 - norms(seen @ units) / np.maximum(count, 1)
    score = typical * circles[:, 2] * np.sqrt(count / _RAYS) * balance**2
    return np.where(count >= _RAYS // 6, score, 0.0)
