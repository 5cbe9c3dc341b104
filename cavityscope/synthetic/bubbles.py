"""Bubbles that grow together in one specimen, and their film.

The displacements that the bubbles cause in each other come from the model that the fit uses. So
this tests the measurement and the statistics, but not that model. The bubbles do not deform each
other here.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cavityscope._arrays import Floats, Image
from cavityscope._parallel import Workers
from cavityscope.errors import InputError
from cavityscope.models.neighbours.arrangement import SPACING, arrange
from cavityscope.models.neighbours.field import (
    TILT,
    Field,
    Geometry,
    Neighbours,
    axis_of,
    migration_direction,
)
from cavityscope.models.neighbours.walls import Walls
from cavityscope.options import Dish, options_of
from cavityscope.synthetic.render import Renderer, Scene
from cavityscope.synthetic.specimen import Inflation, Specimen, form_of, inflate_task

#: A bubble's resting radius, x, y and z, in µm.
Bubble = tuple[float, float, float, float]
#: The usual largest stretch of a bubble. Gels tear soon after.
BUBBLE_STRETCH = 1.9
_RADII = 0.19, 0.27  # the range of the resting radii, in units of L
_JITTER = 0.07  # the largest random shift of a bubble, as a share of the spacing
_MOST_BUBBLES = 300
_LEAST_PIXELS = 14.0  # the smallest radius in a film, in pixels
_MARGIN = 2.5  # inflated radii between a centre and the picture's edge


def cast_bubbles(
    specimen: Specimen, count: int, stretch: float, rng: np.random.Generator
) -> list[Bubble]:
    """Return `count` bubbles of random sizes and depths about the midplane.

    They lie far enough apart to be inflated to `stretch`. Raise `InputError` if there are too few
    or too many.
    """
    if not 2 <= count <= _MOST_BUBBLES:
        raise InputError(f"bubbles is {count}. Give from 2 to {_MOST_BUBBLES}.")
    radii = specimen.length_um * rng.uniform(*_RADII, count)
    spacing = SPACING * stretch * radii.mean()
    positions = (
        arrange(count, specimen.length_um, spacing)
        + rng.uniform(-_JITTER, _JITTER, (count, 2)) * spacing
    )
    x, z = (positions + specimen.midplane_um * axis_of(specimen.tilt_deg)).T
    y = rng.normal(0, specimen.depth_spread_um, count)
    return list(zip(*(part.tolist() for part in (radii, x, y, z)), strict=True))


def grow_together(
    specimen: Specimen,
    bubbles: Sequence[Bubble],
    stretch: Floats,
    model: str = "fe",
    time: Floats | None = None,
    workers: Workers | None = None,
) -> list[Inflation]:
    """Return each bubble's states, including its displacement by the others and the container.

    `stretch` has the shape (frames,) or (bubbles, frames). `model` and `time` are as in `inflate`.
    Raise `InputError` if bubbles overlap or leave the container, or if the specimen has a needle.
    """
    if np.ndim(bubbles) != 2 or np.shape(bubbles)[1] != 4 or not np.isfinite(bubbles).all():
        raise InputError("Give each bubble as four numbers in µm: its radius, x, y and z.")
    if specimen.needle_from:
        raise InputError("Bubbles that are cast into a gel have no needle. Leave the needle out.")
    radii, positions = np.array(bubbles, dtype=float)[:, 0], np.array(bubbles, dtype=float)[:, 1:]
    stretch = np.broadcast_to(stretch, (len(radii), np.shape(stretch)[-1]))
    names, frames = [str(n) for n in range(len(radii))], np.arange(stretch.shape[1], dtype=float)
    field, walls = Field(names, positions, frames, radii[:, None] * stretch), Walls.of(specimen)
    if field.are_apart.sum() < len(names) * (len(names) - 1):
        raise InputError("Two of the bubbles would overlap. Move them apart, or inflate less.")
    if np.any(walls.clearance(positions) < field.radii.max(axis=1)):
        raise InputError(
            "A bubble is not inside the container. Enlarge the container, or give fewer bubbles."
        )

    axis, no_dish = axis_of(specimen.tilt_deg), {each.name: None for each in options_of(Dish)}
    unbounded = replace(specimen, tilt_deg=0.0, drift_um=0.0, **no_dish)  # type: ignore[arg-type]
    cavities = zip(radii, positions[:, ::2] @ axis, stretch, strict=True)
    tasks = [(unbounded, *cavity, model, time) for cavity in cavities]
    alone = dict((workers or Workers(1)).values(inflate_task, tasks))
    form, values = form_of(specimen)
    values[TILT] = specimen.tilt_deg
    pushes = (
        Neighbours(Geometry([field], walls, 0.0))
        .solved_at(form, values)
        .pushes(form, values, [(name, frames) for name in names])
    )
    paths = []
    for index, (place, push) in enumerate(zip(positions, pushes, strict=True)):
        migration = alone[index].z - place[::2] @ axis
        moved = migration[:, None] * migration_direction(axis, push.strain, np.log(stretch[index]))
        x, z = (place[::2] + moved + push.displacement).T
        paths.append(
            replace(
                alone[index],
                x=x,
                y=float(place[1]),
                z=z + specimen.drift_um * frames,
                pressure=None,
            )
        )
    return paths


def render_film(
    specimen: Specimen, paths: Sequence[Inflation], scene: Scene, seed: int
) -> tuple[Image, float, Floats]:
    """Return the frames (time, y, x) with +z up, the pixel size, and the (x, z) of their centre.

    The last two are in µm. The scene's size is enlarged if the bubbles would be too small to
    measure in it.
    """
    if len(scene.size) != 2:
        raise InputError(
            "Bubbles are rendered in images, not in volumes. Give a size of two numbers."
        )
    positions = np.array([np.column_stack([np.asarray(path.x), path.z]) for path in paths])
    radii = np.array([path.a_v for path in paths])
    low, high = positions.min(axis=(0, 1)), positions.max(axis=(0, 1))
    extent, middle = high - low + 2 * _MARGIN * radii.max(), (low + high) / 2
    pixel = float(min(np.max(extent / scene.size[::-1]), radii.min() / _LEAST_PIXELS))
    size = np.maximum(np.ceil(extent / pixel).astype(int), scene.size[::-1])
    centres = (size - 1) / 2 + (positions - middle) * [1, -1] / pixel
    renderer = Renderer(replace(scene, size=tuple(size[::-1].tolist())), centres[0, 0], seed)
    axis, frames = axis_of(specimen.tilt_deg) * [1, -1], []
    for row in range(radii.shape[1]):
        bodies = [
            (c[row], axis, p.a_v[row] / pixel * p.modes[row])
            for c, p in zip(centres, paths, strict=True)
        ]
        frames.append(renderer.record(renderer.light_of(bodies)))
    return np.array(frames), pixel, middle
