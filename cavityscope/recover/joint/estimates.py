"""From the real-gel fit's last state to the estimates that a result holds."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from cavityscope.models.profiles import alpha_of
from cavityscope.models.stiffness_forms import Splined, Step
from cavityscope.recover.findings.misfit import warn_of_limits
from cavityscope.recover.gel_parameters import EFFECTS
from cavityscope.recover.joint.band import log_modulus, outer_cavities
from cavityscope.recover.joint.real.gauss_newton import State
from cavityscope.recover.joint.real.interval_ends import estimate, named_estimate
from cavityscope.recover.notes import Notes
from cavityscope.recover.result import Estimate, JointFit, Moduli

_LINEARISED = 0.2  # the relative error up to which that of a derived quantity can be trusted


def joint_of(state: State, notes: Notes, *, check: bool = True) -> JointFit:
    """With `check`, the ends of wide intervals are found against the solver."""
    form, settings = state.form, state.experiment.settings
    names = [name for group in EFFECTS.values() for name in group]
    absent = {"grip"} if settings.needle_from is None else set()
    absent |= set(EFFECTS["material"]) if settings.material else set()
    if "modulus_kpa" not in (*state.space.names, *settings.fixed):
        absent.add("surface_tension_mn_m")  # only its ratio to Ḡ is known
    names += [] if isinstance(form, Step | Splined) else form.names
    joint = JointFit(
        model="auto",
        reduced_chi_square=state.reduced_chi_square,
        effects={name: named_estimate(state, name) for name in names if name not in absent},
    )
    if not isinstance(form, Step):
        return joint
    gamma, length, midplane = (named_estimate(state, name, check=check) for name in form.names)
    low, high = (None if end is None else alpha_of(end) for end in (gamma.low, gamma.high))
    stderr = None if gamma.stderr is None else 2 * gamma.stderr / (gamma.value + 1) ** 2
    alpha = Estimate(alpha_of(gamma.value), stderr, low, high)
    free = [name for name in form.names if name in state.space.names]
    covariance, way = state.linear.covariance, state.space.way
    joint = replace(
        joint,
        gamma=gamma,
        alpha=alpha,
        length_um=length,
        midplane_um=midplane,
        alpha_over_length_per_um=_derived(
            state, alpha.value / length.value, _by_alpha(state) / alpha.value - way("length_um")
        ),
        correlations={
            f"{a},{b}": float(
                way(a)
                @ covariance
                @ way(b)
                / np.sqrt((way(a) @ covariance @ way(a)) * (way(b) @ covariance @ way(b)))
            )
            for a, b in combinations(free, 2)
        },
    )
    warn_of_limits(joint, state.space.parameters["gamma"].max, notes)
    return joint


def _by_alpha(state: State) -> np.ndarray:
    """How α follows the coordinates."""
    values = state.space.values(state.at + state.linear.best)
    return 2 / (values["gamma"] + 1) ** 2 * state.space.way("gamma") * state.space.rates(values)


def _derived(state: State, value: float, way: np.ndarray) -> Estimate | None:
    """A positive quantity whose logarithm changes by way · step. None if it is too uncertain."""
    if np.sqrt(state.widening * way @ state.linear.covariance @ way) > _LINEARISED:
        return None
    middle = way @ (state.at + state.linear.best)
    return estimate(state, way, lambda x: value * np.exp(x - middle))


def moduli_of(state: State) -> Moduli:
    """Ḡ and the plateaus of a step. For another form, the geometric mean among the cavities."""
    if not isinstance(state.form, Step):
        best, rates = log_modulus(state, np.linspace(*outer_cavities(state), 101))
        way = rates.mean(axis=0)
        start = best.mean() - way @ (state.at + state.linear.best)
        return Moduli(
            mean_kpa=estimate(state, way, lambda x: np.exp(start + x)),
            soft_kpa=None,
            stiff_kpa=None,
        )
    mean = named_estimate(state, "modulus_kpa")
    alpha = alpha_of(state.space.values(state.at + state.linear.best)["gamma"])
    soft, stiff = (
        _derived(
            state,
            mean.value * (1 + side * alpha),
            state.space.way("modulus_kpa") + side * _by_alpha(state) / (1 + side * alpha),
        )
        for side in (-1, 1)
    )
    return Moduli(mean_kpa=mean, soft_kpa=soft, stiff_kpa=stiff)
