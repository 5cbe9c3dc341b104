"""Does the model fit? The misfit of η, the shape modes, and the influence of each cavity."""

import numpy as np
from scipy import stats

from cavityscope._arrays import Floats
from cavityscope.recover.joint.problem import NAMES
from cavityscope.recover.joint.solution import Solution, covariance_at, model_error
from cavityscope.recover.notes import Notes, listed
from cavityscope.recover.result import CavityCheck

_ALARM = 0.001  # how rarely a check should fail by chance
# Modes are held to the accuracy of their measurement beside a needle, plus a share of their size.
_MODE_FLOOR, _MODE_SHARE = 0.005, 0.15
_SOLE_SUPPORT = 5.0  # a cavity without which an error grows this much decides that parameter
_MOST_REFITS = 15  # the worst-fitting cavities; among more, a well-fitting one has little say
_LABELS = ("Γ", "L", "the midplane")
_CAUSES = "surface tension, a pinning needle, nearby walls or cavities, drift, or another profile"


def check_fit(solution: Solution, noise_freedom: float, notes: Notes) -> list[CavityCheck]:
    problem, rows = solution.problem, solution.problem.rows
    fitted = problem.delta(solution.best.unknowns)
    modes = solution.response.modes
    # An approximate model disagrees with every cavity, which is no fault of theirs.
    is_exact = solution.response.eta_error is not None
    misfits = np.bincount(rows.cavity, ((fitted - rows.delta) / solution.whiten.own) ** 2)
    refitted = np.argsort(-misfits / np.bincount(rows.cavity))[:_MOST_REFITS]
    checks = []
    for index, curve in enumerate(problem.curves):
        mine = rows.cavity == index
        eta, error = fitted[mine] / curve.a_v, np.hypot(curve.z_err, curve.origin_err) / curve.a_v
        notes.show("joint", curve.name, curve.stretch, measured=curve.eta, error=error, fitted=eta)
        modes_misfit = None
        if modes is not None and np.isfinite(curve.modes).any():
            predicted = modes[mine, 2:4] * [1, problem.direction]
            modes_misfit = _check_modes(curve.name, curve.stretch, curve.modes, predicted, notes)
        checks.append(
            CavityCheck(
                cavity=curve.name,
                eta_misfit=_rms(curve.eta - eta),
                modes_misfit=modes_misfit,
                influence=_influence(solution, index, notes if is_exact else Notes())
                if index in refitted
                else {},
            )
        )
    freedoms = max(problem.freedom, 1), min(noise_freedom, 1e9)
    if stats.f.sf(solution.reduced_chi_square, *freedoms) < _ALARM:
        worst = max(checks, key=lambda check: check.eta_misfit)
        cause = _CAUSES if is_exact else "the model's own bias"
        notes.warn(
            f"The joint fit misses η by {np.sqrt(solution.reduced_chi_square):.1f} times its "
            f"errors, most of all for '{worst.cavity}' (by {worst.eta_misfit:.2g}). The cause may "
            f"be {cause}. The intervals are widened to match, but cannot cover a wrong model."
        )
    return checks


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.nanmean(values**2)))


def _check_modes(
    name: str, stretch: Floats, measured: Floats, predicted: Floats, notes: Notes
) -> float:
    for column, label in enumerate(("a2", "a3")):
        notes.show(label, name, stretch, measured=measured[:, column], fitted=predicted[:, column])
    misfit = measured - predicted
    steps = np.diff(misfit, axis=0)
    noise = _rms(steps) / np.sqrt(2) if np.isfinite(steps).any() else 0.0
    if _rms(misfit) > _MODE_FLOOR + _MODE_SHARE * _rms(predicted) + 2 * noise:
        notes.warn(
            f"The shape of '{name}' is not the one that the joint fit predicts: a₂ and a₃ differ "
            f"by {_rms(misfit):.2g} a_V. The cause may be {_CAUSES}, or a wrong axis."
        )
    return _rms(misfit)


def _influence(solution: Solution, index: int, notes: Notes) -> dict[str, float]:
    """Fit again without one cavity."""
    problem, best = solution.problem, solution.best.unknowns
    keep = problem.rows.cavity != index
    if len(problem.curves) < 2 or keep.sum() <= len(problem.free):
        return {}
    rest = problem.only(keep)
    whiten = rest.whitener(best, model_error(solution.response)[keep])
    other = rest.minimise(best, whiten)
    free = problem.free
    shift = (other.unknowns - best)[free]
    with_it = np.diag(solution.covariance)[free]
    without = np.diag(covariance_at(rest, other.unknowns, whiten))[free]
    name = listed([problem.curves[index].name])
    # The fall of χ² is large only if this cavity disagrees with what the others say.
    others = max(other.chi_square / max(rest.freedom, 1), 1.0)
    fall = (solution.best.chi_square - other.chi_square) / others
    dropped = int(np.sum(~keep))
    odd = stats.f.sf(fall / dropped, dropped, max(rest.freedom, 1)) < _ALARM / len(problem.curves)
    moved = np.abs(shift) / np.sqrt(with_it)
    if odd and moved.max() > 1:
        notes.warn(
            f"Cavity {name} disagrees with the others: without it, {_LABELS[np.argmax(moved)]} "
            f"moves by {moved.max():.1f} standard errors. Check its frames, position and scale."
        )
    alone = solution.widening * without > _SOLE_SUPPORT**2 * with_it
    if alone.any() and len(problem.curves) > len(free):
        labels = " and ".join(label for label, sole in zip(_LABELS, alone, strict=False) if sole)
        notes.warn(f"In the joint fit, cavity {name} alone decides {labels}; no other checks it.")
    return {NAMES[i]: float(shift[i] / np.sqrt(with_it[i])) for i in free}
