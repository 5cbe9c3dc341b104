"""Test whether a single cavity is the reason that the model does not fit."""

from dataclasses import replace
from functools import partial

from cavityscope.recover.diagnostics.input_errors.causes import find_causes
from cavityscope.recover.diagnostics.input_errors.scoring import (
    Candidate,
    Diagnosis,
    if_sound,
    linear_score,
)
from cavityscope.recover.engine.objective import FAR, Linearisation
from cavityscope.recover.gradient.experiment import FEWEST_POSITIONS
from cavityscope.recover.gradient.profile_fits import ProfileFits, fit_from_first_guess, fit_profile
from cavityscope.recover.result import Finding

#: The columns of the Jacobian that describe the input errors which one cavity may have.
_CAVITY_ERRORS = ("shift", "rest_log_stretch", "log_pixel", "log_radii", "drift_um")
_MOST_REFITS = 3


def cavity_candidates(fits: ProfileFits, uniform: Linearisation) -> list[Candidate]:
    """Return the best few candidates for a faulty cavity.

    Each cavity is scored by the fall of χ² if it is removed, or is given one parameter of its own.
    """
    point, candidates = fits.best, []
    if fits.experiment.positions < FEWEST_POSITIONS:
        return []
    blocks, count = point.blocks, len(point.blocks)
    for index, block in enumerate(blocks):
        others = blocks[:index] + blocks[index + 1 :]
        scores = [linear_score(point, point.linear_model(others).least, block.weighting.dof, count)]
        for name in _CAVITY_ERRORS:
            left = point.linear_model([*others, point.block(index, point.weighting(index, name))])
            scores.append(linear_score(point, left.least, 1, count * len(_CAVITY_ERRORS)))
        candidates.append(Candidate(max(scores), partial(_diagnose_cavity, fits, uniform, index)))
    return sorted(candidates, key=lambda candidate: -candidate.score)[:_MOST_REFITS]


def _diagnose_cavity(fits: ProfileFits, uniform: Linearisation, index: int) -> Diagnosis | None:
    """Fit the other cavities, and then each input error to the cavity at `index`.

    Returns None if the others do not fit either, or if no cause is found and they are too few to
    check one another.
    """
    suspect = fits.experiment.cavities[index]
    name, count, rest = (
        suspect.name,
        len(fits.experiment.cavities),
        fits.experiment.without(suspect.name),
    )
    # The suspect has pulled the fit far away, so the others are fitted from a new first guess.
    if fits.best.reduced_chi_square > FAR:
        others = if_sound(fit_from_first_guess(rest, uniform.without(name)))
    else:
        others = if_sound(fit_profile(rest, fits.assumed.without(name))._replace(experiment=rest))
    if not others:
        return None
    causes = find_causes(others.best, suspect)
    # Cavities at fewer positions would fit any step.
    is_checked = rest.positions >= FEWEST_POSITIONS
    text = f"Cavity '{name}' disagrees with the others, and is left out."
    if causes:
        text += f" It would agree with them {causes[0].condition}. {causes[0].remedy}"
    elif is_checked:
        text += " No single input error explains it: look at its frames."
    else:
        return None
    if not is_checked:
        text += (
            " Too few cavities are left to check one another, so do not quote this result until "
            "the input is corrected."
        )
    elif not others.free and (not causes or causes[0].kind == "position"):
        text += (
            " If its input is correct, the gel differs from the assumed profile there: fit it "
            "with --profile free."
        )
    if not causes:
        finding, dof = (
            Finding(kind="outlier", cavity=name, text=text),
            fits.best.blocks[index].weighting.dof,
        )
        return Diagnosis(finding, f"without '{name}'", others, True, dof, count, name)
    first, *alternatives = (
        Finding(
            kind=cause.kind,
            cavity=name,
            frame=cause.frame,
            text=f"'{name}' would also agree with the others {cause.condition}. {cause.remedy}",
        )
        for cause in causes
    )
    return Diagnosis(
        replace(first, text=text),
        f"for '{name}' {causes[0].condition}",
        others,
        may_quote=is_checked,
        unknowns=1,
        choices=count * len(_CAVITY_ERRORS),
        left_out=name,
        added_chi_square=causes[0].added_chi_square,
        alternatives=tuple(alternatives),
    )
