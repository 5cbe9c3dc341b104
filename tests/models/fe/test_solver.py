"""The finite elements for the ideal gel, against reference figures, limits and finer meshes."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cavityscope.errors import InputError
from cavityscope.models.fe import FiniteElements
from cavityscope.models.fe.case import Case, Stiffness
from cavityscope.models.fe.inflation_path import InflationPath
from cavityscope.models.profiles import PROFILES
from cavityscope.models.rayleigh_ritz import RayleighRitz

REFERENCE = pd.read_csv(Path(__file__).parents[3] / "datasets/reference/finite_element.csv")
QUICK = FiniteElements(degree=3, tolerance=1e-7, estimate_error=False)


def homogeneous_pressure(stretch):
    return 5 / 2 - 2 / stretch - 1 / (2 * stretch**4)


@pytest.mark.parametrize("gamma", REFERENCE.gamma.unique())
def test_matches_the_reference_figures(gamma):
    rows = REFERENCE[REFERENCE.gamma == gamma]
    found = FiniteElements(tolerance=1e-5, estimate_error=False).respond(
        gamma, rows.length, rows.offset, rows.stretch
    )
    np.testing.assert_allclose(found.eta, rows.eta, rtol=1e-3)
    np.testing.assert_allclose(found.pressure, rows.pressure, rtol=1e-3)
    np.testing.assert_allclose(found.modes[:, :9], rows.filter(like="_rel"), atol=1e-3)


def test_no_contrast_and_no_inflation_are_exact():
    stretch = np.array([1, 1.5, 4, 50])
    found = FiniteElements().respond(1, 0.3, 0.5, stretch)
    assert not found.eta.any() and not found.eta_error.any() and not found.modes[:, 1:].any()
    np.testing.assert_allclose(found.pressure, homogeneous_pressure(stretch), rtol=1e-14)
    rest = FiniteElements().respond(5, 0.3, 0.5, 1)
    assert rest.eta == 0 and rest.pressure == 0 and not rest.modes[:, 1:].any()


def test_a_homogeneous_solid_is_solved_for_and_not_only_assumed():
    """States deviate from a solid with the wall's modulus. A thin skin makes that the wrong one."""
    stretch = np.array([1.1, 2, 4])

    def skin(u):
        # Only the wall is sampled with two axes, as (edge, point).
        return np.full_like(u, -1.0 if u.ndim == 2 else 1.0)

    found = InflationPath(Case(Stiffness.step(3, 1, 0, skin)), degree=4, tolerance=1e-8).at(stretch)
    np.testing.assert_allclose(found.pressure, 1.5 * homogeneous_pressure(stretch), rtol=1e-5)
    np.testing.assert_allclose(found.eta, 0, atol=1e-6)
    np.testing.assert_allclose(found.modes[:, 1:], 0, atol=1e-5)


@pytest.mark.parametrize("profile", PROFILES.values())
@pytest.mark.parametrize(
    ("length", "offset"),
    [(1e-4, 0), (1e-4, 0.8), (1e-3, -1), (0.02, 1.01), (0.1, -5), (1, 0.3), (1e4, -2e4), (1e6, 0)],
)
def test_tends_to_rr1_for_a_faint_gradient_and_a_small_inflation(profile, length, offset):
    state = 1 + 1e-4, length, offset, [1 + 1e-9, 1 + 1e-5]
    found = FiniteElements(profile, estimate_error=False).respond(*state)
    np.testing.assert_allclose(found.eta, RayleighRitz(1, profile).respond(*state).eta, rtol=2e-4)


@pytest.mark.parametrize("offset", [-5000, 5000])
def test_far_from_the_midplane_the_cavity_is_a_point_source(offset):
    stretch = np.array([1.2, 3])
    found = QUICK.respond(9, 0.5, offset, stretch)
    np.testing.assert_allclose(
        found.eta, 0.8 * (stretch**2 - 1 / stretch) / 4 / offset**2, rtol=1e-3
    )
    modulus = 1 - 0.8 * np.sign(offset)
    np.testing.assert_allclose(found.pressure, modulus * homogeneous_pressure(stretch), rtol=1e-5)


