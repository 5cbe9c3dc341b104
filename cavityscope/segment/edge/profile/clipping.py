"""Detect whether the grey values beside a wall are clipped at the end of the camera's range."""

import numpy as np

from cavityscope.segment.contour import Rays
from cavityscope.segment.frame import Frame
from cavityscope.segment.wall import Wall

#: Where the levels are read, in blur widths. Clipping farther out does not move the edge.
_BESIDE = np.array([2.0, 2.5, 3.0])
#: A side is clipped if this share of its samples have the extreme value. Noise gives far fewer.
_CLIPPED_SHARE = 0.1
#: Video ends at a grey value of 235, and compression ripples that plateau by a few levels.
_VIDEO_WHITE, _RIPPLE = 234, 3
#: A plateau has this share of its pixels at one value. Noise of one grey level leaves 0.4.
_PLATEAU_SHARE = 0.7
#: With fewer grey levels of contrast, rounding alone leaves a quiet side flat.
_FEW_LEVELS = 30
#: A drawing has less noise than this share of the contrast, and is flat without being clipped.
_NOISELESS = 1e-3


def has_clipped_side(frame: Frame, wall: Wall, rays: Rays) -> bool:
    """Return whether many samples on one side of the wall have the same extreme grey value."""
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
    # Compression ripples a clipped plateau near the edge, but leaves it exactly flat farther off.
    level = np.median(values[:, 2 if wall.kind.polarity > 0 else 3])
    if frame.pixels.dtype == np.uint8 and level >= _VIDEO_WHITE:
        white = frame.pixels[frame.pixels >= level - _RIPPLE]
        if np.bincount(white).max() > _PLATEAU_SHARE * len(white):
            return True
    slack, near = 1e-5 * wall.contrast, values[:, :2]
    # A dark side is often too quiet for its grey levels, so only true black counts there.
    is_extreme = (near >= values.max() - slack) | ((np.abs(near) <= slack) & (values.min() >= 0))
    return bool(is_extreme.mean(axis=(0, 2)).max() > _CLIPPED_SHARE)
