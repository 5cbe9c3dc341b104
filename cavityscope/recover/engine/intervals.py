"""95 % profile-likelihood intervals. Every interval and band of a fit comes from here."""

from collections.abc import Callable

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.recover.engine.fitter import Fit, stepped
from cavityscope.recover.engine.objective import Linearisation
from cavityscope.recover.result import Estimate, coverage_factor

# Within this share of a trust radius in each of the profile's parameters, χ² is quadratic.
_QUADRATIC = 0.2
# An end of an interval is left open if this many solves do not find it.
_MOST_SOLVES = 6
# An end is found to within this share of its distance from the estimate.
_TOLERANCE = 0.05


def _standard_errors(fit: Linearisation) -> float:
    """Return the number of standard errors from an estimate to an end of its interval."""
    return coverage_factor(min(fit.noise.dof, fit.dof if fit.variance_inflation > 1 else np.inf))


def _allowed_chi_square(fit: Linearisation) -> float:
    """Return the value of χ² at the ends of a 95 % interval."""
    return fit.chi_square + _standard_errors(fit) ** 2 * fit.variance_inflation


def interval_offsets(fit: Linearisation, direction: Floats) -> Floats:
    """Return how far direction · coordinates may lie below and above its best value."""
    allowed, linear = _allowed_chi_square(fit), fit.linear
    ends = [linear.end(side * direction, allowed)[0] for side in (-1, 1)]
    return (np.array(ends) - linear.best) @ direction


def estimate(fit: Linearisation, direction: Floats, convert: Callable[[float], float]) -> Estimate:
    """Return the estimate of a quantity that depends on one linear combination of coordinates.

    `convert` takes the change of direction · coordinates from the best fit to the quantity.
    """
    return _from_offsets(fit, [*interval_offsets(fit, direction)], convert)


def parameter_estimate(fit: Fit, name: str, *, verify: bool = False) -> Estimate:
    """Return the estimate of one parameter.

    With `verify`, the ends of a wide interval are found by solving the model there. An end is then
    open if it lies on a bound or cannot be found.
    """
    parameter, direction = fit.best[name], fit.parameters.direction(name)
    if not parameter.vary:
        return Estimate(parameter.value, 0.0, parameter.value, parameter.value)
    middle = float(direction @ fit.best.coordinates())
    changes = [*interval_offsets(fit, direction)]
    if verify:
        allowed = _allowed_chi_square(fit)
        starts = [fit, *(rival for rival in fit.rivals if rival.chi_square < allowed)]
        changes = [
            side * max(_verified_end(start, side * direction, allowed) for start in starts) - middle
            for side in (-1, 1)
        ]

    def convert(change: float) -> float:
        value = parameter.transform.to_value(middle + change) if change else parameter.value
        return float(np.clip(value, parameter.low, parameter.high))

    return _from_offsets(fit, changes, convert)


def _from_offsets(
    fit: Linearisation, changes: list[float], convert: Callable[[float], float]
) -> Estimate:
    """Return the estimate whose interval ends at those two changes. An infinite end is open."""
    with np.errstate(over="ignore"):
        ends = [convert(change) if np.isfinite(change) else np.inf for change in changes]
    low, high = (float(end) if np.isfinite(end) else None for end in ends)
    # Where bounds narrow the interval, they narrow the scatter too.
    stderr = None if low is None or high is None else (high - low) / (2 * _standard_errors(fit))
    return Estimate(float(convert(0.0)), stderr, low, high)


def _verified_end(start: Linearisation, direction: Floats, allowed: float) -> float:
    """Return the largest direction · coordinates with χ² up to `allowed`, or inf if it is open."""
    parameters = start.parameters
    radii = parameters.vector("trust_radius")
    per_radius = parameters.direction(*start.objective.model.form.names) / radii
    middle = direction @ start.best.coordinates()
    step, is_bound = start.linear.end(direction, allowed)
    if np.all(abs(step) * per_radius < _QUADRATIC):
        return np.inf if is_bound else float(direction @ (parameters.coordinates() + step))
    bound = parameters.coordinates("high" if direction.max() > 0 else "low")[direction != 0]
    point: Linearisation | None = start.changed(noise=start.noise)
    for count in range(_MOST_SOLVES + 1):
        if point is None:
            break
        step, is_bound = point.linear.within(radii).end(direction, allowed)
        end = point.parameters.coordinates() + step
        if np.any(abs(end[direction != 0] - bound) < 1e-6):
            break
        is_near = abs(direction @ step) < _TOLERANCE * abs(direction @ end - middle)
        if count and is_near and not is_bound and np.all(abs(step) * per_radius < _QUADRATIC):
            return float(direction @ end)
        point = stepped(point, step).solve() if count < _MOST_SOLVES else None
    return np.inf
