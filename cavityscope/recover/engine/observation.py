"""The observation model: from a forward model's prediction to the values that a camera records.

It adds what belongs to the measurement and not to the mechanics. The parameters that all cavities
share are "prestretch", "edge_offset" and "drift_um". While an input error is being tested there may
also be "log_pixel", "log_radii" and "own_drift_um". Each is 0 where it is absent.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cavityscope._arrays import Floats, Mask
from cavityscope.models.forward import History, Prediction
from cavityscope.recover.data.observables import OBSERVABLES, PRESSURE, Z
from cavityscope.recover.data.series import Series

# An edge that is found by an unknown method may be off by this share of the radius, and one that
# states its error by at least this many pixels.
_EDGE_SHARE, _EDGE_PIXELS = 0.01, 0.1


class Placement(NamedTuple):
    """The nuisance parameters of one cavity that the forward model depends on."""

    #: ln Λ of its reference frames, less the part that all cavities share.
    rest_log_stretch: float
    #: The measured z of its stress-free centre, and how far the true z is from that.
    origin: float
    shift: float = 0.0


def _edge_units(series: Series) -> Floats:
    """Return the µm by which each frame's radius is too large for each unit of "edge_offset"."""
    if not series.edge_err.any():
        return np.full(len(series.a_v), _EDGE_SHARE * series.reference.radius)
    stated = np.maximum(series.edge_err, np.nan_to_num(_EDGE_PIXELS * series.pixel))
    # The limit keeps any plausible offset smaller than the radius itself.
    return np.minimum(stated, 0.1 * series.a_v)


def _radii(series: Series, values: Mapping[str, float]) -> Floats:
    """Return each frame's a_V in µm, corrected for the fitted offset of the edge."""
    return series.a_v - values.get("edge_offset", 0) * _edge_units(series)


def history_of(series: Series, values: Mapping[str, float], placement: Placement) -> History:
    """Return a cavity's true radius, position and stretches for these values of the parameters."""
    a_v = _radii(series, values)
    rest = np.log1p(values.get("prestretch", 0)) + placement.rest_log_stretch
    radius = a_v[series.rest].mean() * np.exp(-rest)
    scale = np.exp(values.get("log_pixel", 0) + values.get("log_radii", 0))
    z, time = placement.origin + placement.shift, series.time if series.is_timed else None
    return History(series.name, float(scale * radius), z, np.log(a_v / radius), time)


@dataclass(frozen=True)
class Expectation:
    """What one cavity's table should hold. Arrays have the shape (frame, observable)."""

    #: The columns of the table that the observables stand for.
    columns: tuple[str, ...]
    history: History
    values: Floats
    #: The part of the values that the forward model gives: without the origin and the drift.
    mechanical: Floats
    #: The derivatives with respect to each parameter, each field of `Placement`, the frame's own
    #: "a_v", and the stated systematic error of the "edge".
    jacobian: Mapping[str, Floats]
    #: The forward model's smooth error, and the least error of each value.
    smooth_error: Floats
    least_error: Floats
    valid: Mask
    #: The change of all values for one standard deviation of each further nuisance parameter.
    common_errors: Sequence[Floats] = ()
    #: The displacement (frame, x or z) by neighbours and the container.
    pushed: Floats = field(default_factory=lambda: np.zeros(2))

    def selects(self, *columns: str) -> Mask:
        """Return the mask of those observables."""
        return np.array([column in columns for column in self.columns])

    def stacked(self, by_column: Mapping[str, Floats]) -> Floats:
        """Return arrays that are keyed by observable as one array (frame, observable)."""
        return np.column_stack([by_column[column] for column in self.columns])

    def split(self, array: Floats) -> dict[str, Floats]:
        """Return an array (frame, observable) as one array for each observable."""
        return dict(zip(self.columns, array.T, strict=True))


def observe(
    series: Series,
    history: History,
    prediction: Prediction,
    columns: tuple[str, ...],
    *,
    values: Mapping[str, float],
    origin: float,
    duration: float,
) -> Expectation:
    """Return the values that one cavity's table should hold, given the model's prediction.

    `columns` names the prediction's observables, `values` holds the parameters, and `origin` is the
    measured z of the stress-free centre in µm. The parameter "drift_um" is the drift in a time of
    `duration`.
    """
    a_v, is_z = _radii(series, values), np.array(columns) == Z
    scale = np.where(is_z, -a_v[:, None] * np.exp(values.get("log_radii", 0)), 1)  # from η to z
    mechanical, zero = prediction.values * scale, np.zeros_like(scale)
    jacobian = {name: derivative * scale for name, derivative in prediction.jacobian.items()}
    d_log_radius, d_position = jacobian.get("log_radius", zero), jacobian.get("position", zero)
    jacobian["a_v"] = (jacobian["log_stretch"] + mechanical * is_z) / a_v[:, None]
    jacobian["rest_log_stretch"] = (
        jacobian.get("all_log_stretches", jacobian["log_stretch"]) - d_log_radius
    )
    d_all_radii = jacobian["a_v"]
    if "all_stretches" in jacobian:
        stretch = np.exp(history.log_stretch)[:, None]
        d_all_radii = (jacobian["all_stretches"] * stretch + mechanical * is_z) / a_v[:, None]
    jacobian["prestretch"] = jacobian["rest_log_stretch"] / (1 + values.get("prestretch", 0))
    for name, offset in (("edge", series.edge_err), ("edge_offset", _edge_units(series))):
        at_rest = offset[series.rest].sum() / a_v[series.rest].sum()
        jacobian[name] = jacobian["rest_log_stretch"] * at_rest - d_all_radii * offset[:, None]
    jacobian["drift_um"] = jacobian["own_drift_um"] = np.outer(series.time / duration, is_z)
    jacobian["log_pixel"], jacobian["log_radii"] = d_log_radius, d_log_radius + mechanical * is_z
    jacobian["origin"], jacobian["shift"] = d_position + is_z, d_position
    drift = values.get("drift_um", 0) + values.get("own_drift_um", 0)
    size = np.where(np.array(columns) == PRESSURE, abs(mechanical).max(axis=0), abs(scale))
    floor = size * [OBSERVABLES[column].least_error for column in columns]
    return Expectation(
        columns=columns,
        history=history,
        values=mechanical + origin * is_z + drift * jacobian["drift_um"],
        mechanical=mechanical,
        jacobian=jacobian,
        smooth_error=prediction.smooth_error * scale,
        least_error=np.hypot(floor, prediction.rough_error * scale),
        valid=prediction.valid,
    )
