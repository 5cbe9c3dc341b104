"""Each cavity's fitted motion, and the possible effects of an undeclared container or cavities."""

from dataclasses import replace

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.models.neighbours.field import Field, Geometry, Neighbours
from cavityscope.models.neighbours.walls import Walls
from cavityscope.models.stiffness_forms import Step
from cavityscope.recover.data.observables import X, Z
from cavityscope.recover.engine.objective import Linearisation
from cavityscope.recover.notes import Notes
from cavityscope.recover.result import Motion

# The width in µm of the container that is tried. A larger field gets one of twice its own size.
_CUVETTE = 10_000.0
# The most cavities that are placed around a field to estimate the effect of unseen ones.
_MOST_UNSEEN = 24


def motions(point: Linearisation) -> list[Motion]:
    """Return how each cavity moved from its reference to its largest frame, if x was fitted."""
    if not (layout := point.objective.layout):
        return []
    found = []
    for series, expected, block in zip(
        point.cavities, point.expectations, point.blocks, strict=True
    ):
        measured = np.column_stack([series.values[X], series.values[Z]])
        if not (seen := np.isfinite(measured).all(axis=1))[series.rest].all():
            continue
        residuals = expected.split(block.residuals(point.linear.best))
        fitted = measured + np.column_stack([residuals[X], residuals[Z]])
        last = int(np.argmax(series.a_v * seen))
        moves = [
            (each[last] - each[series.rest].mean(axis=0)).tolist()
            for each in (measured, fitted, expected.pushed)
        ]
        found.append(
            Motion(
                cavity=series.name,
                x_um=layout.x[series.name],
                z_um=series.reference.origin,
                a_v_um=float(series.a_v[last]),
                **dict(zip(("measured_um", "fitted_um", "pushed_um"), moves, strict=True)),
            )
        )
    return found


def warn_of_unmodelled_surroundings(point: Linearisation, notes: Notes) -> None:
    """Warn how much an undeclared container, or cavities outside the picture, could matter."""
    if not (layout := point.objective.layout) or not layout.neighbours:
        return
    geometry = layout.neighbours.geometry
    if geometry.walls.are_absent:
        z, size = geometry.places[:, 2], 4 * abs(geometry.places[:, :2]).max()
        size = float(f"{max(_CUVETTE, size, 2 * np.ptp(z)):.2g}")
        faces = (z.min() + z.max()) / 2 + size / 2 * np.array([-1, 1])
        boxes = [Walls(size, size, None, *ends) for ends in (faces, faces[::-1])]
        effect = _describe_effect(point, [replace(geometry, walls=box) for box in boxes])
        notes.warn(
            "No container is declared, so the gel is fitted as unbounded. A cuvette "
            f"{size / 1000:g} mm across would {effect}. "
            "Give box_width and box_depth or dish_radius, with floor_z and surface_z.",
            urgent=True,
        )
    if any(series.was_imaged for series in point.cavities):
        fields = [_with_a_ring(field, geometry.walls) for field in geometry.fields]
        if sum(len(field.names) for field in fields) > len(geometry.places):
            notes.warn(
                "There is room for more cavities outside the picture, and the fit cannot allow "
                "for those. One more ring of cavities at the same spacing would "
                f"{_describe_effect(point, [replace(geometry, fields=fields)])}. Check that there "
                "are none."
            )


def _with_a_ring(field: Field, walls: Walls) -> Field:
    """Return the field with a ring of typical cavities around it, where the container has room."""
    if not field.are_apart.any():
        return field
    spacing = np.median(np.where(field.are_apart, field.distances, np.inf).min(axis=1))
    low, high = (
        field.places[:, ::2].min(axis=0) - spacing,
        field.places[:, ::2].max(axis=0) + spacing,
    )
    corners = np.array([low, [high[0], low[1]], high, [low[0], high[1]], low])
    length = np.append(0, np.cumsum(abs(np.diff(corners, axis=0)).sum(axis=1)))
    count = int(np.ceil(length[-1] / spacing))
    along = np.linspace(0, length[-1], min(count, _MOST_UNSEEN), endpoint=False)
    x, z = (np.interp(along, length, part) for part in corners.T)
    places = np.column_stack([x, 0 * x, z])
    places = places[walls.clearance(places) > spacing / 2]
    # If the ring would need too many cavities, it gets fewer and larger ones of the same total
    # volume.
    radii = np.tile(np.median(field.radii, axis=0) * np.cbrt(count / len(along)), (len(places), 1))
    names = field.names + [f"{field.names[0]}\n{number}" for number in range(len(places))]
    return Field(
        names, np.vstack([field.places, places]), field.moments, np.vstack([field.radii, radii])
    )


def _describe_effect(point: Linearisation, geometries: list[Geometry]) -> str:
    """Return the largest effect of any of those geometries, as words that follow "would".

    The changes of Γ and L are those of the linearised fit, had the data come from that geometry.
    """
    layout, form = point.objective.layout, point.objective.model.form
    assert layout is not None
    moves: list[float] = []
    shares: list[Floats] = []
    for geometry in geometries:
        other = replace(layout, neighbours=Neighbours(geometry)).solved_at(
            form, point.parameters.values
        )
        pushes, blocks = other.pushes(form, point.parameters.values, point.cavities), []
        for block, expected, push in zip(point.blocks, point.expectations, pushes, strict=True):
            change, columns = push.displacement - expected.pushed, block.columns.copy()
            columns[:, [-1, 0], -1] += change
            moves.append(float(np.linalg.norm(change, axis=1).max()))
            blocks.append(replace(block, columns=columns))
        if isinstance(form, Step):
            before, after = (
                point.best.values,
                point.parameters.moved(point.linear_model(blocks).best).values,
            )
            shares.append(np.array([after[name] / before[name] - 1 for name in Step.names[:2]]))
    text = f"move the cavities by up to {float(f'{max(moves):.2g}'):g} µm"
    if shares:  # the linearised fit says little of a larger change
        sizes = [f"about {s:.0%}" if s < 0.5 else "over 50%" for s in np.abs(shares).max(axis=0)]
        text += ", and change Γ by {} and L by {}".format(*sizes)
    return text
