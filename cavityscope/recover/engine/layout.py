"""The observation model for cavities whose x is fitted: a tilted gradient, and neighbours.

The forward model gives each cavity's own migration along the gradient's axis. The layout turns that
into x and z, and adds the push: the displacement that the neighbours and the container cause.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.models.neighbours.field import TILT, Neighbours, Push, axis_of, migration_direction
from cavityscope.models.stiffness_forms import Form, Values
from cavityscope.recover.data.observables import A2, A3, X, Z
from cavityscope.recover.data.series import Series
from cavityscope.recover.engine.observation import Expectation

X_DRIFT = "drift_x_um"
# The model treats a cavity as a point, but its neighbours also deform it. In comparisons with exact
# solutions and with the film of those solutions, that puts its centroid off by about this share of
# its radius times the neighbours' strain.
_CENTROID_ERROR = 0.1
# A strain E turns a void into an ellipsoid of 5/3 E. The strain's gradient gives it a smaller a₃.
_MODE_ERRORS = {A2: 1.2, A3: 0.3}
# The share of these errors that no smooth curve absorbs, and that therefore counts as random.
_ROUGH = 0.15
_NOT_MECHANICAL = ("drift_um", "own_drift_um")


@dataclass(frozen=True, eq=False)
class Layout:
    """Where the cavities lie across z, and the model of their pushes if there are any."""

    #: Each cavity's x at rest, by name.
    x: Mapping[str, float]
    neighbours: Neighbours | None = None
    #: For each cavity whose whole field may be misplaced along z: the name of that parameter, and
    #: its standard deviation.
    shifts: Mapping[str, tuple[str, float]] = field(default_factory=dict)

    def solved_at(self, form: Form, values: Values) -> Self:
        """Return the layout with the neighbours' model solved for that profile."""
        return replace(self, neighbours=self.neighbours and self.neighbours.solved_at(form, values))

    def position(self, name: str, z: float, values: Values) -> float:
        """Return the position along the gradient's axis of that cavity, which rests at z."""
        z += values.get(self.shifts[name][0], 0.0) if name in self.shifts else 0.0
        return float(axis_of(values.get(TILT, 0.0)) @ [self.x[name], z])

    def pushes(self, form: Form, values: Values, cavities: Sequence[Series]) -> list[Push]:
        """Return the push on each cavity in each of its frames. It is zero without neighbours."""
        if self.neighbours:
            return self.neighbours.pushes(form, values, [(s.name, s.moment) for s in cavities])
        zeros = [np.zeros((len(series.a_v), 2, 2)) for series in cavities]
        return [Push(zero[:, 0], {}, zero, zero[:, 0, 0], zero) for zero in zeros]

    def observe(
        self, series: Series, alone: Expectation, push: Push, values: Values
    ) -> Expectation:
        """Return a cavity's expected values, given its push and its expectation `alone`.

        The first column of `alone` must be z. The result has x as an additional last column.
        """
        tilt, name = values.get(TILT, 0.0), series.name
        axis, axis_derivative = axis_of(tilt), np.radians(axis_of(tilt + 90))
        direction = migration_direction(axis, push.strain, alone.history.log_stretch)

        def in_plane(array: Floats, vector: Floats) -> Floats:
            """Return the array (…, frame, observable) with its z replaced by that (x, z)."""
            return np.concatenate([vector[..., 1:], array[..., 1:], vector[..., :1]], axis=-1)

        def turned(array: Floats) -> Floats:
            return in_plane(array, array[..., :1] * direction)

        zero, is_z = np.zeros_like(alone.values), np.eye(len(alone.columns) + 1)[0]
        jacobian = dict(
            zip(alone.jacobian, turned(np.array([*alone.jacobian.values()])), strict=True)
        )
        jacobian |= {key: np.pad(alone.jacobian[key], ((0, 0), (0, 1))) for key in _NOT_MECHANICAL}
        jacobian[X_DRIFT] = np.roll(jacobian["drift_um"], -1, axis=1)
        jacobian[TILT] = jacobian["shift"] * (
            axis_derivative @ [self.x[name], series.reference.origin]
        )
        jacobian[TILT] += in_plane(zero, alone.mechanical[:, :1] * axis_derivative)
        jacobian["shift"] = jacobian["shift"] * axis[1]
        jacobian["origin"] = jacobian["shift"] + is_z
        if name in self.shifts:
            jacobian[self.shifts[name][0]] = jacobian["shift"]
        for key, derivative in push.jacobian.items():
            jacobian[key] = jacobian.get(key, 0) + in_plane(zero, derivative)
        mechanical = turned(alone.mechanical) + in_plane(zero, push.displacement)
        placed = np.column_stack(
            [alone.values - alone.mechanical, np.full(len(zero), self.x[name])]
        )

        columns = (*alone.columns, X)
        shares = np.array([_MODE_ERRORS.get(column, 0.0) for column in columns])
        shares = shares + np.outer(_CENTROID_ERROR * series.a_v, np.isin(columns, (X, Z)))
        # The modes are measured about z, and not about a tilted axis.
        lost = [1 - np.cos(np.radians({A2: 2, A3: 3}.get(c, 0) * tilt)) for c in columns]
        error = np.hypot(push.strain_size[:, None] * shares, mechanical * lost)
        own_error, least_error = (
            in_plane(e, e[:, [0, 0]]) for e in (alone.smooth_error, alone.least_error)
        )
        return replace(
            alone,
            columns=columns,
            values=mechanical + placed + values.get(X_DRIFT, 0.0) * jacobian[X_DRIFT],
            mechanical=mechanical,
            jacobian=jacobian,
            smooth_error=np.hypot(own_error, error),
            least_error=np.hypot(least_error, _ROUGH * error),
            common_errors=[
                in_plane(zero, term) for term in np.moveaxis(push.errors, 2, 0) if term.any()
            ],
            pushed=push.displacement,
        )


def own_motion(series: Series, pushed: Floats) -> Floats:
    """Return each frame's displacement (x, z) in µm from the reference, less the push.

    A missing x gives 0.
    """
    places = np.column_stack([series.values[X], series.values[Z]]) - pushed
    moved = places - places[series.rest].mean(axis=0)
    return np.column_stack([np.nan_to_num(moved[:, 0]), moved[:, 1]])


def as_if_alone(series: Series, pushed: Floats, layout: Layout, values: Values) -> Series:
    """Return the series of a lone cavity with the same own motion, whose z is along the axis."""
    along = own_motion(series, pushed) @ axis_of(values.get(TILT, 0.0))
    start = layout.position(series.name, series.reference.origin, values)
    return series.with_values({Z: start + along}).without(X)


def motion_tilt(moves: Floats) -> float:
    """Return the angle from z toward x, in degrees, of the principal axis of rows (x, z)."""
    x, z = moves[np.isfinite(moves).all(axis=1)].T
    return float(np.degrees(np.arctan2(2 * x @ z, z @ z - x @ x)) / 2)
