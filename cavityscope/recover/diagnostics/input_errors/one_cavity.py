"""A cavity that alone spoils the fit."""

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
from cavityscope.recover.gradient.profile_fits import ProfileFits, fit_afresh, fit_profile
from cavityscope.recover.result import Finding

#: The columns of the Jacobian that one cavity's input error may follow.
_OWN_PARAMETERS = ("shift", "rest_log_stretch", "log_pixel", "log_radii", "drift_um")
_MOST_REFITS = 3


def cavity_candidates(fits: ProfileFits, uniform: Linearisation) -> list[Candidate]:
    """Return the cavities whose removal, or one unknown of their own, would lower χ² the most."""
    point, candidates = fits.best, []
    if fits.experiment.positions < FEWEST_POSITIONS:
        return []
    blocks, count = point.blocks, len(point.blocks)
    for index, block in enumerate(blocks):
        others = blocks[:index] + blocks[index + 1 :]
        scores = [linear_score(point, point.linear_model(others).least, block.weighting.dof, count)]
        for name in _OWN_PARAMETERS:
            left = point.linear_model([*others, point.block(index, point.weighting(index, name))])
            scores.append(linear_score(point, left.least, 1, count * len(_OWN_PARAMETERS)))
        candidates.append(Candidate(max(scores), partial(_without, fits, uniform, index)))
    return sorted(candidates, key=lambda candidate: -candidate.score)[:_MOST_REFITS]


def _without(fits: ProfileFits, uniform: Linearisation, index: int) -> Diagnosis | None:
    """Fit the other cavities, and then each cause to this one."""
    odd = fits.experiment.cavities[index]
    name, count, rest = odd.name, len(fits.experiment.cavities), fits.experiment.without(odd.name)
    if fits.best.reduced_chi_square > FAR:  # it has dragged the fit away
        others = if_sound(fit_afresh(rest, uniform.without(name)))
    else:
        others = if_sound(fit_profile(rest, fits.assumed.without(name))._replace(experiment=rest))
    if not others:
        return None
    causes = find_causes(others.best, odd)
    is_checked = rest.positions >= FEWEST_POSITIONS  # fewer would agree with anything
    text = f"Cavity '{name}' disagrees with the others, and is left out."
    if causes:
        text += f" It agrees {causes[0].condition}. {causes[0].remedy}"
    elif is_checked:
        text += " No single input error explains it: look at its frames."
    else:
        return None
    if not is_checked:
        text += " Too few cavities are left to check one another, so quote nothing until then."
    elif not others.free and (not causes or causes[0].kind == "position"):
        text += " If all is right, the gel differs there: fit it with --profile free."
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
            text=f"'{name}' would agree as well {cause.condition}. {cause.remedy}",
        )
        for cause in causes
    )
    return Diagnosis(
        replace(first, text=text),
        f"for '{name}' {causes[0].condition}",
        others,
        may_quote=is_checked,
        unknowns=1,
        choices=count * len(_OWN_PARAMETERS),
        left_out=name,
        added_chi_square=causes[0].added_chi_square,
        alternatives=tuple(alternatives),
    )
