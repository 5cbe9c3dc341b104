"""The changes to the data or to the parameters that would undo each input error."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cavityscope.recover.data.observables import A3, Z
from cavityscope.recover.data.series import Series
from cavityscope.recover.engine.objective import Linearisation
from cavityscope.recover.engine.parameters import Parameter

# A resting cavity lies within about this many radii of its image's centre, about which a wrong
# axis has mirrored it.
_OFF_CENTRE = 0.5
# The prior standard deviation of a position that is to be fitted freely, in radii.
_ANYWHERE = 100.0


def mirrored(series: Series) -> Series:
    """Return the series as with the opposite axis. A position from an image becomes uncertain."""
    rest = series.reference
    error = np.hypot(series.position_err, series.was_imaged * _OFF_CENTRE * rest.radius)
    values = {Z: 2 * rest.origin - series.values[Z], A3: -series.values[A3]}
    return replace(series.with_values(values), position_err=float(error))


def halved(series: Series) -> Series:
    """Return the series as if its radii had been diameters."""
    a_v, error, edge = series.a_v / 2, series.a_v_err / 2, series.edge_err / 2
    return replace(series, a_v=a_v, a_v_err=error, edge_err=edge)


def unplaced(series: Series) -> Series:
    """Return the series with its position to be fitted."""
    return replace(series, position_err=_ANYWHERE * series.reference.radius)


def inflated(series: Series) -> Series:
    """Return the series with its resting radius to be fitted."""
    return replace(series, is_inflated=True)


def corrected(point: Linearisation, correct: Callable[[Series], Series]) -> Linearisation:
    """Return the point with that correction made to every cavity."""
    return point.changed(cavities=[*map(correct, point.cavities)])


def with_parameter(point: Linearisation, name: str) -> Linearisation:
    """Return the point with one more parameter: "log_pixel", "log_radii" or "own_drift_um"."""
    trust_radius = point.objective.histories[0].radius if name.endswith("_um") else 0.4
    return point.changed(parameters=point.parameters.plus({name: Parameter(0, trust_radius)}))
