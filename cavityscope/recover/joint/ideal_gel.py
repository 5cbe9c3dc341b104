"""The joint fit of the paper's ideal gel."""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.models.catalogue import make_model
from cavityscope.models.profiles import Profile, gamma_of, tanh
from cavityscope.models.rayleigh_ritz import RayleighRitz
from cavityscope.models.table import MAX_GAMMA, MAX_STRETCH
from cavityscope.recover.curves import STRETCH_SLACK, Curve
from cavityscope.recover.findings.misfit import warn_of_few_kinds, warn_of_limits
from cavityscope.recover.joint.ideal.cavity_checks import check_fit
from cavityscope.recover.joint.ideal.intervals import End, LowerMinimum, profile_ends
from cavityscope.recover.joint.ideal.moduli import graded_moduli, has_pressures
from cavityscope.recover.joint.ideal.problem import NAMES, Problem
from cavityscope.recover.joint.ideal.solution import Solution, solve, solve_with
from cavityscope.recover.joint.ideal.starts import find_minima
from cavityscope.recover.notes import Notes, Unsupported
from cavityscope.recover.result import Estimate, JointFit, Moduli, coverage_factor, gamma_from
from cavityscope.recover.roadmap.roles import count_kinds

_MAX_GAMMA = 200.0  # for models with no limit of their own; α is within 1 % of 1 there
_RR2_BIAS = (
    "The joint fit used RR2, which underestimates the migration by 10 to 35 %. That can put Γ 40 % "
    "too high, and its intervals leave the bias out. Use the default model for numbers to quote."
)


def fit_jointly(
    curves: list[Curve],
    direction: int,
    model: str,
    profile: Profile,
    midplane: float | None,
    noise_freedom: float,
    notes: Notes,
) -> tuple[JointFit, Moduli | None]:
    """The joint estimates, and the moduli where there are pressures. May raise `Unsupported`."""
    quick = Problem(
        curves=[curve.binned() for curve in curves],
        direction=direction,
        model=RayleighRitz(2, profile),
        guide=RayleighRitz(2, profile),
        max_gamma=_MAX_GAMMA,
        known_midplane=midplane,
    )
    _require_enough(quick, model, notes)
    solution, model = _best_fit(quick, model, profile, notes)
    _report_omissions(quick, solution.problem, model, notes)
    freedom = min(noise_freedom, solution.problem.freedom if solution.widening > 1 else np.inf)
    solution, ends = _with_intervals(solution, coverage_factor(freedom))
    for doubt in {end.doubt for pair in ends for end in pair} - {""}:
        notes.warn(f"An end of an interval is left open because {doubt}.")
    if not solution.best.converged:
        raise Unsupported("it did not converge. Check the curves in the report for outliers.")
    joint = replace(
        _estimates(solution, ends, model, freedom), checks=check_fit(solution, noise_freedom, notes)
    )
    warn_of_limits(joint, gamma_of(np.exp(solution.problem.bounds[1, 0])), notes)
    if not has_pressures(solution.problem.curves):
        return joint, None
    try:
        every_end = [end for pair in ends for end in pair]
        return joint, graded_moduli(
            solution, every_end, _pressures(solution, model, profile), notes
        )
    except Unsupported as reason:
        notes.warn(f"The moduli cannot be given: {reason}")
        return joint, None


def _require_enough(problem: Problem, model: str, notes: Notes) -> None:
    if problem.freedom < 1:
        raise Unsupported("it needs more inflated frames than it has parameters.")
    kinds = count_kinds(problem.curves)
    if model == "rr2" and kinds < len(problem.free):
        raise Unsupported(
            f"there are fewer than {len(problem.free)} cavities that differ in size or position, "
            "so it would rest on the bend of single curves, which RR2 does not predict well. "
            "Add cavities."
        )
    warn_of_few_kinds(kinds, len(problem.free), notes)


