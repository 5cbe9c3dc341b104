"""A methods paragraph for a paper, with its settings, software versions and references."""

import platform
import re
from collections import Counter
from collections.abc import Iterable
from functools import cache
from importlib import metadata
from typing import TYPE_CHECKING, Any

from cavityscope._listing import joined
from cavityscope._version import __version__

if TYPE_CHECKING:
    from cavityscope.recover.result import Result
    from cavityscope.recover.study.records import Study

#: Sentences cite these by their keys in braces.
_REFERENCES = {
    "paper": "Z. Zhu and J. B. Estrada, Migration of inflated cavities in graded hyperelastic "
    "solids, manuscript, University of Michigan.",
    "lmfit": "M. Newville, T. Stensitzki, D. B. Allen and A. Ingargiola, LMFIT: Non-linear "
    "least-square minimization and curve-fitting for Python, Zenodo (2014).",
    "numpy": "C. R. Harris et al., Array programming with NumPy, Nature 585, 357–362 (2020).",
    "scipy": "P. Virtanen et al., SciPy 1.0: fundamental algorithms for scientific computing in "
    "Python, Nature Methods 17, 261–272 (2020).",
    "opencv": "G. Bradski, The OpenCV library, Dr. Dobb's Journal of Software Tools (2000).",
    "skfem": "T. Gustafsson and G. D. McBain, scikit-fem: a Python package for finite element "
    "assembly, Journal of Open Source Software 5, 2369 (2020).",
    "networks": "M. S. Green and A. V. Tobolsky, A new approach to the theory of relaxing "
    "polymeric media, Journal of Chemical Physics 14, 80–92 (1946).",
    "between": "R. C. Paule and J. Mandel, Consensus values and weighting factors, Journal of "
    "Research of the National Bureau of Standards 87, 377–385 (1982).",
    "interval": "G. Knapp and J. Hartung, Improved tests for a random effects meta-regression "
    "with a single covariate, Statistics in Medicine 22, 2693–2710 (2003).",
    "welch": "B. L. Welch, The generalization of 'Student's' problem when several different "
    "population variances are involved, Biometrika 34, 28–35 (1947).",
    "holm": "S. Holm, A simple sequentially rejective multiple test procedure, Scandinavian "
    "Journal of Statistics 6, 65–70 (1979).",
}
#: Each library's name in a paper, and that of its distribution.
_LIBRARIES = {
    "numpy": ("NumPy", "numpy"),
    "scipy": ("SciPy", "scipy"),
    "lmfit": ("lmfit", "lmfit"),
    "opencv": ("OpenCV", "opencv-python-headless"),
    "skfem": ("scikit-fem", "scikit-fem"),
}
_MODELS = {
    "table": "tabulated finite-element solutions",
    "fe": "finite-element solutions",
    "rr2": "the second-order Rayleigh-Ritz model",
}
_FITTED_EFFECTS = {
    "material": "the strain stiffening",
    "surface_tension": "the surface tension",
    "drift": "a steady drift",
    "not_at_rest": "the stretch of the first frame",
    "edge": "an offset of the wall's edge",
    "needle": "the needle's grip",
    "tilt": "the direction of the gradient",
    "depth": "the variance of the cavities' depths",
}
_SETTINGS = {
    "material": "the material, {}",
    "surface_tension_mn_m": "a surface tension of {:g} mN/m",
    "midplane_um": "the midplane at z = {:g} µm",
    "dish_radius_um": "a dish of radius {:g} µm",
    "box_width_um": "the container's width of {:g} µm",
    "box_depth_um": "its depth of {:g} µm",
    "floor_z_um": "a bonded floor at z = {:g} µm",
    "surface_z_um": "a free surface at z = {:g} µm",
    "depth_spread_um": "a standard deviation of the cavities' depths of {:g} µm",
    "needle_radius_um": "a needle of radius {:g} µm",
    "needle_from": "its entry from {}",
    "line_compliance_nl_kpa": "a compliance of the line of {:g} nL/kPa",
}


@cache
def _version(distribution: str) -> str:
    """Return an installed distribution's version after a space, or "" if it is not installed."""
    try:
        return f" {metadata.version(distribution)}"
    except metadata.PackageNotFoundError:
        return ""


