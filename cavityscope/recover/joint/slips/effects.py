"""Drift and an inflated first frame, which the fit allows for, are named where it needs them."""

import numpy as np
from scipy import stats

from cavityscope.recover.findings.misfit import ALARM
from cavityscope.recover.joint.real.gauss_newton import State
from cavityscope.recover.joint.slips.undoing import amount
from cavityscope.recover.notes import Notes, listed

# Less than this may be the measurement's own bias, and asks for no action: of Λ − 1, and in radii.
LEAST_PRESTRETCH, _LEAST_DRIFT = 0.02, 0.003


def name_effects(state: State, notes: Notes) -> None:
    radius = np.median([fit.geometry.radius for fit in state.predictions])
    if _is_needed(state, "drift_um", _LEAST_DRIFT * radius):
        drift = float(f"{amount(state, 'drift_um'):.2g}")
        notes.find(
            "drift",
            f"The specimen drifts by about {drift:+g} µm along z in each recording. The fit allows "
            "for steady drift, and its intervals include that. To be safe from unsteady drift, "
            "give a drift_region that holds fixed marks.",
        )
    is_open = all(series.is_inflated for series in state.experiment.cavities)
    if _is_needed(state, "prestretch", LEAST_PRESTRETCH) and not is_open:
        notes.find("not_at_rest", inflated_text(1 + amount(state, "prestretch"), []))


def inflated_text(stretch: float, names: list[str]) -> str:
    """For those cavities, or for all if none is named."""
    return (
        f"The reference frames of {listed(names) or 'the cavities'} are not at rest, but at a "
        f"stretch of about {stretch:.2f}."
        " The fit allows for that, but the frames' own stretch and η do not. "
        "Start each recording before the inflation, or name a resting frame as the reference."
    )


def _is_needed(state: State, name: str, least: float) -> bool:
    if name not in state.space.names or abs(amount(state, name)) < least:
        return False
    without = state.linear.holding(np.array(state.space.names) == name, -state.at)
    rise = (without.least - state.chi_square) / state.widening
    return bool(stats.f.sf(rise, 1, min(state.scatter.freedom, max(state.freedom, 1))) < ALARM)
