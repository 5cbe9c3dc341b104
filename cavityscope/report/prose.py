"""The report's sentences: the answer, which method to quote, and the methods paragraph."""

import math
from typing import Any

from cavityscope.recover.result import Estimate, Result

_ROWS = (
    ("midplane_um", "Midplane (µm)"),
    ("gamma", "Contrast Γ"),
    ("length_um", "Length L (µm)"),
    ("alpha", "Amplitude α"),
    ("alpha_over_length_per_um", "α/L (1/µm)"),
)
_MODULI = (
    ("mean_kpa", "Ḡ (kPa)"),
    ("soft_kpa", "Soft plateau (kPa)"),
    ("stiff_kpa", "Stiff plateau (kPa)"),
)
_MODELS = {
    "table": "a table of finite-element solutions",
    "fe": "finite-element solutions",
    "rr2": "the second-order Rayleigh-Ritz model (RR2)",
}


def rounded(estimate: Estimate | None) -> tuple[str, str]:
    """The value and the interval, to the digits that the interval supports."""
    if estimate is None:
        return "not given", "see the warnings"
    if estimate.stderr == 0:
        return f"{estimate.value:g}", "given, not fitted"
    ends = [abs(end - estimate.value) for end in (estimate.low, estimate.high) if end is not None]
    reach = max(min(ends, default=abs(estimate.value)), 1e-7 * abs(estimate.value), 1e-12)
    digits = max(1 - math.floor(math.log10(reach)), 0)
    value, low, high = (
        None if number is None else f"{number:.{digits}f}".replace("-", "−")
        for number in (estimate.value, estimate.low, estimate.high)
    )
    if low and high:
        return str(value), f"{low} to {high}"
    return f"({value})", f"at least {low}" if low else f"at most {high}" if high else "unbounded"


def answer(result: Result) -> dict[str, Any]:
    if not result.gradient_detected:
        tested = result.detection.p_value is not None
        verdict = "No stiffness gradient was detected." if tested else "Nothing could be recovered."
    else:
        verdict = f"The specimen is graded, and stiffer toward {result.stiffer_toward}.".replace(
            "-z", "−z"
        )
    rows = [
        (label, rounded(getattr(result.joint, key)), rounded(getattr(result.roadmap, key)))
        for key, label in _ROWS
        if result.gradient_detected
    ]
    moduli = [
        (label, rounded(value))
        for key, label in _MODULI
        if (value := getattr(result.moduli, key, None))
    ]
    return {"verdict": verdict, "advice": _advice(result), "rows": rows, "moduli": moduli}


def _advice(result: Result) -> str:
    joint = result.joint
    if joint.gamma and joint.model != "rr2":
        text = (
            "Quote the joint fit. It uses every cavity and an exact model, while the roadmap rests "
            "on an approximate one and is biased even on perfect data."
        )
        if (joint.reduced_chi_square or 0) > 4:
            text += " But the model does not describe these data well: read the warnings first."
        return text
    if joint.gamma:
        return "Quote neither: both rest on RR2, which is biased. Run again with --model table."
    if result.roadmap.gamma or result.roadmap.midplane_um:
        return "Only the roadmap gave an answer. If you quote it, say that it is biased."
    if result.moduli:
        return "Only the modulus can be quoted, as that of a homogeneous solid."
    return "There are no parameters to quote. The warnings say why."


def recovery_method(result: Result) -> str:
    settings, detection = result.settings, result.detection
    if detection.p_value is None:
        return ""
    chance = "< 1e-10" if detection.p_value < 1e-10 else f"= {detection.p_value:.2g}"
    text = (
        f"Migration was tested against a homogeneous solid at the {100 * detection.level:g} % "
        f"level (p {chance})."
    )
    if not result.gradient_detected:
        return text
    window = f"from {settings['min_stretch']:g}" + (
        f" to {settings['max_stretch']:g}" if settings["max_stretch"] else " up"
    )
    text += (
        f"The solid was taken to be incompressible and neo-Hookean, with a {settings['profile']} "
        "profile of shear modulus. The three-step roadmap of Zhu and Estrada was applied with "
        f"their RR2 model, by {'weighted' if settings['weighted'] else 'unweighted'} regressions "
        f"with a free intercept, over stretches {window}."
    )
    if settings["midplane_um"] is not None:
        text += f" The midplane was fixed at {settings['midplane_um']:g} µm."
    if result.joint.gamma:
        text += (
            f"The migration of {len(result.joint.checks)} cavities was fitted jointly to "
            f"{_MODELS[result.joint.model]} by generalised least squares (lmfit), allowing for the "
            "errors that each cavity's frames share. Its 95 % intervals come from the profile of "
            f"χ² (reduced χ² {result.joint.reduced_chi_square:.2f}; errors are widened if it "
            "exceeds 1)."
        )
    return text
