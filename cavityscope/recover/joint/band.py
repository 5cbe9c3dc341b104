"""The fitted G(z) with its band, and what a free profile says of Γ, L and the midplane."""

from dataclasses import replace

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.models.stiffness_forms import Splined
from cavityscope.recover.joint.real.gauss_newton import State
from cavityscope.recover.joint.real.interval_ends import factor_of
from cavityscope.recover.joint.real.smooth_profile import Evidence, draws_of
from cavityscope.recover.result import CONFIDENCE, Estimate, Stiffness

_POINTS, _DRAWS = 201, 2000
_BEYOND = 2.0  # radii past the outer cavities, about as far as they inflate
# A place is resolved if a feature as wide as this many inflated radii of its nearest cavity shows.
_RESOLVED = 2.0
# A plateau is in view where the slope has fallen to this share of the midplane's, 1.1 L from the
# middle of a tanh step. Nine in ten of the profiles that the data allow must show both.
_LEVEL, _SURE = 0.35, 0.9
_WIDEST = 10.0  # of ln G; a wider band only overflows


def log_modulus(state: State, z: Floats) -> tuple[Floats, Floats]:
    """ln G at the best fit, and its derivatives (z, coordinate)."""
    space, values = state.space, state.space.values(state.at + state.linear.best)
    modulus = state.form.modulus(values, z)
    by = dict(zip(state.form.names, state.form.rates(values, z), strict=True))
    by["modulus_kpa"] = modulus / values["modulus_kpa"]
    rates = np.array([by.get(name, 0 * z) / modulus for name in space.names]).reshape(-1, len(z))
    return np.log(values["modulus_kpa"] * modulus), rates.T * space.rates(values)


def outer_cavities(state: State) -> tuple[float, float]:
    origins = [series.reference.origin for series in state.experiment.cavities]
    return min(origins), max(origins)


def stiffness_of(state: State, name: str, *, in_kpa: bool) -> Stiffness:
    cavities, (first, last) = state.experiment.cavities, outer_cavities(state)
    origin, radius, largest = np.array(
        [(s.reference.origin, s.reference.radius, s.a_v.max()) for s in cavities]
    ).T
    margin = _BEYOND * radius[[origin.argmin(), origin.argmax()]]
    z = np.linspace(first - margin[0], last + margin[1], _POINTS)
    resolution, resolved = None, np.ones(len(z), dtype=bool)
    if isinstance(state.form, Splined):
        evidence = Evidence(state, is_whole=True)
        draws, resolution = evidence.draws(_DRAWS), evidence.resolution(z)
        resolved = resolution < _RESOLVED * largest[np.argmin(abs(z[:, None] - origin), axis=1)]
        step = z[1] - z[0]
        kept = np.flatnonzero(resolved | ((z > first - step) & (z < last + step)))
        z, resolution, resolved = (
            part[kept[0] : kept[-1] + 1] for part in (z, resolution, resolved)
        )
    else:
        draws = draws_of(state, _DRAWS, np.random.default_rng(0))
    steps = (draws - state.at - state.linear.best).T

    def sampled(places: Floats) -> tuple[Floats, Floats]:
        best, rates = log_modulus(state, places)
        return best, rates @ steps

    (best, changes), (between, changes_between) = (
        sampled(z),
        sampled(np.linspace(first, last, _POINTS)),
    )

    def band(middle: Floats, moves: Floats) -> list[list[float]]:
        reach = np.minimum(factor_of(state) * np.sqrt(np.mean(moves**2, axis=1)), _WIDEST)
        return [np.exp(middle + side * reach).tolist() for side in (0, -1, 1)]

    relative, low, high = band(best - between.mean(), changes - changes_between.mean(axis=0))
    kpa = band(best, changes) if in_kpa else [None] * 3
    found = Stiffness(
        form=name,
        z_um=z.tolist(),
        relative=relative,
        low=low,
        high=high,
        kpa=kpa[0],
        low_kpa=kpa[1],
        high_kpa=kpa[2],
        resolved=resolved.tolist(),
        resolution_um=None if resolution is None else resolution.tolist(),
    )
    if last == first:
        return found
    profiles = np.vstack([between, between + changes_between.T])
    gradient = _summary((profiles[:, -1] - profiles[:, 0]) / (last - first))
    found = replace(found, gradient_per_um=gradient)
    if not isinstance(state.form, Splined):
        return found
    steps_found = step_of(np.linspace(first, last, _POINTS), np.exp(profiles))
    sound = np.isfinite(steps_found.sum(axis=1))
    if not sound[0] or sound.mean() < _SURE:
        return found
    gamma, length, midplane = map(_summary, steps_found[sound].T)
    return replace(found, gamma=gamma, length_um=length, midplane_um=midplane)


def step_of(z: Floats, moduli: Floats) -> Floats:
    """Γ, L and the midplane of each row of G, or NaN where it shows no two plateaus.

    G crosses the plateaus' mean on the midplane, where its slope is their half-difference over L.
    Each plateau lies as far beyond an end's value as a tanh with that end's slope has left to go.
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
        level = np.all(abs(end_slopes / slope[:, None]) < _LEVEL, axis=1)
        # A band or a skin has level ends too, but passes beyond them.
        within = abs(height).max(axis=1) < 1 + _LEVEL
    found[~(level & within & (crossed.sum(axis=1) == 1) & (plateaus.min(axis=1) > 0))] = np.nan
    return found


def _summary(values: Floats) -> Estimate:
    """The first is the best fit's, and the others are draws."""
    low, high = np.quantile(values[1:], [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
    return Estimate(float(values[0]), float(values[1:].std()), float(low), float(high))
