"""The push on each cavity: its displacement by the other cavities and by the container.

A field is the set of cavities that one stack shows together. Vectors in the image plane are (x, z),
and lengths are in µm. The gradient's axis is turned by "tilt_deg" from +z toward +x. Near a solve,
displacements are taken to be linear in ln G and in the tilt. What the container reflects is renewed
only by the next solve.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from cavityscope._arrays import Floats, Mask
from cavityscope.models.neighbours.container import Container
from cavityscope.models.neighbours.layered import LayeredGel, direct_displacement
from cavityscope.models.neighbours.walls import Walls
from cavityscope.models.stiffness_forms import Form, Values

#: The parameter that scales the variance of the unknown depths. It is 1 for the stated variance.
DEPTH_VARIANCE = "depth_variance"
TILT = "tilt_deg"
# The number of the gel's layers over the shortest distance that matters, and the most layers over
# the cavities' whole range.
_LAYERS, _MOST_LAYERS = 8, 160
_TILT_STEP = 0.05  # the step of the finite difference in the tilt, in degrees
_DRAWS = 200  # the number of Monte Carlo draws of the unknown depths
# The draws vary only the direct field. A gradient multiplies their scatter by about this much.
_DEPTH_MARGIN = 1.25


class Field(NamedTuple):
    """The cavities that grow together in one film."""

    names: list[str]
    #: Each resting centre (x, y, z). An unknown y is NaN.
    places: Floats
    #: The rising times or frame numbers, and the radii as (cavity, moment).
    moments: Floats
    radii: Floats

    @property
    def volumes(self) -> Floats:
        """Each cavity's added volume (cavity, moment), since the total volume was smallest."""
        volumes = 4 / 3 * np.pi * self.radii**3
        return volumes - volumes[:, [volumes.sum(axis=0).argmin()]]

    @property
    def distances(self) -> Floats:
        """The distance between each pair of centres, with unknown depths taken as equal."""
        return np.linalg.norm(np.nan_to_num(self.places[:, None] - self.places), axis=2)

    @property
    def are_apart(self) -> Mask:
        """Whether each pair stays apart at its largest radii. The diagonal is False."""
        largest = self.radii.max(axis=1)
        return self.distances > largest[:, None] + largest


class Push(NamedTuple):
    """What the other cavities and the container do to one cavity, in each frame."""

    #: The displacement as (frame, x or z), and its derivatives by the name of each parameter.
    displacement: Floats
    jacobian: dict[str, Floats]
    #: The neighbours' strain as (frame, 2, 2). `strain_size` is the root sum of squares of the
    #: norms of each neighbour's part.
    strain: Floats
    strain_size: Floats
    #: The displacement due to one standard deviation of each unknown, as (frame, x or z, term). The
    #: terms are two for the unknown depths, and two for the error of the container's mesh.
    errors: Floats


def axis_of(tilt_deg: float) -> Floats:
    """Return the unit vector (x, z) of a gradient with that tilt."""
    return np.array([np.sin(np.radians(tilt_deg)), np.cos(np.radians(tilt_deg))])


def _rotation(tilt_deg: float) -> Floats:
    """Return the rotation from (x, y, z) to (t, y, s), where s runs along the gradient."""
    sine, cosine = axis_of(tilt_deg)
    return np.array([[cosine, 0, -sine], [0, 1, 0], [sine, 0, cosine]])


