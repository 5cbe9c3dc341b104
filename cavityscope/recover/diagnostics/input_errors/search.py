"""Which one input error, if any, the evidence singles out as the reason for a misfit.

The linear model ranks the candidates, and the promising ones are fitted. One is named only if the
data then agree with the model, and no effect that the model leaves out explains them as well.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from cavityscope.errors import InputError
from cavityscope.recover.diagnostics.input_errors.all_cavities import shared_candidates
from cavityscope.recover.diagnostics.input_errors.one_cavity import cavity_candidates
from cavityscope.recover.diagnostics.input_errors.scoring import (
    LEAST_SCORE,
    Candidate,
    Diagnosis,
    score_of,
)
from cavityscope.recover.diagnostics.misfit import LEFT_OUT, where_it_misses
from cavityscope.recover.diagnostics.omitted_effects import likeliest_effect
from cavityscope.recover.engine.noise_model import NoiseModel
from cavityscope.recover.engine.objective import Linearisation
from cavityscope.recover.gradient.profile_fits import ProfileFits
from cavityscope.recover.notes import Notes, Unsupported

# Once an error is confirmed, candidates with this share of its linear score are still fitted, and
# those that then come this near to it in χ² are named too.
_RIVAL, _AS_GOOD = 0.9, 4.0


class _Confirmed(NamedTuple):
    score: float
    linear_score: float
    diagnosis: Diagnosis


def find_input_error(fits: ProfileFits, uniform: Linearisation, notes: Notes) -> Diagnosis | None:
    """Return the input error that explains the data best, and record it as a finding.

    If an omitted effect explains them as well, that is warned of instead. The diagnosis then holds
    the fits of the data as they were given, which are not to be quoted.
    """
    if fits.experiment.settings.profile == "free" and fits.is_sound:
        return None
    candidates = [*cavity_candidates(fits, uniform), *shared_candidates(fits)]
    found: list[_Confirmed] = []
    for candidate in sorted(candidates, key=lambda candidate: -candidate.score):
        if candidate.score <= max(LEAST_SCORE, _RIVAL * found[0].linear_score if found else 0):
            break
        if found and _is_out_of_reach(found[0], candidate):
            continue
        # An error that moves a cavity out of its dish, or beyond its material's limit, is not it.
        with suppress(Unsupported, InputError):
            if each := candidate.confirm():
                noise = (found[0].diagnosis if found else each).fits.best.noise  # one for all
                score = score_of(_fall(fits.best, each, noise), each.unknowns, each.choices)
                found += [_Confirmed(score, candidate.score, each)] * int(score > LEAST_SCORE)
    if not found:
        return None
    (top, _, best), *rivals = sorted(found, key=lambda each: -each.score)
    if warning := _rival_effect(fits.best, best):
        notes.warn(warning, urgent=True)
        return Diagnosis(best.finding, best.condition, fits, False, 0, is_singled_out=False)
    notes.findings += [best.finding, *best.alternatives]
    for score, _, rival in rivals:
        named = [(finding.kind, finding.cavity) for finding in notes.findings]
        if score > top - _AS_GOOD and (rival.finding.kind, rival.finding.cavity) not in named:
            text = f"The data would also agree {rival.condition}, so quote nothing until you know."
            notes.findings.append(replace(rival.finding, text=text))
            best = best._replace(may_quote=False)
    return best


def _is_out_of_reach(first: _Confirmed, candidate: Candidate) -> bool:
    """Return whether even a perfect fit would not pay for the unknown that the candidate adds."""
    room = first.diagnosis.fits.best.chi_square + first.diagnosis.added_chi_square
    best_possible = score_of(first.score + room, candidate.unknowns)
    return not first.diagnosis.unknowns and best_possible < first.score - _AS_GOOD


def _fall(given: Linearisation, diagnosis: Diagnosis, noise: NoiseModel) -> float:
    """Return how far the correction lowers χ², under that noise."""
    before, after = (point.changed(noise=noise) for point in (given, diagnosis.fits.best))
    fall = (before.chi_square - after.chi_square) / after.variance_inflation
    return fall - diagnosis.added_chi_square


def _rival_effect(given: Linearisation, diagnosis: Diagnosis) -> str | None:
    """Return a warning if an omitted effect is significant, and nearly as good as the diagnosis."""
    mended = diagnosis.fits.best
    given = given.changed(noise=mended.noise)
    effect, left = likeliest_effect(given)
    fall = (given.chi_square - left) / mended.variance_inflation
    # Each unknown beyond the first gains 1 in χ² from noise alone.
    lead = _fall(given, diagnosis, mended.noise) - max(diagnosis.unknowns - 1, 0) - fall
    if score_of(fall, len(effect.low)) <= LEAST_SCORE or lead > LEAST_SCORE:
        return None
    return (
        f"The model does not fit, so quote no Γ, L or midplane. {where_it_misses(given)} "
        f"{effect.name} would explain that as well as any error in the input, so none is named. "
        f"{LEFT_OUT}"
    )
