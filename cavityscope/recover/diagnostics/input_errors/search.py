"""Search for the one input error, if any, that explains why the model does not fit.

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
from cavityscope.recover.diagnostics.misfit import OMITTED_EFFECTS_TEXT, describe_worst_residuals
from cavityscope.recover.diagnostics.omitted_effects import likeliest_effect
from cavityscope.recover.engine.noise_model import NoiseModel
from cavityscope.recover.engine.objective import Linearisation
from cavityscope.recover.gradient.profile_fits import ProfileFits
from cavityscope.recover.notes import Notes, Unsupported

# Once an error is confirmed, candidates with `_RIVAL` times its linear score are still fitted.
# Those that then come within `_AS_GOOD` of it in χ² are named too.
_RIVAL, _AS_GOOD = 0.9, 4.0


class _Confirmed(NamedTuple):
    """A fitted input error, with its score after the full fit and by the linear model."""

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
        if found and _cannot_compete(found[0], candidate):
            continue
        # A correction is rejected if it moves a cavity out of its dish, or beyond its material's
        # limit.
        with suppress(Unsupported, InputError):
            if each := candidate.confirm():
                # All candidates are scored with the same noise model.
                noise = (found[0].diagnosis if found else each).fits.best.noise
                score = score_of(
                    _chi_square_fall(fits.best, each, noise), each.unknowns, each.choices
                )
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
            text = (
                f"The data would also agree with the model {rival.condition}, so do not quote "
                "this result until you know which error it is."
            )
            notes.findings.append(replace(rival.finding, text=text))
            best = best._replace(may_quote=False)
    return best


def _cannot_compete(first: _Confirmed, candidate: Candidate) -> bool:
    """Return whether the candidate's extra unknowns would make it lose even with a perfect fit."""
    room = first.diagnosis.fits.best.chi_square + first.diagnosis.added_chi_square
    best_possible = score_of(first.score + room, candidate.unknowns)
    return not first.diagnosis.unknowns and best_possible < first.score - _AS_GOOD


def _chi_square_fall(given: Linearisation, diagnosis: Diagnosis, noise: NoiseModel) -> float:
    """Return how far the correction lowers χ², under that noise."""
    before, after = (point.changed(noise=noise) for point in (given, diagnosis.fits.best))
    fall = (before.chi_square - after.chi_square) / after.variance_inflation
    return fall - diagnosis.added_chi_square


def _rival_effect(given: Linearisation, diagnosis: Diagnosis) -> str | None:
    """Return a warning if an omitted effect is significant, and nearly as good as the diagnosis."""
    corrected = diagnosis.fits.best
    given = given.changed(noise=corrected.noise)
    effect, left = likeliest_effect(given)
    fall = (given.chi_square - left) / corrected.variance_inflation
    # Each unknown beyond the first gains 1 in χ² from noise alone.
    lead = (
        _chi_square_fall(given, diagnosis, corrected.noise) - max(diagnosis.unknowns - 1, 0) - fall
    )
    if score_of(fall, len(effect.low)) <= LEAST_SCORE or lead > LEAST_SCORE:
        return None
    return (
        "The model does not fit, so do not quote Γ, L or the midplane. "
        f"{describe_worst_residuals(given)} {effect.name} would explain the misfit as well as any "
        f"error in the input would, so no input error is named. {OMITTED_EFFECTS_TEXT}"
    )