@dataclass(frozen=True, eq=False)
class Geometry:
    """The positions of the cavities and the walls, and all that follows from them alone.

    The cavities of all fields are numbered in one sequence. Arrays over pairs of them have the
    shape (moved cavity, source, …).
    """

    fields: Sequence[Field]
    walls: Walls
    #: The standard deviation of the unknown depths, about y = 0.
    depth_spread: float

    @cached_property
    def index(self) -> dict[str, tuple[int, Field, Floats, slice]]:
        """For each cavity's name: its number, its field, and that field's volumes and numbers."""
        index: dict[str, tuple[int, Field, Floats, slice]] = {}
        for field in self.fields:
            start, volumes = len(index), field.volumes
            members = slice(start, start + len(field.names))
            index |= {n: (start + i, field, volumes, members) for i, n in enumerate(field.names)}
        return index

    @cached_property
    def lacks_depth(self) -> Mask:
        return np.concatenate([np.isnan(field.places[:, 1]) for field in self.fields])

    @cached_property
    def places(self) -> Floats:
        """Each resting centre (x, y, z), with an unknown y taken as 0."""
        return np.nan_to_num(np.vstack([field.places for field in self.fields]))

    @cached_property
    def pairs(self) -> Mask:
        """Whether two cavities are neighbours: in the same field, and never touching."""
        pairs = np.zeros((len(self.places),) * 2, dtype=bool)
        for field in self.fields:
            members = self.index[field.names[0]][3]
            pairs[members, members] = field.are_apart
        return pairs

    @cached_property
    def offsets(self) -> Floats:
        """The vector from each source to each of its neighbours, and otherwise 0."""
        return (self.places[:, None] - self.places) * self.pairs[..., None]

    @cached_property
    def depth_deviations(self) -> Floats:
        """The standard deviation of each cavity's depth, which is 0 if the depth is known."""
        return self.depth_spread * self.lacks_depth

    @cached_property
    def reach(self) -> tuple[float, float]:
        """The shortest and the longest distance over which a source's field is needed."""
        distances = np.linalg.norm(self.offsets[self.pairs], axis=1)
        if not self.walls.are_absent:
            size = np.linalg.norm(np.ptp(self.walls.bounds(self.places)[0], axis=1))
            distances = np.append(distances, [self.walls.clearance(self.places).min(), size])
        return (distances.min(), distances.max()) if len(distances) else (1.0, 1.0)

    @cached_property
    def container(self) -> Container | None:
        return None if self.walls.are_absent else Container.around(self.walls, self.places)

    @cached_property
    def strains(self) -> Floats:
        """The direct field's strain (2, 2) in the image plane, per unit of the source's volume."""
        distance = np.where(self.pairs, np.linalg.norm(self.offsets, axis=2), np.inf)[..., None]
        ray = self.offsets[..., ::2] / distance
        return (np.eye(2) - 3 * ray[..., None] * ray[..., None, :]) / (4 * np.pi * distance**3)[
            ..., None
        ]

    @cached_property
    def over_depths(self) -> tuple[Floats, Floats]:
        """The direct field's mean over the unknown depths, and each cavity's scatter about it.

        The mean is (moved cavity, source, x or z), per unit of volume. The scatter is a square root
        (cavity, 2, 2) of the covariance at the largest volumes.
        """
        volumes = np.concatenate([field.volumes.max(axis=1) for field in self.fields])
        draws = np.random.default_rng(0).normal(
            size=(_DRAWS if self.depth_deviations.any() else 1, len(volumes))
        )
        mean, displacements = np.zeros((*self.pairs.shape, 2)), []
        for depths in draws * self.depth_deviations:
            shift = ((depths[:, None] - depths) * self.pairs)[..., None] * [0, 1, 0]
            direct = direct_displacement(self.offsets + shift)[..., ::2]
            mean += direct / len(draws)
            displacements.append(volumes @ direct)
        deviations = (displacements - np.mean(displacements, axis=0)).transpose(1, 2, 0)
        variances, vectors = np.linalg.eigh(deviations @ deviations.swapaxes(1, 2) / len(draws))
        return mean, _DEPTH_MARGIN * vectors * np.sqrt(variances.clip(0))[:, None]


class _Solve(NamedTuple):
    """Displacements (moved cavity, source, x or z) for a unit of volume, with their derivatives."""

    tilt_deg: float
    #: The s of the gel's layers, and their ln G.
    layers: Floats
    log_moduli: Floats
    #: The displacement that the neighbours cause, and the one that the container reflects.
    by_neighbours: Floats
    by_container: Floats
    #: The derivatives of the former by `DEPTH_VARIANCE`, by the tilt, and by ln G in each layer.
    d_depth_variance: Floats
    d_tilt: Floats
    d_layers: Floats


