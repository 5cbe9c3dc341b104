"""Which one slip, if any, explains why the data miss the model.

All slips compete on one score: the fall of χ², less what chance would give for the unknowns that
the slip adds and for the cavities to choose from. The linear model ranks them without new solves.
The promising ones are then fitted, and one is named only if the data then agree with the model.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from cavityscope.errors import InputError
from cavityscope.recover.joint.form_fits import (
    FAR,
    FEWEST_POSITIONS,
    Fits,
    first_state,
    fit_afresh,
    fit_form,
    with_free,
)
from cavityscope.recover.joint.real.first_guess import first_owns
from cavityscope.recover.joint.real.gauss_newton import State
from cavityscope.recover.joint.real.uniform_test import fit_uniform
from cavityscope.recover.joint.slips import undoing
from cavityscope.recover.joint.slips.effects import inflated_text
from cavityscope.recover.joint.slips.odd_cavity import explain
from cavityscope.recover.joint.slips.undoing import amount, changed, with_unknown
from cavityscope.recover.notes import Notes, Unsupported
from cavityscope.recover.result import Finding
from cavityscope.recover.roadmap.roles import count_positions
from cavityscope.recover.series import Series

#: The least score. Chance reaches it less than once in e^(score/2) = 100 times, and for one
#: unknown about once in 1,000.
_LEAST = 2 * np.log(100)
_LOOSE = ("shift", "level", "log_pixel", "log_radii", "drift_um")
_MOST_CAVITIES = 3  # that are refitted without
# Once a slip is found, those that promised this share of its score are still fitted, and those
# that then come this near to it are named too.
_RIVAL, _AS_GOOD = 0.9, 4.0
_FAR_SHARE = 0.7  # of χ² that a slip may leave by the linear model, where that is only a hint


class Slip(NamedTuple):
    finding: Finding
    #: What it supposes, as in "if the radii are diameters".
    condition: str
    fits: Fits
    may_quote: bool
    #: The unknowns that it adds, and the number of slips like it.
    unknowns: int
    choices: int = 1
    #: The χ² that the cavity that it leaves out would still add.
    left: float = 0.0
    #: Other causes that would explain that cavity as well.
    also: tuple[Finding, ...] = ()
    #: What it does to each cavity's data.
    undo: Callable[[Series], Series] = lambda series: series


class _Lead(NamedTuple):
    score: float
    follow: Callable[[], Slip | None]
    unknowns: int = 1


def find_slip(fits: Fits, uniform: State, notes: Notes) -> Slip | None:
    """The slip that explains the data best, with their fit once it is undone."""
    if fits.asked.settings.profile == "free" and (fits.is_sound or not fits.free):
        return None
    leads = [*_cavity_leads(fits, uniform), *_common_leads(fits), *_turnabouts(fits)]
    found: list[tuple[float, float, Slip]] = []
    for lead in sorted(leads, key=lambda lead: -lead.score):
        if found and lead.score < _RIVAL * found[0][1]:
            break
        if found and _out_of_reach(found[0][0], found[0][2], lead):
            continue
        # A slip that moves a cavity out of its dish, or beyond its material's limit, is not it.
        with suppress(Unsupported, InputError):
            if (slip := lead.follow()) and (score := _final_score(fits.best, slip)) > _LEAST:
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


def _out_of_reach(score: float, slip: Slip, lead: _Lead) -> bool:
    """Whether even a perfect fit would not pay for the unknown that the lead adds."""
    room = slip.fits.best.chi_square + slip.left
    return not slip.unknowns and _score(score + room, lead.unknowns) < score - _AS_GOOD


def _score(fall: float, unknowns: int, choices: int = 1) -> float:
    """−2 ln of a bound on the chance of so large a fall."""
    if fall <= unknowns:
        return 0.0
    return fall - unknowns * (1 + np.log(fall / max(unknowns, 1))) - 2 * np.log(choices)


def _final_score(given: State, slip: Slip) -> float:
    mended = slip.fits.best
    before = replace(given, held_scatter=mended.scatter).chi_square
    fall = (before - mended.chi_square) / mended.widening - slip.left
    return _score(fall, slip.unknowns, slip.choices)


def _promise(state: State, left: float, unknowns: int, choices: int = 1) -> float:
    """The score of a slip that leaves that χ² in the linear model, or 0 if that is too much."""
    widening = max(left / max(state.freedom - unknowns, 1), 1)
    is_far = state.reduced_chi_square > FAR
    if left > _FAR_SHARE * state.chi_square if is_far and widening > FAR else widening > FAR:
        return 0.0
    return _score((state.chi_square - left) / min(widening, FAR), unknowns, choices)


def _least(state: State, blocks: list) -> float:
    linear = state.linear_of(blocks)
    return linear.chi_square(linear.best)


def _cavity_leads(fits: Fits, uniform: State) -> list[_Lead]:
    state, leads = fits.best, []
    blocks, count = state.blocks, len(state.blocks)
    if count_positions([s.reference for s in state.experiment.cavities]) < FEWEST_POSITIONS:
        return []
    for index, block in enumerate(blocks):
        others = blocks[:index] + blocks[index + 1 :]
        ways = [(_least(state, others), block.freedom, count)] + [
            (_least(state, [*others, state.block(index, name)]), 1, count * len(_LOOSE))
            for name in _LOOSE
        ]
        if (score := max(_promise(state, *way) for way in ways)) > _LEAST:
            leads.append(_Lead(score, partial(_without, fits, uniform, index)))
    return sorted(leads, key=lambda lead: -lead.score)[:_MOST_CAVITIES]


def _refit(fits: Fits) -> Fits | None:
    fits = with_free(fits) if fits.asked.settings.profile == "free" else fits
    return fits if fits.is_sound else None


def _without(fits: Fits, uniform: State, index: int) -> Slip | None:
    """The others are fitted without it. A free profile would bend to one cavity's slip."""
    state, data = fits.assumed, fits.asked
    if fits.best.reduced_chi_square > FAR:  # it has dragged the fit away
        others = _refit(fit_afresh(data.without(index), uniform.without(index)))
    else:
        others = _refit(fit_form(state.without(index))._replace(asked=data.without(index)))
    if not others:
        return None
    name = data.cavities[index].name
    odd = replace(data, cavities=[data.cavities[index]], z_guesses=[data.z_guesses[index]])
    causes = explain(others.best, odd)
    # Cavities that only just fix the profile agree with anything.
    is_checked = count_positions([s.reference for s in others.asked.cavities]) >= FEWEST_POSITIONS
    text = f"Cavity '{name}' disagrees with the others, and is left out."
    if causes:
        text += f" It agrees {causes[0].condition}. {causes[0].remedy}"
    elif is_checked:
        text += " No one slip explains it: look at its frames."
    else:
        return None
    if not is_checked:
        text += " Too few cavities are left to check one another, so quote nothing until then."
    elif not causes or causes[0].kind == "position":
        text += " If all is right, the gel differs there: fit it with --profile free."
    kind, frame = (causes[0].kind, causes[0].frame) if causes else ("outlier", None)
    finding = Finding(kind=kind, cavity=name, frame=frame, text=text)
    if not causes:
        return Slip(
            finding,
            f"without '{name}'",
            others,
            True,
            fits.best.blocks[index].freedom,
            len(data.cavities),
        )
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
    return Slip(finding, condition, others, is_checked, 1, choices, left=causes[0].rise, also=also)


