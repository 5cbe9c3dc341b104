"""Whether the grey values beside a wall rest against the end of the camera's range."""

import numpy as np

from cavityscope.segment.contour import Rays
from cavityscope.segment.frame import Frame
from cavityscope.segment.wall import Wall

_BESIDE = np.array([2.0, 2.5, 3.0])  # blur widths; clipping farther out does not move the edge
_PINNED = 0.1  # of the samples on one side; noise leaves far fewer at one extreme
_VIDEO_WHITE = 234  # of 255: video ends at 235
_RIPPLE, _LEVEL = 3, 0.7  # grey levels, and the share of one value: noise of a level leaves 0.4
_FEW_LEVELS = 30  # with so little contrast, rounding alone leaves a quiet side flat
_NOISELESS = 1e-3  # of the contrast; a drawing is flat on both sides without being clipped


def is_pinned(frame: Frame, wall: Wall, rays: Rays) -> bool:
    if frame.pixels.dtype.kind != "f" and wall.contrast < _FEW_LEVELS:
        return False
    points, normals = rays.points[wall.used], rays.normals[wall.used]
    widths = np.sqrt(normals**2 @ wall.blur**2)[:, None, None]
    steps = np.concatenate([-_BESIDE, _BESIDE, 2 * _BESIDE, -2 * _BESIDE])
    places = points[..., None] + normals[..., None] * widths * steps
    values = frame.sample(*places.swapaxes(0, 1)).reshape(len(points), 4, -1)
    values = values[np.isfinite(values).all(axis=(1, 2))]
    if (
        len(values) < 8
        or np.abs(np.diff(values[:, :2], 2, axis=0)).mean() < _NOISELESS * wall.contrast
    ):
        return False
    # Compression ripples a clipped plateau near the edge, but leaves it dead level farther off.
    level = np.median(values[:, 2 if wall.kind.polarity > 0 else 3])
    if frame.pixels.dtype == np.uint8 and level >= _VIDEO_WHITE:
        white = frame.pixels[frame.pixels >= level - _RIPPLE]
        if np.bincount(white).max() > _LEVEL * len(white):
            return True
    slack, near = 1e-5 * wall.contrast, values[:, :2]
    # A dark side is often too quiet for its grey levels, so only true black counts there.
    pinned = (near >= values.max() - slack) | ((np.abs(near) <= slack) & (values.min() >= 0))
    return bool(pinned.mean(axis=(0, 2)).max() > _PINNED)
