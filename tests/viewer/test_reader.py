"""Every stack becomes a lazy layer, with its scale and times. This needs no napari."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import two_cavities as two
from support.stack_forms import FORMS, growing_disc, save

from cavityscope import Stack, viewer
from cavityscope.io.stacks.formats import READERS
from cavityscope.viewer.reader import image_layer, napari_get_reader


@pytest.mark.parametrize("form", FORMS)
def test_form_becomes_a_layer(form, tmp_path):
    frames = growing_disc(4)
    saved = save(form, frames, tmp_path)
    ((data, options, kind),) = napari_get_reader(str(saved.path))(None)
    assert kind == "image"
    assert_array_equal(data, frames)
    assert_allclose(options["scale"][1:], saved.pixel_size_um or 1)
    assert options["units"][1:] == ["um" if saved.pixel_size_um else "pixel"] * 2
    if saved.times_s is not None:
        assert_allclose(options["metadata"]["times_s"], saved.times_s, atol=1e-9)
    if options["units"][0] == "s":
        assert_allclose(
            options["scale"][0] * np.arange(4), saved.times_s, atol=0.1 * options["scale"][0]
        )


def test_the_manifest_offers_every_format():
    manifest = Path(viewer.__file__).with_name("napari.yaml").read_text()
    assert set(re.findall(r'"\*(\.\w+)"', manifest)) == {*READERS, ".zarr"}
    assert napari_get_reader("notes.txt") is None


def test_only_the_frames_shown_are_read(tmp_path, monkeypatch):
    np.save(path := tmp_path / "long.npy", np.arange(1, 501)[:, None, None] * np.ones((20, 30)))
    read, seen = Stack.read, []
    monkeypatch.setattr(Stack, "read", lambda self, at: seen.append(at) or read(self, at))
    data, _ = image_layer(str(path), axes="TYX")
    assert data[321, 2, 3] == data[321:322].max() == 322 and seen == [0, 321]


def test_a_volume_is_indexed_like_an_array_and_scaled_for_refraction(tmp_path):
    data, options = image_layer(str(two.write_volumes(tmp_path / "v.tif")), refraction=1.25)
    assert options["scale"] == [1, 1.25, 0.5, 0.5]
    whole, index = np.array([data.stack.read(at) for at in range(2)]), np.s_
    for key in (-1, (), index[..., 3], index[1, 4:6], index[::-1, 2], index[:0], index[[1, 0]]):
        assert_array_equal(data[key], whole[key], strict=True)


def test_a_damaged_frame_is_black_and_says_why(tmp_path):
    data, options = image_layer(str(two.write_film(tmp_path / "film.tif", blank=0)))
    assert not data[0].any() and "Frame 0" in data.problem(0) and data.problem(1) is None
    assert_allclose(options["contrast_limits"], [1000, 3000], atol=100)
