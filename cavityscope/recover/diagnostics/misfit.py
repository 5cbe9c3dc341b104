"""Where a model misses the data, in words and as points for the figures."""

from dataclasses import replace

import numpy as np

from cavityscope._arrays import Floats
from cavityscope._robust import rms
from cavityscope.geometry.migration import delta_of, eta_error, eta_of, stretch_of
from cavityscope.recover.data.observables import MODES, OBSERVABLES, PRESSURE, X, Z
from cavityscope.recover.data.series import Series
from cavityscope.recover.diagnostics.omitted_effects import likeliest_effect
from cavityscope.recover.engine.objective import Linearisation
from cavityscope.recover.gradient.local_moduli import up_to_peak
from cavityscope.recover.notes import Notes
from cavityscope.recover.settings import Settings

#: The sentence that lists the effects which no model describes.
OMITTED_EFFECTS_TEXT = (
    "The model leaves out damage, cavities that are missing from the table, unsteady drift, any "
    "dish or needle that is not declared, and relaxation if the frames have no times."
)
_IDEAL_LEAVES_OUT = (
    "The ideal gel leaves out strain stiffening, surface tension, a dish, a needle, drift and "
    "relaxation. The default model allows for all of these, and looks for input errors."
)


def frames_before_peak(point: Linearisation) -> list[Series] | None:
    """Return the cavities up to their peak of radius or pressure, if the model fits those frames.

    Returns None if it does not, if no frame follows a peak, or if a cavity would keep under three.
    """
    early = [(~each.after_growth() & up_to_peak(each)) | each.rest for each in point.cavities]
    if all(frames.all() for frames in early) or min(frames.sum() for frames in early) < 3:
        return None
    cavities = [each.only(frames) for each, frames in zip(point.cavities, early, strict=True)]
    return None if point.changed(cavities=cavities).misfits else cavities


def describe_misfit(point: Linearisation, settings: Settings) -> str:
    """Return a warning that says how badly the model misses, where, and what it leaves out."""
    text = (
        f"The model does not fit: it misses the data by {np.sqrt(point.reduced_chi_square):.1f} "
        "times their errors, so do not quote Γ, L or the midplane. "
        f"{describe_worst_residuals(point)}"
    )
    for label, columns in (("pressures", [PRESSURE]), ("shapes", MODES)):
        fewer = tuple(name for name in point.objective.observables if name not in columns)
        if not point.changed(observables=fewer).misfits:
            text += (
                f" Without the {label} it fits, but the fault may lie either in the {label} or in "
                "the other data."
            )
            break
    if settings.is_ideal:
        return f"{text} {_IDEAL_LEAVES_OUT}"
    effect, left = likeliest_effect(point)
    if (share := (point.chi_square - left) / (point.chi_square - point.dof)) > 0.5:
        text += f" {effect.name} would explain {min(share, 1):.0%} of the misfit."
    return f"{text} {OMITTED_EFFECTS_TEXT}"


def describe_worst_residuals(point: Linearisation) -> str:
    """Return a sentence that names the curve and the frame with the largest residuals."""
    curves = []
    for series, expected, block in zip(
        point.cavities, point.expectations, point.blocks, strict=True
    ):
        weighting, residuals = block.weighting, block.residuals(point.linear.best)
        scaled = weighting.known * residuals / np.hypot(weighting.errors, weighting.radius_error)
        curves += [
            (score, name, series) for name, score in expected.split(scaled.astype(float)).items()
        ]
    scores, name, series = max(curves, key=lambda curve: float(np.mean(curve[0] ** 2)))
    frame = abs(scores).argmax()
    return (
        f"The largest residuals are in the {OBSERVABLES[name].label} of '{series.name}', at a "
        f"stretch of {stretch_of(series.reference, series.a_v)[frame]:.2f}; the report plots them."
    )


def show_curves(
    point: Linearisation, step: Floats, notes: Notes
) -> list[tuple[float, float | None]]:
    """Record each cavity's measured and fitted curves after that step, for the figures.

    Returns each cavity's root-mean-square residual of η, and that of its modes if it has any.
    """
    misfits = []
    for series, expected, block in zip(
        point.cavities, point.expectations, point.blocks, strict=True
    ):
        rest, a_v, resting = series.reference, series.a_v, series.rest / series.rest.sum()
        errors, residuals = map(expected.split, (block.weighting.errors, block.residuals(step)))
        stretch, eta = stretch_of(rest, a_v), eta_of(delta_of(rest, series.values[Z]), a_v)
        rest = replace(rest, origin_err=float(np.linalg.norm(errors[Z] * resting)))
        error = eta_error(rest, eta, a_v, series.a_v_err, errors[Z], resting)
        curves = {name: (series.values[name], errors[name], residuals[name]) for name in errors}
        curves[Z] = eta, error, -residuals[Z] / a_v
        if X in curves:
            curves[X] = series.values[X] - series.values[X][series.rest].mean(), *curves[X][1:]
        of_modes = []
        for name, parts in curves.items():
            known = np.isfinite(parts[0])
            (measured, error, residual), figure = (
                np.array(parts)[:, known],
                OBSERVABLES[name].figure,
            )
            if known.any():
                points = {"measured": measured, "error": error, "fitted": measured + residual}
                notes.show(figure, series.name, stretch[known], **points)
                of_modes += [*residual] * (name in MODES)
        misfits.append(
            (rms(curves[Z][2][np.isfinite(eta)]), rms(np.array(of_modes)) if of_modes else None)
        )
    return misfits
