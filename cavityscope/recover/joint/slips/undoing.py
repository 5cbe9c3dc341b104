"""Each slip, as the change to the data or to the fit's freedom that would undo it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cavityscope.recover.gel_parameters import Space, Traits, add
from cavityscope.recover.joint.real.gauss_newton import Experiment, State
from cavityscope.recover.series import Series, Z

# A resting cavity lies within about this many radii of its image's centre, about which a wrong
# axis has mirrored it.
_OFF_CENTRE = 0.5
_ANYWHERE = 100.0  # radii
_A3 = 2


def mirrored(series: Series, *, loosely: bool = False) -> Series:
    """As with the opposite axis. `loosely` allows for a position that was read in the image."""
    values, rest = series.values.copy(), series.reference
    values[:, Z], values[:, _A3] = 2 * rest.origin - values[:, Z], -values[:, _A3]
    error = np.hypot(series.position_err, loosely * _OFF_CENTRE * rest.radius)
    return replace(series, values=values, position_err=float(error))


def halved(series: Series) -> Series:
    a_v, error, edge = series.a_v / 2, series.a_v_err / 2, series.edge_err / 2
    return replace(series, a_v=a_v, a_v_err=error, edge_err=edge)


def unplaced(series: Series) -> Series:
    return replace(series, position_err=_ANYWHERE * series.reference.radius)


def inflated(series: Series) -> Series:
    return replace(series, is_inflated=True)


def changed(data: Experiment, change: Callable[[Series], Series]) -> Experiment:
    return replace(data, cavities=[change(series) for series in data.cavities])


def with_unknown(state: State, name: str) -> State:
    """With one more parameter, from 0: "log_pixel", "log_radii" or "own_drift_um"."""
    parameters, radius = state.present_parameters(), state.predictions[0].geometry.radius
    add(parameters, name, 0, Traits(radius if name.endswith("_um") else 0.4))
    prior = None if state.prior is None else np.insert(state.prior, -1, 0, axis=1)
    return replace(state, space=Space(parameters), at=np.append(state.at, 0), prior=prior)


def amount(state: State, name: str) -> float:
    """A parameter's value after the last step."""
    return state.space.values(state.at + state.linear.best)[name]
