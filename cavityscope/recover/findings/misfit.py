"""Warnings on data that a fit misses, and on estimates that the data hardly support."""

import numpy as np
from scipy import stats

from cavityscope._arrays import Floats
from cavityscope.recover.notes import Notes, listed
from cavityscope.recover.result import CavityCheck, Estimate, JointFit

ALARM = 0.001  # how rarely a check should fail by chance
# Modes are held to the accuracy of their measurement beside a needle, plus a share of their size.
_MODE_FLOOR, _MODE_SHARE = 0.005, 0.15
_SOLE_SUPPORT = 5.0  # a cavity without which an error grows this much decides that parameter
_LABELS = {"gamma": "Γ", "length_um": "L", "midplane_um": "the midplane"}
_USE_DEFAULT = "The default model allows for a real gel, and tries the likely slips."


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
        cause = _USE_DEFAULT if is_exact else "The cause may be the model's own bias."
        notes.warn(
            f"The joint fit misses η by {np.sqrt(reduced_chi_square):.1f} times its "
            f"errors, most of all for '{worst.cavity}' (by {worst.eta_misfit:.2g}). The intervals "
            f"are widened to match, but cannot cover a wrong model. {cause}",
            urgent=True,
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
            f"by {rms(misfit):.2g} a_V. {_USE_DEFAULT}"
        )
    return rms(misfit)


def judge_influence(
    cavity: str,
    shifts: dict[str, float],
    variances: list[Floats],
    chi_squares: tuple[float, float],
    counts: tuple[int, int, int],
    notes: Notes,
) -> dict[str, float]:
    """Each parameter's shift without one cavity, in standard errors.

    The variances and χ² are with it and without it. `counts` are its data, the degrees of freedom
    of the others, and the number of cavities.
    """
    (with_it, without), (dropped, freedom, cavities) = variances, np.maximum(counts, 1)
    labels, moved = [_LABELS[name] for name in shifts], list(shifts.values()) / np.sqrt(with_it)
    # The fall of χ² is large only if this cavity disagrees with what the others say.
    fall = (chi_squares[0] - chi_squares[1]) / max(chi_squares[1] / freedom, 1.0)
    if stats.f.sf(fall / dropped, dropped, freedom) < ALARM / cavities and abs(moved).max() > 1:
        notes.warn(
            f"Cavity {listed([cavity])} disagrees with the others: without it, "
            f"{labels[np.argmax(abs(moved))]} moves by {abs(moved).max():.1f} standard errors. "
            "Check its frames, position and scale.",
            urgent=True,
        )
    alone = without > _SOLE_SUPPORT**2 * with_it
    if alone.any() and cavities > len(shifts):
        decided = " and ".join(label for label, sole in zip(labels, alone, strict=True) if sole)
        notes.warn(
            f"In the joint fit, cavity {listed([cavity])} alone decides {decided}; "
            "no other checks it."
        )
    return dict(zip(shifts, moved.tolist(), strict=True))


def warn_of_few_kinds(kinds: int, parameters: int, notes: Notes) -> None:
    if kinds < parameters:
        notes.warn(
            f"The joint fit is fragile: there are fewer than {parameters} cavities that differ in "
            "size or position, so it rests on the bend of single curves, which any unmodelled "
            "effect can change."
        )


def warn_of_limits(joint: JointFit, top: float, notes: Notes) -> None:
    """On intervals that are open or entangled. `top` is the model's largest Γ."""
    assert joint.gamma and joint.length_um and joint.midplane_um

    def loose(estimate: Estimate) -> bool:
        return estimate.low is None or estimate.high is None or estimate.high > 2 * estimate.low

    assert joint.alpha
    entangled = (loose(joint.gamma) or loose(joint.alpha)) and joint.length_um.low is not None
    if entangled and (loose(joint.length_um) or joint.correlations.get("gamma,length_um", 0) > 0.9):
        slope = joint.alpha_over_length_per_um
        fixed = f" They fix α/L = {slope} per µm." if slope else ""
        notes.warn(
            f"The data cannot separate Γ from L.{fixed} Add larger cavities, or cavities farther "
            "from the midplane."
        )
    for estimate, label, limit in (
        (joint.gamma, "Γ", f" up to the model's {top:.0f}"),
        (joint.length_um, "L", ""),
        (joint.midplane_um, "the midplane", ""),
    ):
        sides = [s for s, end in (("lower", estimate.low), ("upper", estimate.high)) if end is None]
        if sides:
            notes.warn(
                f"The data set no {' or '.join(sides)} limit on {label}"
                f"{limit if 'upper' in sides else ''}: quote its interval, not its value."
            )
