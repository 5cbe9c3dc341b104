"""Each cavity's shear modulus from its own pressures, as if the gel around it were uniform."""

from collections.abc import Mapping

import lmfit
import numpy as np

from cavityscope._arrays import Floats, Mask
from cavityscope._robust import autocorrelation, robust_spread
from cavityscope.models.materials import NEO_HOOKEAN, General, check_stretch, inflation_pressure
from cavityscope.recover.data.observables import PRESSURE
from cavityscope.recover.data.series import Series
from cavityscope.recover.gradient.presets import EFFECTS, REST_SD, TENSION_SD, gel_parameters
from cavityscope.recover.result import Estimate, LocalModulus, coverage_factor
from cavityscope.recover.settings import Settings

_FALL = 5.0  # times the noise: a smaller fall after the highest pressure is no peak
_FEWEST = 3  # pressures
_INFLATED = 0.3  # ln Λ of a reference that is known not to be at rest, give or take as much
_MOST_ROWS = 2000  # a logger's other rows add time and no shape
_OPEN = 0.5  # a standard error of ln G or ln A beyond which the linear one means nothing
_POOR = 0.02  # of the pressure's range; a smooth misfit this large is reported
_MOST_CORRELATION = 0.98


def up_to_peak(series: Series) -> Mask:
    """Return the frames up to the highest pressure, if it then clearly falls, and otherwise all."""
    pressure = series.values[PRESSURE]
    known = np.flatnonzero(np.isfinite(pressure))
    known = known[np.argsort(series.time[known], kind="stable")]
    if len(known) < _FEWEST:
        return np.ones(len(pressure), dtype=bool)
    peak = known[pressure[known].argmax()]
    noise = np.median(series.errors[PRESSURE][known])
    if np.isnan(noise):
        noise = robust_spread(np.diff(pressure[known], min(len(known) - 1, 3))) / np.sqrt(20)
    after = series.time > series.time[peak]
    falls = np.any(pressure[after] < pressure[peak] - _FALL * noise)
    return ~after if falls else np.ones(len(pressure), dtype=bool)