def _best_fit(quick: Problem, model: str, profile: Profile, notes: Notes) -> tuple[Solution, str]:
    """The solution, and the model behind it: the solver where the table cannot serve."""
    if model == "rr2":
        notes.warn(_RR2_BIAS)
        return solve(quick, [minimum.unknowns for minimum in find_minima(quick)]), model
    tabled = replace(quick, model=make_model("table"), max_gamma=MAX_GAMMA)
    within = tabled.rows.a_v / tabled.rows.radius <= MAX_STRETCH * STRETCH_SLACK
    if within.sum() > len(quick.free):
        tabled = tabled.only(within)
    starts = [minimum.unknowns for minimum in find_minima(tabled)]
    if model == "table" and profile is not tanh:
        notes.warn("The table holds only the tanh profile, so the joint fit used the solver.")
    elif model == "table":
        solution = solve(tabled, starts)
        if not _presses_on_limit(solution):
            return solution, model
        notes.warn(f"Γ is beyond the table's {MAX_GAMMA:g}, so the joint fit used the solver.")
        starts = [solution.best.unknowns]
    return solve_with(make_model("fe", profile), quick, starts[0]), "fe"


def _presses_on_limit(solution: Solution) -> bool:
    """Whether the data want a larger Γ than the model has, rather than not caring."""
    unknowns, top = solution.best.unknowns, solution.problem.bounds[1, 0]
    if unknowns[0] < top - 1e-3:
        return False
    lower = solution.problem.minimise(unknowns - [0.1, 0, 0], solution.whiten, hold=0)
    return lower.chi_square - solution.best.chi_square > 4 * solution.widening


def _report_omissions(whole: Problem, used: Problem, model: str, notes: Notes) -> None:
    kept = {curve.name: len(curve.a_v) for curve in used.curves}
    for curve in whole.curves:
        count = kept.get(curve.name, 0)
        if count < len(curve.a_v):
            remedy = " --model fe may reach further." if model == "table" else ""
            notes.warn(
                f"The joint fit leaves out the frames of '{curve.name}' from a stretch of "
                f"{np.sort(curve.stretch)[count]:.2f}: the {model} model's path ends "
                f"before.{remedy}"
            )


def _with_intervals(solution: Solution, factor: float) -> tuple[Solution, list[tuple[End, End]]]:
    for _ in range(4):
        try:
            return solution, [profile_ends(solution, i, factor) for i in solution.problem.free]
        except LowerMinimum as lower:
            problem = solution.problem
            better = problem.minimise(lower.minimum.unknowns, solution.whiten)
            solution = replace(solution, minima=[better, *solution.minima])
            if problem.correction is None:
                solution = solve(problem, [minimum.unknowns for minimum in solution.minima])
    raise Unsupported("it did not converge: χ² has many minima of nearly equal depth.")


def _estimates(
    solution: Solution, ends: list[tuple[End, End]], model: str, freedom: float
) -> JointFit:
    best, covariance = solution.best.unknowns, solution.covariance
    errors = np.sqrt(np.diag(covariance))

    def estimate(index: int, logarithm: bool) -> Estimate:
        if index not in solution.problem.free:
            return Estimate(float(best[index]), 0.0, float(best[index]), float(best[index]))
        convert = np.exp if logarithm else float
        value = float(convert(best[index]))
        low, high = (None if e.is_open else float(convert(e.unknowns[index])) for e in ends[index])
        stderr = float(errors[index] * (value if logarithm else 1))
        return Estimate(value, None if None in (low, high) else stderr, low, high)

    alpha, length = estimate(0, True), estimate(1, True)
    way = np.array([1, -1, 0])
    spread, slope = float(np.sqrt(way @ covariance @ way)), alpha.value / length.value
    reach = float(np.exp(coverage_factor(freedom) * min(spread, 1)))
    return JointFit(
        model=model,
        alpha=alpha,
        gamma=gamma_from(alpha),
        length_um=length,
        midplane_um=estimate(2, False),
        # Its error is linearised, which holds only while it is small.
        alpha_over_length_per_um=(
            Estimate(slope, slope * spread, slope / reach, slope * reach) if spread < 0.2 else None
        ),
        correlations={
            f"{NAMES[i]},{NAMES[j]}": float(covariance[i, j] / errors[i] / errors[j])
            for i, j in combinations(solution.problem.free, 2)
        },
        reduced_chi_square=solution.reduced_chi_square,
    )


def _pressures(solution: Solution, model: str, profile: Profile) -> Callable[[Floats], Floats]:
    if model == "rr2":
        raise Unsupported("RR2 predicts no pressure. Use --model table.")
    forward = make_model(model, profile)

    def at(unknowns: Floats) -> Floats:
        pressure = solution.problem.respond(forward, unknowns).pressure
        assert pressure is not None
        return pressure

    return at
