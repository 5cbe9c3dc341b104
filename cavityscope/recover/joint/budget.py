"""What each effect did to each estimate, and which measurement would narrow them most."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.models.domain import Domain
from cavityscope.models.materials import NEO_HOOKEAN
from cavityscope.models.stiffness_forms import Step
from cavityscope.recover.gel_parameters import EFFECTS, Space
from cavityscope.recover.joint.band import log_modulus, outer_cavities
from cavityscope.recover.joint.real.gauss_newton import State
from cavityscope.recover.joint.real.linear import Linear
from cavityscope.recover.result import Effect, Remedy
from cavityscope.recover.series import MODES, PRESSURE

_MEASUREMENTS = {
    "material": "the material's law, from a uniform sample",
    "surface_tension": "the surface tension",
    "drift": "the drift, from fixed marks or the frames of a hold",
    "not_at_rest": "frames from before the inflation",
    "edge": "the offset of the wall's edge, from a bead of known size",
    "needle": "the needle's grip, from a uniform control",
}
#: The noise that an unmeasured kind is taken to have: of the modes, and of the pressure over Ḡ.
MODE_NOISE, PRESSURE_NOISE = 0.001, 0.004


class _Target(NamedTuple):
    """An estimate, as a function of way · step."""

    way: Floats
    value: Callable[[float], float]

    def at(self, linear: Linear) -> float:
        return float(self.value(float(self.way @ linear.best)))

    def variance(self, linear: Linear) -> float:
        middle = float(self.way @ linear.best)
        rate = (self.value(middle + 1e-6) - self.value(middle)) / 1e-6
        return float(rate**2 * self.way @ linear.covariance @ self.way)


def _targets(state: State) -> dict[str, _Target]:
    space = state.space
    if not isinstance(state.form, Step):
        ends, rates = log_modulus(state, np.array(outer_cavities(state)))
        way, start = (
            rates[1] - rates[0],
            ends[1] - ends[0] - (rates[1] - rates[0]) @ state.linear.best,
        )
        return (
            {"outer_ratio": _Target(way, lambda x: np.exp(np.clip(start + x, -30, 30)))}
            if way.any()
            else {}
        )

    def named(name: str) -> _Target:
        way, back = space.way(name), space.traits(name).scale.back
        return _Target(way, lambda x: back(float(way @ state.at) + x))

    return {n: named(n) for n in (*state.form.names, "modulus_kpa") if n in space.names}


def error_budget(state: State) -> tuple[list[Effect], list[Remedy]]:
    """Both to first order. The measurements that would help most come first."""
    targets, linear, effects, remedies = _targets(state), state.linear, [], []
    whole = {name: target.variance(linear) for name, target in targets.items()}
    for effect in (*EFFECTS, "dish"):
        which = np.isin(state.space.names, EFFECTS.get(effect, ()))
        without = (
            linear.holding(which, -state.at) if which.any() else _solved_without(state, effect)
        )
        if without is None:
            continue
        known = linear.holding(which, linear.best)
        left = {name: min(target.variance(known), whole[name]) for name, target in targets.items()}
        effects.append(
            Effect(
                effect=effect,
                shift={name: t.at(linear) - t.at(without) for name, t in targets.items()},
                stderr={n: float(np.sqrt(state.widening * (whole[n] - left[n]))) for n in targets},
            )
        )
        if which.any():
            remedies.append(_remedy(_MEASUREMENTS[effect], left, whole))
    for label, kinds in (("the cavities' pressures", PRESSURE), ("the modes a₂ and a₃", MODES)):
        absent = all(
            np.isnan(series.values[:, kinds]).all() for series in state.experiment.cavities
        )
        if absent and (kinds == PRESSURE or state.experiment.domain.needle is None):
            more = with_predicted(state, kinds)
            left = {
                name: t.variance(more.linear) for name, t in _targets(more).items() if name in whole
            }
            remedies.append(_remedy(label, left, whole))
    if not targets:
        return [], []
    return effects, sorted(
        remedies, key=lambda remedy: float(np.prod(list(remedy.stderr_share.values())))
    )


def _remedy(label: str, left: dict[str, float], whole: dict[str, float]) -> Remedy:
    shares = {name: float(np.sqrt(min(left[name] / (whole[name] or 1), 1))) for name in whole}
    return Remedy(measurement=label, stderr_share=shares)


def _solved_without(state: State, effect: str) -> Linear | None:
    """The linear model without an effect that the user stated. None if there is no such effect."""
    data, parameters = state.experiment, state.present_parameters()
    bare = Domain(needle=data.domain.needle, needle_side=data.domain.needle_side)
    stated = [name for name in EFFECTS.get(effect, ()) if parameters[name].value]
    if effect == "dish" and data.domain != bare:
        data = replace(data, domain=bare)
    elif effect == "material" and data.settings.law not in (None, NEO_HOOKEAN):
        data = replace(data, settings=replace(data.settings, material="neo-hookean"))
    elif not stated:
        return None
    for name in stated:
        parameters[name].value = 0
    changed = replace(state, experiment=data, space=Space(parameters), held_scatter=state.scatter)
    solved = changed.moved(state.at, state.owns)
    return solved.linear if solved else None


def with_predicted(state: State, kinds: int | slice, noise: float | None = None) -> State:
    """The state, as if those kinds had been measured and agreed with it."""
    parameters, cavities = state.present_parameters(), []
    prior = state.prior
    if kinds == PRESSURE and "modulus_kpa" not in (
        *state.space.names,
        *state.experiment.settings.fixed,
    ):
        parameters["modulus_kpa"].vary = True  # the first of the parameters
        prior = None if prior is None else np.pad(prior, ((0, 0), (1, 0)))
    usual = PRESSURE_NOISE * state.values["modulus_kpa"] if kinds == PRESSURE else MODE_NOISE
    for series, fit in zip(state.experiment.cavities, state.predictions, strict=True):
        values, errors = series.values.copy(), series.errors.copy()
        values[:, kinds], errors[:, kinds] = fit.values[:, kinds], noise or usual
        cavities.append(replace(series, values=values, errors=errors))
    space, data = Space(parameters), replace(state.experiment, cavities=cavities)
    return replace(
        state,
        experiment=data,
        space=space,
        at=space.coordinates(),
        prior=prior,
        held_scatter=state.scatter,
    )
