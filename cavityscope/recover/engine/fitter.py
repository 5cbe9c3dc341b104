"""Minimise an objective with lmfit, inside an outer loop that solves the model again.

Within a round, lmfit's trust-region reflective method works on the model's quick prediction, with
the weights held. Between rounds the model is solved at the new point, and the weights and each
cavity's nuisance parameters are renewed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import lmfit
import numpy as np

from cavityscope._arrays import Floats
from cavityscope.recover.engine.linear import LinearModel
from cavityscope.recover.engine.objective import Linearisation, Objective
from cavityscope.recover.engine.observation import Placement
from cavityscope.recover.engine.residuals import Block

_MOST_ROUNDS, _MOST_EVALUATIONS = 25, 20
# The derivatives leave out that a dish shrinks beside a growing A, and the mesh changes between
# rounds, so a step may raise χ² by this much and still be right.
_SLACK = 1.0
# A fit also ends after two stalled steps. A step stalls if it should lower χ² by less than `_NEAR`,
# and does lower it by less than `_STALLED`. What is left is then the solver's numerical noise, in
# directions that only the priors constrain.
_NEAR, _STALLED = 4.0, 0.1
# The fit ends when the quick prediction is right to `_TOLERANCE` standard errors at the optimum.
# Since some derivatives are approximate, a step counts as at least `_SHORT` trust radii long.
_TOLERANCE, _SHORT = 0.3, 0.1
# A fit that needs steps shorter than this many trust radii has not converged.
_SHORTEST = 0.01
# The trust radius of ln Λ of a cavity's reference state.
_REST_TRUST_RADIUS = 0.25
_LEAST_LOG_STRETCH = -0.03  # noise may put a resting frame a little below Λ = 1


@dataclass(frozen=True, eq=False)
class Fit(Linearisation):
    """The result of `minimise`: the objective at its optimum, if it has `converged`."""

    converged: bool = True
    #: Other local minima, which may widen the intervals.
    rivals: tuple[Linearisation, ...] = ()


def minimise(
    point: Linearisation,
    *,
    update_priors: Callable[[Linearisation], Linearisation] = lambda point: point,
    stop: Callable[[Linearisation], bool] = lambda _: False,
    rounds: int | None = None,
) -> Fit:
    """Return the fit that is reached from a point, such as `Objective.start()`.

    `update_priors` may renew the priors in each round. If `stop` returns True for a point, the fit
    ends there and counts as converged. A fit that runs out of `rounds` has not converged.
    """
    point, trust_share, stalls = update_priors(point), 1.0, 0
    for _ in range(rounds or _MOST_ROUNDS):
        if stop(point) or stalls == 2:
            return Fit(point.objective)
        if trust_share < _SHORTEST:
            break
        is_last = _is_settled(point)
        proposal, length = _minimise_nearby(point, 1.0 if is_last else trust_share)
        if is_last:
            return Fit(proposal)  # so short a step needs no new solve
        trial = proposal.solve(may_drop_frames=trust_share < 0.3)
        before, inflation = point.linear.chi_square(), point.variance_inflation
        fall = before - trial.changed(noise=point.noise).linear.chi_square() if trial else -np.inf
        is_near = before - point.chi_square < _NEAR * inflation
        stalls += bool(trial and is_near and fall < _STALLED * inflation)
        if trial and fall > -_SLACK * inflation:
            point, trust_share = update_priors(trial), min(2 * trust_share, 1)
        else:
            trust_share = max(length, trust_share / 8) / 2
    return Fit(point.objective, converged=False)


def _minimise_nearby(point: Linearisation, share: float) -> tuple[Objective, float]:
    """Return the optimum within `share` of the trust radii, and the step's length in them."""
    radii, names = point.parameters.vector("trust_radius"), point.parameters.free
    region = point.linear.within(share * radii)
    tried: dict[tuple[float, ...], tuple[LinearModel, list[Block]]] = {}

    def evaluate(variables: lmfit.Parameters | Floats) -> Floats:
        if isinstance(variables, lmfit.Parameters):
            variables = np.array([variables[name].value for name in names])
        if (step := tuple((variables - 1) * radii)) not in tried:
            moved = point.changed(parameters=point.parameters.moved(np.array(step)))
            blocks = [moved.block(i, block.weighting) for i, block in enumerate(point.blocks)]
            tried[step] = moved.linear_model(blocks), blocks
        return tried[step][0].rows

    # The variables are 1 + step / trust radius, since SciPy's first step is as long as its start.
    variables = lmfit.Parameters()
    for name, *steps in zip(names, *([region.best, region.low, region.high] / radii), strict=True):
        variables.add(name, 1 + steps[0], min=1 + steps[1], max=1 + steps[2])
    evaluate(variables)
    if names:
        # lmfit takes square roots of the covariance's diagonal, even where it is negative.
        with np.errstate(all="ignore"):
            lmfit.minimize(
                lambda variables: evaluate(variables)[:, -1],
                variables,
                "least_squares",
                jac=lambda variables, **_: evaluate(variables)[:, :-1] * radii,
                nan_policy="propagate",
                calc_covar=False,
                max_nfev=_MOST_EVALUATIONS,
                ftol=1e-3,
                xtol=1e-4,
            )
    best = min(tried, key=lambda step: np.nan_to_num(tried[step][0].chi_square(), nan=np.inf))
    step = np.array(best)
    placements = _placements(point, tried[best][1], 0 * step, step, share)
    moved = replace(point.objective, parameters=point.parameters.moved(step), placements=placements)
    return moved, float(np.max(abs(step) / radii, initial=0))


def stepped(point: Linearisation, step: Floats) -> Objective:
    """Return the objective after a step, with each cavity's placement following to first order."""
    placements = _placements(point, point.blocks, step, step, 1.0)
    return replace(point.objective, parameters=point.parameters.moved(step), placements=placements)


def _placements(
    point: Linearisation, blocks: Sequence[Block], within_blocks: Floats, step: Floats, share: float
) -> dict[str, Placement]:
    """Return each cavity's best placement after `step` from `point`, by the cavity's name.

    `blocks` may be linearised at another point, from which the same step is `within_blocks`. Each
    change is limited to `share` of its trust radius.
    """
    found, prestretch = {}, point.parameters.moved(step).values.get("prestretch", 0)
    for history, block in zip(point.objective.histories, blocks, strict=True):
        reach = share * np.array([_REST_TRUST_RADIUS, history.radius, history.radius])
        change = block.nuisance_step(within_blocks)[: len(reach)] * block.weighting.prior_sds
        rest, *others = point.objective.placements[history.name] + np.clip(change, -reach, reach)
        found[history.name] = Placement(
            max(rest, _LEAST_LOG_STRETCH - np.log1p(prestretch)), *others
        )
    return found


def _is_settled(point: Linearisation) -> bool:
    """Return whether the optimum is so near that the model's quick prediction holds there."""
    radii = point.parameters.vector("trust_radius")
    step = point.linear.within(radii).best
    gain = (point.linear.chi_square() - point.linear.chi_square(step)) / point.variance_inflation
    length = np.max(abs(step) / radii, initial=0)
    # The prediction errs by about the step in standard errors, times the step in trust radii. A
    # long step, along which the data hardly fix a parameter, must gain next to nothing.
    error = np.sqrt(abs(gain)) * (max(length, _SHORT) if length < 3 * _SHORT else 2)
    old, new = point.objective.placements, stepped(point, step).placements
    moves = [
        abs(np.subtract(new[each.name], old[each.name])) / [1, each.radius, each.radius]
        for each in point.objective.histories
    ]
    return bool(error < _TOLERANCE and np.max(moves) < 0.02)
