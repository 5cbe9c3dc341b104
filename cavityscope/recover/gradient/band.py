"""The fitted G(z) with its band, and what a free profile says of Γ, L and the midplane."""

from dataclasses import replace

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.models.stiffness_forms import Splined
from cavityscope.recover.engine.intervals import estimate, interval_offsets
from cavityscope.recover.engine.objective import Linearisation
from cavityscope.recover.gradient.spline_prior import SplineEvidence
from cavityscope.recover.result import Stiffness

_POINTS, _PROFILED_POINTS, _DRAWS = 201, 11, 1000
# The band extends this many radii past the outer cavities, about as far as they inflate.
_BEYOND = 2.0
# A place is resolved if a feature as wide as this many inflated radii of its nearest cavity shows.
_RESOLVED = 2.0
# A plateau is in view where the slope has fallen to `_PLATEAU_SLOPE` of the midplane's, which is
# 1.1 L from the middle of a tanh step. The share `_CONFIDENT` of the profiles that the data allow
# must show both plateaus.
_PLATEAU_SLOPE, _CONFIDENT = 0.35, 0.9
# The largest half-width of the band, in ln G. A wider one would only overflow.
_WIDEST = 10.0
# The step in a coordinate for finite differences.
_DIFFERENCE_STEP = 1e-6


def log_modulus(fit: Linearisation, z: Floats) -> tuple[Floats, Floats]:
    """Return the best ln(G / kPa) at each z, and its Jacobian (z, coordinate)."""
    form, values = fit.objective.model.form, fit.best.values
    relative = form.modulus(values, z)
    derivatives = dict(zip(form.names, form.derivatives(values, z), strict=True))
    derivatives["modulus_kpa"] = relative / values["modulus_kpa"]
    jacobian = np.array([derivatives.get(name, 0 * z) / relative for name in fit.best.free])
    return np.log(values["modulus_kpa"] * relative), jacobian.reshape(
        -1, len(z)
    ).T * fit.best.derivatives


def between_outer_cavities(fit: Linearisation) -> Floats:
    """Return evenly spaced z from the lowest cavity to the highest."""
    return np.linspace(fit.positions.min(), fit.positions.max(), _POINTS)


def _band(fit: Linearisation, log_values: Floats, jacobian: Floats) -> list[list[float]]:
    """Return the values, and the lower and the upper ends of their profile-likelihood intervals.

    The ends are found at a few points. Their distance in standard errors is interpolated between.
    """
    sd = np.sqrt(np.einsum("zi,ij,zj->z", jacobian, fit.linear.covariance, jacobian)) + 1e-300
    some = np.linspace(0, len(sd) - 1, _PROFILED_POINTS).astype(int)
    ratios = np.array([interval_offsets(fit, jacobian[index]) / sd[index] for index in some])
    changes = [sd * np.interp(np.arange(len(sd)), some, side) for side in ratios.T]
    return [np.exp(log_values + np.clip(c, -_WIDEST, _WIDEST)).tolist() for c in (0, *changes)]


def stiffness_estimates(fit: Linearisation, name: str, *, in_kpa: bool) -> Stiffness:
    """Return the profile with its 95 % band. `name` is that of its form, as the user knows it."""
    between, is_free = between_outer_cavities(fit), isinstance(fit.objective.model.form, Splined)
    origin = fit.positions
    radius, largest = np.array([(s.reference.radius, s.a_v.max()) for s in fit.cavities]).T
    (first, last), margin = between[[0, -1]], _BEYOND * radius[[origin.argmin(), origin.argmax()]]
    z, step = np.linspace(first - margin[0], last + margin[1], _POINTS, retstep=True)
    resolution, resolved = None, np.ones(len(z), dtype=bool)
    if is_free:
        resolution = SplineEvidence(fit).resolution(z)
        resolved = resolution < _RESOLVED * largest[np.argmin(abs(z[:, None] - origin), axis=1)]
        kept = np.flatnonzero(resolved | ((z > first - step) & (z < last + step)))
        z, resolution, resolved = (p[kept[0] : kept[-1] + 1] for p in (z, resolution, resolved))
    (values, jacobian), (inner, inner_jacobian) = log_modulus(fit, z), log_modulus(fit, between)
    relative, low, high = _band(fit, values - inner.mean(), jacobian - inner_jacobian.mean(axis=0))
    kpa, low_kpa, high_kpa = _band(fit, values, jacobian) if in_kpa else [None] * 3
    found = Stiffness(
        form=name,
        z_um=z.tolist(),
        relative=relative,
        low=low,
        high=high,
        kpa=kpa,
        low_kpa=low_kpa,
        high_kpa=high_kpa,
        resolved=resolved.tolist(),
        resolution_um=None if resolution is None else resolution.tolist(),
    )
    if last == first:
        return found
    rise, of_rise = inner[-1] - inner[0], inner_jacobian[-1] - inner_jacobian[0]
    slope = estimate(fit, of_rise, lambda change: (rise + change) / (last - first))
    found = replace(found, gradient_per_um=slope)
    return _with_step(found, fit, between) if is_free else found