def methods_text(sentences: Iterable[str], version: str = __version__) -> str:
    """Return the text of the methods, then a blank line and the numbered references.

    A sentence on the software is added to `sentences`, and keys such as {lmfit} become citation
    numbers. The libraries' versions are given only if `version` of cavityscope is the running one.
    """
    text = " ".join(sentences)
    used = [key for key in _LIBRARIES if key in ("numpy", "scipy") or f"{{{key}}}" in text]
    is_current = version == __version__
    names = [f"{_LIBRARIES[k][0]}{_version(_LIBRARIES[k][1]) * is_current} {{{k}}}" for k in used]
    python = f"Python {platform.python_version()}" if is_current else "Python"
    text += f" The analysis used cavityscope {version}, on {python} with {joined(names)}."
    cited = [key for key in dict.fromkeys(re.findall(r"\{(\w+)\}", text)) if key in _REFERENCES]
    for number, key in enumerate(cited, 1):
        text = text.replace(f"{{{key}}}", f"[{number}]")
    return "\n".join(
        [text.strip(), "", *(f"[{n}] {_REFERENCES[k]}" for n, k in enumerate(cited, 1))]
    )


def measuring_sentences(
    cavities: list[dict[str, Any]], pixel_sizes: Iterable[float] = ()
) -> list[str]:
    """Return sentences that say how the stacks were measured.

    `cavities` holds each cavity's keys from the experiment file. The pixel sizes are in µm.
    """
    masked, sentences = [bool(keys.get("mask")) for keys in cavities], []
    if sizes := sorted({float(f"{size:.3g}") for size in pixel_sizes if size > 0}):
        span = f"{sizes[0]:g}" + f" to {sizes[-1]:g}" * (len(sizes) > 1)
        sentences.append(f"The images had pixels of {span} µm.")
    if not all(masked):
        sentences += [
            "Round objects were detected by a convolutional network that was trained on rendered "
            "images and run with OpenCV {opencv}, and were linked over time by linear assignment.",
            "Each cavity's wall was located by fitting a blurred step or line to the grey values "
            "along its normals, with corrections for uneven light and for blur on a curved wall.",
        ]
    if any(masked):
        start = "The" if all(masked) else "Where a mask was given, the"
        sentences.append(
            f"{start} wall was the boundary of a mask, whose own error is not included."
        )
    if any(keys.get("drift_region") for keys in cavities):
        sentences.append("The specimen's drift was measured on fixed marks and subtracted.")
    return [
        *sentences,
        "A body of revolution with Legendre modes up to degree 24 was fitted to the visible wall, "
        "which gave the volume-equivalent radius, the centroid and the shape modes about it.",
    ]


def fit_sentences(result: "Result") -> list[str]:
    """Return sentences that say how a result was obtained, without the numbers that it found."""
    settings, frames, sentences = result.settings, result.frames, []
    if "cavities" in settings:
        pixels = frames["a_v_um"] / frames["a_v_px"] if "a_v_px" in frames else ()
        sentences += measuring_sentences(settings["cavities"], pixels)
    if result.detection.p_value is not None:
        sentences.append(
            "A cavity that is inflated in a graded solid migrates toward the soft side {paper}. "
            "That migration was tested against a uniform gel by an F test at the "
            f"{100 * result.detection.level:g} % level."
        )
    if result.stiffness or result.joint.gamma:
        sentences += _joint_sentences(result)
    elif result.moduli:
        sentences.append(
            "The modulus of a uniform gel was fitted to the pressures with lmfit {lmfit}."
        )
    if result.local_moduli:
        sentences.append(
            "Each cavity's own modulus was fitted to its pressures with lmfit {lmfit}, as if the "
            "gel around it were uniform."
        )
    if result.relaxation and (time := result.relaxation.at_time_s):
        sentences.append(
            "Relaxation was allowed for by transient networks {networks} on a logarithmic grid of "
            f"times, and the moduli are those {time:g} s after a deformation."
        )
    given = [
        words.format(settings[key])
        for key, words in _SETTINGS.items()
        if settings.get(key) is not None
    ]
    given += [f"{name} = {value:g}" for name, value in (settings.get("fixed") or {}).items()]
    if given:
        sentences.append(f"These were taken as known: {joined(given)}.")
    if result.tears:
        sentences.append("Where the gel tore, only the data before the tear were used.")
    if any(finding.kind != "tear" for finding in result.findings):
        sentences.append(
            "Data that were flagged as likely input errors were set aside or corrected."
        )
    return sentences


