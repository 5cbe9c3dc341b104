"""A plan for an experiment, with its expected errors and advice."""

from dataclasses import dataclass, field

import numpy as np

from cavityscope._arrays import Floats
from cavityscope._version import __version__
from cavityscope.errors import InputError
from cavityscope.models.profiles import alpha_of
from cavityscope.models.table import MAX_GAMMA, MAX_STRETCH
from cavityscope.recover.curves import Curve
from cavityscope.recover.joint.ideal.problem import NAMES
from cavityscope.recover.planning.design import (
    Rig,
    choose_cavities,
    expected_errors,
    largest_migration,
)

_FEWEST, _MOST = 3, 100  # cavities: one for each parameter, and more than a specimen holds
_VISIBLE = 5.0  # times the noise
_POOR = 0.3  # a relative error beyond which the linear forecast itself is unsure
_CLEARANCE = 5.0  # inflated radii; the strain there is under 1 % of that at the wall


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Cavities to make. `plan.json` holds the same names."""

    #: `radius_um`, `z_um` from the midplane, and the expected `migration_um` of each.
    cavities: list[dict[str, float]]
    #: Of `gamma`, `length_um` and `midplane_um`, if the guess is right.
    expected_stderr: dict[str, float]
    #: The largest of each when Γ − 1 and L are half or twice the guess.
    stderr_if_guess_is_off: dict[str, float]
    #: The least distance from a cavity to any other, inflating one at a time.
    min_spacing_um: float
    #: The midplane that z is counted from, where a result gave it, and the direction of stiffening.
    midplane_um: float | None
    stiffer_toward: str
    warnings: list[str]
    settings: dict[str, float] = field(default_factory=dict)
    version: str = __version__


@dataclass(frozen=True)
class Guess:
    gamma: float
    length: float
    midplane: float | None = None
    direction: int = 1

    def unknowns(self, excess: float = 1.0, factor: float = 1.0) -> Floats:
        gamma = min(1 + excess * (self.gamma - 1), MAX_GAMMA)
        return np.array([np.log(alpha_of(gamma)), np.log(factor * self.length), self.midplane or 0])


def make_plan(
    guess: Guess, radii: tuple[float, float], count: int, rig: Rig, done: list[Curve]
) -> Plan:
    _check(guess, radii, count, rig, done)
    unknowns, direction = guess.unknowns(), guess.direction
    curves = choose_cavities(unknowns, direction, radii, count, rig, done)
    errors = expected_errors(done + curves, direction, unknowns)
    worst = np.max(
        [
            expected_errors(done + curves, direction, guess.unknowns(f, g))
            for f in (0.5, 2)
            for g in (0.5, 2)
        ],
        axis=0,
    )
    migration = largest_migration(curves, direction, unknowns)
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
        warnings.append(f"Even this design fixes {weak} poorly, and the errors may well be larger.")
    size = max(curve.radius for curve in curves)
    # An empty neighbour of radius A at distance d, strained by the inflation, displaces the gel at
    # the cavity by about 2 A³ (a³ − A³)/d⁵. That is kept below the noise.
    apart = (2 * size**6 * (rig.max_stretch**3 - 1) / rig.noise) ** 0.2
    return Plan(
        cavities=[
            {
                "radius_um": c.radius,
                "z_um": round(c.origin - float(unknowns[2]), 6),
                "migration_um": float(m),
            }
            for c, m in zip(curves, migration, strict=True)
        ],
        expected_stderr=dict(zip(NAMES, errors.tolist(), strict=True)),
        stderr_if_guess_is_off=dict(zip(NAMES, np.maximum(worst, errors).tolist(), strict=True)),
        min_spacing_um=float(max(apart, _CLEARANCE * size * rig.max_stretch)),
        midplane_um=guess.midplane,
        stiffer_toward="+z" if direction > 0 else "-z",
        warnings=warnings,
        settings={
            "gamma": guess.gamma,
            "length_um": guess.length,
            "noise_um": rig.noise,
            "max_stretch": rig.max_stretch,
            "frames": rig.frames,
        },
    )


def _check(
    guess: Guess, radii: tuple[float, float], count: int, rig: Rig, done: list[Curve]
) -> None:
    fewest = 1 if done else _FEWEST
    for is_wrong, message in (
        (
            radii[0] > radii[1],
            f"The smallest radius, {radii[0]:g} µm, is above the largest, {radii[1]:g} "
            f"µm. Swap them.",
        ),
        (
            not fewest <= count <= _MOST,
            f"{count} cavities cannot be planned. Three parameters need from {fewest} to {_MOST}.",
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
