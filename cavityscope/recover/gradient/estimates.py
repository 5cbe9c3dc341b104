"""From a fit to the estimates of the gradient and the moduli that a result holds."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.models.profiles import alpha_of
from cavityscope.models.stiffness_forms import Splined, Step
from cavityscope.recover.engine.fitter import Fit
from cavityscope.recover.engine.intervals import estimate, parameter_estimate
from cavityscope.recover.gradient.band import between_outer_cavities, log_modulus
from cavityscope.recover.gradient.presets import EFFECTS
from cavityscope.recover.result import Estimate, JointFit, Moduli
from cavityscope.recover.settings import Settings

# A derived quantity's linearised error is trusted up to this relative size.
_LINEARISED = 0.2


def joint_estimates(fit: Fit, settings: Settings, *, verify: bool) -> JointFit:
    """Return the estimates of the parameters. See `parameter_estimate` for `verify`."""
    form, parameters = fit.objective.model.form, fit.best
    names = [name for group in EFFECTS.values() for name in group if name in parameters.values]
    absent = {"grip"} if settings.needle_from is None else set()
    absent |= set(EFFECTS["material"]) if settings.material else set()
    if "modulus_kpa" not in (*parameters.free, *settings.fixed):
        absent.add("surface_tension_mn_m")  # only its ratio to Ḡ is known
    names += [] if isinstance(form, Step | Splined) else form.names
    joint = JointFit(
        model=settings.model,
        reduced_chi_square=fit.reduced_chi_square,
        effects={name: parameter_estimate(fit, name) for name in names if name not in absent},
    )
    if not isinstance(form, Step):
        return joint
    gamma, length, midplane = (parameter_estimate(fit, name, verify=verify) for name in form.names)
    low, high = (None if end is None else alpha_of(end) for end in (gamma.low, gamma.high))
    stderr = None if gamma.stderr is None else 2 * gamma.stderr / (gamma.value + 1) ** 2
    alpha = Estimate(alpha_of(gamma.value), stderr, low, high)
    log_slope_gradient = parameters.derivatives * (
        2 / (gamma.value**2 - 1) * parameters.direction("gamma")
        - parameters.direction("length_um") / length.value
    )
    places = {name: parameters.free.index(name) for name in form.names if name in parameters.free}
    covariance = fit.linear.covariance
    return replace(
        joint,
        gamma=gamma,
        alpha=alpha,
        length_um=length,
        midplane_um=midplane,
        alpha_over_length_per_um=_derived(
            fit, np.log(alpha.value / length.value), log_slope_gradient
        ),
        correlations={
            f"{a},{b}": float(covariance[i, j] / np.sqrt(covariance[i, i] * covariance[j, j]))
            for (a, i), (b, j) in combinations(places.items(), 2)
        },
    )


def _derived(fit: Fit, log_value: float, jacobian: Floats) -> Estimate | None:
    """Return a positive quantity's estimate from its logarithm, or None if it is too uncertain."""
    variance = fit.variance_inflation * jacobian @ fit.linear.covariance @ jacobian
    if np.sqrt(variance) > _LINEARISED:
        return None
    return estimate(fit, jacobian, lambda change: np.exp(log_value + change))


def moduli_estimates(fit: Fit) -> Moduli:
    """Return Ḡ and the plateaus of a step, or else the geometric mean of G among the cavities."""
    form, values = fit.objective.model.form, fit.best.values
    if not isinstance(form, Step):
        log_mean, jacobian = (p.mean(axis=0) for p in log_modulus(fit, between_outer_cavities(fit)))
        mean = estimate(fit, jacobian, lambda change: np.exp(log_mean + change))
        return Moduli(mean_kpa=mean, soft_kpa=None, stiff_kpa=None)
    far = form.plateaus(values)
    soft, stiff = (_derived(fit, *each) for each in zip(*log_modulus(fit, far), strict=True))
    return Moduli(mean_kpa=parameter_estimate(fit, "modulus_kpa"), soft_kpa=soft, stiff_kpa=stiff)
