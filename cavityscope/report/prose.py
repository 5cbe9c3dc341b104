"""The report's sentences: the answer, and which method to quote."""

from typing import Any

from cavityscope._digits import typeset
from cavityscope.recover.result import Estimate, Result, digits_of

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


def value_and_interval(estimate: Estimate | None) -> tuple[str, str]:
    """Return the value and the interval as text, to the digits that the interval supports.

    The value is put in parentheses if the interval has an open end.
    """
    if estimate is None:
        return "not given", ""
    if estimate.stderr == 0:
        return f"{estimate.value:g}", "given, not fitted"
    value, low, high = (text and typeset(text) for text in digits_of(estimate))
    if low and high:
        return str(value), f"{low} to {high}"
    return f"({value})", f"at least {low}" if low else f"at most {high}" if high else "unbounded"


def answer(result: Result) -> dict[str, Any]:
    """Return the text and the table that open the report of a result.

    "verdict" says whether there is a gradient, "advice" what may be quoted, and "when" at which
    time the numbers hold in a gel that relaxes. "rows" holds (label, estimate, roadmap's estimate)
    under the heading "title", and "moduli" holds (label, estimate). Each estimate is a pair from
    `value_and_interval`.
    """
    if not result.gradient_detected:
        tested = result.detection.p_value is not None
        verdict = "No stiffness gradient was detected." if tested else "Nothing could be recovered."
        if result.local_moduli and not tested:
            verdict = "Each cavity's own modulus was found, but a gradient could not be tested for."
    else:
        verdict = f"The specimen is graded, and stiffer toward {result.stiffer_toward}.".replace(
            "-z", "−z"
        )
    if any(finding.kind != "tear" for finding in result.findings):
        verdict += " The input likely holds a mistake: read the first warning."
    rows = [
        (
            label,
            value_and_interval(getattr(result.joint, key)),
            value_and_interval(getattr(result.roadmap, key)),
        )
        for key, label in _ROWS
        if result.gradient_detected
    ]
    moduli = [
        (label, value_and_interval(value))
        for key, label in _MODULI
        if (value := getattr(result.moduli, key, None))
    ]
    title = "Joint fit" + ("" if result.joint.model == "auto" else f" ({result.joint.model})")
    if result.quote == "stiffness" and (profile := result.stiffness):
        title = f"{profile.form.capitalize()} profile"
        rows = [
            (
                label,
                value_and_interval(getattr(profile, key)),
                value_and_interval(getattr(result.roadmap, key)),
            )
            for key, label in _ROWS[:3]
        ]
        rows.append(
            ("Mean slope of ln G (1/µm)", value_and_interval(profile.gradient_per_um), ("", ""))
        )
    elif result.quote is None and result.joint.gamma:
        title += ", not to be quoted"
    if rows and result.motions and (tilt := result.joint.effects.get("tilt_deg")):
        rows.append(("Tilt toward +x (°)", value_and_interval(tilt), ("", "")))
    return {
        "verdict": verdict,
        "advice": _advice(result),
        "when": result.relaxation.note
        if result.relaxation and (rows or result.local_moduli)
        else "",
        "title": title,
        "rows": rows,
        "moduli": moduli,
    }


def _advice(result: Result) -> str:
    """Return advice on which of the result's numbers, if any, may go into a paper."""
    joint = result.joint
    if any(finding.kind == "needle" for finding in result.findings):
        return "Quote nothing from this run. Declare the needle, and run again."
    if result.quote == "stiffness":
        return "Quote the stiffness profile with its band. It allows for a real gel."
    if result.quote and joint.model == "auto":
        return "Quote the joint fit. It fits all cavities at once, and allows for a real gel."
    if result.quote:
        return (
            "Quote the joint fit only if the gel is ideal: neo-Hookean, with no surface tension, "
            "dish, needle or drift. The default model allows for those."
        )
    if joint.gamma and joint.model == "rr2":
        return (
            "Quote neither the joint fit nor the roadmap: both use the RR2 model, which is biased. "
            "Run again without --model."
        )
    if joint.gamma or result.stiffness:
        return (
            "Quote no Γ, L or midplane from this run. The warnings say why, and what still stands."
        )
    if result.roadmap.gamma or result.roadmap.midplane_um:
        return "Only the roadmap gave an answer. If you quote it, say that it is biased."
    if result.moduli:
        return (
            "Only the modulus of a uniform gel can be quoted, unless a warning calls it doubtful."
        )
    if result.local_moduli:
        return "Each cavity's own modulus can be quoted, unless a warning calls it doubtful."
    return "There are no parameters to quote. The warnings say why."
