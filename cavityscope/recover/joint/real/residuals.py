"""One cavity's data against its solved path, as a linear least-squares block."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from cavityscope._arrays import Floats, Mask
from cavityscope.recover.gel_parameters import Space
from cavityscope.recover.joint.real.linear import triangle
from cavityscope.recover.joint.real.paths import SolvedPath, Task
from cavityscope.recover.series import MODES, PRESSURE, Series, Z
from cavityscope.recover.settings import Settings

# The model's own error, as shares of the migration, the modes and the pressure: the mesh's, and
# what the general energy misses of a Gent or Fung solid. It is smooth along each path.
_MODEL_ERROR = np.array([1e-3, 3e-3, 3e-3, 5e-4])
# The least error of a row: of z over a_V, of the modes, and of the pressure over its largest.
_FINEST = np.array([3e-5, 2e-5, 2e-5, 1e-4])
_REST_SHAPE = 0.002  # a₂ and a₃ of a resting cavity, which is seldom a perfect sphere
# First frames differ in their stretch by this much, and by this share of what they have in common.
_REST_SCATTER, _REST_SHARE = 0.005, 0.3
# An edge that is found by an unknown method may be off by this share of the radius, and one that
# states its error by at least this many pixels.
_EDGE_SHARE, _EDGE_PIXELS = 0.01, 0.1
# A needle from the side is taken to hold back up to this share of the migration, as a bonded one
# on the axis does.
_SIDE_HOLD = 0.6
_FLAT = 1e6  # a prior this many times a quantity's natural size says nothing


class Own(NamedTuple):
    """The unknowns of one cavity that move it in the profile."""

    #: ln Λ of its reference frames, less the part that all cavities share.
    level: float
    #: The measured z of its stress-free centre, and how far its true z is from that.
    origin: float
    shift: float = 0.0


class Geometry(NamedTuple):
    #: The true radius in each frame and in the reference, and ln Λ of the reference.
    a_v: Floats
    reference: float
    level: float
    #: The true lengths over the measured ones, where a slip of scale is on trial.
    scale: float

    @classmethod
    def of(cls, series: Series, values: dict[str, float], own: Own) -> "Geometry":
        offset = values["edge_offset"] * _edge_units(series)
        reference = float(series.reference.radius - offset[series.rest].mean())
        level = np.log1p(values["prestretch"]) + own.level
        scale = np.exp(values.get("log_pixel", 0) + values.get("log_radii", 0))
        return cls(series.a_v - offset, reference, level, scale)

    @property
    def levels(self) -> Floats:
        return np.log(self.a_v / self.reference) + self.level

    @property
    def radius(self) -> float:
        return float(self.scale * self.reference * np.exp(-self.level))


def _edge_units(series: Series) -> Floats:
    """The µm by which each frame's edge is off for each unit of `edge_offset`."""
    if not series.edge_err.any():
        return np.full(len(series.a_v), _EDGE_SHARE * series.reference.radius)
    stated = np.maximum(series.edge_err, np.nan_to_num(_EDGE_PIXELS * series.pixel))
    return np.minimum(stated, 0.1 * series.a_v)  # no offset within reach then swallows the cavity


def task_for(series: Series, own: Own, common: Task) -> Task:
    at = Geometry.of(series, common.values, own)
    top, z = max(float(at.levels.max()), 1e-3), own.origin + own.shift
    return Task(common.form, common.values, common.law, common.domain, at.radius, z, top)


@dataclass(frozen=True)
class Prediction:
    """Arrays are (frame, kind). `by` holds derivatives by each parameter, and by those of `Own`."""

    values: Floats
    #: The part of the values that the solver gives, and the slope by the frame's own a_V.
    solved: Floats
    by_radius: Floats
    by: Mapping[str, Floats]
    least_error: Floats
    geometry: Geometry


def predict(
    series: Series, path: SolvedPath, values: dict[str, float], own: Own, settings: Settings
) -> Prediction:
    at = Geometry.of(series, values, own)
    found, slopes, rates = path.at(at.levels)
    scale, is_z = np.ones_like(found), np.eye(4)[Z]
    scale[:, Z] = -at.a_v * np.exp(values.get("log_radii", 0))
    whole = found * scale
    if settings.has_side_needle:
        scale[:, Z] *= 1 - _SIDE_HOLD * values["grip"]
    by, solved = {name: rate * scale for name, rate in rates.items()}, found * scale
    if settings.has_side_needle:
        by["grip"] = -_SIDE_HOLD * whole * is_z
    by_radius = (slopes * scale + solved * is_z) / at.a_v[:, None]
    by["level"] = slopes * scale - by["log_radius"]
    by["prestretch"] = by["level"] / (1 + values["prestretch"])
    for name, offset in (("edge", series.edge_err), ("edge_offset", _edge_units(series))):
        at_rest = offset[series.rest].mean() / at.reference
        by[name] = by["level"] * at_rest - by_radius * offset[:, None]
    by["drift_um"] = by["own_drift_um"] = np.outer(series.time, is_z)
    by["log_pixel"], by["log_radii"] = by["log_radius"], by["log_radius"] + solved * is_z
    drift = values["drift_um"] + values.get("own_drift_um", 0)
    by["origin"], by["shift"] = by["position"] + is_z, by["position"]
    size = np.abs(scale)
    size[:, PRESSURE] = np.abs(found[:, PRESSURE]).max()
    return Prediction(
        values=solved + own.origin * is_z + drift * by["drift_um"],
        solved=solved,
        by_radius=by_radius,
        by=by,
        least_error=np.hypot(_FINEST * size, path.error * scale),
        geometry=at,
    )