def _joint_sentences(result: "Result") -> list[str]:
    """Return sentences on the joint fit: its data, its model and its nuisance parameters."""
    joint, fitted = result.joint, set(result.points.get("fit", []))
    form = result.stiffness.form if result.stiffness else result.settings.get("profile", "tanh")
    profile = {
        "free": "a shear modulus whose logarithm is a cubic spline under a Matérn prior",
        "linear": "a shear modulus that changes linearly",
        "table": "a tabulated profile of the shear modulus",
    }.get(form, f"a {form} profile of the shear modulus, of contrast Γ and length L")
    data, solid = ["migration"], "incompressible neo-Hookean solid"
    if joint.model == "auto":
        data += ["shape modes (a₂, a₃)"] * ("a2" in fitted) + ["pressures"] * ("pressure" in fitted)
        solid = "incompressible hyperelastic solid"
    sentences = [
        f"All cavities of a specimen were fitted jointly, by their {joined(data)}, to "
        f"{_MODELS.get(joint.model, _MODELS['fe'])} for an {solid} with {profile}.",
        "The fit was by generalised least squares with lmfit {lmfit}, and its 95 % intervals are "
        "profile-likelihood intervals, widened if the reduced χ² exceeds 1.",
    ]
    effects = {line.effect: any(line.stderr.values()) for line in joint.budget}
    if free := [words for effect, words in _FITTED_EFFECTS.items() if effects.get(effect)]:
        sentences.append(f"The intervals allow for {joined(free)}, which were fitted too.")
    if "neighbours" in effects:
        reflected = ", with the container's reflection from scikit-fem {skfem}" * (
            "dish" in effects
        )
        sentences.append(
            "Both coordinates of each centroid were used, and the cavities displaced each other as "
            f"point sources of volume in the linearly elastic, graded gel{reflected}."
        )
    return sentences


def result_methods(result: "Result") -> str:
    """Return the methods of one specimen, with the size and the quality of its fit."""
    sentences, joint, settings = fit_sentences(result), result.joint, result.settings
    if joint.checks and (misfit := joint.reduced_chi_square) is not None:
        sentences.append(
            f"The fit had {len(joint.checks)} cavities, and a reduced χ² of {misfit:.2f}."
        )
    if result.roadmap.midplane_um or result.roadmap.gamma:
        top, kind = settings["max_stretch"], "weighted" if settings["weighted"] else "unweighted"
        window = f"from {settings['min_stretch']:g}" + (f" to {top:g}" if top else " up")
        sentences.append(
            "For comparison, the three-step roadmap of Zhu and Estrada {paper} was applied with "
            f"their second-order Rayleigh-Ritz model, by {kind} regressions over stretches "
            f"{window}."
        )
    return methods_text(sentences, result.version)


def study_methods(study: "Study", specimen_sentences: list[list[str]]) -> str:
    """Return the methods of a study, from the `fit_sentences` of each quoted specimen.

    A sentence that holds for only some of the specimens says for how many.
    """
    counts, total = (
        Counter(text for sentences in specimen_sentences for text in sentences),
        len(specimen_sentences),
    )
    shared = [
        text if count == total else f"{text[:-1]} ({count} of {total} specimens)."
        for text, count in counts.items()
    ]
    return methods_text(
        [
            f"Each of the {len(study.specimens)} specimens was analysed by itself, and "
            f"{'all' if total == len(study.specimens) else total} of them gave estimates.",
            *shared,
            "The logarithms of each group's estimates were averaged by a random-effects model, "
            "with the variance between specimens estimated after Paule and Mandel {between} and "
            "95 % intervals after Knapp and Hartung {interval}.",
            "Pairs of groups were compared by Welch's test {welch} at the "
            f"{100 * study.level:g} % level, with p-values adjusted for all comparisons by Holm's "
            "method {holm}.",
        ]
    )
