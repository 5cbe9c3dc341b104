"""Convert decoded video pictures to arrays without losing bit depth."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from av.video.reformatter import ColorRange, VideoReformatter

from cavityscope._arrays import Image
from cavityscope.io.stacks.images import palette
from cavityscope.io.stacks.source import Damaged

#: The bit depths above 8 for which FFmpeg has a planar colour format.
DEPTHS = (9, 10, 12, 14, 16)
#: Black in video's limited range, at 8 bits.
VIDEO_BLACK = 16
#: Lossy coding rings a little past that range, 16 to 235. Untagged video is taken to use the full
#: range if more than this share of a picture lies outside these codes.
OUTSIDE_SHARE, LIMITED_CODES = 0.005, (12, 239)


class Converter:
    """A callable that converts PyAV pictures to arrays of the shape (Y, X) or (Y, X, 3).

    The conversion is chosen once, from the pictures `samples`. If the values need an explanation,
    it is added to `notes`.
    """

    def __init__(self, samples: Sequence[Any], notes: list[str], *, uncompressed: bool) -> None:
        self._scaler = VideoReformatter()
        form = samples[0].format
        if "f16" in form.name or "f32" in form.name:
            raise Damaged("its pixels are floating-point numbers, which are not read from video")
        self._name, self._bits = form.name, max(part.bits for part in form.components)
        self._luma = self._bits > 8 and all(map(_is_grey_yuv, samples))
        self._false_colour = form.has_palette and _table(samples[0]) is None
        self._grey_as_rgb555 = uncompressed and form.name == "rgb555le"
        self._full_range = self._bits == 8 and any(map(_exceeds_limited_range, samples))
        if self._full_range:
            notes.append(
                "The video does not say which range its brightness has. It goes beyond 16 to 235, "
                "so it was read as the full range, 0 to 255."
            )
        if self._luma and samples[0].color_range != ColorRange.JPEG:
            notes.append(
                f"The values are the video's own {self._bits}-bit brightness codes, in which "
                f"black is usually {VIDEO_BLACK << self._bits - 8}."
            )
        if self._grey_as_rgb555:
            notes.append(
                "The 16-bit pixels were read as grey, because cameras store grey in this format. "
                "A player shows them as colours of 5 bits each."
            )

    def __call__(self, picture: Any) -> Image:
        form = picture.format
        if form.has_palette:
            values, colours = picture.to_ndarray()
            return np.array(values) if self._false_colour else colours[:, 1:][values]
        if self._luma and form.name == self._name:  # a conversion would round and clip it
            return np.broadcast_to(_plane(picture, 0)[..., None], (*_size(picture), 3))
        grey = len(form.components) < 3 and not form.is_bayer
        if self._grey_as_rgb555 or (grey and self._bits > 8 and len(form.components) == 1):
            return _plane(picture, 0)
        if self._bits <= 8:
            return self._reformat(picture, "gray" if grey else "rgb24").to_ndarray()
        depth = next((bits for bits in DEPTHS if bits >= self._bits), DEPTHS[-1])
        if grey:
            return _plane(self._reformat(picture, f"gray{depth}le"), 0)
        converted = self._reformat(picture, f"gbrp{depth}le")
        return np.stack([_plane(converted, number) for number in (2, 0, 1)], axis=-1)

    def _reformat(self, picture: Any, form: str) -> Any:
        """Return `picture` converted to the FFmpeg pixel format `form`."""
        if self._full_range:
            picture.color_range = ColorRange.JPEG
        return self._scaler.reformat(picture, format=form, threads=1)


def _table(picture: Any) -> Image | None:
    """Return the palette to read an indexed picture through, or None if its values are the data."""
    values, colours = picture.to_ndarray()
    table = palette.lookup(colours[:, 1:], values)
    return None if table is None or np.array_equal(table, np.arange(len(colours))) else table


def _size(holder: Any) -> tuple[int, int]:
    return holder.height, holder.width


def _plane(picture: Any, number: int) -> Image:
    """Return one plane with two bytes for each sample.

    Its stored rows are padded, and may run from the bottom up.
    """
    plane, dtype = picture.planes[number], ">u2" if picture.format.is_big_endian else "<u2"
    rows = np.ndarray(_size(plane), dtype, plane, strides=(abs(plane.line_size), 2))
    return rows[::-1] if plane.line_size < 0 else rows


def _is_grey_yuv(picture: Any) -> bool:
    """Return whether a picture of over 8 bits is planar YUV whose chroma is neutral everywhere."""
    form = picture.format
    if not (form.name.startswith("yuv") and form.is_planar):
        return False
    neutral = 2 ** (form.components[0].bits - 1)
    return all((_plane(picture, number) == neutral).all() for number in (1, 2))


def _exceeds_limited_range(picture: Any) -> bool:
    """Return whether an 8-bit YUV picture without a range tag holds full-range brightness."""
    form = picture.format
    is_yuv = form.name.startswith(("yuv4", "yuva", "yuyv", "uyvy", "nv"))
    if not is_yuv or picture.color_range != ColorRange.UNSPECIFIED:
        return False
    luma = picture.reformat(format="yuv444p", threads=1).to_ndarray()[0]
    return bool(np.mean((luma < LIMITED_CODES[0]) | (luma > LIMITED_CODES[1])) > OUTSIDE_SHARE)