def _with_step(found: Stiffness, fit: Linearisation, z: Floats) -> Stiffness:
    """Return a free profile's record with Γ, L and the midplane, if it shows two plateaus."""
    values, jacobian = log_modulus(fit, z)
    covariance = fit.variance_inflation * jacobian @ fit.linear.covariance @ jacobian.T
    draws = np.random.default_rng(0).multivariate_normal(values, covariance, _DRAWS, "ignore")
    perturbed = step_parameters_of(
        z, np.exp(np.vstack([values, values + _DIFFERENCE_STEP * jacobian.T]))
    )
    with np.errstate(over="ignore"):
        if (
            np.isnan(perturbed).any()
            or np.isfinite(step_parameters_of(z, np.exp(draws))).mean() < _CONFIDENT
        ):
            return found
    (gamma, length, midplane), derivatives = (
        perturbed[0],
        (perturbed[1:] - perturbed[0]).T / _DIFFERENCE_STEP,
    )
    return replace(
        found,
        gamma=estimate(fit, derivatives[0] / gamma, lambda change: gamma * np.exp(change)),
        length_um=estimate(fit, derivatives[1] / length, lambda change: length * np.exp(change)),
        midplane_um=estimate(fit, derivatives[2], lambda change: midplane + change),
    )


def step_parameters_of(z: Floats, moduli: Floats) -> Floats:
    """Return Γ, L and the midplane of each row of G, or NaN where it shows no two plateaus.

    G crosses the plateaus' mean on the midplane, where its slope is their half-difference over L.
    Each plateau is extrapolated from that end of the profile, as a tanh with the slope there.
    `moduli` has the shape (profile, z), and the result (profile, 3).
    """
    slopes, rows = np.gradient(moduli, z, axis=1), np.arange(len(moduli))
    ends, end_slopes = moduli[:, [0, -1]], slopes[:, [0, -1]]
    plateaus = ends
    with np.errstate(all="ignore"):  # a profile without plateaus ends as NaN
        for _ in range(8):
            middle, half = plateaus.mean(axis=1), np.diff(plateaus)[:, 0] / 2
            height = (moduli - middle[:, None]) / half[:, None]
            crossed = np.diff(np.sign(height), axis=1) != 0
            at = crossed.argmax(axis=1)
            share = height[rows, at] / (height[rows, at] - height[rows, at + 1])
            slope = slopes[rows, at] + share * (slopes[rows, at + 1] - slopes[rows, at])
            length = half / slope
            left = end_slopes * length[:, None] / (1 + abs(height[:, [0, -1]]))
            plateaus = ends + left * [-1, 1]
        found = np.column_stack(
            [plateaus.max(1) / plateaus.min(1), length, z[at] + share * (z[1] - z[0])]
        )
        has_flat_ends = np.all(abs(end_slopes / slope[:, None]) < _PLATEAU_SLOPE, axis=1)
        # A stiff or soft layer has flat ends too, but its G goes beyond their values.
        within = abs(height).max(axis=1) < 1 + _PLATEAU_SLOPE
    found[~(has_flat_ends & within & (crossed.sum(axis=1) == 1) & (plateaus.min(axis=1) > 0))] = (
        np.nan
    )
    return found
