"""Which one slip, if any, explains why the data miss the model.

The linear model ranks the slips. The promising ones are then fitted, and one is named only if the
data then agree with the model.
"""

from contextlib import suppress
from dataclasses import replace

from cavityscope.errors import InputError
from cavityscope.recover.joint.form_fits import Fits
from cavityscope.recover.joint.real.gauss_newton import State
from cavityscope.recover.joint.real.scatter import Scatter
from cavityscope.recover.joint.slips.all_cavities import common_leads
from cavityscope.recover.joint.slips.one_cavity import cavity_leads
from cavityscope.recover.joint.slips.scoring import LEAST, Lead, Slip, score_of
from cavityscope.recover.notes import Notes, Unsupported

# Once a slip is found, those that promised this share of its score are still fitted, and those
# that then come this near to it are named too.
_RIVAL, _AS_GOOD = 0.9, 4.0


def find_slip(fits: Fits, uniform: State, notes: Notes) -> Slip | None:
    """The slip that explains the data best, with their fit once it is undone."""
    if fits.asked.settings.profile == "free" and fits.is_sound:
        return None
    leads = [*cavity_leads(fits, uniform), *common_leads(fits)]
    found: list[tuple[float, float, Slip]] = []
    for lead in sorted(leads, key=lambda lead: -lead.score):
        if found and lead.score < _RIVAL * found[0][1]:
            break
        if found and _out_of_reach(found[0][0], found[0][2], lead):
            continue
        # A slip that moves a cavity out of its dish, or beyond its material's limit, is not it.
        with suppress(Unsupported, InputError):
            if slip := lead.follow():
                # Rivals are judged by the same errors.
                scatter = (found[0][2] if found else slip).fits.best.scatter
                if (score := _final_score(fits.best, slip, scatter)) > LEAST:
                    found.append((score, lead.score, slip))
    if not found:
        return None
    (top, _, slip), *rivals = sorted(found, key=lambda entry: -entry[0])
    notes.findings += [slip.finding, *slip.also]
    for score, _, rival in rivals:
        is_new = (rival.finding.kind, rival.finding.cavity) not in [
            (finding.kind, finding.cavity) for finding in notes.findings
        ]
        if score > top - _AS_GOOD and is_new:
            text = f"The data would also agree {rival.condition}, so quote nothing until you know."
            notes.findings.append(replace(rival.finding, text=text))
            slip = slip._replace(may_quote=False)
    return slip


def _out_of_reach(score: float, slip: Slip, lead: Lead) -> bool:
    """Whether even a perfect fit would not pay for the unknown that the lead adds."""
    room = slip.fits.best.chi_square + slip.left
    return not slip.unknowns and score_of(score + room, lead.unknowns) < score - _AS_GOOD


def _final_score(given: State, slip: Slip, scatter: Scatter) -> float:
    before, after = (replace(state, held_scatter=scatter) for state in (given, slip.fits.best))
    fall = (before.chi_square - after.chi_square) / after.widening - slip.left
    return score_of(fall, slip.unknowns, slip.choices)
