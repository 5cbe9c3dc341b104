"""The report's sentences: the answer, which method to quote, and the methods paragraph."""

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
_MODELS = {
    "table": "a table of finite-element solutions",
    "fe": "finite-element solutions",
    "rr2": "the second-order Rayleigh-Ritz model (RR2)",
}


def rounded(estimate: Estimate | None) -> tuple[str, str]:
    """The value and the interval, to the digits that the interval supports."""
    if estimate is None:
        return "not given", ""
    if estimate.stderr == 0:
        return f"{estimate.value:g}", "given, not fitted"
    value, low, high = (text and typeset(text) for text in digits_of(estimate))
    if low and high:
        return str(value), f"{low} to {high}"
    return f"({value})", f"at least {low}" if low else f"at most {high}" if high else "unbounded"


def answer(result: Result) -> dict[str, Any]:
    if not result.gradient_detected:
        tested = result.detection.p_value is not None
        verdict = "No stiffness gradient was detected." if tested else "Nothing could be recovered."
        if result.local_moduli and not tested:
            verdict = "The cavities give their own moduli, and no test for a gradient."
    else:
        verdict = f"The specimen is graded, and stiffer toward {result.stiffer_toward}.".replace(
            "-z", "−z"
        )
    if any(finding.kind != "tear" for finding in result.findings):
        verdict += " The input likely holds a mistake: read the findings first."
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
    title = "Joint fit" + ("" if result.joint.model == "auto" else f" ({result.joint.model})")
    if result.quote == "stiffness" and (profile := result.stiffness):
        title = f"{profile.form.capitalize()} profile"
        rows = [
            (label, rounded(getattr(profile, key)), rounded(getattr(result.roadmap, key)))
            for key, label in _ROWS[:3]
        ]
        rows.append(("Mean slope of ln G (1/µm)", rounded(profile.gradient_per_um), ("", "")))
    elif result.quote is None and result.joint.gamma:
        title += ", not to be quoted"
    if rows and result.motions and (tilt := result.joint.effects.get("tilt_deg")):
        rows.append(("Tilt toward +x (°)", rounded(tilt), ("", "")))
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
    joint = result.joint
    if any(finding.kind == "needle" for finding in result.findings):
        return "Quote nothing from this run. Declare the needle, and run again."
    if result.quote == "stiffness":
        return "Quote the stiffness profile with its band. It allows for a real gel."
    if result.quote and joint.model == "auto":
        return (
            "Quote the joint fit. It fits the cavities at once and allows for a real gel, but the "
            "roadmap rests on an approximate model and is biased even on perfect data."
        )
    if result.quote:
        return (
            "Quote the joint fit only if the gel is ideal: neo-Hookean, with no surface tension, "
            "dish, needle or drift. The default model allows for those."
        )
    if joint.gamma and joint.model == "rr2":
        return "Quote neither: both rest on RR2, which is biased. Run again without --model."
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


def recovery_method(result: Result) -> str:
    settings, detection = result.settings, result.detection
    if detection.p_value is None:
        return ""
    chance = "< 1e-10" if detection.p_value < 1e-10 else f"= {detection.p_value:.2g}"
    text = (
        f"Migration was tested against a uniform gel at the {100 * detection.level:g} % "
        f"level (p {chance})."
    )
    if not result.gradient_detected:
        return text
    window = f"from {settings['min_stretch']:g}" + (
        f" to {settings['max_stretch']:g}" if settings["max_stretch"] else " up"
    )
    text += (
        " The three-step roadmap of Zhu and Estrada was applied with their second-order "
        "Rayleigh-Ritz model (RR2), "
        f"by {'weighted' if settings['weighted'] else 'unweighted'} regressions "
        f"with a free intercept, over stretches {window}."
    )
    if settings["midplane_um"] is not None:
        text += f" The midplane was fixed at {settings['midplane_um']:g} µm."
    if result.findings:
        text += " Likely mistakes in the input were set aside or undone, as listed above."
    if result.stiffness and result.joint.model == "auto":
        text += _real_gel_method(result)
    elif result.joint.gamma:
        text += (
            " The solid was taken to be incompressible and neo-Hookean, with a "
            f"{settings['profile']} profile of shear modulus. The migration of "
            f"{len(result.joint.checks)} cavities was fitted jointly to "
            f"{_MODELS[result.joint.model]} by generalised least squares (lmfit), allowing for the "
            "errors that each cavity's frames share. Its 95 % intervals come from the profile of "
            f"χ² (reduced χ² {result.joint.reduced_chi_square:.2f}; errors are widened if it "
            "exceeds 1)."
        )
    return text


def _real_gel_method(result: Result) -> str:
    assert result.stiffness
    settings, form = result.settings, result.stiffness.form
    fitted = set(result.points.get("fit", []))
    data = (
        ["migration"]
        + ["modes a₂ and a₃"] * ("a2" in fitted)
        + ["pressures"] * ("pressure" in fitted)
    )
    free = [
        line.effect.replace("_", " ") for line in result.joint.budget if any(line.stderr.values())
    ]
    words = {
        "not at rest": "stretch of the first frame",
        "edge": "offset of the wall's edge",
        "needle": "needle's grip",
        "tilt": "tilt of the gradient's axis",
        "depth": "variance of the cavities' depths",
    }
    profile = (
        "a cubic spline of ln G under a Matérn prior, with the likeliest smoothness"
        if form == "free"
        else f"a {form} profile of shear modulus"
    )
    text = (
        f" The {', '.join(data)} of {len(result.joint.checks)} cavities were fitted jointly to "
        f"finite-element solutions for an incompressible solid with {profile}, by generalised "
        f"least squares (reduced χ² {result.joint.reduced_chi_square:.2f}; errors are widened if "
        "it exceeds 1)."
    )
    if settings["material"]:
        text += f" The material was taken to be {settings['material']}."
    if any(line.effect == "dish" for line in result.joint.budget):
        text += " The container was part of the model."
    if any(line.effect == "neighbours" for line in result.joint.budget):
        text += (
            " Both coordinates of each centroid were fitted, and the cavities displaced each other "
            "as point sources of volume in the linearly elastic, graded gel."
        )
    if result.relaxation and (at_time := result.relaxation.at_time_s):
        text += (
            " Relaxation was modelled by transient networks (Green and Tobolsky) on a logarithmic "
            f"grid of times, and the profile is that of the relaxation modulus at {at_time:g} s."
        )
    if free:
        text += f" These were left free within priors: {', '.join(words.get(w, w) for w in free)}."
    return text