@dataclass(frozen=True)
class Block:
    """Whitened residuals `columns @ (own, common, 1)`, and their triangular factor."""

    known: Mask
    #: The raw columns for each (frame, kind), and the whitened ones for each known datum.
    raw: Floats
    columns: Floats
    factor: Floats
    own: int
    #: The number of data, less the cavity's unknowns that have no prior.
    freedom: int

    @property
    def reduced(self) -> Floats:
        """Rows over (common, 1), once the cavity's own unknowns have taken their best values."""
        return self.factor[self.own :, self.own :]

    def whole_step(self, step: Floats) -> Floats:
        """(own, common, 1) for a step of the common parameters."""
        rest, top = np.append(step, 1), self.factor[: self.own]
        return np.append(solve_triangular(top[:, : self.own], -top[:, self.own :] @ rest), rest)


def make_block(
    series: Series,
    fit: Prediction,
    errors: Floats,
    space: Space,
    at: tuple[dict[str, float], Own],
    *,
    prestretch: float | None,
    loose: str | None,
) -> Block:
    """`loose` names one more unknown of this cavity alone, which has no prior.

    The cavities' first frames scatter in proportion to `prestretch`, or freely if it is None.
    """
    rest_unknown = prestretch is None or series.is_inflated
    (values, own), reference, known = at, series.reference, np.isfinite(series.values)
    rest_spread = np.linalg.norm(
        [_REST_SCATTER, _REST_SHARE * (prestretch or 0), reference.radius_err / reference.radius]
    )
    # The first three are `Own`, with their present values and the spreads of their priors.
    spreads = [1.0 if rest_unknown else rest_spread, _FLAT * reference.radius, series.position_err]
    present = [own.level, 0.0, own.shift]
    columns = [fit.by[name] * spread for name, spread in zip(Own._fields, spreads, strict=True)]
    has_zero = prestretch is not None and bool(known[series.rest, PRESSURE].any())
    columns += _nuisances(series, fit, has_zero) + ([_FLAT * fit.by[loose]] if loose else [])
    common = [
        fit.by.get(name, 0 * fit.values) * rate
        for name, rate in zip(space.names, space.rates(values), strict=True)
    ]
    raw = np.dstack([*columns, *common, np.where(known, fit.values - series.values, 0)])

    # The error of a frame's a_V moves all of its data together.
    weight = np.where(known, 1 / np.where(known, errors, 1), 0)
    way = weight * fit.by_radius * series.a_v_err[:, None]
    root = np.sqrt(1 + np.sum(way**2, axis=1))
    white = raw * weight[..., None]
    along = np.einsum("fk,fkc->fc", way, white) / (root * (1 + root))[:, None]
    white = (white - way[..., None] * along[:, None])[known]

    priors = np.eye(len(columns), raw.shape[2])
    priors[:3, -1] = [value / (spread or 1) for value, spread in zip(present, spreads, strict=True)]
    factor = triangle(np.vstack([white, priors]))
    # From here on the first three are in their own units.
    units = np.append([spread or 1 for spread in spreads], np.ones(raw.shape[2] - 3))
    freedom = int(known.sum()) - 1 - has_zero - bool(loose) - rest_unknown
    return Block(known, raw / units, white / units, factor / units, len(columns), freedom)


def _nuisances(series: Series, fit: Prediction, has_zero: bool) -> list[Floats]:
    """What one standard deviation of each error that the frames share does to the data."""
    inflation = 1 - series.a_v.min() / series.a_v
    late = (inflation / max(inflation.max(), 1e-9))[:, None]
    model, zero = _MODEL_ERROR * fit.solved, np.zeros_like(fit.solved)
    constant = zero.copy()
    constant[:, MODES] = _REST_SHAPE
    constant[:, PRESSURE] = has_zero * _FLAT * np.abs(fit.solved[:, PRESSURE]).max()
    each = [
        model,
        model * (2 * late - 1),
        constant,
        series.shared * late,
        series.shared * (1 - late),
    ]
    by_kind = [part * kind for part in each for kind in np.eye(4) if (part * kind).any()]
    return [*by_kind, fit.by["edge"]]
