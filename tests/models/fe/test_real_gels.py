"""Materials, surface tension, dishes and needles, against another solver and closed forms."""

import numpy as np
import pytest
from support import gels

from cavityscope import InputError, predict
from cavityscope.models.domain import Domain
from cavityscope.models.fe import FiniteElements
from cavityscope.models.fe.case import Case, Stiffness
from cavityscope.models.fe.inflation_path import InflationPath
from cavityscope.models.fe.loads import SurfaceTension
from cavityscope.models.fe.stress import Hyperelastic
from cavityscope.models.materials import General, get_law

EFFECTS = {
    "gent": {"material": "gent 40"},
    "fung": {"material": "Fung 0.1"},
    "quadratic": {"material": "quadratic 0.3"},
    "mooney-rivlin": {"material": "Mooney-Rivlin 0.2"},
    "tension": {"tension": 0.3},
    "needle": {"needle": 0.3, "needle_from": "+z"},
    "uniform-needle": {"needle": 0.3, "needle_from": "+z"},
}


def quick(**keys):
    """Return a solver with cubic elements and no error estimate."""
    return FiniteElements(degree=3, tolerance=1e-7, estimate_error=False, **keys)


@pytest.mark.parametrize("name", [*EFFECTS, "dish", "uniform-dish"])
@pytest.mark.parametrize(("cavity", "z"), [("c1", -450), ("c5", 150)])
def test_matches_the_independent_curves(name, cavity, z):
    rows = gels.exact(name).query("cavity == @cavity").iloc[[0, 1, 5, 10]]
    effects = EFFECTS.get(name) or {"dish": (40, (-1500 - z) / 100, (1500 - z) / 100)}
    state = {"gamma": 1 if "uniform" in name else 3, "length": 2, "offset": (40 - z) / 100}
    found = predict("fe", stretch=rows.a_v_um / rows.a_v_um.iloc[0], **state, **effects)
    np.testing.assert_allclose(found.eta, (rows.z_um.iloc[0] - rows.z_um) / rows.a_v_um, rtol=5e-3)
    np.testing.assert_allclose(5 * found.pressure, rows.pressure_kpa, rtol=1e-3, atol=1e-9)
    for mode in {"a2_rel", "a3_rel"} & set(rows):
        np.testing.assert_allclose(found[mode], rows[mode], atol=5e-5)


@pytest.mark.parametrize(
    ("law", "pressure"),
    [
        ("neo-hookean", 1.468750),
        ("quadratic 0.48", 2.299281),
        ("gent 20", 1.569328),
        ("fung 0.1", 1.667915),
        ("mooney-rivlin 1", 2 * 2 - 1 - 1 / 2**2),
    ],
)
def test_a_uniform_solid_has_the_pressure_of_its_closed_form(law, pressure):
    material = Hyperelastic(get_law(law))
    assert material.inflation_pressure(np.array(1.0)) == pytest.approx(pressure, abs=1e-6)
    # A boundary, however far, makes the solver find that pressure for itself.
    found = quick(material=material, tension=0.4, domain=Domain(floor=-2000)).respond(1, 1, 0, 2)
    assert found.pressure[0] == pytest.approx(pressure + 2 * 0.4 / 2, rel=1e-4)


@pytest.mark.parametrize(
    ("face", "toward_minus_z"),
    [({"floor": -12}, -1), ({"floor": 12}, 1), ({"surface": 12}, -1), ({"surface": -12}, 1)],
)
def test_a_cavity_leaves_a_floor_and_seeks_a_surface(face, toward_minus_z):
    eta = quick(domain=Domain(**face)).respond(1, 1, 0, 1.001).eta[0]
    assert eta == pytest.approx(toward_minus_z * 0.75 / 12**2 * 0.001, rel=0.02)


def test_mirroring_the_dish_and_the_needle_mirrors_the_cavity():
    one, other = (
        quick(domain=Domain(8, -3 * sign, 5 * sign, 0.4, sign)).respond(1, 1, 0, 1.6)
        for sign in (1, -1)
    )
    assert one.eta == pytest.approx(-other.eta) and one.pressure == pytest.approx(other.pressure)
    np.testing.assert_allclose(
        one.modes[0, :6], other.modes[0, :6] * (-1) ** np.arange(6), atol=1e-7
    )


@pytest.mark.parametrize(("length", "offset"), [(0.1, 0.3), (0.1, -1.2), (0.3, 1.8), (0.2, -5)])
def test_a_far_floor_leaves_a_sharp_gradient_as_it_is(length, offset):
    free = FiniteElements(tolerance=1e-6, estimate_error=False).respond(4, length, offset, 2)
    boxed = quick(domain=Domain(floor=-900)).respond(4, length, offset, 2)
    assert boxed.eta == pytest.approx(free.eta, rel=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("domain", [Domain(), Domain(9, -4, 5, 0.3, -1)])
def test_derivatives_match_differences(domain):
    def path(alpha, b, c, m, d, e, tension):
        stiffness = Stiffness(lambda z: 1 + alpha * np.tanh(z - 0.4), 1, 0.4)
        case = Case(
            stiffness, Hyperelastic(General(b, c, m, d, e)), (SurfaceTension(tension),), domain
        )
        return InflationPath(case, degree=3, tolerance=1e-10)

    def observed(values):
        eta, pressure, modes = path(*values).at(stretch)
        return np.array([eta[0], modes[0, 2], modes[0, 3], pressure[0]])

    at, stretch = np.array([0.5, 0.1, 0.01, 0.2, 0.001, 0.0002, 0.3]), np.array([1.4])
    nodes = np.linspace(-12, 12, 2401)
    derivatives, step = (
        path(*at).with_derivatives(stretch, nodes).derivatives[0],
        np.tanh(nodes - 0.4),
    )
    exact = np.column_stack(
        [derivatives[:, :-6] @ (step / (1 + at[0] * step)), derivatives[:, -6:]]
    )
    differences = [(observed(at + step) - observed(at - step)) / 2e-6 for step in 1e-6 * np.eye(7)]
    np.testing.assert_allclose(exact, np.transpose(differences), rtol=1e-3, atol=2e-6)


@pytest.mark.parametrize(
    ("model", "effects", "words"),
    [
        ("fe", {"dish": (0.9, -5, 5)}, "does not fit in its dish"),
        ("fe", {"dish": (10, 2, 5)}, "not inside its dish"),
        ("fe", {"dish": (10, -0.5, None)}, "not inside its dish"),
        ("fe", {"dish": (10, 5)}, "radius, floor and surface"),
        ("fe", {"needle": 1.2, "needle_from": "+z"}, "wider than its needle"),
        ("fe", {"needle": 0.2}, "needle_from"),
        ("fe", {"needle": 0.2, "needle_from": "side"}, "axial symmetry"),
        ("fe", {"material": "gent 5"}, "Gent limit"),
        ("fe", {"material": "gent"}, "its constant"),
        ("fe", {"material": "fang 0.1"}, "Did you mean 'fung'"),
        ("fe", {"tension": -1}, "tension is -1"),
        ("table", {"material": "gent 40"}, "ideal gel"),
        ("rr2", {"tension": 0.1}, "ideal gel"),
    ],
)
def test_refusals_name_the_cause(model, effects, words):
    with pytest.raises(InputError, match=words):
        predict(model, gamma=2, length=1, stretch=[2], **effects)
