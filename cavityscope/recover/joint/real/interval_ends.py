"""Estimates from the profile of χ². A wide interval's ends are checked against the solver."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.recover.joint.real.gauss_newton import State
from cavityscope.recover.result import Estimate, coverage_factor

# Within this share of a stride in each of the form's parameters, χ² is as good as quadratic.
_LINEAR = 0.2
_MOST_ROUNDS = 5  # strides to an end, after which the end is open
_FOUND = 0.05  # of the way from the estimate


def factor_of(state: State) -> float:
    """Standard errors to the end of a 95 % interval."""
    return coverage_factor(
        min(state.scatter.freedom, state.freedom if state.widening > 1 else np.inf)
    )


def estimate(
    state: State, way: Floats, convert: Callable[[float], float], *, check: bool = False
) -> Estimate:
    """That of `convert`(way · coordinates). With `check`, a bound or a failed search is open."""
    linear = state.linear
    middle = float(way @ (state.at + linear.best))
    allowed = linear.least + factor_of(state) ** 2 * state.widening
    ends: list[Floats | None]
    if check:
        ends = [_checked_end(state, side * way, allowed) for side in (-1, 1)]
    else:
        ends = [state.at + linear.end(side * way, allowed)[0] for side in (-1, 1)]
    with np.errstate(over="ignore"):
        low, high = (None if end is None else float(convert(float(way @ end))) for end in ends)
    low, high = (end if end is None or np.isfinite(end) else None for end in (low, high))
    # Where bounds narrow the interval, they narrow the scatter too.
    stderr = None if low is None or high is None else (high - low) / (2 * factor_of(state))
    return Estimate(float(convert(middle)), stderr, low, high)


def named_estimate(state: State, name: str, *, check: bool = False) -> Estimate:
    if name not in state.space.names:
        value = state.values[name]
        return Estimate(value, 0.0, value, value)
    return estimate(state, state.space.way(name), state.space.traits(name).scale.back, check=check)


def _checked_end(start: State, way: Floats, allowed: float) -> Floats | None:
    space, middle = start.space, start.at + start.linear.best
    strides, of_form = space.each("stride"), np.isin(space.names, start.form.names)
    step, is_bound = start.linear.end(way, allowed)
    if np.all(abs(step / strides)[of_form] < _LINEAR):
        return None if is_bound else start.at + step
    state: State | None = replace(start, held_scatter=start.scatter)
    for count in range(_MOST_ROUNDS + 1):
        if state is None:
            break
        step, is_bound = state.linear.within(strides).end(way, allowed)
        end = state.at + step
        if np.any(abs(end - space.coordinates("max" if way.max() > 0 else "min"))[way != 0] < 1e-6):
            break
        is_near = abs(way @ step) < _FOUND * abs(way @ (end - middle))
        if count and is_near and not is_bound and np.all(abs(step / strides)[of_form] < _LINEAR):
            return end
        state = state.moved(end, state.owns_after(step)) if count < _MOST_ROUNDS else None
    return None
