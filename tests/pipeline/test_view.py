"""What the viewer asks of the pipeline, and the progress that it is told."""

from contextlib import nullcontext
from types import SimpleNamespace

import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from support import two_cavities as two

from cavityscope import _progress, measure_stack
from cavityscope.io.options import Cavity
from cavityscope.pipeline import view

KEYS = {"name": "film", "axis": "up", "point": (150, 44), "exclude": [2]}


@pytest.fixture
def film(tmp_path):
    return str(two.write_film(tmp_path / "film.tif"))


def test_a_preview_finds_the_cavity_that_was_pointed_at(film):
    shape = view.preview(film, Cavity(**KEYS), 4)[0].shape
    assert_allclose([*shape.centroid, shape.a_v], [*two.centres(two.SMALL)[4], 20], atol=0.1)
    assert view.preview(film, Cavity(**KEYS), 2)[0].flags == ["excluded"]


def test_measuring_counts_each_frame_once_and_agrees_with_measure(film, tmp_path, monkeypatch):
    heard, bar = [], nullcontext(SimpleNamespace(update=lambda _: None))
    watcher = SimpleNamespace(bar=lambda *_: bar, note_frame=lambda: heard.append(1))
    monkeypatch.setattr(_progress, "_watcher", watcher)
    view.measure(film, Cavity(**KEYS), tmp_path, 1)
    again = view.measure(film, Cavity(**KEYS, reference="0-1"), tmp_path, 1)
    assert len(heard) == 6
    assert_frame_equal(again.frames, measure_stack(film, **KEYS, reference="0-1").frames)
