"""Each cavity's influence on the fit, and warnings on estimates that the data hardly support."""

import numpy as np
from scipy import stats

from cavityscope.models.stiffness_forms import Step
from cavityscope.recover.engine.objective import ALARM_LEVEL, Linearisation
from cavityscope.recover.notes import Notes
from cavityscope.recover.result import Estimate, JointFit
from cavityscope.recover.roadmap.roles import count_kinds

# Only this many cavities are checked, those that fit worst. Among more, one that fits well has
# little influence.
_MOST_CHECKED = 15
# A cavity alone determines a parameter if the standard error grows by this factor without it.
_SOLE_SUPPORT = 5.0
_LABELS = {"gamma": "Γ", "length_um": "L", "midplane_um": "the midplane"}


def influences(fit: Linearisation, notes: Notes) -> list[dict[str, float]]:
    """Return how far a step's parameters move without each cavity, in standard errors."""
    step = np.append(fit.linear.best, 1)
    worst = np.argsort([np.mean((block.projected @ step) ** 2) for block in fit.blocks])
    return [
        _leave_one_out(fit, index, notes) if index in worst[-_MOST_CHECKED:] else {}
        for index in range(len(worst))
    ]


def _leave_one_out(fit: Linearisation, index: int, notes: Notes) -> dict[str, float]:
    """Return each parameter's shift in standard errors without the cavity at `index`.

    Warns if that cavity disagrees with the others, or if it alone determines a parameter.
    """
    names = [name for name in Step.names if name in fit.parameters.free]
    cavity, dropped = fit.cavities[index].name, max(fit.blocks[index].weighting.dof, 1)
    if not names or (dof := fit.dof - dropped) <= 0 or len(fit.blocks) < 2:
        return {}
    whole, rest = fit.linear, fit.linear_model(fit.blocks[:index] + fit.blocks[index + 1 :])
    places, labels = [*map(fit.parameters.free.index, names)], [_LABELS[name] for name in names]
    with_it, without = (np.diag(linear.covariance)[places] for linear in (whole, rest))
    moved = (rest.best - whole.best)[places] / np.sqrt(fit.variance_inflation * with_it)
    # The fall of χ² is large only if this cavity disagrees with what the others say.
    ratio = (whole.least - rest.least) / dropped / max(rest.least / dof, 1.0)
    if stats.f.sf(ratio, dropped, dof) < ALARM_LEVEL / len(fit.blocks) and abs(moved).max() > 1:
        notes.warn(
            f"Cavity '{cavity}' disagrees with the others: without it, "
            f"{labels[np.argmax(abs(moved))]} moves by {abs(moved).max():.1f} standard errors. "
            "Look at its curves in the report.",
            urgent=True,
        )
    alone = without > _SOLE_SUPPORT**2 * with_it
    if alone.any() and len(fit.blocks) > len(names):
        decided = " and ".join(label for label, sole in zip(labels, alone, strict=True) if sole)
        notes.warn(
            f"In the joint fit, cavity '{cavity}' alone determines {decided}, and no other cavity "
            "checks it. Add another of a similar size and position."
        )
    return dict(zip(names, moved.tolist(), strict=True))


def warn_of_weak_support(fit: Linearisation, joint: JointFit, notes: Notes) -> None:
    """Warn of too few distinct cavities, of open intervals, and if Γ and L are confounded."""
    assert joint.gamma and joint.alpha and joint.length_um and joint.midplane_um
    needed = len(set(Step.names) & set(fit.parameters.free))
    if count_kinds([series.reference for series in fit.cavities]) < needed:
        notes.warn(
            f"The joint fit is fragile: there are fewer than {needed} cavities that differ in "
            "size or position, so it depends on the curvature of each cavity's migration curve, "
            "which any effect outside the model can change. Add cavities at other positions."
        )

    def is_wide(estimate: Estimate) -> bool:
        return estimate.low is None or estimate.high is None or estimate.high > 2 * estimate.low

    is_open = (is_wide(joint.gamma) or is_wide(joint.alpha)) and joint.length_um.low is not None
    if is_open and (is_wide(joint.length_um) or joint.correlations.get("gamma,length_um", 0) > 0.9):
        slope = joint.alpha_over_length_per_um
        fixed = f" They do determine α/L = {slope} per µm." if slope else ""
        notes.warn(
            f"The data cannot separate Γ from L.{fixed} Add larger cavities, or cavities farther "
            "from the midplane."
        )
    for name, label in _LABELS.items():
        estimate, top = (
            getattr(joint, name),
            f" up to the model's maximum of {fit.parameters[name].high:.0f}",
        )
        sides = [s for s, end in (("lower", estimate.low), ("upper", estimate.high)) if end is None]
        if sides:
            label += top if name == "gamma" and "upper" in sides else ""
            notes.warn(
                f"The data set no {' or '.join(sides)} limit on {label}: quote its interval, not "
                "its value."
            )
