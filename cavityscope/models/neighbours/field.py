"""What the other cavities of a field and the container do to each cavity.

Vectors in the image plane are (x, z), and lengths are in µm. The gradient's axis is turned by
"tilt_deg" from +z toward +x. Near a solve, displacements are taken to be linear in ln G and in the
tilt. What the container reflects is renewed only by the next solve.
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

#: The parameter that scales the variance of the unknown depths. It is 1 for the stated spread.
DEPTH_VARIANCE = "depth_variance"
TILT = "tilt_deg"
_LAYERS, _MOST_LAYERS = 8, 160  # between the nearest two cavities, and among all of them
_NUDGE = 0.05  # degrees
_DRAWS = 200  # of the unknown depths
_DEPTH_MARGIN = 1.25  # the draws move only the direct field, and a gradient adds about this much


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
        """The volumes that have been added since the moment at which the field is smallest."""
        volumes = 4 / 3 * np.pi * self.radii**3
        return volumes - volumes[:, [volumes.sum(axis=0).argmin()]]

    @property
    def distances(self) -> Floats:
        """The distance between each pair of centres, with unknown depths taken as equal."""
        return np.linalg.norm(np.nan_to_num(self.places[:, None] - self.places), axis=2)

    @property
    def are_apart(self) -> Mask:
        """Whether each pair stays apart. No cavity is apart from itself."""
        largest = self.radii.max(axis=1)
        return self.distances > largest[:, None] + largest


class Push(NamedTuple):
    """What its surroundings do to one cavity. The first axis of each array is the frame."""

    #: (x or z), and its derivatives by the name of each parameter.
    displacement: Floats
    jacobian: dict[str, Floats]
    #: (2, 2): the neighbours' strain. `strain_size` sums its terms in quadrature.
    strain: Floats
    strain_size: Floats
    #: (x or z, term): what one standard deviation of each unknown does to the displacement.
    errors: Floats


def axis_of(tilt_deg: float) -> Floats:
    """Return the unit vector (x, z) of a gradient with that tilt."""
    return np.array([np.sin(np.radians(tilt_deg)), np.cos(np.radians(tilt_deg))])


def _turn(tilt_deg: float) -> Floats:
    """Return the matrix that takes (x, y, z) to the (t, y, s) of the gradient."""
    sine, cosine = axis_of(tilt_deg)
    return np.array([[cosine, 0, -sine], [0, 1, 0], [sine, 0, cosine]])


@dataclass(frozen=True, eq=False)
class Geometry:
    """All that does not depend on the gel. Arrays are (moved cavity, source, …) of all fields."""

    fields: Sequence[Field]
    walls: Walls
    #: The standard deviation of the unknown depths, about y = 0.
    depth_spread: float

    @cached_property
    def index(self) -> dict[str, tuple[int, Field, Floats, slice]]:
        """By name: each cavity's number, its field, that field's volumes, and its numbers."""
        found: dict[str, tuple[int, Field, Floats, slice]] = {}
        for field in self.fields:
            start, volumes = len(found), field.volumes
            members = slice(start, start + len(field.names))
            found |= {n: (start + i, field, volumes, members) for i, n in enumerate(field.names)}
        return found

    @cached_property
    def lacks_depth(self) -> Mask:
        return np.concatenate([np.isnan(field.places[:, 1]) for field in self.fields])

    @cached_property
    def places(self) -> Floats:
        return np.nan_to_num(np.vstack([field.places for field in self.fields]))

    @cached_property
    def pairs(self) -> Mask:
        """Whether one cavity is a neighbour of the other."""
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
    def spreads(self) -> Floats:
        """The standard deviation of each cavity's depth."""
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
        """The direct field's strain in the image plane."""
        distance = np.where(self.pairs, np.linalg.norm(self.offsets, axis=2), np.inf)[..., None]
        ray = self.offsets[..., ::2] / distance
        return (np.eye(2) - 3 * ray[..., None] * ray[..., None, :]) / (4 * np.pi * distance**3)[
            ..., None
        ]

    @cached_property
    def over_depths(self) -> tuple[Floats, Floats]:
        """The direct field's mean over the unknown depths, and each cavity's scatter about it.

        The scatter is a square root (cavity, 2, 2) of the covariance at the largest volumes.
        """
        volumes = np.concatenate([field.volumes.max(axis=1) for field in self.fields])
        draws = np.random.default_rng(0).normal(
            size=(_DRAWS if self.spreads.any() else 1, len(volumes))
        )
        mean, moves = np.zeros((*self.pairs.shape, 2)), []
        for depths in draws * self.spreads:
            shift = ((depths[:, None] - depths) * self.pairs)[..., None] * [0, 1, 0]
            direct = direct_displacement(self.offsets + shift)[..., ::2]
            mean += direct / len(draws)
            moves.append(volumes @ direct)
        away = (moves - np.mean(moves, axis=0)).transpose(1, 2, 0)
        sizes, vectors = np.linalg.eigh(away @ away.swapaxes(1, 2) / len(draws))
        return mean, _DEPTH_MARGIN * vectors * np.sqrt(sizes.clip(0))[:, None]


