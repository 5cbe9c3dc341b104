"""The error budget: what each effect did to each estimate, and what would narrow them most."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.models.materials import NEO_HOOKEAN
from cavityscope.models.real_gel import RealGel
from cavityscope.models.relaxing_gel import RelaxingGel
from cavityscope.models.stiffness_forms import Step
from cavityscope.recover.data.observables import MODES, PRESSURE
from cavityscope.recover.engine.linear import LinearModel
from cavityscope.recover.engine.objective import Linearisation
from cavityscope.recover.gradient.band import between_outer_cavities, log_modulus
from cavityscope.recover.gradient.presets import EFFECTS, with_shares
from cavityscope.recover.gradient.relaxation import share_names
from cavityscope.recover.result import Effect, Remedy
from cavityscope.recover.settings import Settings

_MEASUREMENTS = {
    "material": "the material's law, from a uniform sample",
    "surface_tension": "the surface tension",
    "drift": "the drift, from fixed marks or the frames of a hold",
    "not_at_rest": "frames from before the inflation",
    "edge": "the offset of the wall's edge, from a bead of known size",
    "relaxation": "the relaxation, from a longer hold",
    "needle": "the needle's grip, from a uniform control",
    "tilt": "the direction of the gradient, from the casting",
    "depth": "each cavity's depth, from a volume or a second view",
}
#: The noise that is expected of quantities which were not measured: of the modes, and of the
#: pressure over Ḡ.
MODE_NOISE, PRESSURE_NOISE = 0.001, 0.004


class _Quantity(NamedTuple):
    """An estimate, as a function of direction · step."""

    direction: Floats
    value: Callable[[float], float]

    def best(self, linear: LinearModel) -> float:
        """Return the estimate at the optimum of that linear model."""
        return float(self.value(float(self.direction @ linear.best)))

    def variance(self, linear: LinearModel) -> float:
        """Return the estimate's variance in that linear model, to first order."""
        middle = float(self.direction @ linear.best)
        slope = (self.value(middle + 1e-6) - self.value(middle)) / 1e-6
        return float(slope**2 * self.direction @ linear.covariance @ self.direction)


def _quantities(point: Linearisation) -> dict[str, _Quantity]:
    """Return a step's parameters and Ḡ, or else the ratio of G between the outer cavities."""
    parameters = point.parameters
    if not isinstance(point.objective.model.form, Step):
        ends, jacobian = log_modulus(point, between_outer_cavities(point)[[0, -1]])
        direction = jacobian[1] - jacobian[0]
        start = ends[1] - ends[0] - direction @ point.linear.best
        ratio = _Quantity(direction, lambda change: np.exp(np.clip(start + change, -30, 30)))
        return {"outer_ratio": ratio} if direction.any() else {}

    def named(name: str) -> _Quantity:
        direction, to_value = parameters.direction(name), parameters[name].transform.to_value
        start = float(direction @ parameters.coordinates())
        return _Quantity(direction, lambda step: to_value(start + step))

    return {name: named(name) for name in (*Step.names, "modulus_kpa") if name in parameters.free}


