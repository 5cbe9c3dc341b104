"""How each cavity agrees with the fit of an ideal gel, and how much it decides."""

import numpy as np

from cavityscope.geometry.migration import eta_of
from cavityscope.recover.findings.misfit import check_misfit, check_modes, judge_influence, rms
from cavityscope.recover.joint.ideal.problem import NAMES
from cavityscope.recover.joint.ideal.solution import Solution, covariance_at, model_error
from cavityscope.recover.notes import Notes
from cavityscope.recover.result import CavityCheck

_MOST_REFITS = 15  # the worst-fitting cavities; among more, a well-fitting one has little say


def check_fit(solution: Solution, noise_freedom: float, notes: Notes) -> list[CavityCheck]:
    problem, rows = solution.problem, solution.problem.rows
    fitted = problem.delta(solution.best.unknowns)
    modes = solution.response.modes
    # An approximate model disagrees with every cavity, which is no fault of theirs.
    is_exact = solution.response.eta_error is not None
    misfits = np.bincount(rows.cavity, ((fitted - rows.delta) / solution.whiten.own) ** 2)
    refitted = np.argsort(-misfits / np.bincount(rows.cavity))[:_MOST_REFITS]
    checks = []
    for index, curve in enumerate(problem.curves):
        mine = rows.cavity == index
        eta, error = eta_of(fitted[mine], curve.a_v), curve.eta_err
        notes.show("joint", curve.name, curve.stretch, measured=curve.eta, error=error, fitted=eta)
        modes_misfit = None
        if modes is not None and np.isfinite(curve.modes).any():
            predicted = modes[mine, 2:4] * [1, problem.direction]
            modes_misfit = check_modes(curve.name, curve.stretch, curve.modes, predicted, notes)
        checks.append(
            CavityCheck(
                cavity=curve.name,
                eta_misfit=rms(curve.eta - eta),
                modes_misfit=modes_misfit,
                influence=_influence(solution, index, notes if is_exact else Notes())
                if index in refitted
                else {},
            )
        )
    freedoms = problem.freedom, noise_freedom
    check_misfit(solution.reduced_chi_square, freedoms, checks, notes, is_exact=is_exact)
    return checks


def _influence(solution: Solution, index: int, notes: Notes) -> dict[str, float]:
    """Fit again without one cavity."""
    problem, best = solution.problem, solution.best.unknowns
    keep = problem.rows.cavity != index
    if len(problem.curves) < 2 or keep.sum() <= len(problem.free):
        return {}
    rest = problem.only(keep)
    whiten = rest.whitener(best, model_error(solution.response)[keep])
    other = rest.minimise(best, whiten)
    free = problem.free
    shift = (other.unknowns - best)[free]
    with_it = np.diag(solution.covariance)[free]
    without = np.diag(covariance_at(rest, other.unknowns, whiten))[free]
    return judge_influence(
        problem.curves[index].name,
        dict(zip(NAMES, shift, strict=False)),
        [with_it, solution.widening * without],
        (solution.best.chi_square, other.chi_square),
        (int(np.sum(~keep)), rest.freedom, len(problem.curves)),
        notes,
    )
