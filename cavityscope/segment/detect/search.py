"""Run the network over an image pyramid, or over slabs of a volume, and merge its proposals."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from cavityscope._arrays import Floats, Image
from cavityscope.segment.detect.network import Detection, propose
from cavityscope.segment.detect.pyramid import RADII, pyramid
from cavityscope.segment.frame import Frame
from cavityscope.segment.results import Box

#: A larger level is searched in tiles of this side, so that memory stays bounded.
_TILE = 768
#: A volume is searched in this many slabs, so a cavity a twelfth of its depth still fills one.
_SLABS = 12
#: Two circles are one object if their centres and radii together differ by less, in radii.
_SAME_OBJECT = 0.45


def detect(
    frame: Frame, box: Box | None = None, radii: tuple[float, float] = (0, math.inf)
) -> list[Detection]:
    """Return the round objects in a frame, the likeliest first.

    Only the pixels in `box` are searched, on those levels of the pyramid that can show objects
    with a radius between the two `radii`.
    """
    left, top, right, bottom = np.maximum(box or (0, 0, *frame.pixels.shape[:-3:-1]), 0)
    part, corner = frame.pixels[..., top : bottom + 1, left : right + 1], np.array([left, top])
    if frame.dimensions == 2:
        return list(_in_image(part, corner, radii))
    slabs = np.array_split(np.arange(len(part)), min(_SLABS, len(part)))
    circles, contrasts = [], []
    for slab in slabs:
        some = slab[len(slab) // 4 :: len(slab) // 2 + 1]  # two slices, to lessen the noise
        image = part[some].mean(axis=0, dtype=np.float32)
        for circle in _in_image(image, corner, radii):
            centre = np.append(circle.centre, some.mean() * frame.aspect)
            circles.append(circle._replace(centre=centre))
            contrasts.append(_contrast(image, circle.centre - corner, circle.radius))
    return _spheres(circles, contrasts)


def _contrast(image: Image, centre: Floats, radius: float) -> float:
    """Return the standard deviation of the grey values in a box around a circle."""
    low, high = np.maximum(centre + np.c_[[-1.2, 1.2]] * radius, 0).astype(int)
    box = np.nan_to_num(image[low[1] : high[1] + 1, low[0] : high[0] + 1])
    return float(box.std()) if box.size else 0.0


def _in_image(image: Image, corner: Floats, radii: tuple[float, float]) -> Iterator[Detection]:
    """Yield the circles from all levels of an image's pyramid, with duplicates suppressed.

    `corner` is the position in the frame of the image's first pixel.
    """
    found = [
        circle._replace(centre=corner + scale * circle.centre, radius=scale * circle.radius)
        for scale, level in pyramid(image)
        if radii[0] < RADII[1] * scale and RADII[0] * scale < radii[1]
        for circle in _in_tiles(level)
    ]
    found.sort(key=lambda circle: -circle.probability)
    table = np.array([[*circle.centre, circle.radius] for circle in found])
    free = np.ones(len(found), bool)
    for at, circle in enumerate(found):  # non-maximum suppression
        if free[at]:
            apart = np.hypot(*(table[:, :2] - circle.centre).T) + abs(table[:, 2] - circle.radius)
            free &= apart > _SAME_OBJECT * np.maximum(table[:, 2], circle.radius)
            yield circle


def _in_tiles(level: Floats) -> Iterator[Detection]:
    """Yield the circles in one level of a pyramid, which is searched in overlapping tiles."""
    margin = 4 * int(RADII[1])  # beyond the network's receptive field
    for top, left in product(*(range(0, side, _TILE) for side in level.shape)):
        y, x = max(top - margin, 0), max(left - margin, 0)
        for circle in propose(level[y : top + _TILE + margin, x : left + _TILE + margin]):
            centre = circle.centre + np.array([x, y])
            within = np.clip(centre, 0, np.array(level.shape[::-1]) - 1) - [left, top]
            if np.all((within >= 0) & (within < _TILE)):
                yield circle._replace(centre=centre)


def _spheres(circles: list[Detection], contrasts: list[float]) -> list[Detection]:
    """Join the cuts through one body. The widest gives its radius, and their areas its depth.

    The network ignores contrast, so a cut counts for less if it is only the faint haze of a body.
    """
    weights = {id(c): c.radius * c.probability * s for c, s in zip(circles, contrasts, strict=True)}
    spheres, left = [], sorted(circles, key=lambda cut: -weights[id(cut)])
    while left:
        widest = left[0]
        is_cut = [
            math.dist(cut.centre[:2], widest.centre[:2]) < _SAME_OBJECT * widest.radius
            and abs(cut.centre[2] - widest.centre[2]) < 2 * widest.radius
            and cut.radius < (1 + _SAME_OBJECT) * widest.radius
            for cut in left
        ]
        cuts = [cut for cut, own in zip(left, is_cut, strict=True) if own]
        left = [cut for cut, own in zip(left, is_cut, strict=True) if not own]
        areas = [cut.radius * weights[id(cut)] + 1e-300 for cut in cuts]
        centre = np.average([cut.centre for cut in cuts], axis=0, weights=areas)
        spheres.append(widest._replace(centre=centre))
    return sorted(spheres, key=lambda sphere: -sphere.probability)
