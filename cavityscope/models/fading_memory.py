"""Hereditary integrals over a cavity's history, and the grids of times on which they are taken."""

import numpy as np
from scipy.linalg import lapack

from cavityscope._arrays import Floats

# With steps of this length in ln Λ, the integral of a network's pressure is good to 0.1 %.
_FINE_STEP = 0.025
# The fine grid has about this many steps or more, since a hold with few frames needs steps too.
_FEWEST_STEPS = 40


def hereditary_integral(time: Floats, values: Floats, relaxation_times: Floats) -> Floats:
    """Return the hereditary integral ∫ exp(−(t − s)/τ) dy(s) for each τ and each time t.

    The times must not decrease. The `values` y have the time as their first axis. They are constant
    before the first time, and linear between the others. The result has the shape
    (τ, *values.shape).
    """
    age = np.maximum(np.diff(time, prepend=-np.inf) / relaxation_times[:, None], 1e-300)
    changes = np.diff(values, axis=0, prepend=values[:1]).reshape(len(time), -1)
    increments = ((-np.expm1(-age) / age)[..., None] * changes).reshape(age.size, -1)
    # Each integral is the decayed previous one plus its increment, which is a bidiagonal system.
    band = np.array([np.ones(age.size), np.roll(-np.exp(-age).ravel(), -1)])
    solution = lapack.dtbtrs(band, increments, uplo="L", diag="U")[0]
    return np.asarray(solution).reshape(len(age), *values.shape)


class Creep:
    """The creep compliance of a linear viscoelastic solid, which turns stress into strain.

    The solid's relaxation modulus is 1 + Σ `moduli` exp(−t/τ). Its creep compliance is a Prony
    series too, with retardation times that follow from an eigenvalue problem.
    """

    def __init__(self, moduli: Floats, relaxation_times: Floats) -> None:
        rates, shares = 1 / relaxation_times, moduli / (1 + moduli.sum())
        poles, vectors = np.linalg.eig(np.outer(rates, shares) - np.diag(rates))
        self._times = -1 / poles.real
        weights = (shares @ vectors) * np.linalg.solve(vectors, rates)
        self._compliances = weights.real * self._times / (1 + moduli.sum())

    def __call__(self, time: Floats, stress: Floats) -> Floats:
        """Return the strain under a history of stress, whose first axis is the time."""
        return stress - np.tensordot(
            self._compliances, hereditary_integral(time, stress, self._times), 1
        )


def fine_grid(time: Floats, log_stretch: Floats) -> tuple[Floats, Floats, np.ndarray]:
    """Return times and ln Λ with points added between the frames, and each frame's index in them.

    Between frames the stretch follows a parabola, whose curvature is the smaller of those on either
    side (the minmod limiter). So a smooth ramp stays smooth, and its end stays a corner.
    """
    order = np.argsort(time, kind="stable")
    time, stretch = time[order], np.exp(log_stretch[order])
    spans, rises = np.diff(time), np.diff(stretch)
    curvature = np.zeros(len(spans))
    if len(spans) > 2 and spans.all():
        second_differences = np.diff(rises / spans) / (spans[1:] + spans[:-1])
        left, right = (
            np.append(second_differences[1], second_differences),
            np.append(second_differences, second_differences[-2]),
        )
        curvature = np.where(abs(left) < abs(right), left, right) * (left * right > 0)
    bulge = np.clip(curvature * spans**2, -abs(rises), abs(rises))
    fewest_per_span = _FEWEST_STEPS / len(time)
    counts = np.ceil(
        np.maximum(abs(np.diff(np.log(stretch))) / _FINE_STEP, fewest_per_span)
    ).astype(int)
    starts = np.append(0, np.cumsum(counts))
    span = np.repeat(np.arange(len(spans)), counts)
    share = (np.arange(starts[-1]) - starts[span]) / counts[span]
    between = stretch[span] + share * (rises[span] + (share - 1) * bulge[span])
    return (
        np.append(time[span] + share * spans[span], time[-1]),
        np.log(np.append(between, stretch[-1])),
        starts[np.argsort(order)],
    )


def corners(time: Floats, states: Floats, tolerance: float, max_change: float) -> np.ndarray:
    """Return the indices of the rows between which `states` (time, component) is nearly linear.

    This is the Douglas-Peucker algorithm. Between two of those rows no component leaves a straight
    line by more than `tolerance`. Nor does it change by more than `max_change`, unless the rows are
    adjacent.
    """
    kept, pending = {0, len(time) - 1}, [(0, len(time) - 1)]
    while pending:
        first, last = pending.pop()
        if last - first < 2:
            continue
        share = (time[first + 1 : last] - time[first]) / (time[last] - time[first] or 1)
        rise, inner = states[last] - states[first], states[first + 1 : last] - states[first]
        deviations = abs(inner - np.outer(share, rise)).max(axis=1)
        if (parts := np.ceil(abs(rise).max() / max_change)) > 1:
            deviations = (
                deviations if deviations.max() > max_change else -abs(share - parts // 2 / parts)
            )
        elif deviations.max() <= tolerance:
            continue
        kept.add(middle := first + 1 + int(deviations.argmax()))
        pending += [(first, middle), (middle, last)]
    return np.array(sorted(kept))
