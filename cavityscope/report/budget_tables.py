"""The report's tables of a real gel: its effects, its error budget and the local moduli."""

from typing import Any

from cavityscope._digits import rounded_to_error, typeset
from cavityscope.recover.result import Result
from cavityscope.report.prose import value_and_interval

_ESTIMATES = {
    "gamma": "Γ",
    "length_um": "L (µm)",
    "midplane_um": "Midplane (µm)",
    "modulus_kpa": "Ḡ (kPa)",
    "outer_ratio": "Ratio of G at the last cavity to G at the first",
}
_EFFECTS = {
    "material": "Strain stiffening",
    "surface_tension": "Surface tension",
    "drift": "Drift",
    "not_at_rest": "A first frame not at rest",
    "edge": "Offset of the wall's edge",
    "needle": "The needle",
    "relaxation": "Relaxation",
    "dish": "The dish or box",
    "neighbours": "The other cavities",
    "tilt": "Tilt of the gradient",
    "depth": "Unknown depths",
}
_PARAMETERS = {
    **{name: f"Material constant {name}" for name in "bcdem"},
    "surface_tension_mn_m": "Surface tension (mN/m)",
    "drift_um": "Drift in one recording (µm)",
    "drift_x_um": "Drift along x (µm)",
    "tilt_deg": "Tilt of the gradient, from +z toward +x (°)",
    "depth_variance": "Variance of the depths (fitted / stated)",
    "prestretch": "Λ − 1 of the first frame",
    "edge_offset": "Offset of the wall's edge (prior standard deviations)",
    "grip": "The needle's grip",
    "slope_per_um": "Slope of G/Ḡ (1/µm)",
    "table_power": "Exponent applied to the tabulated G",
    "table_shift_um": "Shift of the tabulated G along z (µm)",
    "line_compliance_nl_kpa": "Compliance of the line (nL/kPa)",
    "pumped_over_imaged": "Ratio of pumped to imaged volume",
}
# A further measurement is suggested only if it cuts some standard error to below this share.
_WORTHWHILE = 0.9


def _shift(shift: float, error: float, largest: float) -> str:
    """Return "shift ± error", rounded to suit `largest`, the largest error in their column."""
    return typeset(f"{rounded_to_error(shift, largest)} ± {rounded_to_error(error, largest)}")


def real_gel_tables(result: Result) -> dict[str, Any]:
    """Return the rows of the report's tables of a real gel, as text.

    "budget" has each effect's shift of the estimates that "columns" names. "remedies" has the share
    of their standard errors that a further measurement would leave. "effects" has the nuisance
    parameters, and "local" has each cavity's shear modulus and stress-free radius.
    """
    joint = result.joint
    names = list(joint.budget[0].shift) if joint.budget else []
    errors = {name: max(line.stderr[name] for line in joint.budget) for name in names}
    return {
        "columns": [_ESTIMATES[name] for name in names],
        "budget": [
            (
                _EFFECTS[line.effect],
                [_shift(line.shift[name], line.stderr[name], errors[name]) for name in names],
            )
            for line in joint.budget
        ],
        "remedies": [
            (remedy.measurement, [f"{remedy.stderr_share[n]:.0%}" for n in names])
            for remedy in joint.remedies
            if min(remedy.stderr_share.values()) < _WORTHWHILE
        ],
        "effects": [
            (_PARAMETERS[name], value_and_interval(value)) for name, value in joint.effects.items()
        ],
        "local": [
            (m.cavity, value_and_interval(m.shear_kpa), value_and_interval(m.radius_um))
            for m in result.local_moduli
        ],
    }
