"""Drift and an inflated first frame, which the fit allows for, are named where it needs them."""

import numpy as np
from scipy import stats

from cavityscope.recover.findings.misfit import ALARM
from cavityscope.recover.joint.real.gauss_newton import State
from cavityscope.recover.joint.slips.undoing import amount
from cavityscope.recover.notes import Notes


def name_effects(state: State, notes: Notes) -> None:
    if _is_needed(state, "drift_um"):
        drift = float(f"{amount(state, 'drift_um'):.2g}")
        notes.find(
            "drift",
            f"The specimen drifts by about {drift:+g} µm along z in each recording. The fit allows "
            "for steady drift, and its intervals include that. To be safe from unsteady drift, "
            "give a drift_region that holds fixed marks.",
        )
    is_named = any(f.kind == "not_at_rest" and f.cavity is None for f in notes.findings)
    if _is_needed(state, "prestretch") and not is_named:
        notes.find("not_at_rest", inflated_text(1 + amount(state, "prestretch")))


def inflated_text(stretch: float) -> str:
    return (
        f"The reference frames are not at rest: the cavities are already at a stretch of about "
        f"{stretch:.2f} there. The fit allows for that, but the frames' own stretch and η do not. "
        "Start each recording before the inflation, or name a resting frame as the reference."
    )


def _is_needed(state: State, name: str) -> bool:
    if name not in state.space.names:
        return False
    without = state.linear.holding(np.array(state.space.names) == name, -state.at)
    rise = (without.chi_square(without.best) - state.chi_square) / state.widening
    return bool(stats.f.sf(rise, 1, min(state.scatter.freedom, max(state.freedom, 1))) < ALARM)
