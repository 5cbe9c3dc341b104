"""Input errors that all cavities share."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from cavityscope.errors import InputError
from cavityscope.recover.diagnostics.input_errors import corrections
from cavityscope.recover.diagnostics.input_errors.corrections import corrected, with_parameter
from cavityscope.recover.diagnostics.input_errors.scoring import (
    Candidate,
    Diagnosis,
    if_sound,
    linear_score,
)
from cavityscope.recover.diagnostics.omitted_effects import RELAXING_PRESSURE, with_effect
from cavityscope.recover.engine.objective import ALARM_LEVEL, Linearisation
from cavityscope.recover.gradient.profile_fits import ProfileFits, first_point, fit_profile
from cavityscope.recover.gradient.uniform_gel import fit_uniform
from cavityscope.recover.notes import Notes, Unsupported, quoted_names
from cavityscope.recover.result import Finding

# A cavity is named as not at rest if its reference's ln Λ exceeds this share of the largest one.
_CLEAR = 0.3
# The least prestretch (Λ − 1) and drift (in radii) that are reported. Smaller ones may be the
# measurement's own bias, and need no action.
_LEAST_PRESTRETCH, _LEAST_DRIFT = 0.02, 0.003


def shared_finding(kind: str, condition: str, remedy: str) -> Finding:
    """Return the finding for an error in all cavities, which has been undone."""
    text = (
        f"The data fit far better {condition}. The numbers here assume that, and are not to be "
        f"quoted: {remedy}, and run again."
    )
    return Finding(kind=kind, text=text)


def shared_candidates(fits: ProfileFits) -> Iterator[Candidate]:
    """Yield candidates for a wrong scale, inflated references, a reversed axis, and diameters."""
    best, experiment = fits.best.changed(noise=fits.best.noise), fits.experiment
    was_imaged = any(series.was_imaged for series in experiment.cavities)
    scales = ("log_pixel",) if was_imaged else ("log_pixel", "log_radii")
    # The scale is not tested with a layout, whose positions would not be corrected with it.
    for name in () if experiment.layout else scales:
        left = with_parameter(best, name).chi_square
        yield Candidate(linear_score(best, left, 1), partial(_rescaled, fits, name))
    if experiment.settings.rest != "unknown":
        left, count = corrected(best, corrections.inflated).chi_square, len(best.cavities)
        yield Candidate(linear_score(best, left, count), partial(_not_at_rest, fits))
    if not fits.is_sound and not experiment.layout:
        yield from _discrete_candidates(fits, was_imaged)


def _rescaled(fits: ProfileFits, name: str) -> Diagnosis | None:
    """Fit the scale "log_pixel" or "log_radii", and return its diagnosis if the data then fit."""
    if not (refitted := if_sound(fit_profile(fits.experiment, with_parameter(fits.assumed, name)))):
        return None
    factor = float(np.exp(refitted.best.best.values[name]))
    if name == "log_pixel":
        condition = (
            f"if the images' lengths are {factor:.2f} times those given, or the positions "
            f"{1 / factor:.2f} times"
        )
        remedy = "check the pixel size and the stage's units"
    else:
        condition = f"if all radii are {factor:.2f} times those given"
        remedy = "give a_v_um as a radius, in the unit of z"
    return Diagnosis(shared_finding("scale", condition, remedy), condition, refitted, False, 1)


def _not_at_rest(fits: ProfileFits) -> Diagnosis | None:
    """Fit every resting radius. Return a diagnosis if the data then fit and some were inflated."""
    start = corrected(fits.assumed, corrections.inflated)
    if not (refitted := if_sound(fit_profile(fits.experiment, start))):
        return None
    pairs = list(zip(refitted.best.cavities, refitted.best.objective.histories, strict=True))
    rests = np.array([history.log_stretch[series.rest].mean() for series, history in pairs])
    clear = rests > max(_CLEAR * rests.max(), np.log1p(_LEAST_PRESTRETCH))
    if not clear.any():
        return None
    names = [series.name for (series, _), is_clear in zip(pairs, clear, strict=True) if is_clear]
    text = _inflated_text(float(np.exp(np.median(rests[clear]))), [] if clear.all() else names)
    finding = Finding(kind="not_at_rest", cavity=names[0] if len(names) == 1 else None, text=text)
    condition = "if the reference frames are not at rest"
    return Diagnosis(finding, condition, refitted, True, len(rests), correct=corrections.inflated)


def _discrete_candidates(fits: ProfileFits, was_imaged: bool) -> Iterator[Candidate]:
    """Yield the errors that are too large for a linear model. Each needs its own first guess."""
    turned = (
        "axis_sign",
        "with the other sign of the axis, as if z in the images ran opposite to the positions",
        "reverse the axis, or change the sign of every position",
    )
    halved = "scale", "if the radii are diameters", "halve a_v_um"
    trials = [(turned, corrections.mirrored)] + [(halved, corrections.halved)] * (not was_imaged)
    # Reversing the axis of an image makes each cavity's position within it an unknown.
    unknowns = len(fits.experiment.cavities) * was_imaged

    def confirm(diagnosis: Diagnosis, start: Linearisation) -> Diagnosis | None:
        refitted = if_sound(fit_profile(fits.experiment, start))
        return refitted and diagnosis._replace(fits=refitted)

    for words, correct in trials:
        with suppress(Unsupported, InputError):
            undone = replace(fits.experiment, cavities=[*map(correct, fits.experiment.cavities)])
            start = first_point(undone, fit_uniform(undone))
            found = Diagnosis(
                shared_finding(*words), words[1], fits, False, unknowns, correct=correct
            )
            score = linear_score(fits.best, start.chi_square, unknowns)
            yield Candidate(score, partial(confirm, found, start), unknowns)


def report_fitted_effects(fit: Linearisation, notes: Notes) -> None:
    """Record drift and inflated references as findings, if the fit clearly needs them."""
    radius, values = np.median([each.radius for each in fit.objective.histories]), fit.best.values
    if _is_needed(fit, "drift_um", _LEAST_DRIFT * radius):
        drift = float(f"{values['drift_um']:.2g}")
        notes.find(
            "drift",
            f"The specimen drifts by about {drift:+g} µm along z in each recording. The fit "
            "allows for steady drift, and its intervals include that. To correct for unsteady "
            "drift too, give a drift_region that holds fixed marks.",
        )
    is_open = all(series.is_inflated for series in fit.cavities)
    if _is_needed(fit, "prestretch", _LEAST_PRESTRETCH) and not is_open:
        notes.find("not_at_rest", _inflated_text(1 + values["prestretch"], []))


def _inflated_text(stretch: float, names: list[str]) -> str:
    """Return the finding's text for references at that stretch. No `names` means all cavities."""
    return (
        f"The reference frames of {quoted_names(names) or 'the cavities'} are not at rest, but at "
        f"a stretch of about {stretch:.2f}. The fit allows for that, but the stretch and η that "
        "are listed for each frame do not. Start each recording before the inflation, or name a "
        "resting frame as the reference."
    )


def _is_needed(fit: Linearisation, name: str, least: float) -> bool:
    """Return whether a parameter clearly differs from 0, even if the pressures may relax."""
    if name not in fit.parameters.free or abs(fit.best.values[name]) < least:
        return False
    linear, pad = with_effect(fit, RELAXING_PRESSURE), (len(RELAXING_PRESSURE.low), 0)
    which, here = (
        np.pad(v, pad) for v in (fit.parameters.direction(name), fit.parameters.coordinates())
    )
    return fit.p_value(linear.holding(which > 0, -here).least - linear.least, 1) < ALARM_LEVEL