def error_budget(point: Linearisation, settings: Settings) -> tuple[list[Effect], list[Remedy]]:
    """Return a real gel's error budget, and the further measurements that would help, best first.

    Both hold to first order. Both are empty for the ideal gel.
    """
    quantities, linear, effects, remedies = _quantities(point), point.linear, [], []
    if not quantities or settings.is_ideal:
        return [], []
    whole = {name: quantity.variance(linear) for name, quantity in quantities.items()}
    for effect, names in (
        EFFECTS | {"relaxation": share_names(point), "dish": (), "neighbours": ()}
    ).items():
        which = point.parameters.direction(*names) > 0
        at_zero = linear.holding(which, -point.parameters.coordinates())
        if not (without := at_zero if which.any() else _solved_without(point, effect)):
            continue
        known = linear.holding(which, linear.best)
        left = {name: min(each.variance(known), whole[name]) for name, each in quantities.items()}
        shift = {name: each.best(linear) - each.best(without) for name, each in quantities.items()}
        stderr = {n: float(np.sqrt(point.variance_inflation * (whole[n] - left[n]))) for n in whole}
        effects.append(Effect(effect=effect, shift=shift, stderr=stderr))
        if which.any():
            remedies.append(_remedy(_MEASUREMENTS[effect], left, whole))
    is_field = bool(point.objective.layout and point.objective.layout.neighbours)
    for label, columns in (
        ("the cavities' pressures", (PRESSURE,)),
        ("the modes a₂ and a₃", MODES),
    ):
        is_absent = all(np.isnan(s.values[c]).all() for s in point.cavities for c in columns)
        # A bubble has no gauge, and a needle hides the modes.
        is_possible = not is_field if PRESSURE in columns else settings.domain.needle is None
        if is_absent and is_possible:
            more = as_if_measured(point, columns, settings)
            left = {name: each.variance(more.linear) for name, each in _quantities(more).items()}
            remedies.append(_remedy(label, left, whole))
    return effects, sorted(remedies, key=lambda each: float(np.prod([*each.stderr_share.values()])))


def _remedy(label: str, left: dict[str, float], whole: dict[str, float]) -> Remedy:
    """Return the remedy that would lower each estimate's variance from `whole` to `left`."""
    shares = {name: float(np.sqrt(min(left[name] / (whole[name] or 1), 1))) for name in whole}
    return Remedy(measurement=label, stderr_share=shares)


def _solved_without(point: Linearisation, effect: str) -> LinearModel | None:
    """Return the linear model without an effect that the user stated, or None if there is none."""
    model, parameters = point.objective.model, point.parameters
    assert isinstance(model, RealGel)
    no_dish = model.domain.without_dish()
    stated = [name for name in EFFECTS.get(effect, ()) if parameters.values.get(name)]
    if (
        (layout := point.objective.layout)
        and layout.neighbours
        and effect in ("dish", "neighbours")
    ):
        old = layout.neighbours
        if not (fewer := old.without_container() if effect == "dish" else old.without_neighbours()):
            return None
        layout = replace(layout, neighbours=fewer)
        blocks = point.changed(layout=layout).block
        return point.linear_model(
            [blocks(i, each.weighting) for i, each in enumerate(point.blocks)]
        )
    if effect == "dish" and model.domain != no_dish:
        model = replace(model, domain=no_dish)
    elif effect == "material" and model.law not in (None, NEO_HOOKEAN):
        model = replace(model, law=NEO_HOOKEAN)
    elif not stated:
        return None
    changes = {"model": model, "parameters": parameters.changed(*stated, value=0.0)}
    solved = point.changed(noise=point.noise, **changes).objective.solve()
    return solved.linear if solved else None


def as_if_measured(
    point: Linearisation, columns: tuple[str, ...], settings: Settings
) -> Linearisation:
    """Return the point as if those observables had been measured, and had agreed with it."""
    parameters, noise, cavities = point.parameters, MODE_NOISE, []
    if PRESSURE in columns:
        parameters = parameters.changed("modulus_kpa", vary="modulus_kpa" not in settings.fixed)
        noise = PRESSURE_NOISE * parameters["modulus_kpa"].value
        if isinstance(model := point.objective.model, RelaxingGel):
            parameters = with_shares(parameters, model.spectrum, has_pressures=True)
    for series, expected in zip(point.cavities, point.expectations, strict=True):
        errors = {**series.errors, **dict.fromkeys(columns, np.full(len(series.a_v), noise))}
        values = {name: expected.split(expected.values)[name] for name in columns}
        cavities.append(replace(series.with_values(values), errors=errors))
    return point.changed(cavities=cavities, parameters=parameters, noise=point.noise)