class _Solve(NamedTuple):
    """Displacements (moved cavity, source, x or z) for a unit of volume, with their derivatives."""

    tilt_deg: float
    #: The s of the gel's layers, and their ln G.
    layers: Floats
    log_moduli: Floats
    by_neighbours: Floats
    by_container: Floats
    of_depth_variance: Floats
    of_tilt: Floats
    of_layers: Floats


@dataclass(frozen=True, eq=False)
class Neighbours:
    """The forward model of the pushes. `solved_at` must be called before `pushes`."""

    geometry: Geometry
    solve: _Solve | None = None

    def _layered(self, form: Form, values: Values, tilt_deg: float) -> LayeredGel:
        sources, (nearest, farthest) = self.geometry.places @ _turn(tilt_deg).T, self.geometry.reach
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
        places, pairs, turn = geometry.places, geometry.pairs[..., None], _turn(tilt)
        depths = np.hypot(geometry.spreads[:, None], geometry.spreads)
        gel = self._layered(form, values, tilt)

        def scattered(gel: LayeredGel, turn: Floats, depths: Floats | None) -> Floats:
            return (gel.scattered_displacement(gel.sources, depths) @ turn)[..., ::2] * pairs

        at_depths = scattered(gel, turn, depths)
        level = direct_displacement(geometry.offsets)[..., ::2]
        level += scattered(gel, turn, None) if depths.any() else at_depths
        turned = scattered(self._layered(form, values, tilt + _NUDGE), _turn(tilt + _NUDGE), depths)
        reflected = np.zeros_like(level)
        if container := geometry.container:
            reflected = container.reflected(
                lambda at: form.modulus(values, at @ turn[2]),
                lambda at: (
                    direct_displacement(at[:, None] - places)
                    + gel.scattered_displacement(at @ turn.T) @ turn
                ),
                lambda at: turn.T @ gel.stress(at @ turn.T) @ turn,
            )[..., ::2]
        solve = _Solve(
            tilt_deg=tilt,
            layers=gel.middles,
            log_moduli=np.log(gel.moduli),
            by_neighbours=level,
            by_container=reflected,
            of_depth_variance=geometry.over_depths[0] + at_depths - level,
            of_tilt=(turned - at_depths) / _NUDGE,
            of_layers=turn[::2, ::2].T @ gel.sensitivity(depths) * pairs[..., None],
        )
        return replace(self, solve=solve)

    def without_container(self) -> Self | None:
        """Return the solved model for a gel without bounds, or None if it has none anyway."""
        if self.solve is None or self.geometry.walls.are_absent:
            return None
        return replace(self, solve=self.solve._replace(by_container=0 * self.solve.by_container))

    def one_by_one(self) -> Self | None:
        """Return the solved model with each cavity alone, or None if each is alone anyway."""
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
        """Return the push on each named cavity, at those moments of its field."""
        solve, geometry, found = self.solve, self.geometry, []
        assert solve is not None
        modulus = form.modulus(values, solve.layers)
        changes = np.transpose(
            [
                np.log(modulus) - solve.log_moduli,
                *(r / modulus for r in form.rates(values, solve.layers)),
            ]
        )
        amounts = [values.get(DEPTH_VARIANCE, 1.0), values.get(TILT, 0.0) - solve.tilt_deg, 1]
        for name, moments in frames:
            index, field, volumes, members = geometry.index[name]
            volumes, own = volumes[:, np.searchsorted(field.moments, moments)].T, (index, members)
            columns = [
                solve.of_depth_variance[own],
                solve.of_tilt[own],
                solve.of_layers[own] @ changes,
            ]
            rates = np.tensordot(volumes, np.dstack(columns), 1)
            reflected = volumes @ solve.by_container[own]
            jacobian = dict(
                zip((DEPTH_VARIANCE, TILT, "", *form.names), rates.transpose(2, 0, 1), strict=True)
            )
            del jacobian[""]
            sizes = np.linalg.norm(geometry.strains[own], axis=(1, 2))
            growth = volumes @ sizes / (field.volumes.max(axis=1) @ sizes + 1e-300)
            of_mesh = (geometry.container.error if geometry.container else 0) * np.linalg.norm(
                reflected, axis=1
            )
            found.append(
                Push(
                    displacement=volumes @ solve.by_neighbours[own]
                    + reflected
                    + rates[..., :3] @ amounts,
                    jacobian=jacobian,
                    strain=np.tensordot(volumes, geometry.strains[own], 1),
                    strain_size=np.linalg.norm(volumes * sizes, axis=1),
                    errors=np.dstack(
                        [
                            growth[:, None, None] * geometry.over_depths[1][index],
                            of_mesh[:, None, None] * np.eye(2),
                        ]
                    ),
                )
            )
        return found


def migration_direction(axis: Floats, strain: Floats, log_stretch: Floats) -> Floats:
    """Return (x, z) of a cavity's motion for each µm that it would migrate alone, in each frame.

    A void of radius a that is strained by dE in a gradient moves by −a² dE ∇ln G, as the reciprocal
    theorem shows. Its own growth moves it by −d(a²) ∇ln G, so the two are in proportion.
    """
    x = np.maximum(log_stretch, 0.02)  # below this, the migration is too small to matter
    mean_square = 0.6 * np.expm1(5 * x) / np.expm1(3 * x)  # of Λ, over the growth in volume
    return axis + (mean_square / np.expm1(2 * x))[:, None] * (strain @ axis)
