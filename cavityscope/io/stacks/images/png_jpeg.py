"""PNG, JPEG, BMP, GIF and their like. Their "dpi" is for printing, so they carry no scale."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image

from cavityscope._arrays import Image
from cavityscope.io.stacks.images import netpbm, orientation, palette
from cavityscope.io.stacks.refusals import check_size
from cavityscope.io.stacks.source import Damaged, Request, Source, by_planes, number

#: Pillow tries only these, whatever the file claims to be: some of its other plug-ins run programs.
FORMATS = ("PNG", "JPEG", "BMP", "GIF", "PPM", "WEBP")
GREY_MODES = ("1", "L", "I", "I;16", "I;16B", "F")
#: The offset of the byte in which a PNG file gives its bits per sample.
PNG_DEPTH_AT = 24
#: A palette with fewer entries than this was made for one frame, and lacks the others' colours.
FULL_TABLE = 256


def read(path: Path, request: Request) -> Source:
    """Return the source for a still, or for the frames of an animation."""
    if netpbm.is_netpbm(path):
        return netpbm.read(path, request)
    image = request.resources.enter_context(_open(path))
    check_size(request.label, 1, image.height * image.width)
    notes: list[str] = []
    request.pick_series([""], notes)
    count = _frame_count(image, notes) if image.format != "MPO" else 1
    if count == 1:
        pixels, turn = _still(path)
        source = Source("YXS"[: pixels.ndim], pixels.shape, pixels.__getitem__, notes=notes)
    else:
        check_size(request.label, count, image.height * image.width)
        frames, turn = _Animation(path, request), _orientation(image)
        shape = (count, *frames.read(0).shape)
        source = Source("TYXS"[: len(shape)], shape, by_planes(frames.read, [count]), notes=notes)
        notes.append(
            "An animation stores only its playback speed. Set frame_interval to give it times."
        )
    # Exif gives fractions, which may be 0/0.
    across, down = map(number, image.info.get("aspect") or image.info.get("dpi") or (1, 1))
    if across > 0 and down > 0:
        source.aspect = across / down
    source.orientation = turn
    return source


def _open(path: Path) -> Any:
    try:
        # Pillow warns about large images, but `check_size` sets the limit here.
        with warnings.catch_warnings(action="ignore"):
            return PIL.Image.open(path, formats=FORMATS)
    except PIL.UnidentifiedImageError as error:
        raise Damaged("it is not an image, or its header is damaged") from error


def _frame_count(image: Any, notes: list[str]) -> int:
    """Return the number of frames in a Pillow image, and add a note if a GIF is cut short."""
    if image.format != "GIF":
        return int(getattr(image, "n_frames", 1))
    image.fp.seek(-1, 2)
    if image.fp.read(1) != b";":
        notes.append("The GIF lacks its end mark, so it is cut short. Any later frames are lost.")
    try:
        return int(image.n_frames)
    except Exception:
        # Counting stopped at a damaged frame, so the frames before it are kept.
        return max(1, int(image.tell()))


def _orientation(image: Any) -> int:
    """Return the image's Exif orientation from 1 to 8, or 1 if it has no valid one."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return orientation.from_tag(image.getexif().get(orientation.TAG))
    except Exception:  # viewers pass over a damaged Exif block too
        return 1


def _still(path: Path) -> tuple[Image, int]:
    """Return the pixels and their orientation, which a PNG may give only after them."""
    with _open(path) as image:
        if image.format == "PNG":
            # This tests the checksums, which decoding alone ignores.
            image.verify()
    with _open(path) as image:
        return _pixels(image, path), _orientation(image)


def _pixels(image: Any, path: Path) -> Image:
    """Return a still image as (Y, X) or (Y, X, 3) at its full bit depth, without transparency."""
    if image.format == "PNG" and image.mode not in GREY_MODES:
        data = path.read_bytes()
        if data[PNG_DEPTH_AT] > 8:  # Pillow would drop these to 8 bits
            import imagecodecs

            pixels = imagecodecs.png_decode(data)
            return pixels[..., :3] if pixels.shape[-1] > 2 else pixels[..., 0]
    if image.mode == "P":
        values = np.asarray(image)
        table = palette.lookup(_colours(image), values)
        return values if table is None else table[values]
    return _values(image)


def _colours(image: Any) -> Image:
    """Return the image's palette as an (entries, 3) array of uint8."""
    return np.array(image.getpalette(), np.uint8).reshape(-1, 3)


def _values(image: Any) -> Image:
    """Return the current frame as (Y, X) if it is grey, and otherwise as (Y, X, 3) RGB."""
    if image.mode in GREY_MODES:
        return np.asarray(image)
    # Pillow warns about transparency, which is dropped on purpose.
    with warnings.catch_warnings(action="ignore"):
        return np.asarray(image.convert("L" if image.mode == "LA" else "RGB"))


class _Animation:
    """Random access to the frames of an animated picture.

    Each frame is drawn over the earlier ones, so the file is reopened to go back, or to go on after
    an error.
    """

    def __init__(self, path: Path, request: Request) -> None:
        self._path, self._image, self._last_read_succeeded = path, _open(path), True
        self._colour = self._image.mode not in GREY_MODES or self._image.format == "GIF"
        request.resources.callback(lambda: self._image.close())
        self._false_colour = None
        if self._image.mode == "P" and len(colours := _colours(self._image)) == FULL_TABLE:
            measured = palette.lookup(colours, np.asarray(self._image)) is None
            self._false_colour = colours if measured else None

    def read(self, index: int) -> Image:
        if not self._last_read_succeeded or index < self._image.tell():
            self._image.close()
            self._image = _open(self._path)
        self._last_read_succeeded = False
        self._image.seek(index)
        pixels = _values(self._image)
        self._last_read_succeeded = True
        if self._colour and pixels.ndim == 2:
            pixels = np.broadcast_to(pixels[..., np.newaxis], (*pixels.shape, 3))
        return pixels if self._false_colour is None else palette.entries(pixels, self._false_colour)
