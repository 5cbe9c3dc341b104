"""Nothing that was released may go. The lists in frozen/ are never edited: add one at a release."""

import json
from pathlib import Path

import pytest
from support.surface import surface

from cavityscope.io.options import Cavity, checked
from cavityscope.io.recovery_keys import Recovery
from cavityscope.models.catalogue import MODELS
from cavityscope.models.profiles import PROFILES
from cavityscope.pipeline.recover import make_settings
from cavityscope.segment.quality.flags import MEANINGS
from cavityscope.synthetic.render import LOOKS

FROZEN = Path(__file__).parent / "frozen"
WORDS = {
    "wall": "auto dark bright dark-rim bright-rim speckle",
    "axis": "auto up down left right deeper shallower 30",
    "role": "scan large small none",
}
FLAGS = (
    "clipped occluded saturated defocus poor_fit asymmetric odd_shape small jump ambiguous "
    "no_slice_step drift_lost no_cavity no_shape blank unreadable excluded"
)


@pytest.mark.slow
def test_every_released_name_argument_option_column_and_key_is_there(tmp_path):
    now = surface(tmp_path)
    for listing in sorted(FROZEN.glob("surface-*.txt")):
        then = set(listing.read_text(encoding="utf-8").splitlines())
        assert len(then) > 500
        assert not {line for line in then - now if " requires " not in line}
        # What could be called then requires nothing new.
        demands = [line.partition(" requires ")[0] for line in now - then if " requires " in line]
        assert not {name for name in demands if any(old.startswith(f"{name} ") for old in then)}


@pytest.mark.parametrize("key", WORDS)
def test_released_values_of_a_cavity_are_taken(key):
    for word in WORDS[key].split():
        assert getattr(checked(Cavity, {key: word}, "test"), key) == word


def test_released_words_are_known():
    keys = {"midplane", "model", "profile", "min_stretch", "max_stretch", "weighted"}
    assert keys <= set(Recovery.model_fields)
    assert all(make_settings({"model": name}).model == name for name in ("table", "rr2", "fe"))
    assert {"rr1", "rr2", "table", "fe"} <= set(MODELS)
    assert {"tanh", "erf", "arctan"} <= set(PROFILES)
    assert {"dark", "bright", "rim", "beads"} <= set(LOOKS)
    assert set(FLAGS.split()) <= set(MEANINGS)


def test_the_second_releases_words_are_known():
    then = json.loads((FROZEN / "release-2/words.json").read_text())
    now = {"flags": MEANINGS, "looks": LOOKS, "recovery keys": Recovery.model_fields}
    assert all(set(then[kind]) <= set(now[kind]) for kind in then)
