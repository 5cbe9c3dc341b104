"""Choose the cavities that best fix the three parameters."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.errors import InputError
from cavityscope.models.catalogue import make_model
from cavityscope.models.profiles import alpha_of, gamma_of
from cavityscope.models.rayleigh_ritz import RayleighRitz
from cavityscope.models.table import MAX_GAMMA
from cavityscope.recover.curves import Curve
from cavityscope.recover.joint.ideal.problem import Problem
from cavityscope.recover.joint.ideal.solution import covariance_at, model_error

_RADII, _POSITIONS = 5, 25  # candidates
_REACH = 3.0  # candidates lie within this many of A + L from the midplane
_WRONG_BY = 2.0  # the factor by which the guesses of Γ − 1 and L may be off
_MIDPLANE_DOUBT = 0.3  # in units of L, either way


@dataclass(frozen=True)
class Rig:
    """What each inflation gives: frames from Λ = 1, with this error in µm on z and a_V."""

    noise: float
    max_stretch: float
    frames: int

    def curve(self, radius: float, z: float) -> Curve:
        a_v = radius * np.linspace(1, self.max_stretch, self.frames)[1:]
        errors, unknown = np.full(len(a_v), self.noise), np.full(len(a_v), np.nan)
        return Curve(
            name="",
            role="",
            radius=radius,
            radius_err=self.noise,
            origin=z,
            origin_err=self.noise,
            position_err=0.0,
            placed=True,
            edge_err=0.0,
            z_shared_err=(0.0, 0.0),
            rest_pressure=np.nan,
            a_v=a_v,
            a_v_err=errors,
            delta=0 * a_v,
            z_err=errors,
            pressure=unknown,
            modes=np.column_stack([unknown, unknown]),
        )


def _problem(curves: list[Curve], direction: int, unknowns: Floats) -> tuple[Problem, Floats]:
    """The rows that the table can answer, and its error on them."""
    problem = Problem(curves, direction, make_model("table"), RayleighRitz(2), MAX_GAMMA)
    response = problem.respond(problem.model, unknowns)
    known = np.isfinite(response.eta)
    return problem.only(known), model_error(response)[known]


def _information(curves: list[Curve], direction: int, unknowns: Floats) -> Floats:
    problem, error = _problem(curves, direction, unknowns)
    if not problem.curves:
        return np.zeros((3, 3))
    jacobian = problem.jacobian(unknowns, problem.whitener(unknowns, error), [0, 1, 2])
    return jacobian.T @ jacobian


def expected_errors(curves: list[Curve], direction: int, unknowns: Floats) -> Floats:
    """The joint fit's standard errors of Γ, L and the midplane, were `unknowns` the truth."""
    problem, error = _problem(curves, direction, unknowns)
    if not problem.curves:
        raise InputError("The model has no answer for any of the cavities. Lower the stretch.")
    spread = np.sqrt(np.diag(covariance_at(problem, unknowns, problem.whitener(unknowns, error))))
    return spread * _rates(unknowns)


def largest_migration(curves: list[Curve], direction: int, unknowns: Floats) -> Floats:
    problem = replace(_problem(curves, direction, unknowns)[0], curves=curves)
    delta = np.abs(problem.delta(unknowns))
    return np.array([delta[problem.rows.cavity == i].max() for i in range(len(curves))])


def _rates(unknowns: Floats) -> Floats:
    """How Γ, L and the midplane change with the unknowns."""
    alpha = np.exp(unknowns[0])
    return np.array([2 * alpha / (1 - alpha) ** 2, np.exp(unknowns[1]), 1])


def _scenarios(guess: Floats) -> Floats:
    """The guess, which counts for a third, and the ways in which it may be wrong."""
    excess, length = gamma_of(np.exp(guess[0])) - 1, np.exp(guess[1])
    factors = (1 / _WRONG_BY, _WRONG_BY)
    wrong = [
        [
            np.log(alpha_of(min(1 + f * excess, 0.98 * MAX_GAMMA))),
            np.log(g * length),
            guess[2] + s * g * length,
        ]
        for f, g, s in product(factors, factors, (-_MIDPLANE_DOUBT, _MIDPLANE_DOUBT))
    ]
    return np.array([guess] * (len(wrong) // 2) + wrong)


def choose_cavities(
    guess: Floats,
    direction: int,
    radii: tuple[float, float],
    count: int,
    rig: Rig,
    done: list[Curve],
) -> list[Curve]:
    """The `count` cavities to add to those `done`.

    They minimise the geometric mean, over the scenarios, of the summed variances of ln Γ, ln L and
    the midplane over L. Each cavity in turn is swapped for the best candidate until none gains.
    """
    length, scenarios = np.exp(guess[1]), _scenarios(guess)
    spread = np.sinh(1.5 * np.linspace(-1, 1, _POSITIONS)) / np.sinh(1.5)
    candidates = [
        rig.curve(float(radius), float(guess[2] + place * _REACH * (radius + length)))
        for radius in np.unique(np.geomspace(*radii, _RADII))
        for place in spread
    ]
    distinct, weight = np.unique(scenarios, axis=0, return_counts=True)
    units = np.array(
        [_rates(s) / [gamma_of(np.exp(s[0])), np.exp(s[1]), np.exp(s[1])] for s in distinct]
    )
    scale = units[:, :, None] * units[:, None, :]
    each = (
        np.array([[_information([c], direction, s) for s in distinct] for c in candidates]) / scale
    )
    base = (
        np.array([_information(done, direction, s) if done else np.zeros((3, 3)) for s in distinct])
        / scale
    )
    # A faint prior keeps the first, singular designs comparable.
    base += 1e-2 * np.eye(3)

    def costs(others: list[int]) -> Floats:
        total = base + each[others].sum(axis=0) + each
        cost = np.log(np.trace(np.linalg.inv(total), axis1=-2, axis2=-1)) @ weight
        # Twins add precision, but nothing with which to check the model.
        cost[others if len(others) < len(cost) else []] = np.inf
        return cost

    chosen: list[int] = []
    for _ in range(count):
        chosen.append(int(np.argmin(costs(chosen))))
    for _ in range(20):
        before = list(chosen)
        for at in range(count):
            chosen[at] = int(np.argmin(costs(chosen[:at] + chosen[at + 1 :])))
        if chosen == before:
            break
    return sorted((candidates[index] for index in chosen), key=lambda curve: curve.origin)
