"""Legends tell long names apart."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import cavityscope as cs
from cavityscope.report.style import shortened


def test_a_table_with_long_names_has_a_legend_that_tells_them_apart():
    result = cs.recover_gradient(Path(__file__).with_name("long-names.csv"), model="table")
    expected = ["…04_gelA_spot_c1", "…04_gelA_spot_c3", "…04_gelA_spot_c5"]
    for ax in (
        cs.plot_migration(result.frames, Figure().add_subplot()),
        cs.plot_fit(result, "joint", Figure().add_subplot()),
    ):
        assert [text.get_text() for text in ax.get_legend().get_texts()] == expected


@pytest.mark.parametrize(
    ("names", "parts"),
    [
        (["c1_2026-03-04_gelA_spot", "c11_2026-03-04_gelA_spot"], ["c1_", "c11_"]),
        (["2026-03-04_gelA_spot_left_40x", "2026-03-04_gelB_spot_left_40x"], ["gelA", "gelB"]),
        (
            [
                f"2026-03-{day}_gelA_spot_{c}"
                for day, c in [("04", "c1"), ("04", "c2"), ("05", "c1")]
            ],
            ["04 c1", "04 c2", "05 c1"],
        ),
        (
            ["2026-03-04_gelA_spot", "2026-03-04_gelA_spot_again", "doubtful"],
            ["spot", "again", "d"],
        ),
        ([f"{'x' * 40}{letter}{'x' * 40}" for letter in "ab"], ["a", "b"]),
        (["a lone name that is far too long"], ["a long"]),
    ],
)
def test_what_differs_is_kept(names, parts):
    for label, wanted in zip(shortened(names), parts, strict=True):
        assert len(label) <= 16 and all(part in label for part in wanted.split()), label


def test_any_names_get_labels_of_their_own_and_short_ones_stay():
    rng, words = np.random.default_rng(0), ["gel", "A", "2026", "1", "11", "Probenhalter", "é"]
    for _ in range(200):
        drawn = (
            "_".join(rng.choice(words, rng.integers(1, 9))) for _ in range(rng.integers(1, 15))
        )
        names = list(dict.fromkeys(drawn))
        labels = shortened(names)
        assert len(set(labels)) == len(names) and max(map(len, labels)) <= 20
        assert all(a == b for a, b in zip(names, labels, strict=True) if len(a) <= 16)
