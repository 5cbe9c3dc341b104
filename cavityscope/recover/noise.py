"""The noise of the curves, and the test against a homogeneous solid. Neither needs a model."""

from dataclasses import replace

import numpy as np
from scipy import stats

from cavityscope._arrays import Floats
from cavityscope.recover.curves import Curve
from cavityscope.recover.notes import Notes, listed

#: The share of homogeneous specimens that the test calls graded.
LEVEL = 0.01
# Noise that grows with the radius must be this much likelier (in ln) to be believed: taking it
# wrongly would understate the error of the reference state.
_DOUBT = 4.0
_FINEST = 1e-7  # radii; the noise of a curve that is exact to its printed digits


def _roughness(curve: Curve, errors: Floats, rest_error: float) -> tuple[float, int]:
    """χ² of η about a smooth curve, and its degrees of freedom."""
    degree = int(np.clip(len(curve.a_v) - 1, 1, 3 if len(curve.a_v) < 10 else 4))
    x, a_v = np.append(curve.inflation, 0), np.append(curve.a_v, curve.radius)
    sigma = np.append(errors, rest_error)
    powers = (x[:, None] / x.max()) ** np.arange(1, degree + 1)
    design = np.column_stack([np.ones(len(x)), a_v[:, None] * powers]) / sigma[:, None]
    values = np.append(curve.delta, 0) / sigma
    solution, _, rank, _ = np.linalg.lstsq(design, values)
    return float(np.sum((values - design @ solution) ** 2)), len(x) - int(rank)


def with_errors(curves: list[Curve], notes: Notes) -> tuple[list[Curve], float]:
    """The curves, with errors from their scatter where none were stated.

    Also the degrees of freedom behind the errors: infinite if all were stated, and 0 if there is
    too little to estimate them from.
    """
    bare = [curve for curve in curves if np.isnan(curve.origin_err)]
    if not bare:
        return curves, np.inf
    # The noise may be constant in µm, in units of A (equal zoom), or in η: take the likeliest.
    options = []
    for by_radius, by_stretch in ((0, 0), (1, 0), (1, 1)):
        laws = {
            c.name: (c.radius**by_radius * c.stretch**by_stretch, c.radius**by_radius) for c in bare
        }
        parts = np.array([_roughness(c, *laws[c.name]) for c in bare])
        total, freedom = parts.sum(axis=0)
        scale = np.sqrt(total / max(freedom, 1)) + 1e-300
        sizes = np.array([np.mean(np.log(scale * np.append(*laws[c.name]))) for c in bare])
        options.append((parts[:, 1] @ sizes + _DOUBT * by_stretch, scale, freedom, laws))
    _, scale, freedom, laws = min(options, key=lambda option: option[0])
    if freedom:
        which = "the cavities" if len(bare) == len(curves) else listed(laws)
        notes.warn(
            f"No z_err_um was given for {which}, so the errors come from the scatter about "
            "smooth curves."
        )

    def filled(curve: Curve) -> Curve:
        errors, rest = laws[curve.name]
        floor = _FINEST * curve.radius
        return replace(curve, z_err=scale * errors + floor, origin_err=scale * rest + floor)

    return [filled(c) if c.name in laws else c for c in curves], float(freedom)


def migration_scores(curves: list[Curve]) -> Floats:
    """Each cavity's migration toward −z, in standard errors."""
    parts = np.array([_roughness(c, c.z_err, c.origin_err) for c in curves]).sum(axis=0)
    understated = max(parts[0] / max(parts[1], 1), 1.0)
    scores = []
    for curve in curves:
        growth = np.append(curve.a_v - curve.radius, 0)
        weight = np.append(curve.z_err, curve.origin_err) ** -2
        centred = growth - np.average(growth, weights=weight)
        spread = weight @ centred**2
        slope = weight @ (centred * np.append(curve.delta, 0)) / spread
        bias = np.hypot(*curve.z_shared_err) / growth.max()
        scores.append(slope / np.sqrt(understated / spread + bias**2))
    return np.array(scores)


def chance_if_homogeneous(scores: Floats, freedom: float) -> float:
    """The probability of scores this large from cavities that do not move."""
    return float(stats.f.sf(np.mean(scores**2), len(scores), min(freedom, 1e9)))
