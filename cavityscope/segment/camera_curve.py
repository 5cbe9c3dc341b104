"""Undo the curve with which a camera encoded its grey values."""

import numpy as np

from cavityscope._arrays import Floats, Image

VIDEO_GAMMA = 2.2  # the usual exponent of video, which is also the nearest to sRGB's curve


def linear_light(pixels: Image, gamma: float | str | None) -> Image:
    """Return grey values that are proportional to the light, or `pixels` if `gamma` is None.

    `gamma` is "srgb" or an exponent. An exponent and its inverse, such as 2.2 and 0.45, mean the
    same curve.
    """
    if gamma is None:
        return pixels
    white = _white(pixels)
    # A frame's brightest pixel decides its white, but must not decide its scale among the others.
    scale = np.float32((white / 255) ** _exponent(gamma))
    if pixels.dtype in (np.uint8, np.uint16):
        return (scale * _decoded(np.arange(white + 1, dtype=np.float32) / white, gamma))[pixels]
    return scale * _decoded(np.maximum(pixels.astype(np.float32) / white, 0), gamma)


def _exponent(gamma: float | str) -> float:
    return VIDEO_GAMMA if isinstance(gamma, str) else max(gamma, 1 / gamma)


def _white(pixels: Image) -> int:
    """Return the white level: the top of the smallest common range that holds the values.

    Only the linear segment of the sRGB curve, near black, depends on it.
    """
    top = pixels.max(initial=0, where=np.isfinite(pixels))
    if pixels.dtype.kind == "f" and top < 2:
        return 1
    return next((2**bits - 1 for bits in (8, 12) if top < 2**bits), 2**16 - 1)


def _decoded(values: Floats, gamma: float | str) -> Floats:
    """Return the linear light for encoded `values`, both on a scale from 0 to 1."""
    if isinstance(gamma, str):  # the constants of IEC 61966-2-1
        return np.where(values <= 0.04045, values / 12.92, ((values + 0.055) / 1.055) ** 2.4)
    return values ** _exponent(gamma)
