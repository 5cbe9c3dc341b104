"""A plan for an experiment, with its expected errors and advice."""

from dataclasses import dataclass, field, replace

import numpy as np

from cavityscope._version import __version__
from cavityscope.errors import InputError
from cavityscope.models.stiffness_forms import Step
from cavityscope.models.table import MAX_GAMMA, MAX_STRETCH
from cavityscope.recover.data.observables import PRESSURE, Z
from cavityscope.recover.diagnostics.budget import as_if_measured
from cavityscope.recover.engine.objective import Linearisation
from cavityscope.recover.planning.design import CLEAR_OF_FACES, choose_cavities, scenarios
from cavityscope.recover.planning.rehearsal import Guess, PlannedExperiment, expected_scatter

# The spacings that are tried for a row of cavities, in radii.
_SPACINGS = (6.0, 4.0, 3.0, 2.0, 1.0, 0.5)
# A plan needs one cavity for each parameter. The upper limit is more than a specimen holds.
_FEWEST, _MOST = 3, 100
# A migration is visible if it exceeds this many times the noise.
_VISIBLE = 5.0
_POOR = 0.3  # a relative error beyond which the linear forecast itself is unsure
# The least spacing, in inflated radii. The strain there is under 1 % of that at the wall.
_CLEARANCE = 5.0


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Cavities to make. `plan.json` holds the same names."""

    #: `radius_um`, `z_um` from the midplane, and the expected `migration_um` of each.
    cavities: list[dict[str, float]]
    #: The standard errors of `gamma`, `length_um` and `midplane_um`, if the guess is right.
    expected_stderr: dict[str, float]
    #: The largest of each error if the gradient is twice, or half, as strong and sharp as guessed.
    stderr_if_guess_is_off: dict[str, float]
    #: The least distance from a cavity to any other, inflating one at a time.
    min_spacing_um: float
    #: The midplane that z is counted from, if an earlier result gave it.
    midplane_um: float | None
    #: "+z" or "-z".
    stiffer_toward: str
    warnings: list[str]
    settings: dict[str, float] = field(default_factory=dict)
    version: str = __version__
    #: The expected errors if the pressures are recorded too.
    stderr_with_pressures: dict[str, float] = field(default_factory=dict)
    #: The least distance to a face of the dish.
    min_face_distance_um: float | None = None
    #: The distance beyond which a face need not be declared.
    undeclared_face_distance_um: float | None = None
    #: The `radius_um` and `spacing_um` along z of a row that resolves features `width_um` wide.
    feature: dict[str, float] | None = None
    #: For a film of bubbles, the container's sizes and faces. Each cavity then has an `x_um` too.
    container: dict[str, float] | None = None


def make_plan(
    guess: Guess, radii: tuple[float, float], count: int, rig: PlannedExperiment, feature: float
) -> Plan:
    """Return the plan for `count` cavities within those `radii`. Lengths are in µm.

    `feature` is the width of a feature of the profile that a row of cavities should resolve. Raises
    `InputError` if no plan can be made.
    """
    check_request(guess, radii, count, rig)
    cavities = choose_cavities(rig, guess, radii, count)
    point, *others = (rig.rehearse(scenario, cavities) for scenario in scenarios(guess))
    plan, row = forecast(guess, cavities, rig, point, others), _row_for(rig, radii, feature)
    with_pressures = np.minimum(
        expected_scatter(as_if_measured(point, (PRESSURE,), rig.settings)),
        [*plan.expected_stderr.values()],
    )
    no_row = (
        f"No row of these cavities resolves a feature {feature:g} µm wide. That takes less noise, "
        "or cavities no larger than the feature."
    )
    size = max(radius for radius, _ in cavities)
    return replace(
        plan,
        stderr_with_pressures=dict(zip(Step.names, with_pressures.tolist(), strict=True)),
        min_face_distance_um=CLEAR_OF_FACES * size * rig.max_stretch,
        # A face at distance d moves the cavity by (a³ − A³)/(4 d²).
        undeclared_face_distance_um=float(
            np.sqrt(size**3 * (rig.max_stretch**3 - 1) / (4 * rig.noise))
        ),
        feature=row,
        warnings=plan.warnings + [no_row] * (row is None),
    )


def forecast(
    guess: Guess,
    cavities: list[tuple[float, float]],
    rig: PlannedExperiment,
    point: Linearisation,
    others: list[Linearisation],
) -> Plan:
    """Return the plan for the cavities at those (radius, z), with its errors and warnings.

    `point` is their simulated fit at the guess, and `others` are those in the other scenarios.
    """
    errors, worst = expected_scatter(point), np.max([expected_scatter(s) for s in others], axis=0)
    migration = np.array(
        [abs(e.split(e.mechanical)[Z]).max() for e in point.expectations[-len(cavities) :]]
    )
    warnings = []
    if migration.max() < _VISIBLE * rig.noise:
        warnings.append(
            f"The migration is too small to see: at most {migration.max():.2g} µm against a noise "
            f"of {rig.noise:g} µm. Use larger cavities, more stretch, or less noise."
        )
    relative = errors / [guess.gamma, guess.length, guess.length]
    if relative.max() > _POOR:
        weak = " and ".join(
            name for name, r in zip(("Γ", "L", "the midplane"), relative, strict=True) if r > _POOR
        )
        warnings.append(
            f"Even this design determines {weak} poorly, and the real errors may be larger than "
            "the forecast."
        )
    size = max(radius for radius, _ in cavities)
    # An empty neighbour of radius A at distance d, strained by the inflation, displaces the gel at
    # the cavity by about 2 A³ (a³ − A³)/d⁵. That is kept below the noise.
    apart = (2 * size**6 * (rig.max_stretch**3 - 1) / rig.noise) ** 0.2
    return Plan(
        cavities=[
            {
                "radius_um": radius,
                "z_um": round(z - (guess.midplane or 0), 6),
                "migration_um": moved,
            }
            for (radius, z), moved in zip(cavities, migration.tolist(), strict=True)
        ],
        expected_stderr=dict(zip(Step.names, errors.tolist(), strict=True)),
        stderr_if_guess_is_off=dict(
            zip(Step.names, np.maximum(worst, errors).tolist(), strict=True)
        ),
        min_spacing_um=float(max(apart, _CLEARANCE * size * rig.max_stretch)),
        midplane_um=guess.midplane,
        stiffer_toward="+z" if guess.direction > 0 else "-z",
        warnings=warnings,
        settings={
            "gamma": guess.gamma,
            "length_um": guess.length,
            "noise_um": rig.noise,
            "max_stretch": rig.max_stretch,
            "frames": rig.frames,
        }
        | ({"ramp_s": rig.ramp, "hold_s": rig.hold} if rig.ramp else {}),
    )


def _row_for(
    rig: PlannedExperiment, radii: tuple[float, float], width: float
) -> dict[str, float] | None:
    """Return the most widely spaced row of cavities that resolves `width` µm, or None."""
    radius = float(np.clip(width, *radii))
    for spacing in _SPACINGS:
        if spacing * radius <= 2 * width and rig.finest_feature(radius, spacing * radius) <= width:
            return {"width_um": width, "radius_um": radius, "spacing_um": spacing * radius}
    return None


def check_request(
    guess: Guess, radii: tuple[float, float], count: int, rig: PlannedExperiment
) -> None:
    """Raise `InputError` if no plan can be made with these numbers."""
    fewest = 1 if rig.done else _FEWEST
    for is_wrong, message in (
        (
            radii[0] > radii[1],
            f"The smallest radius, {radii[0]:g} µm, is above the largest, {radii[1]:g} "
            f"µm. Swap them.",
        ),
        (
            not fewest <= count <= _MOST,
            f"{count} cavities cannot be planned. Three parameters need from {fewest} to {_MOST} "
            "cavities.",
        ),
        (
            not 1 < guess.gamma <= MAX_GAMMA,
            f"gamma is {guess.gamma:g}. Guess a contrast above 1 and up to {MAX_GAMMA:g}.",
        ),
        (
            not 1 < rig.max_stretch <= MAX_STRETCH,
            f"The stretch is {rig.max_stretch:g}. Give one above 1 and up to {MAX_STRETCH:g}.",
        ),
        (
            not 2 <= rig.frames <= 1000,
            f"{rig.frames} frames cannot be planned. Give from 2 to 1000.",
        ),
    ):
        if is_wrong:
            raise InputError(message)