def test_converges_at_twice_the_degree():
    def solve(degree, refinement):
        model = FiniteElements(degree=degree, refinement=refinement, estimate_error=False)
        found = model.respond(4, 1, 0, 1.3)
        return np.concatenate([found.eta, found.pressure])

    truth = solve(4, 2)
    quadratic = np.log2(abs(solve(2, 2) - truth) / abs(solve(2, 4) - truth))
    np.testing.assert_allclose(quadratic, 4, atol=0.3)
    cubic = np.log2(abs(solve(3, 1) - truth) / abs(solve(3, 2) - truth))
    assert cubic[0] >= 6


@pytest.mark.parametrize("cavity", [(8, 0.1, 0.9), (6, 0.3, -1.4), (10, 0.01, 0)])
def test_the_error_estimate_is_of_the_size_of_the_error(cavity):
    stretch = [1.5, 2.5]
    found = FiniteElements(degree=3, tolerance=1e-7).respond(*cavity, stretch)
    truth = FiniteElements(degree=5, tolerance=1e-7, estimate_error=False).respond(*cavity, stretch)
    assert 0.03 < np.max(abs(found.eta - truth.eta) / found.eta_error) < 3


@pytest.mark.parametrize("state", [(4, 1, 0, 2), (4, 0.05, -1.5, 2), (3, 0.2, 1, 1.5)])
def test_differences_do_not_depend_on_their_step(state):
    model = FiniteElements(degree=3, estimate_error=False)

    def slope(step):
        ahead, behind = (np.add(state, sign * step * np.array([1, 0.1, 1, 1])) for sign in (1, -1))
        return (model.respond(*ahead).eta - model.respond(*behind).eta) / (2 * step)

    np.testing.assert_allclose(slope(1e-6), slope(1e-3), rtol=5e-3)


@pytest.mark.parametrize("offset", [-0.613, 0.613, 1 - 1e-5, -1 - 1e-5])
def test_a_change_of_layout_leaves_almost_no_step(offset):
    model = FiniteElements(estimate_error=False)
    before, after = model.respond(4, 0.1, [offset - 1e-9, offset + 1e-9], 1.3).eta
    assert after == pytest.approx(before, rel=1e-4)


def test_an_answer_does_not_depend_on_the_other_rows():
    together = QUICK.respond(4, [1, 2, 1, 1], [0, 1, 0, 0], [3, 1.2, 1.7, 1]).eta
    assert together[2] == QUICK.respond(4, 1, 0, 1.7).eta[0]


def test_goes_well_beyond_a_stretch_of_four():
    found = QUICK.respond(2, 1, 0, 12)
    assert 0.4 < found.eta[0] < 0.5 and found.modes.shape[1] > 24
    assert QUICK.last_stretch(2, 1, 0, 12) == 12


def test_says_where_a_path_ends_and_gives_nothing_past_it():
    cavity = 12, 1e-3, -0.9
    end = QUICK.last_stretch(*cavity, 4)
    assert 1.2 < end < 4
    found = QUICK.respond(*cavity, [0.99 * end, end, 1.001 * end, 4])
    for values in (found.eta, found.pressure, found.modes[:, 2]):
        assert np.isnan(values).tolist() == [False, False, True, True]


@pytest.mark.parametrize(
    ("state", "name"),
    [
        ((0.9, 1, 0, 2), "gamma"),
        ((np.nan, 1, 0, 2), "gamma"),
        ((2, 0, 0, 2), "length"),
        ((2, 1, np.inf, 2), "offset"),
        ((2, 1, 0, 0.99), "stretch"),
    ],
)
def test_refuses_what_is_no_cavity(state, name):
    for call in (QUICK.respond, QUICK.last_stretch):
        with pytest.raises(InputError, match=f"^{name} is"):
            call(*state)


@pytest.mark.parametrize("setting", [{"degree": 2}, {"refinement": 0}, {"tolerance": np.nan}])
def test_refuses_settings_that_cannot_work(setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        FiniteElements(**setting)
