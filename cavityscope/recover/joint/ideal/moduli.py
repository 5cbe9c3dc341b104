"""Ḡ and the plateau moduli, from cavity pressures once the gradient is known."""

from collections.abc import Callable

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.models.fe.stress import NEO_HOOKEAN
from cavityscope.recover.curves import Curve
from cavityscope.recover.joint.ideal.intervals import End
from cavityscope.recover.joint.ideal.solution import Solution
from cavityscope.recover.notes import Notes, Unsupported
from cavityscope.recover.result import Estimate, Moduli, coverage_factor, symmetric

_MODEL_ERROR = 0.001  # the relative error of the finite-element pressures
_POOR = 0.05  # a misfit of this share of the pressures is worth a warning


def has_pressures(curves: list[Curve]) -> bool:
    return any(np.isfinite(curve.pressure).any() for curve in curves)


def _scale(curves: list[Curve], unit: Floats, notes: Notes) -> Estimate:
    """The factor from the model's pressures `unit` to the measured ones.

    A cavity with a reading at rest gets a free zero, so a gauge's offset does no harm.
    """
    parts, zeros = [], 0
    for curve, mine in zip(
        curves, np.split(unit, np.cumsum([len(c.a_v) for c in curves])), strict=False
    ):
        x, y = np.append(0, mine), np.append(curve.rest_pressure, curve.pressure)
        known = np.isfinite(x + y)
        if known[1:].any():
            x, y = x[known], y[known]
            centre = (x.mean(), y.mean()) if known[0] else (0.0, 0.0)
            stretch = np.append(1, curve.stretch)[known]
            parts.append((curve.name, stretch, x - centre[0], y - centre[1], centre[1]))
            zeros += int(known[0])
    freedom = sum(len(part[1]) for part in parts) - zeros - 1
    if freedom < 1:
        raise Unsupported("they need pressures for two or more inflated frames.")
    spread = np.array([x @ x for _, _, x, _, _ in parts])
    value = float(sum(x @ y for _, _, x, y, _ in parts) / spread.sum())
    if not value > 0:
        raise Unsupported("the pressure does not rise as the cavities grow. Check its sign.")
    residuals = [y - value * x for _, _, x, y, _ in parts]
    for name, stretch, x, y, zero in parts:
        notes.show("pressure", name, stretch, measured=y + zero, fitted=value * x + zero)
    left = sum(float(r @ r) for r in residuals)
    variance = left / freedom / spread.sum()
    if len(parts) > 2:
        # Cavities that disagree among themselves count for more than their frames' scatter.
        pulls = np.array([part[2] @ r for part, r in zip(parts, residuals, strict=True)])
        between = pulls @ pulls / spread.sum() ** 2 * len(parts) / (len(parts) - 1)
        if between > 2 * variance:
            variance, freedom = between, len(parts) - 1
    if left > (_POOR * value) ** 2 * spread.sum():
        notes.warn(
            f"The pressures differ from the model's by {np.sqrt(left / spread.sum()) / value:.0%}, "
            "so the moduli are doubtful. The solid may not be neo-Hookean, or the gauge may lag."
        )
    return symmetric(value, np.hypot(np.sqrt(variance), _MODEL_ERROR * value), freedom)


def homogeneous_moduli(curves: list[Curve], notes: Notes) -> Moduli:
    unit = NEO_HOOKEAN.inflation_pressure(np.concatenate([c.stretch for c in curves]) - 1)
    return Moduli(mean_kpa=_scale(curves, unit, notes), soft_kpa=None, stiff_kpa=None)


def graded_moduli(
    solution: Solution, ends: list[End], pressure_at: Callable[[Floats], Floats], notes: Notes
) -> Moduli:
    """The moduli at the best fit. Those at the ends of its intervals carry its uncertainty over."""
    curves = solution.problem.curves
    mean = _scale(curves, pressure_at(solution.best.unknowns), notes)

    def three(unknowns: Floats, value: float) -> Floats:
        return value * (1 + np.exp(unknowns[0]) * np.array([0, -1, 1]))

    best = three(solution.best.unknowns, mean.value)
    changes = (
        np.array(
            [
                three(e.unknowns, _scale(curves, pressure_at(e.unknowns), Notes()).value)
                for e in ends
            ]
        )
        - best
    )
    assert mean.high is not None
    estimates = []
    for value, change in zip(best, changes.T, strict=True):
        own = value * (mean.high / mean.value - 1)
        reach = [float(np.hypot(own, max((side * change).max(), 0))) for side in (-1, 1)]
        # An open end of the gradient's intervals leaves open a modulus that it still moves.
        loose = [
            any(e.is_open and side * c > reach[k] / 2 for e, c in zip(ends, change, strict=True))
            for k, side in enumerate((-1, 1))
        ]
        estimates.append(
            Estimate(
                value=float(value),
                stderr=None if any(loose) else float(np.mean(reach)) / coverage_factor(np.inf),
                low=None if loose[0] else float(value) - reach[0],
                high=None if loose[1] else float(value) + reach[1],
            )
        )
    return Moduli(mean_kpa=estimates[0], soft_kpa=estimates[1], stiff_kpa=estimates[2])
