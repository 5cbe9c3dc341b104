"""Errors of z for tables that state none, from the scatter about low-degree polynomials."""

from dataclasses import replace

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.recover.data.curves import Curve
from cavityscope.recover.notes import Notes, quoted_names

# Noise that grows with the radius must gain this much in log-likelihood to be chosen: choosing it
# wrongly would understate the error of the reference state.
_GROWTH_PENALTY = 4.0
# The least error, in radii: that of a curve which is exact to its printed digits.
_FINEST = 1e-7


def _roughness(curve: Curve, errors: Floats, rest_error: float) -> tuple[float, int]:
    """Return the χ² of η about a smooth curve, and its degrees of freedom."""
    degree = int(np.clip(len(curve.a_v) - 1, 1, 3 if len(curve.a_v) < 10 else 4))
    x, a_v = np.append(curve.inflation, 0), np.append(curve.a_v, curve.radius)
    sigma = np.append(errors, rest_error)
    powers = (x[:, None] / x.max()) ** np.arange(1, degree + 1)
    design = np.column_stack([np.ones(len(x)), a_v[:, None] * powers]) / sigma[:, None]
    values = np.append(curve.delta, 0) / sigma
    solution, _, rank, _ = np.linalg.lstsq(design, values)
    return float(np.sum((values - design @ solution) ** 2)), len(x) - int(rank)


def with_errors(curves: list[Curve], notes: Notes) -> tuple[list[Curve], float]:
    """Return the curves with errors of z, and the degrees of freedom behind those errors.

    That number is infinite if all errors were stated, and 0 if none can be estimated.
    """
    unstated = [curve for curve in curves if np.isnan(curve.origin_err)]
    if not unstated:
        return curves, np.inf
    # The noise may be constant in µm, in units of A (equal zoom), or in η: take the likeliest.
    options = []
    for radius_power, stretch_power in ((0, 0), (1, 0), (1, 1)):
        laws = {
            c.name: (c.radius**radius_power * c.stretch**stretch_power, c.radius**radius_power)
            for c in unstated
        }
        parts = np.array([_roughness(c, *laws[c.name]) for c in unstated])
        total, dof = parts.sum(axis=0)
        scale = np.sqrt(total / max(dof, 1)) + 1e-300
        sizes = np.array([np.mean(np.log(scale * np.append(*laws[c.name]))) for c in unstated])
        options.append((parts[:, 1] @ sizes + _GROWTH_PENALTY * stretch_power, scale, dof, laws))
    _, scale, dof, laws = min(options, key=lambda option: option[0])
    if dof:
        which = "the cavities" if len(unstated) == len(curves) else quoted_names(laws)
        notes.warn(
            f"No z_err_um was given for {which}, so the errors of z are estimated from its "
            "scatter about smooth curves. If you know the errors, add that column."
        )

    def filled(curve: Curve) -> Curve:
        errors, rest = laws[curve.name]
        floor = _FINEST * curve.radius
        return replace(curve, z_err=scale * errors + floor, origin_err=scale * rest + floor)

    return [filled(c) if c.name in laws else c for c in curves], float(dof)