def _common_leads(fits: Fits) -> Iterator[_Lead]:
    best, data = replace(fits.best, held_scatter=fits.best.scatter), fits.asked
    was_imaged = any(np.isfinite(series.pixel) for series in data.cavities)
    for name in ("log_pixel",) if was_imaged else ("log_pixel", "log_radii"):
        if (score := _promise(best, with_unknown(best, name).chi_square, 1)) > _LEAST:
            yield _Lead(score, partial(_rescaled, fits, name))
    if data.settings.rest != "unknown":
        loose = replace(best, experiment=changed(best.experiment, undoing.inflated))
        if (score := _promise(best, loose.chi_square, len(data.cavities))) > _LEAST:
            yield _Lead(score, partial(_not_at_rest, fits))


def _rescaled(fits: Fits, name: str) -> Slip | None:
    if not (mended := _refit(fit_form(with_unknown(fits.assumed, name)))):
        return None
    factor = float(np.exp(amount(mended.best, name)))
    if name == "log_pixel":
        condition = (
            f"if the images' lengths are {factor:.2f} times those given, or the positions "
            f"{1 / factor:.2f} times"
        )
        remedy = "check the pixel size and the stage's units"
    else:
        condition = f"if all radii are {factor:.2f} times those given"
        remedy = "give a_v_um as a radius, in the unit of z"
    return Slip(_common("scale", condition, remedy), condition, mended, False, 1)


def _common(kind: str, condition: str, remedy: str) -> Finding:
    text = (
        f"The data fit far better {condition}. The numbers here assume that, and are not to be "
        f"quoted: {remedy}, and run again."
    )
    return Finding(kind=kind, text=text)


def _not_at_rest(fits: Fits) -> Slip | None:
    start = replace(fits.assumed, experiment=changed(fits.assumed.experiment, undoing.inflated))
    if not (mended := _refit(fit_form(start))):
        return None
    levels = [fit.geometry.level for fit in mended.best.predictions]
    finding = Finding(kind="not_at_rest", text=inflated_text(float(np.exp(np.median(levels)))))
    condition = "if the reference frames are not at rest"
    return Slip(finding, condition, mended, True, len(levels), undo=undoing.inflated)


def _turnabouts(fits: Fits) -> Iterator[_Lead]:
    """The slips that no linear model sees. Each needs a first guess of its own."""
    data, count = fits.asked, len(fits.asked.cavities)
    if fits.is_sound:
        return
    was_imaged = any(np.isfinite(series.pixel) for series in data.cavities)
    turned = (
        "axis_sign",
        "with the other sign of the axis, as z in the images runs against the positions",
        "turn the axis round, or change the sign of every position",
    )
    halved = "scale", "if the radii are diameters", "halve a_v_um"
    for words, undo, unknowns in (
        [(turned, partial(undoing.mirrored, loosely=True), count)]
        if was_imaged
        else [(turned, undoing.mirrored, 0), (halved, undoing.halved, 0)]
    ):
        with suppress(Unsupported, InputError):
            undone = changed(data, undo)
            start = first_state(undone, fit_uniform(undone, first_owns(undone)))
            slip = Slip(_common(*words), words[1], fits, False, unknowns, undo=undo)
            if (score := _promise(fits.best, start.chi_square, unknowns)) > _LEAST:
                yield _Lead(score, partial(_refitted, slip, start), unknowns)


def _refitted(slip: Slip, start: State) -> Slip | None:
    mended = _refit(fit_form(start))
    return mended and slip._replace(fits=mended)
