"""The joint fit's best point, with the errors that hold there."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.models.forward import ForwardModel, Response
from cavityscope.recover.joint.ideal.problem import Minimum, Problem, Whitener
from cavityscope.recover.joint.ideal.starts import distinct
from cavityscope.recover.notes import Unsupported

_SOLVER_ROUNDS = 8
# The solver is differenced over this many of the problem's steps (1 %), above its own noise.
_SOLVER_STEP = 100
_SETTLED = 0.3  # standard errors


@dataclass(frozen=True)
class Solution:
    problem: Problem
    whiten: Whitener
    #: The lowest first.
    minima: list[Minimum]
    #: The true model's answer at the best point, for each row of `problem`.
    response: Response

    @property
    def best(self) -> Minimum:
        return self.minima[0]

    @property
    def reduced_chi_square(self) -> float:
        return self.best.chi_square / max(self.problem.freedom, 1)

    @property
    def widening(self) -> float:
        """The factor on all variances that makes them match the misfit. Never below 1."""
        return max(self.reduced_chi_square, 1.0)

    @cached_property
    def covariance(self) -> Floats:
        return self.widening * covariance_at(self.problem, self.best.unknowns, self.whiten)


def covariance_at(problem: Problem, unknowns: Floats, whiten: Whitener) -> Floats:
    """The linearised covariance. The bounds keep it finite where the data say nothing."""
    free = problem.free
    span = np.ptp(problem.bounds, axis=0)[free]
    _, size, ways = np.linalg.svd(
        np.vstack([problem.jacobian(unknowns, whiten, free) * span, 0.1 * np.eye(len(free))]),
        full_matrices=False,
    )
    root = span[:, None] * ways.T / size
    covariance = np.zeros((3, 3))
    covariance[np.ix_(free, free)] = root @ root.T
    return covariance


def model_error(response: Response) -> Floats:
    if response.eta_error is None:
        return np.zeros(len(response.eta))
    return np.nan_to_num(response.eta_error)


def _answered(problem: Problem, response: Response) -> tuple[Problem, Response]:
    """Both, without the rows that the model has no answer for."""
    keep = np.isfinite(response.eta)
    if keep.sum() <= len(problem.free):
        raise Unsupported("too few frames lie within the model's range. Try --model fe.")
    parts = (None if part is None else part[keep] for part in vars(response).values())
    return problem.only(keep), Response(*parts)  # type: ignore[arg-type]


def solve(whole: Problem, starts: list[Floats]) -> Solution:
    """Minimise from each start. The errors depend on the parameters, so this is done in rounds."""
    problem, response = whole, whole.respond(whole.model, starts[0])
    for round_ in range(4):
        whiten = problem.whitener(starts[0], model_error(response))
        minima = distinct([problem.minimise(start, whiten) for start in starts], problem)
        starts, before = [minimum.unknowns for minimum in minima], len(problem.rows.delta)
        # The last rounds can only drop rows, so that they end.
        source = whole if round_ < 2 else problem
        problem, response = _answered(source, source.respond(source.model, starts[0]))
        if round_ > 0 and len(problem.rows.delta) == before:
            break
    else:
        raise Unsupported("it wanders along the end of the model's paths. Try --model fe.")
    return Solution(problem, whiten, minima, response)


def solve_with(solver: ForwardModel, whole: Problem, start: Floats) -> Solution:
    """Minimise against a slow model.

    The problem's quick model is matched to the solver's η and its gradient at the current point,
    and minimised in its place, until the point stops moving. It then serves for the intervals too.
    """
    for _ in range(_SOLVER_ROUNDS):
        problem, response = _answered(whole, whole.respond(solver, start))
        ratio = np.log(response.eta / problem.respond(problem.model, start).eta)
        gradient, steps = np.zeros((len(ratio), 3)), np.diag(_SOLVER_STEP * problem.steps(start))
        for i in problem.free:
            exact, quick = (
                problem.respond(m, start + steps[i]).eta for m in (solver, problem.model)
            )
            gradient[:, i] = np.nan_to_num((np.log(exact / quick) - ratio) / steps[i, i])
        problem = replace(problem, correction=(start, np.column_stack([ratio, gradient])))
        whiten = problem.whitener(start, model_error(response))
        solution = Solution(problem, whiten, [problem.minimise(start, whiten)], response)
        moved = whiten(problem.delta(solution.best.unknowns) - problem.delta(start))
        if np.linalg.norm(moved) <= _SETTLED * np.sqrt(solution.widening):
            return solution
        start = solution.best.unknowns
    raise Unsupported("it did not converge against the solver. Try --model table.")
