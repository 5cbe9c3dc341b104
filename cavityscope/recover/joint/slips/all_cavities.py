"""Slips that all cavities share."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from cavityscope.errors import InputError
from cavityscope.recover.joint.form_fits import Fits, first_state, fit_form
from cavityscope.recover.joint.real.first_guess import first_owns
from cavityscope.recover.joint.real.gauss_newton import State
from cavityscope.recover.joint.real.uniform_test import fit_uniform
from cavityscope.recover.joint.slips import undoing
from cavityscope.recover.joint.slips.effects import LEAST_PRESTRETCH, inflated_text
from cavityscope.recover.joint.slips.scoring import LEAST, Lead, Slip, promise, refit
from cavityscope.recover.joint.slips.undoing import amount, changed, with_unknown
from cavityscope.recover.notes import Unsupported
from cavityscope.recover.result import Finding

_CLEAR = 0.3  # of the largest ln Λ of a reference; a cavity with less is not named


def common_leads(fits: Fits) -> Iterator[Lead]:
    best, data = replace(fits.best, held_scatter=fits.best.scatter), fits.asked
    was_imaged = any(np.isfinite(series.pixel) for series in data.cavities)
    for name in ("log_pixel",) if was_imaged else ("log_pixel", "log_radii"):
        if (score := promise(best, with_unknown(best, name).chi_square, 1)) > LEAST:
            yield Lead(score, partial(_rescaled, fits, name))
    if data.settings.rest != "unknown":
        loose = replace(best, experiment=changed(best.experiment, undoing.inflated))
        if (score := promise(best, loose.chi_square, len(data.cavities))) > LEAST:
            yield Lead(score, partial(_not_at_rest, fits))
    yield from _turnabouts(fits)


def _rescaled(fits: Fits, name: str) -> Slip | None:
    if not (mended := refit(fit_form(with_unknown(fits.assumed, name)))):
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
    if not (mended := refit(fit_form(start))):
        return None
    best = mended.best
    levels = np.array([fit.geometry.level for fit in best.predictions])
    clear = levels > max(_CLEAR * levels.max(), np.log1p(LEAST_PRESTRETCH))
    if not clear.any():
        return None
    names = [s.name for s, is_so in zip(best.experiment.cavities, clear, strict=True) if is_so]
    text = inflated_text(float(np.exp(np.median(levels[clear]))), [] if clear.all() else names)
    finding = Finding(kind="not_at_rest", cavity=names[0] if len(names) == 1 else None, text=text)
    condition = "if the reference frames are not at rest"
    return Slip(finding, condition, mended, True, len(levels), undo=undoing.inflated)


def _turnabouts(fits: Fits) -> Iterator[Lead]:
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
            if (score := promise(fits.best, start.chi_square, unknowns)) > LEAST:
                yield Lead(score, partial(_refitted, slip, start), unknowns)


def _refitted(slip: Slip, start: State) -> Slip | None:
    mended = refit(fit_form(start))
    return mended and slip._replace(fits=mended)
