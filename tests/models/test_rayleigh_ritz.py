"""RR1 and RR2, against reference figures, direct quadrature and their known limits."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

from cavityscope.models.profiles import PROFILES
from cavityscope.models.rayleigh_ritz import RayleighRitz, gain, gradual_limit, steep_limit

REFERENCE = Path(__file__).parents[2] / "datasets" / "reference"


@pytest.mark.parametrize("order", [1, 2])
def test_matches_the_reference_figures(order):
    table = pd.read_csv(REFERENCE / "rayleigh_ritz.csv")
    eta = RayleighRitz(order).respond(4, table.length, table.offset, table.stretch).eta
    np.testing.assert_allclose(eta, table[f"eta_rr{order}"], rtol=1e-4)


def direct_rr2(gamma, length, offset, stretch, profile):
    """Return RR2's η from the energy integrals as the theory states them, by quadrature in 1/R."""
    alpha = (gamma - 1) / (gamma + 1)
    nodes, weights = np.polynomial.legendre.leggauss(24)
    steps = length * np.concatenate([-(3.0 ** np.arange(14)), [0], 3.0 ** np.arange(14)])

    def shell(t):
        radius = 1 / t
        edges = np.unique(np.clip([-1, 1, *((offset + steps) / radius)], -1, 1))
        half = np.diff(edges)[:, None] / 2
        c = edges[:-1, None] + half * (1 + nodes)
        s2 = 1 - c**2
        lam = (1 + (stretch**3 - 1) * t**3) ** (1 / 3)
        big = lam * radius / stretch
        i1 = -2 * (lam**2 - lam**-4) * c / big**2
        m = (10 * big + (16 - 5 * big - 8 * big**2) * (3 * c**2 - 1)) / (40 * big**5)
        i2 = lam**-4 * ((c**2 + s2 / 4) / big**4 + 2 * m)
        i2 += lam**2 * ((s2 / 4 + c**2 / 2) / big**4 + 2 * ((c**2 - 1 / 4) / big**4 - m))
        g = (1 + alpha * profile((radius * c - offset) / length)) * half * weights * radius**4
        return np.array([np.sum(g * i1), np.sum(g * i2)])

    breaks = [1 / r for r in (abs(offset), length, abs(offset) + 3 * length) if r > 1]
    (drive, stiffness), _ = integrate.quad_vec(shell, 0, 1, epsrel=1e-8, points=breaks, limit=400)
    return -drive / (2 * stiffness)


@pytest.mark.parametrize("seed", range(24))
def test_any_length_offset_and_profile_matches_direct_quadrature(seed):
    rng = np.random.default_rng(seed)
    length = [0.01, 100, 10 ** rng.uniform(-2, 2), 10 ** rng.uniform(-2, 2)][seed % 4]
    offset = rng.normal() * max(1, length) * rng.choice([0.3, 1, 5])
    gamma, stretch = rng.uniform(1.1, 10), rng.uniform(1.05, 8)
    profile = list(PROFILES.values())[seed % 3]
    eta = RayleighRitz(2, profile).respond(gamma, length, offset, stretch).eta
    assert eta[0] == pytest.approx(direct_rr2(gamma, length, offset, stretch, profile), rel=1e-5)


def test_limits_take_their_known_values():
    assert steep_limit(1) == pytest.approx(1.5, abs=1e-6)
    assert steep_limit(2) == pytest.approx(1.41449, rel=3e-5)  # the accuracy of that figure
    assert steep_limit(2) / 4 == pytest.approx(direct_rr2(3, 1, 0, 2, np.sign), rel=1e-7)
    assert steep_limit(1000) == pytest.approx(1.14, abs=0.01)
    assert gradual_limit(1) == pytest.approx(2, abs=1e-6)


@pytest.mark.parametrize("profile", PROFILES.values())
def test_every_profile_tends_to_the_same_limits(profile):
    stretch = [1, 1.5, 4]
    assert gain(0.5, 1e-6, 0, stretch, profile) == pytest.approx(steep_limit(stretch), rel=1e-4)
    assert 1e6 * gain(0.5, 1e6, 0, stretch, profile) == pytest.approx(
        gradual_limit(stretch), rel=1e-4
    )


def test_nothing_moves_without_contrast_or_inflation():
    assert RayleighRitz(2).respond(1, 1, 0.3, 2).eta == 0
    assert RayleighRitz(2).respond(4, 1, 0.3, 1).eta == 0
