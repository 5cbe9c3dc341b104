"""A cavity that alone spoils the fit."""

from dataclasses import replace
from functools import partial

from cavityscope.recover.joint.form_fits import Fits, fit_afresh, fit_form, has_shape
from cavityscope.recover.joint.real.gauss_newton import FAR, State
from cavityscope.recover.joint.slips.causes import explain
from cavityscope.recover.joint.slips.scoring import LEAST, Lead, Slip, promise, refit
from cavityscope.recover.result import Finding

_LOOSE = ("shift", "level", "log_pixel", "log_radii", "drift_um")
_MOST_CAVITIES = 3  # that are refitted without


def cavity_leads(fits: Fits, uniform: State) -> list[Lead]:
    state, leads = fits.best, []
    blocks, count = state.blocks, len(state.blocks)
    if not has_shape(state.experiment):
        return []
    for index, block in enumerate(blocks):
        others = blocks[:index] + blocks[index + 1 :]
        ways = [(state.linear_of(others).least, block.freedom, count)] + [
            (state.linear_of([*others, state.block(index, name)]).least, 1, count * len(_LOOSE))
            for name in _LOOSE
        ]
        if (score := max(promise(state, *way) for way in ways)) > LEAST:
            leads.append(Lead(score, partial(_without, fits, uniform, index)))
    return sorted(leads, key=lambda lead: -lead.score)[:_MOST_CAVITIES]


def _without(fits: Fits, uniform: State, index: int) -> Slip | None:
    """The others are fitted without it. A free profile would bend to one cavity's slip."""
    state, data = fits.assumed, fits.asked
    if fits.best.reduced_chi_square > FAR:  # it has dragged the fit away
        others = refit(fit_afresh(data.without(index), uniform.without(index)))
    else:
        others = refit(fit_form(state.without(index))._replace(asked=data.without(index)))
    if not others:
        return None
    name = data.cavities[index].name
    odd = replace(data, cavities=[data.cavities[index]], z_guesses=[data.z_guesses[index]])
    causes = explain(others.best, odd)
    # Cavities that only just fix the profile agree with anything.
    is_checked = has_shape(others.asked)
    text = f"Cavity '{name}' disagrees with the others, and is left out."
    if causes:
        text += f" It agrees {causes[0].condition}. {causes[0].remedy}"
    elif is_checked:
        text += " No one slip explains it: look at its frames."
    else:
        return None
    if not is_checked:
        text += " Too few cavities are left to check one another, so quote nothing until then."
    elif not others.free and (not causes or causes[0].kind == "position"):
        text += " If all is right, the gel differs there: fit it with --profile free."
    kind, frame = (causes[0].kind, causes[0].frame) if causes else ("outlier", None)
    finding = Finding(kind=kind, cavity=name, frame=frame, text=text)
    if not causes:
        freedom = fits.best.blocks[index].freedom
        return Slip(finding, f"without '{name}'", others, True, freedom, len(data.cavities), name)
    choices = len(data.cavities) * len(_LOOSE)
    also = tuple(
        Finding(
            kind=cause.kind,
            cavity=name,
            frame=cause.frame,
            text=f"'{name}' would agree as well {cause.condition}. {cause.remedy}",
        )
        for cause in causes[1:]
    )
    condition = f"for '{name}' {causes[0].condition}"
    return Slip(finding, condition, others, is_checked, 1, choices, name, causes[0].rise, also)
