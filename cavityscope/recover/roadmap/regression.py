"""The roadmap's regressions, with errors that allow for each cavity's shared reference state."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import lmfit
import numpy as np

from cavityscope._arrays import Floats
from cavityscope.recover.data.curves import Curve
from cavityscope.recover.notes import Unsupported


class Points(NamedTuple):
    """Values with their independent errors, and a column for each error that several share."""

    values: Floats
    independent: Floats
    shared: Floats
    #: The errors to weight by, if the regression is weighted.
    nominal: Floats


@dataclass(frozen=True)
class Regression:
    """The fitted parameters with their standard errors, and the values that they predict."""

    values: Floats
    errors: Floats
    fitted: Floats
    #: Degrees of freedom behind the errors.
    dof: float


def eta_points(curve: Curve) -> Points:
    """Return η with the point Λ = 1, η = 0 first. The errors of O and A move all the others."""
    rate = abs(curve.delta @ curve.inflation) / (curve.a_v @ curve.inflation**2)
    independent = np.hypot(curve.z_err, rate * curve.a_v_err / curve.stretch) / curve.a_v
    shared = np.hypot(curve.origin_err, rate * curve.radius_err) / np.append(
        curve.radius, curve.a_v
    )
    return Points(
        values=np.append(0, curve.eta),
        independent=np.append(0, independent),
        shared=np.append(0, shared[1:])[:, None],
        nominal=np.append(shared[0], independent),
    )


def regress(
    predict: Callable[[Floats], Floats],
    start: Sequence[float],
    points: Points,
    *,
    weighted: bool,
    bounds: Sequence[tuple[float, float]] = (),
) -> Regression:
    """Return the least-squares fit of `predict(parameters)` to the points, from `start`.

    Each standard error is the propagated one or that from the scatter, whichever is larger.
    `bounds` apply to the first parameters. Raises `Unsupported` if the cavities do not move or the
    fit fails.
    """
    scale = points.nominal if weighted else np.full(len(points.values), np.abs(points.values).max())
    if not np.all(scale > 0):
        raise Unsupported("the cavities that it uses do not move.")
    parameters = lmfit.Parameters()
    for index, value in enumerate(start):
        low, high = bounds[index] if index < len(bounds) else (-np.inf, np.inf)
        parameters.add(f"p{index}", value, min=low, max=high)

    def residual(trial: lmfit.Parameters) -> Floats:
        return (predict(values_of(trial)) - points.values) / scale

    with np.errstate(invalid="ignore"):  # lmfit's own covariance may be singular, and is not used
        fit = lmfit.minimize(residual, parameters, "least_squares", x_scale="jac", gtol=1e-12)
    if not fit.success:
        raise Unsupported("its fit did not converge.")
    response = np.linalg.pinv(fit.jac, rcond=1e-13)
    propagated = np.sum((response * points.independent / scale) ** 2, axis=1)
    propagated += np.sum((response / scale @ points.shared) ** 2, axis=1)
    dof = len(scale) - len(start)
    scattered = np.sum(response**2, axis=1) * np.sum(fit.residual**2) / max(dof, 1)
    values = values_of(fit.params)
    return Regression(
        values=values,
        errors=np.sqrt(np.maximum(propagated, scattered)),
        fitted=predict(values),
        dof=dof if dof and scattered[0] > propagated[0] else np.inf,
    )


def values_of(parameters: lmfit.Parameters) -> Floats:
    return np.array([parameter.value for parameter in parameters.values()])
