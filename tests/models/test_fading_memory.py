"""Hereditary integrals against the closed forms of a standard linear solid."""

import numpy as np
import pytest

from cavityscope.models.fading_memory import Creep, corners, fine_grid, hereditary_integral


def test_a_steady_rise_leaves_its_rate_times_the_relaxation_time():
    time, taus = np.array([0, 0.3, 2, 2, 9.0]), np.array([0.01, 1, 1e9])
    true = -3 * taus[:, None] * np.expm1(-time / taus[:, None])
    assert hereditary_integral(time, 5 + 3 * time, taus) == pytest.approx(true)


def test_a_standard_linear_solid_creeps_with_its_retardation_time():
    time = np.append(0, np.linspace(0, 30, 7))
    strain = Creep(np.array([0.5]), np.array([4.0]))(time, np.append(0, np.ones(7)))
    assert strain[1:] == pytest.approx(1 - np.exp(-time[1:] / 6) / 3)


def test_the_fine_grid_keeps_the_corner_between_a_ramp_and_a_hold():
    time = np.array([0, 2, 4, 6, 8, 10, 20, 30, 40.0])
    stretch = np.minimum(1 + 0.09 * time, 1.9)
    fine, log_stretch, rows = fine_grid(time, np.log(stretch))
    assert fine[rows] == pytest.approx(time)
    assert np.exp(log_stretch) == pytest.approx(np.minimum(1 + 0.09 * fine, 1.9))
    assert fine[corners(fine, np.exp(log_stretch)[:, None], 1e-3, 10)].tolist() == [0, 10, 40]
