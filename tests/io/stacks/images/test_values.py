"""Values stay as they were recorded, whatever table or range they are shown with."""

import matplotlib
import numpy as np
import PIL.Image
import pytest
from numpy.testing import assert_array_equal
from support.cameras import write_avi
from support.stack_checks import load, says
from support.stack_forms import as_rgb, grey_tiff, growing_disc, numbered

from cavityscope.errors import InputError

FRAMES = np.clip(growing_disc(3) * 1.6 - 60, 0, 255).astype("u1")  # saturated at both ends
RAMP = np.arange(256)
GREY = as_rgb(RAMP)


def colour_map(name):
    return matplotlib.colormaps[name](RAMP / 255, bytes=True)[:, :3]


FALSE_COLOURS = {
    "saturation marked": np.vstack([[0, 0, 255], GREY[1:-1], [255, 0, 0]]),
    "green": as_rgb(RAMP, (0, 1, 0)),
    **{name: colour_map(name) for name in ("inferno", "jet", "nipy_spectral")},
}
FOR_DISPLAY = FALSE_COLOURS | {
    "inverted": GREY[::-1],
    "stretched": np.clip(4 * GREY - 300, 0, 255),
    "bands": colour_map("tab20"),
    "random": np.random.default_rng(0).integers(256, size=(256, 3)),
}
IMAGEJ = "ImageJ=1.54f\nimages=3\nframes=3\n"


def palette_tiff(path, values, table, **options):
    grey_tiff(path, values, photometric="palette", colormap=table.T.astype("u2") << 8, **options)
    return path


def indexed(values, table):
    image = PIL.Image.fromarray(values)
    image.putpalette(table.astype("u1").tobytes())
    return image


@pytest.mark.parametrize("name", FOR_DISPLAY)
def test_imagej_tables_only_display(tmp_path, name):
    path = palette_tiff(tmp_path / "a.tif", FRAMES, FOR_DISPLAY[name], description=IMAGEJ)
    assert_array_equal(load(path)[1], FRAMES)


@pytest.mark.parametrize("name", FALSE_COLOURS)
def test_false_colour_in_any_container(tmp_path, name):
    table = FALSE_COLOURS[name]
    paths = [palette_tiff(tmp_path / "a.tif", FRAMES, table)]
    paths += [write_avi(tmp_path / "a.avi", FRAMES, 7, table)]
    for suffix in ("png", "bmp"):
        paths += [tmp_path / suffix]
        numbered(paths[-1], FRAMES, f"{{}}.{suffix}".format, lambda p, f: indexed(f, table).save(p))
    for path in paths:
        assert_array_equal(load(path)[1], FRAMES)


def test_false_colour_in_an_animation(tmp_path):
    first, *rest = (indexed(frame, colour_map("inferno")) for frame in FRAMES)
    first.save(tmp_path / "a.gif", save_all=True, append_images=rest, optimize=False)
    assert_array_equal(load(tmp_path / "a.gif")[1], FRAMES)


@pytest.mark.parametrize("count", [8, 64, 256])
def test_a_picture_reduced_to_few_colours_is_read_through_them(tmp_path, count):
    y, x = np.indices(FRAMES[0].shape)
    photo = np.stack([growing_disc(1)[0], 100 + x, 50 + 2 * y], axis=-1).astype("u1")
    image = PIL.Image.fromarray(photo).quantize(count)
    image.save(tmp_path / "a.png")
    table = np.zeros((256, 3), int)
    table.flat[: len(image.getpalette())] = image.getpalette()
    order = np.random.default_rng(0).permutation(256)
    values = np.argsort(order).astype("u1")[np.asarray(image)]
    palette_tiff(tmp_path / "a.tif", values, table[order], description="ImageJ=1.54f\n")
    for name in ("a.png", "a.tif"):
        assert_array_equal(
            load(tmp_path / name, channel=0)[1][0], np.asarray(image.convert("RGB"))[..., 0]
        )


def test_imagej_inverts_only_its_display(tmp_path):
    grey_tiff(tmp_path / "a.tif", FRAMES, photometric="miniswhite", description=IMAGEJ)
    stack, read = load(tmp_path / "a.tif")
    assert_array_equal(read, FRAMES)
    assert says(stack, "shows this file inverted")


@pytest.mark.parametrize("top", [15, 100, 255, 256, 1023, 4095, 65535])
@pytest.mark.parametrize("kind", [2, 3, 5, 6])
def test_pgm_and_ppm_are_not_stretched(tmp_path, kind, top):
    frame = growing_disc(1, top=top)[0]
    stored = as_rgb(frame, (0, 0, 1)) if kind % 3 == 0 else frame
    body = stored.astype(f">u{stored.itemsize}").tobytes()
    body = body if kind > 3 else " ".join(map(str, stored.flat)).encode() + b" # end\n"
    path = tmp_path / f"a.{'ppm' if kind % 3 == 0 else 'pgm'}"
    path.write_bytes(b"P%d # 9 9\r\n48\t40\n#\n%d\n" % (kind, top) + body)
    assert_array_equal(load(path)[1], [frame])
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match=r"cut short|do not match"):
        load(path)
