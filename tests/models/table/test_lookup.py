"""The shipped table, against reference figures, the solver and RR1."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cavityscope.errors import InputError
from cavityscope.models.fe import FiniteElements
from cavityscope.models.rayleigh_ritz import RayleighRitz
from cavityscope.models.table import MAX_GAMMA, MAX_STRETCH, Table
from cavityscope.models.table.lookup import SHIPPED

REFERENCE = Path(__file__).parents[3] / "datasets" / "reference"


@pytest.mark.parametrize("name", ["finite_element.csv", "table1_curves.csv"])
def test_matches_the_reference_figures(name):
    for gamma, rows in pd.read_csv(REFERENCE / name).groupby("gamma"):
        found = Table().respond(gamma, rows.length, rows.get("offset", 0), rows.stretch)
        np.testing.assert_allclose(found.eta, rows.eta, rtol=3e-3)
        if "pressure" in rows:
            np.testing.assert_allclose(found.pressure, rows.pressure, rtol=3e-3)
            np.testing.assert_allclose(found.modes, rows.filter(like="_rel"), atol=1e-3)


@pytest.mark.slow
def test_matches_the_solver_between_nodes_and_knows_its_error():
    rng = np.random.default_rng(5)
    solver, errors, scores = FiniteElements(degree=5, tolerance=1e-6, estimate_error=False), [], []
    for _ in range(10):
        length = np.exp(rng.uniform(np.log(0.1), np.log(10)))
        offset = rng.uniform(-3, 1.5) * np.hypot(1, length)
        state = rng.uniform(1, 10), length, offset, 4 ** rng.uniform(size=5)
        truth, found = solver.respond(*state), Table().respond(*state)
        exact, near = (np.c_[r.eta, r.pressure, r.modes[:, 2]] for r in (truth, found))
        errors.extend((abs(near - exact) / np.maximum(abs(exact), 0.02))[truth.eta <= 0.8])
        scores.extend(((found.eta - truth.eta) / found.eta_error)[truth.eta <= 0.8])
    assert np.median(errors, axis=0).max() < 0.001 and np.max(errors) < 0.015
    # The estimate has a floor of 0.01 % of η, which smooth gradients beat several times over.
    assert 0.1 < np.sqrt(np.mean(np.square(scores))) < 1 and np.max(np.abs(scores)) < 3


def test_tends_to_rr1_at_every_width_and_offset():
    length, distance = np.meshgrid(np.geomspace(1e-8, 1e8, 33), [-2.2, -0.4, 0, 0.3, 1.6])
    state = 1 + 1e-9, length, distance * np.hypot(1, length), 1 + 1e-9
    np.testing.assert_allclose(
        Table().respond(*state).eta, RayleighRitz(1).respond(*state).eta, rtol=5e-3
    )


@pytest.mark.parametrize("offset", [-1e4, -60, 60, 1e4])
def test_follows_the_solver_beyond_the_last_offset(offset):
    state = 7, 0.5, offset, [1.3, 3.5]
    truth = FiniteElements(degree=3, tolerance=1e-7, estimate_error=False).respond(*state)
    found = Table().respond(*state)
    np.testing.assert_allclose(found.eta, truth.eta, rtol=5e-3)
    np.testing.assert_allclose(found.pressure, truth.pressure, rtol=1e-3)


def test_no_contrast_and_no_inflation_are_exact():
    stretch = np.array([1, 1.5, 4])
    found = Table().respond(1, 0.3, -1, stretch)
    assert not found.eta.any() and not found.eta_error.any() and not found.modes[:, 1:].any()
    np.testing.assert_allclose(found.pressure, 5 / 2 - 2 / stretch - 0.5 / stretch**4, rtol=1e-14)
    rest = Table().respond(5, 0.3, 0.5, 1)
    assert rest.eta == 0 and rest.pressure == 0 and rest.modes.tolist() == [[1] + [0] * 8]


def test_extreme_arguments_give_finite_answers():
    length, offset = np.meshgrid([1e-300, 1, 1e300], [-1e300, 0, 1e300])
    found = Table().respond(MAX_GAMMA, length, offset, MAX_STRETCH)
    assert np.all(found.eta >= 0) and np.all(found.eta_error >= 0) and np.all(found.pressure > 0)


@pytest.mark.parametrize("argument", range(4))
def test_slopes_are_continuous(argument):
    """A kink would make the largest second difference grow as the step shrinks."""
    low, high = [(1, 12), (0.05, 9), (-6, 6), (1, 4)][argument]

    def curvature(count):
        states = np.tile([5.0, 0.4, -1.6, 2.0], (count, 1))
        states[:, argument] = np.linspace(low, high, count)
        if argument:
            eta = Table().respond(5, *states.T[1:]).eta
        else:
            eta = np.concatenate([Table().respond(*state).eta for state in states])
        return abs(np.diff(eta, 2)).max() * count**2

    assert curvature(4000) < 1.2 * curvature(2000)


def test_gives_nothing_outside_the_table():
    table = Table()
    assert table.last_stretch(MAX_GAMMA, 1, 0) == MAX_STRETCH
    assert np.isnan(table.last_stretch(MAX_GAMMA + 0.01, 1, 0))
    for found in (table.respond(MAX_GAMMA + 0.01, 1, 0, 2), table.respond(2, 1, 0, 4.001)):
        assert np.isnan(np.c_[found.eta, found.eta_error, found.pressure, found.modes]).all()


def test_ends_no_later_than_the_solver():
    cavity = 11, 0.002, -0.75
    end = Table().last_stretch(*cavity)
    assert 1 < end <= FiniteElements().last_stretch(*cavity, 4) < 4
    assert np.isnan(Table().respond(*cavity, [end, end * 1.001]).eta).tolist() == [False, True]


def test_no_path_ends_early_for_a_resolved_gradient_or_a_centred_cavity():
    rng = np.random.default_rng(0)
    for gamma in np.linspace(1, 10, 19):
        assert np.isfinite(Table().respond(gamma, np.geomspace(1e-6, 1e6, 99), 0, 4).eta).all()
        for length, offset in zip(0.1 * 20 ** rng.random(40), rng.uniform(-3, 1, 40), strict=True):
            end = Table().last_stretch(gamma, length, offset)
            assert end == MAX_STRETCH or Table().respond(gamma, length, offset, end).eta > 0.8


@pytest.mark.parametrize(
    ("state", "name"),
    [((0.9, 1, 0, 2), "gamma"), ((2, [1, -1], 0, 2), "length"), ((2, 1, 0, 0.99), "stretch")],
)
def test_refuses_what_is_no_cavity(state, name):
    with pytest.raises(InputError, match=f"^{name} is"):
        Table().respond(*state)


@pytest.mark.parametrize("kept", [None, 0, 1000])
def test_a_missing_or_cut_file_is_refused(tmp_path, kept):
    path = tmp_path / "table.npz"
    if kept is not None:
        path.write_bytes(SHIPPED.read_bytes()[:kept])
    with pytest.raises(InputError, match="build-table"):
        Table(path)


def test_the_shipped_file_is_small():
    assert SHIPPED.stat().st_size < 10e6