@dataclass(frozen=True, eq=False)
class Neighbours:
    """The forward model of the pushes. `solved_at` must be called before `pushes`."""

    geometry: Geometry
    solve: _Solve | None = None

    def _layered(self, form: Form, values: Values, tilt_deg: float) -> LayeredGel:
        """Return the gel cut into layers, which are thinnest among the cavities and in a step."""
        sources, (nearest, farthest) = (
            self.geometry.places @ _rotation(tilt_deg).T,
            self.geometry.reach,
        )
        low, high = sources[:, 2].min() - nearest, sources[:, 2].max() + nearest
        among = np.linspace(low, high, min(int(_LAYERS * (high - low) / nearest), _MOST_LAYERS))
        beyond = nearest * np.expm1(np.arange(0, np.log(3 * farthest / nearest + 1), 1 / _LAYERS))
        nodes = [among, low - beyond, high + beyond]
        if front := form.front(values):
            nodes.append(front[1] + front[0] * np.sinh(np.linspace(-2.5, 2.5, 25)))
        return LayeredGel(
            lambda s: form.modulus(values, s), np.concatenate(nodes), sources, nearest, farthest
        )

    def solved_at(self, form: Form, values: Values) -> Self:
        """Return the model with the linear problem solved for that gel."""
        geometry, tilt = self.geometry, values.get(TILT, 0.0)
        places, pairs, rotation = geometry.places, geometry.pairs[..., None], _rotation(tilt)
        depths = np.hypot(geometry.depth_deviations[:, None], geometry.depth_deviations)
        gel = self._layered(form, values, tilt)

        def scattered(gel: LayeredGel, rotation: Floats, depths: Floats | None) -> Floats:
            return (gel.scattered_displacement(gel.sources, depths) @ rotation)[..., ::2] * pairs

        at_depths = scattered(gel, rotation, depths)
        at_nominal_depths = direct_displacement(geometry.offsets)[..., ::2]
        at_nominal_depths += scattered(gel, rotation, None) if depths.any() else at_depths
        turned = scattered(
            self._layered(form, values, tilt + _TILT_STEP), _rotation(tilt + _TILT_STEP), depths
        )
        reflected = np.zeros_like(at_nominal_depths)
        if container := geometry.container:
            reflected = container.reflected(
                lambda at: form.modulus(values, at @ rotation[2]),
                lambda at: (
                    direct_displacement(at[:, None] - places)
                    + gel.scattered_displacement(at @ rotation.T) @ rotation
                ),
                lambda at: rotation.T @ gel.stress(at @ rotation.T) @ rotation,
            )[..., ::2]
        solve = _Solve(
            tilt_deg=tilt,
            layers=gel.middles,
            log_moduli=np.log(gel.moduli),
            by_neighbours=at_nominal_depths,
            by_container=reflected,
            d_depth_variance=geometry.over_depths[0] + at_depths - at_nominal_depths,
            d_tilt=(turned - at_depths) / _TILT_STEP,
            d_layers=rotation[::2, ::2].T @ gel.sensitivity(depths) * pairs[..., None],
        )
        return replace(self, solve=solve)

    def without_container(self) -> Self | None:
        """Return the solved model without its container, or None if it is unsolved or has none."""
        if self.solve is None or self.geometry.walls.are_absent:
            return None
        return replace(self, solve=self.solve._replace(by_container=0 * self.solve.by_container))

    def without_neighbours(self) -> Self | None:
        """Return the model with each cavity in a field of its own, or None without neighbours."""
        fields = [
            Field([name], field.places[[index]], field.moments, field.radii[[index]])
            for field in self.geometry.fields
            for index, name in enumerate(field.names)
        ]
        alone = replace(self, geometry=replace(self.geometry, fields=fields))
        return alone if self.geometry.pairs.any() else None

    def pushes(
        self, form: Form, values: Values, frames: Sequence[tuple[str, Floats]]
    ) -> list[Push]:
        """Return one push for each pair in `frames` of a cavity's name and moments of its field."""
        solve, geometry, pushes = self.solve, self.geometry, []
        assert solve is not None
        modulus = form.modulus(values, solve.layers)
        changes = np.transpose(
            [
                np.log(modulus) - solve.log_moduli,
                *(r / modulus for r in form.derivatives(values, solve.layers)),
            ]
        )
        amounts = [values.get(DEPTH_VARIANCE, 1.0), values.get(TILT, 0.0) - solve.tilt_deg, 1]
        for name, moments in frames:
            index, field, volumes, members = geometry.index[name]
            volumes, own = volumes[:, np.searchsorted(field.moments, moments)].T, (index, members)
            columns = [
                solve.d_depth_variance[own],
                solve.d_tilt[own],
                solve.d_layers[own] @ changes,
            ]
            derivatives = np.tensordot(volumes, np.dstack(columns), 1)
            reflected = volumes @ solve.by_container[own]
            jacobian = dict(
                zip(
                    (DEPTH_VARIANCE, TILT, "", *form.names),
                    derivatives.transpose(2, 0, 1),
                    strict=True,
                )
            )
            del jacobian[""]
            sizes = np.linalg.norm(geometry.strains[own], axis=(1, 2))
            growth = volumes @ sizes / (field.volumes.max(axis=1) @ sizes + 1e-300)
            mesh_error = (geometry.container.error if geometry.container else 0) * np.linalg.norm(
                reflected, axis=1
            )
            pushes.append(
                Push(
                    displacement=volumes @ solve.by_neighbours[own]
                    + reflected
                    + derivatives[..., :3] @ amounts,
                    jacobian=jacobian,
                    strain=np.tensordot(volumes, geometry.strains[own], 1),
                    strain_size=np.linalg.norm(volumes * sizes, axis=1),
                    errors=np.dstack(
                        [
                            growth[:, None, None] * geometry.over_depths[1][index],
                            mesh_error[:, None, None] * np.eye(2),
                        ]
                    ),
                )
            )
        return pushes


def migration_direction(axis: Floats, strain: Floats, log_stretch: Floats) -> Floats:
    """Return a cavity's motion (frame, x or z) for each µm that it would migrate alone.

    `axis` is the gradient's unit vector, and `strain` is the neighbours' strain (frame, 2, 2). A
    void of radius a that is strained by dE in a gradient moves by −a² dE ∇ln G, as the reciprocal
    theorem shows. Its own growth moves it by −d(a²) ∇ln G, so the two are in proportion.
    """
    x = np.maximum(log_stretch, 0.02)  # below this, the migration is too small to matter
    # This is the mean of Λ² over the growth in volume.
    mean_square = 0.6 * np.expm1(5 * x) / np.expm1(3 * x)
    return axis + (mean_square / np.expm1(2 * x))[:, None] * (strain @ axis)
