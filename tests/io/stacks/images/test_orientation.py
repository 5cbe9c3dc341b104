"""Each container's orientation gives the picture that a viewer shows."""

import numpy as np
import PIL.Image
import PIL.ImageOps
import pytest
import tifffile
from numpy.testing import assert_array_equal
from support.cameras import edit_movie
from support.stack_checks import load, says
from support.stack_forms import as_rgb, grey_tiff, growing_disc, numbered, video

from cavityscope.io.stacks.stack import UnreadableFrame, open_stack

FRAMES = growing_disc(6)
every_tag = pytest.mark.parametrize("code", range(1, 9))


def exif(code):
    block = PIL.Image.Exif()
    block[274] = code
    return block


def as_seen(frames, code):
    """Return `frames` as Pillow shows them under the Exif orientation `code`."""
    images = [PIL.Image.fromarray(frame) for frame in frames]
    for image in images:
        image.info["exif"] = exif(code).tobytes()
    return np.array([PIL.ImageOps.exif_transpose(image) for image in images])


@every_tag
@pytest.mark.parametrize(
    "kind",
    [
        {"photometric": "minisblack", "metadata": None, "compression": "zlib"},
        {"imagej": True, "metadata": {"axes": "TYX"}},
        {"ome": True, "metadata": {"axes": "TYX"}},
        {"photometric": "rgb"},
    ],
)
def test_tiff(tmp_path, code, kind):
    stored = as_rgb(FRAMES) if kind.get("photometric") == "rgb" else FRAMES
    tifffile.imwrite(tmp_path / "a.tif", stored, extratags=[(274, 3, 1, code, True)], **kind)
    stack, read = load(tmp_path / "a.tif")
    assert_array_equal(read, as_seen(FRAMES, code))
    assert says(stack, "as the file asks") == (code > 1)


@every_tag
def test_volumes_and_a_tag_on_the_preview(tmp_path, code):
    tag, seen = [(274, 3, 1, code, False)], as_seen(FRAMES, code)
    grey_tiff(tmp_path / "a.tif", FRAMES.reshape(2, 3, 40, 48), metadata={}, extratags=tag)
    assert_array_equal(np.concatenate(load(tmp_path / "a.tif", axes="TZYX")[1]), seen)
    with tifffile.TiffWriter(tmp_path / "a.dng") as tiff:
        tiff.write(FRAMES[0, ::4, ::4], subfiletype=1, subifds=1, metadata=None, extratags=tag)
        tiff.write(FRAMES[0], metadata=None)
    assert_array_equal(load(tmp_path / "a.dng")[1], seen[:1])


@every_tag
@pytest.mark.parametrize("suffix", ["png", "jpg", "webp"])
def test_pictures(tmp_path, code, suffix):
    def write(path, frame):
        PIL.Image.fromarray(frame).save(path, exif=exif(code), quality=100, lossless=True)

    numbered(tmp_path, FRAMES[:2], f"{{}}.{suffix}".format, write)
    error = load(tmp_path)[1].astype(int) - as_seen(FRAMES[:2], code)
    assert np.abs(error).max() <= 2 * (suffix == "jpg")


@pytest.mark.parametrize(
    "matrix",
    [(a, 0, 0, d) for a in (1, -1) for d in (1, -1)]
    + [(0, b, c, 0) for b in (1, -1) for c in (1, -1)],
)
def test_video(tmp_path, matrix):
    """QuickTime's matrix takes the stored (x, y) to (ax + cy, bx + dy)."""
    y, x = np.indices(FRAMES.shape[1:])
    across, down = matrix[0] * x + matrix[2] * y, matrix[1] * x + matrix[3] * y
    _, read = load(edit_movie(video(tmp_path / "a.mov", FRAMES, "png"), matrix=matrix))
    assert_array_equal(read[:, down - down.min(), across - across.min()], FRAMES)


@pytest.mark.parametrize("code", [0, 9, 65535])
def test_a_tag_that_means_nothing_is_ignored(tmp_path, code):
    grey_tiff(tmp_path / "a.tif", FRAMES, extratags=[(274, 3, 1, code, False)])
    assert_array_equal(load(tmp_path / "a.tif")[1], FRAMES)


def test_a_frame_with_another_tag_is_not_mixed_in(tmp_path):
    for frame, code, name in zip(FRAMES, [1, 1, 3], "012", strict=False):
        tag = [(274, 3, 1, code, False)]
        grey_tiff(tmp_path / f"{name}.tif", frame, extratags=tag)
        grey_tiff(tmp_path / "all.tiff", frame, extratags=tag, append=True)
    for source in (tmp_path / "*.tif", tmp_path / "all.tiff"):
        with open_stack(source) as stack, pytest.raises(UnreadableFrame, match="orientation tag"):
            assert_array_equal(stack.read(1), FRAMES[1])
            stack.read(2)
