"""A plan for one film of many bubbles: how many, how far apart, and in what container."""

from dataclasses import replace

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.errors import InputError
from cavityscope.models.neighbours.arrangement import SPACING, arrange
from cavityscope.models.neighbours.walls import Walls
from cavityscope.recover.engine.objective import Linearisation
from cavityscope.recover.fields.reading import DEPTH_SPREAD
from cavityscope.recover.planning.design import scenarios
from cavityscope.recover.planning.forecast import Plan, check_request, forecast
from cavityscope.recover.planning.rehearsal import Guess, PlannedExperiment, expected_scatter

# The bubbles' radius, in units of L. Larger bubbles migrate farther, but fewer of them fit into the
# gradient.
_RADIUS = 0.25
# The usual, the smallest and the largest number of bubbles.
_USUAL, _FEWEST, _MOST = 10, 6, 40
# The relative standard error of Γ and of L that a plan aims for.
_AIM = 0.03
# Neighbours lie at least this many standard deviations of depth apart, so that their unknown depths
# matter little.
_DEPTHS_APART = 3.0
# The distance from the outer bubbles to the container's walls, in spacings.
_TO_WALLS = 2.0


def plan_film(
    guess: Guess,
    radii: tuple[float, float],
    count: int | None,
    bench: PlannedExperiment,
    depth_spread: float | None,
) -> Plan:
    """Return the plan for bubbles within those `radii`. Lengths are in µm.

    Without a `count`, there are as many as it takes to fix Γ and L to about 3 %.
    """
    check_request(guess, radii, count or _USUAL, bench)
    radius = float(np.clip(_RADIUS * guess.length, *radii))
    depth_sd = DEPTH_SPREAD * radius if depth_spread is None else depth_spread
    spacing = max(SPACING * radius * bench.max_stretch, _DEPTHS_APART * depth_sd)

    def rehearse(scenario: Guess, count: int) -> tuple[Linearisation, Floats, PlannedExperiment]:
        places = arrange(count, guess.length, spacing) + np.array([0, guess.midplane or 0])
        rig = _with_container(bench, places, spacing, depth_sd)
        return (
            rig.rehearse(scenario, [(radius, z) for z in places[:, 1]], places[:, 0]),
            places,
            rig,
        )

    if count is None:
        errors = expected_scatter(rehearse(guess, _USUAL)[0])[:2] / [guess.gamma, guess.length]
        count = int(np.clip(np.ceil(_USUAL * (errors.max() / _AIM) ** 2), _FEWEST, _MOST))
    (point, places, rig), *others = (rehearse(scenario, count) for scenario in scenarios(guess))
    cavities = [(radius, float(z)) for z in places[:, 1]]
    plan = forecast(guess, cavities, rig, point, [other for other, *_ in others])
    walls = Walls.of(rig.settings)
    container = dict(
        zip(
            ("box_width_um", "box_depth_um", "dish_radius_um", "floor_z_um", "surface_z_um"),
            vars(walls).values(),
            strict=True,
        )
    )
    return replace(
        plan,
        cavities=[
            each | {"x_um": float(x)} for each, x in zip(plan.cavities, places[:, 0], strict=True)
        ],
        min_spacing_um=spacing,
        min_face_distance_um=spacing,
        container={name: size for name, size in container.items() if size is not None},
        settings=plan.settings | {"depth_spread_um": depth_sd},
    )


def _with_container(
    bench: PlannedExperiment, places: Floats, spacing: float, depth_sd: float
) -> PlannedExperiment:
    """Return the bench with the user's container, or else with a box of whole millimetres.

    Raises `InputError` if the bubbles at `places`, which are rows of (x, z) in µm, do not fit into
    the user's container.
    """
    settings, walls = replace(bench.settings, depth_spread_um=depth_sd), Walls.of(bench.settings)
    if walls.are_absent:
        room = _TO_WALLS * spacing
        ends = np.array(
            [2 * (places[:, 0].max() + room), 2 * room, room - places[0, 1], room + places[-1, 1]]
        )
        width, depth, below, above = (np.ceil(ends / 1000) * 1000).tolist()
        settings = replace(
            settings, box_width_um=width, box_depth_um=depth, floor_z_um=-below, surface_z_um=above
        )
    elif walls.clearance(np.insert(places, 1, 0, axis=1)).min() < spacing / 2:
        raise InputError(
            f"{len(places)} bubbles {spacing:.0f} µm apart do not fit into that container. In a "
            "plan, the z of its faces is measured from the midplane. Give fewer cavities, or "
            "leave the container out."
        )
    return replace(bench, settings=settings)