def fit_locally(
    series: Series, settings: Settings, known: Mapping[str, Estimate]
) -> tuple[LocalModulus | None, str | None]:
    """Return a cavity's modulus, if its pressures give one, and a warning, if there is one.

    `known` holds what the joint fit found of the material, the tension and the prestretch.
    """
    if not series.has_pressures:
        return None, None
    rest, is_unknown = series.reference, settings.rest == "unknown"
    used = series.only(up_to_peak(series) & np.isfinite(series.values[PRESSURE]))
    used = used.only(np.arange(len(used.a_v)) % (len(used.a_v) // _MOST_ROWS + 1) == 0)
    a_v, pressure = used.a_v, used.values[PRESSURE]
    has_zero = not is_unknown and bool(used.rest.any())
    if len(a_v) < _FEWEST + has_zero or np.ptp(a_v) == 0 or np.cov(a_v, pressure)[0, 1] <= 0:
        return None, (
            f"Cavity '{series.name}' has no local modulus: that needs a pressure that rises with "
            f"the radius over {_FEWEST + has_zero} or more frames."
        )
    if settings.law and not is_unknown:
        check_stretch(settings.law, a_v.max() / rest.radius, f"Cavity '{series.name}'")
    radius, modulus = _ideal_guess(
        a_v, pressure - has_zero * pressure.min(), None if is_unknown else rest.radius
    )
    parameters, priors = _parameters(series, settings, known, radius, modulus)
    parameters.add("zero", pressure.min() * has_zero, vary=bool(has_zero))

    def model(values: Mapping[str, float], at: Floats = a_v) -> Floats:
        law = settings.law or General(*(values[name] for name in EFFECTS["material"]))
        # Until it reaches the stress-free radius, the liquid meets no gel.
        strain = at / np.exp(values["log_radius"]) - 1
        elastic = inflation_pressure(law, np.maximum(strain, 0 if is_unknown else -0.5))
        elastic = np.nan_to_num(elastic, nan=1e3)  # past a Gent limit
        return (
            np.exp(values["log_modulus"]) * elastic
            + 2 * values["surface_tension_mn_m"] / at
            + values["zero"]
        )

    stated, names = used.errors[PRESSURE], [name for name, p in parameters.items() if p.vary]
    own = np.full(len(a_v), 0.01 * np.ptp(pressure)) if np.isnan(stated[0]) else stated
    dof, scale = max(len(a_v) - 2 - has_zero + (not is_unknown), 1), 1.0

    def residuals(trial: lmfit.Parameters, errors: Floats) -> Floats:
        values = trial.valuesdict()
        away = [(values[name] - mean) / sd for name, (mean, sd) in priors.items()]
        return np.append((model(values) - pressure) / errors, away)

    # The errors follow the slope, and the priors' weight follows the scatter.
    for _ in range(3):
        values = parameters.valuesdict()
        slope = (model(values, a_v * (1 + 1e-6)) - model(values)) / (1e-6 * a_v)
        errors = scale * np.hypot(own, slope * used.a_v_err) + 1e-4 * np.ptp(pressure)
        fit = lmfit.minimize(
            residuals, parameters, "least_squares", (errors,), x_scale="jac", calc_covar=False
        )
        parameters, left = fit.params, fit.residual[: len(a_v)]
        # Correlated residuals count as fewer, as in a first-order autoregression.
        shared = np.clip(autocorrelation(left), 0, _MOST_CORRELATION)
        scale *= (
            np.sqrt(left @ left / dof * (1 + shared) / (1 - shared))
            if left @ left > dof or np.isnan(stated[0])
            else 1
        )
    if not fit.success:
        return None, f"Cavity '{series.name}' has no local modulus: its fit did not converge."
    warning = None
    if (miss := np.std(left * errors) / np.ptp(pressure)) > _POOR and shared > 0.5:
        warning = (
            f"The pressures of '{series.name}' miss a uniform gel's by {miss:.0%} of their range, "
            "so its local modulus is doubtful. Keep only the rows in which the cavity grows freely."
        )
    size = np.linalg.norm(fit.jac, axis=0) + 1e-300
    sds = np.linalg.norm(np.linalg.pinv(fit.jac / size, rcond=1e-14), axis=1) / size

    def estimate(name: str) -> Estimate:
        value, sd = float(np.exp(parameters[name].value)), float(sds[names.index(name)])
        if not 0 < sd < _OPEN:
            return Estimate(value, None, None, None)
        reach = float(np.exp(coverage_factor(dof if np.isnan(stated[0]) else np.inf) * sd))
        return Estimate(value, value * sd, value / reach, value * reach)

    z = None if np.isnan(rest.origin) else rest.origin
    modulus_kpa, radius_um = estimate("log_modulus"), estimate("log_radius")
    found = LocalModulus(cavity=series.name, shear_kpa=modulus_kpa, radius_um=radius_um, z_um=z)
    return found, warning


def _ideal_guess(a_v: Floats, pressure: Floats, radius: float | None) -> tuple[float, float]:
    """Return A and G of the neo-Hookean curve nearest to the pressures."""
    radii = np.array([radius]) if radius else np.geomspace(a_v.min() / 5, 0.98 * a_v.max(), 120)
    unit = inflation_pressure(NEO_HOOKEAN, np.maximum(a_v / radii[:, None] - 1, 0))
    moduli = unit @ pressure / (np.sum(unit**2, axis=1) + 1e-300)
    best = np.argmin(np.sum((moduli[:, None] * unit - pressure) ** 2, axis=1))
    return float(radii[best]), max(float(moduli[best]), 1e-3 * float(np.ptp(pressure)))


def _parameters(
    series: Series, settings: Settings, known: Mapping[str, Estimate], radius: float, modulus: float
) -> tuple[lmfit.Parameters, dict[str, tuple[float, float]]]:
    """Return the unknowns, and the mean and standard deviation of those that have a prior."""
    gel = gel_parameters(settings, radius, modulus)

    def prior(name: str) -> tuple[float, float]:
        if name not in gel.free:
            return gel.values.get(name, 0.0), 0.0
        # One curve cannot tell a large tension from a large A, so only a liquid's is allowed.
        sd = TENSION_SD if name in EFFECTS["surface_tension"] else gel[name].prior_sd
        found = known.get(name)
        return (found.value, found.stderr) if found and found.stderr else (0.0, sd)

    parameters = lmfit.Parameters()
    priors: dict[str, tuple[float, float]] = {}
    for name in (*EFFECTS["material"], *EFFECTS["surface_tension"]):
        (mean, sd), high = prior(name), gel[name].high if name in gel.free else np.inf
        start = min(mean + 0.01 * sd, 0.99 * high)  # a search that starts on a bound stays there
        parameters.add(name, start, vary=sd > 0, min=0, max=high)
        priors |= {name: (mean, sd)} if sd else {}
    for name, value in (("log_modulus", modulus), ("log_radius", radius)):
        parameters.add(name, np.log(value), min=np.log(value) - 7, max=np.log(value) + 7)
    if series.is_inflated:
        priors["log_radius"] = np.log(radius) - _INFLATED, _INFLATED
    elif settings.rest is None:
        (mean, sd), error = prior("prestretch"), series.reference.radius_err / radius
        priors["log_radius"] = (
            np.log(radius / (1 + mean)),
            float(np.linalg.norm([sd, error, REST_SD])),
        )
    return parameters, priors
