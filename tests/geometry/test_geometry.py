"""`fit_shape` recovers known bodies of revolution, with standard errors that match the scatter."""

import numpy as np
import pytest
from numpy.polynomial.legendre import legval
from support.scenes import unit_vector

from cavityscope import InputError, fit_shape

TURN = np.linspace(0, 2 * np.pi, 200, endpoint=False) + 0.01


def meridian(radius, centre=(0, 0), axis=(0, 1), turn=TURN):
    """Return the 2D points with those radii, at the angles `turn` from the axis."""
    along, across = np.array(axis), np.array([-axis[1], axis[0]])
    return centre + radius[:, None] * (
        np.outer(np.cos(turn), along) + np.outer(np.sin(turn), across)
    )


@pytest.mark.parametrize("eta", [0.1, 0.25])
def test_a_translated_sphere_has_the_papers_series_about_o_and_no_modes_about_c(eta):
    shape = fit_shape(meridian(np.full(200, 40.0), (0, -40 * eta)), (0, 1))
    assert shape.a_v == pytest.approx(40, abs=1e-8)
    assert shape.modes[1:] == pytest.approx(0, abs=1e-8)
    modes, _ = shape.modes_about((0, 0))
    series = [
        1 - eta**2 / 3 - eta**4 / 15,
        -eta,
        eta**2 / 3 + 2 * eta**4 / 21,
        0,
        -(eta**4) / 35 - 9 * eta**6 / 385,
        0,
    ]
    assert modes[:6] / 40 == pytest.approx(series, abs=0.06 * eta**6 + 1e-7)


def test_a_spheroid_has_its_closed_form_volume():
    points = np.column_stack([30 * np.sin(TURN), 36 * np.cos(TURN)])
    assert fit_shape(points, (0, 1)).a_v == pytest.approx(np.cbrt(30 * 30 * 36), rel=1e-6)
    assert fit_shape(points, (1, 0)).a_v == pytest.approx(np.cbrt(30 * 36 * 36), rel=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_a_waisted_body_has_the_volume_and_centroid_of_its_stacked_discs(seed):
    rng = np.random.default_rng(seed)
    modes = 50 * np.array([1, 0, *rng.normal(0, 0.05, 3), *rng.normal(0, 0.006, 8)])
    theta = np.linspace(np.pi, 0, 20001)
    z, rho = (legval(np.cos(theta), modes) * f(theta) for f in (np.cos, np.sin))
    volume, moment = (np.trapezoid(np.pi * rho**2 * z**k, z) for k in (0, 1))
    axis, centre = unit_vector(rng.uniform(0, 360)), rng.uniform(-99, 99, 2)
    shape = fit_shape(meridian(legval(np.cos(TURN), modes), centre, axis), axis)
    assert shape.a_v == pytest.approx(np.cbrt(3 * volume / 4 / np.pi), abs=2e-3)
    assert shape.centroid == pytest.approx(centre + axis * moment / volume, abs=2e-3)


def test_a_surface_and_its_meridian_give_the_same_body():
    rng, modes = np.random.default_rng(0), [30, 0, 1.5, 2, -0.8]
    units = rng.normal(size=(900, 3))
    units /= np.linalg.norm(units, axis=1)[:, None]
    axis = np.array([2, -1, 2]) / 3
    solid = fit_shape(legval(units @ axis, modes)[:, None] * units, axis)
    flat = fit_shape(meridian(legval(np.cos(TURN), modes)), (0, 1))
    assert solid.modes[:9] == pytest.approx(flat.modes[:9], abs=1e-4)
    assert solid.centroid == pytest.approx(axis * flat.centroid[1], abs=1e-4)


def test_standard_errors_match_the_scatter_about_c_and_about_o():
    rng, radius = np.random.default_rng(1), legval(np.cos(TURN), [40, 0, 2, 1.5])
    shapes = [fit_shape(meridian(rng.normal(radius, 0.1)), (0, 1)) for _ in range(120)]
    about_o = [shape.modes_about((0, 8)) for shape in shapes[:60]]
    for values, errors in (
        (
            [[s.a_v, s.centroid[1], *s.modes[2:4]] for s in shapes],
            [[s.a_v_err, s.z_err, *s.modes_err[2:4]] for s in shapes],
        ),
        ([m[:4] for m, _ in about_o], [e[:4] for _, e in about_o]),
    ):
        assert np.mean(errors, axis=0) == pytest.approx(np.std(values, axis=0), rel=0.3)


def test_outliers_are_dropped_and_hidden_wall_widens_the_errors():
    rng = np.random.default_rng(2)
    points = meridian(rng.normal(legval(np.cos(TURN), [40, 0, 2, 1, 0.5]), 0.05))
    whole, spoilt = fit_shape(points, (0, 1)), points.copy()
    spoilt[40:46] *= 1.1
    assert fit_shape(spoilt, (0, 1)).a_v == pytest.approx(whole.a_v, abs=0.01)
    assert fit_shape(points[np.cos(TURN) < 0.6], (0, 1)).z_err > 3 * whole.z_err


@pytest.mark.parametrize(
    ("points", "axis"),
    [
        (np.ones((3, 2)), (0, 1)),
        (meridian(np.ones(200)), (0, 0)),
        (np.outer(range(20), [1, 2]), (0, 1)),
    ],
)
def test_points_that_are_no_body_are_refused(points, axis):
    with pytest.raises(InputError):
        fit_shape(points, axis)


def test_a_surface_has_the_same_errors_however_its_neighbours_are_found(monkeypatch):
    rng = np.random.default_rng(0)
    units = rng.normal(size=(600, 3))
    units /= np.linalg.norm(units, axis=1)[:, None]
    points = units * (30 + 0.1 * np.sin(9 * units[:, :1]) + rng.normal(0, 0.02, (600, 1)))
    by_pairs = fit_shape(points, (0, 0, 1))
    monkeypatch.setattr("cavityscope.geometry.revolution_fit._FEW_FOR_A_TREE", 0)
    assert by_pairs.a_v_err == pytest.approx(fit_shape(points, (0, 0, 1)).a_v_err, rel=1e-9)
