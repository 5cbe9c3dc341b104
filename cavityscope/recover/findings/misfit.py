"""Warnings on data that a fit misses by more than their errors."""

import numpy as np
from scipy import stats

from cavityscope._arrays import Floats
from cavityscope.recover.notes import Notes
from cavityscope.recover.result import CavityCheck

ALARM = 0.001  # how rarely a check should fail by chance
# Modes are held to the accuracy of their measurement beside a needle, plus a share of their size.
_MODE_FLOOR, _MODE_SHARE = 0.005, 0.15
_CAUSES = "surface tension, a pinning needle, nearby walls or cavities, drift, or another profile"


def check_misfit(
    reduced_chi_square: float,
    freedoms: tuple[float, float],
    checks: list[CavityCheck],
    notes: Notes,
    *,
    is_exact: bool,
) -> None:
    """`freedoms` are those of the fit and of the errors."""
    if stats.f.sf(reduced_chi_square, max(freedoms[0], 1), min(freedoms[1], 1e9)) < ALARM:
        worst = max(checks, key=lambda check: check.eta_misfit)
        cause = _CAUSES if is_exact else "the model's own bias"
        notes.warn(
            f"The joint fit misses η by {np.sqrt(reduced_chi_square):.1f} times its "
            f"errors, most of all for '{worst.cavity}' (by {worst.eta_misfit:.2g}). The cause may "
            f"be {cause}. The intervals are widened to match, but cannot cover a wrong model."
        )


def rms(values: Floats) -> float:
    return float(np.sqrt(np.nanmean(values**2)))


def check_modes(
    name: str, stretch: Floats, measured: Floats, predicted: Floats, notes: Notes
) -> float:
    for column, label in enumerate(("a2", "a3")):
        notes.show(label, name, stretch, measured=measured[:, column], fitted=predicted[:, column])
    misfit = measured - predicted
    steps = np.diff(misfit, axis=0)
    noise = rms(steps) / np.sqrt(2) if np.isfinite(steps).any() else 0.0
    if rms(misfit) > _MODE_FLOOR + _MODE_SHARE * rms(predicted) + 2 * noise:
        notes.warn(
            f"The shape of '{name}' is not the one that the joint fit predicts: a₂ and a₃ differ "
            f"by {rms(misfit):.2g} a_V. The cause may be {_CAUSES}, or a wrong axis."
        )
    return rms(misfit)
