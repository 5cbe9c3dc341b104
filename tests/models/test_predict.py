"""`predict` gives consistent answers from all models, and refuses impossible requests."""

import pytest

from cavityscope import InputError, predict


def test_the_models_agree_at_weak_contrast_and_small_inflation():
    etas = [
        predict(m, gamma=1.01, length=1, offset=-0.5, stretch=1.002).eta[0]
        for m in ("rr1", "rr2", "table", "fe")
    ]
    assert etas == pytest.approx([etas[0]] * 4, rel=0.005)


def test_a_homogeneous_solid_has_the_closed_form_pressure():
    row = predict("table", gamma=1, length=1, stretch=[2]).iloc[0]
    assert (row.eta, row.a2_rel) == (0, 0)
    assert row.pressure == pytest.approx(2.5 - 1 - 1 / 32)


@pytest.mark.parametrize(
    ("model", "changes", "words"),
    [
        ("rr2", {"gamma": 0.5}, "1 or more"),
        ("fe", {"stretch": [0.9]}, "1 or more"),
        ("rr2", {"stretch": []}, "stretch is empty"),
        ("fe", {"stretch": [], "time": [], "relaxation": [(0.2, 0.2, 3)]}, "stretch is empty"),
        ("rr1", {"length": 0}, "above 0"),
        ("table", {"stretch": [5]}, "Use the model fe"),
        ("table", {"profile": "erf"}, "only the tanh"),
        ("table", {"gamma": 10, "length": 0.01, "offset": -1.05, "stretch": [4]}, "path ends"),
        ("tabel", {}, "Did you mean 'table'"),
    ],
)
def test_impossible_requests_are_refused(model, changes, words):
    with pytest.raises(InputError, match=words):
        predict(model, **{"gamma": 4, "length": 1, "stretch": [2]} | changes)
