"""The parameters of a real gel and of the ideal one, with their bounds and priors."""

import numpy as np

from cavityscope.models.neighbours.field import DEPTH_VARIANCE, TILT
from cavityscope.models.spectrum import KINDS, SIDES, Spectrum
from cavityscope.recover.engine.layout import X_DRIFT, Layout
from cavityscope.recover.engine.parameters import LOG, LOG_LOG, Parameter, Parameters, shifted_log
from cavityscope.recover.settings import Settings

#: Each way in which a real experiment differs from the ideal one, and the parameters that it has.
EFFECTS = {
    "material": ("b", "c", "m", "d", "e"),
    "surface_tension": ("surface_tension_mn_m",),
    "drift": ("drift_um", X_DRIFT),
    "not_at_rest": ("prestretch",),
    "edge": ("edge_offset",),
    "needle": ("grip",),
    "tilt": (TILT,),
    "depth": (DEPTH_VARIANCE,),
}
# Standard deviations of the priors, which are centred on the ideal gel.
# Fast bubbles in gels are fitted with b near 0.5, and c to e follow a Fung solid up to b = 0.3.
# Without d and e, precise pressures of such a solid put Ḡ outside its interval.
_MATERIAL_SD = {"b": 0.5, "c": 0.05, "m": 0.4, "d": 0.003, "e": 0.0002}
# The prior standard deviation of the surface tension is the larger of the first number, in mN/m,
# and the second times Ḡ A. Water's tension is 72 mN/m.
TENSION_SD, _TENSION_OVER_ELASTIC = 100.0, 0.5
# The drift in one recording, in radii. A strong gradient moves a cavity about as far.
_DRIFT_SD = 0.2
# A larger prestretch would be noticed as a missing first frame.
_PRESTRETCH_SD = 0.1
#: The prior standard deviation of the share of the modulus that one relaxation time carries.
#: Polyacrylamide loses about 30 % in two decades of time, and a gel may lose that much with a
#: single relaxation time.
SHARE_SD = 0.3
# The prior standard deviation of the depths' variance, as a share of the stated variance. The
# sample variance of ten cavities has a relative standard error of 0.45.
_DEPTH_VARIANCE_SD = 0.6
#: The standard deviation of ln Λ among reference frames that are meant to be at rest.
REST_SD = 0.005
#: The bounds of Γ. At the second, α is within 1 % of 1.
LEAST_GAMMA, MOST_GAMMA = 1.0001, 200.0
# The trust radius of ln ln Γ and of ln L, which is a factor of two.
_TRUST_RADIUS = 0.7
# A step that is narrower than this many radii acts in proportion to L, and not to ln L.
_SHARP = 0.2
# L and the midplane are sought this many times beyond the experiment's own lengths. An interval
# that reaches so far is open.
_LENGTH_REACH, _MIDPLANE_REACH = 300.0, 30.0
TILT_PARAMETER = Parameter(0, 10, -135, 135)
# Ḡ where no pressure gives it. It serves only to convert the surface tension to a length.
_NOMINAL_KPA = 2.0


def gel_parameters(settings: Settings, radius: float, modulus: float | None) -> Parameters:
    """Return all parameters but the profile's. The ideal gel has only Ḡ.

    `radius` is that of a typical cavity in µm. `modulus` is a guess of Ḡ in kPa, or None if there
    are no pressures to fit it by.
    """
    fixed = dict(settings.fixed)
    guess = fixed.get("modulus_kpa") or modulus or _NOMINAL_KPA
    found = {"modulus_kpa": Parameter(guess, 1, 1e-6 * guess, 1e6 * guess, LOG, vary=bool(modulus))}
    if settings.is_ideal:
        return Parameters(found)
    for name, sd in _MATERIAL_SD.items():
        found[name] = Parameter(0, sd, 0, 1 if name == "m" else np.inf, prior_sd=sd)
    tension_sd = max(TENSION_SD, _TENSION_OVER_ELASTIC * guess * radius)
    found |= {
        "surface_tension_mn_m": Parameter(0, guess * radius, 0, prior_sd=tension_sd),
        "drift_um": Parameter(0, radius, prior_sd=_DRIFT_SD * radius),
        "prestretch": Parameter(0, 2 * _PRESTRETCH_SD, 0, 2, prior_sd=_PRESTRETCH_SD),
        "edge_offset": Parameter(0, 5, prior_sd=1),
        "grip": Parameter(0.5, 1, 0, 1, prior_mean=0.5, prior_sd=0.5),
    }
    has_scale = modulus is not None or "modulus_kpa" in fixed
    if settings.law is not None:
        fixed |= dict.fromkeys(_MATERIAL_SD, 0.0)
    if settings.surface_tension_mn_m == 0 or (settings.surface_tension_mn_m and has_scale):
        fixed["surface_tension_mn_m"] = settings.surface_tension_mn_m
    if settings.rest == "unknown":
        fixed["prestretch"] = 0.0
    if settings.needle_from is None:
        fixed["grip"] = 0.0
    return Parameters(found).holding(fixed)


def with_shares(parameters: Parameters, spectrum: Spectrum, *, has_pressures: bool) -> Parameters:
    """Return the parameters with the shares of relaxation put first. New shares start from 0."""
    names = spectrum.names(*(KINDS if has_pressures else SIDES))
    shares = dict.fromkeys(names, Parameter(0, SHARE_SD, 0, prior_sd=SHARE_SD))
    return Parameters(shares).plus(parameters.by_name)


def layout_parameters(layout: Layout, radius: float, *, is_graded: bool) -> Parameters:
    """Return the parameters that a layout adds, for cavities of that typical radius in µm."""
    found = {X_DRIFT: Parameter(0, radius, prior_sd=_DRIFT_SD * radius)}
    found |= {name: Parameter(0, radius, prior_sd=sd) for name, sd in layout.shifts.values()}
    if layout.neighbours and layout.neighbours.geometry.depth_deviations.any():
        found[DEPTH_VARIANCE] = Parameter(1, 2, 0, prior_mean=1, prior_sd=_DEPTH_VARIANCE_SD)
    return Parameters(found | ({TILT: TILT_PARAMETER} if is_graded else {}))


def step_parameters(
    start: tuple[float, float, float], origins: list[float], radii: list[float], extent: float
) -> dict[str, Parameter]:
    """Return Γ, L and the midplane from that `start`, for cavities of those z and radii in µm.

    In ln ln Γ and ln L, the valley along which small cavities fix only α/L is straight.
    """
    (gamma, length, midplane), reach = start, _MIDPLANE_REACH * extent
    lengths = min(min(radii) / _LENGTH_REACH, length), max(extent * _LENGTH_REACH, length)
    places = min(min(origins) - reach, midplane), max(max(origins) + reach, midplane)
    width = max(length, float(np.median(radii)))
    return {
        "gamma": Parameter(gamma, _TRUST_RADIUS, LEAST_GAMMA, MOST_GAMMA, LOG_LOG),
        "length_um": Parameter(length, _TRUST_RADIUS, *lengths, shifted_log(_SHARP * min(radii))),
        "midplane_um": Parameter(midplane, _TRUST_RADIUS * width, *places),
    }
