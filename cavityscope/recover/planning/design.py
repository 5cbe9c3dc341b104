"""Choose the cavities that best determine Γ, L and the midplane in the default fit."""

from dataclasses import replace

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.errors import InputError
from cavityscope.recover.planning.rehearsal import Guess, PlannedExperiment

# The numbers of candidate radii and positions. Each candidate costs a solve in each scenario.
_RADII, _POSITIONS = 3, 13
MOST_CANDIDATES = _RADII * _POSITIONS
_REACH = 2.5  # candidates lie within this many of A + L from the midplane
_WRONG_BY = 2.0  # the factor by which the guesses of Γ − 1 and L may be off
# The error of the guessed midplane in either direction, in units of L.
_MIDPLANE_ERROR = 0.3
#: The least distance to a face of the dish, in inflated radii. At a smaller distance, the gel in
#: between is strained as much as at the cavity's wall.
CLEAR_OF_FACES = 2.0


def scenarios(guess: Guess) -> list[Guess]:
    """Return the guess, then a sharper and stronger gradient, and a wider and weaker one."""
    return [
        guess.scaled(excess, factor, shift * factor * guess.length)
        for excess, factor, shift in (
            (1, 1, 0),
            (_WRONG_BY, 1 / _WRONG_BY, -_MIDPLANE_ERROR),
            (1 / _WRONG_BY, _WRONG_BY, _MIDPLANE_ERROR),
        )
    ]


def _candidates(
    bench: PlannedExperiment, guess: Guess, radii: tuple[float, float]
) -> list[tuple[float, float]]:
    """Return the (radius, z) in µm that fit the rig. Raises `InputError` if there are none."""
    offsets = np.sinh(1.2 * np.linspace(-1, 1, _POSITIONS)) / np.sinh(1.2)
    found = []
    for radius in np.unique(np.geomspace(*radii, _RADII)).tolist():
        for z in ((guess.midplane or 0) + offsets * _REACH * (radius + guess.length)).tolist():
            room = CLEAR_OF_FACES * radius * bench.max_stretch
            try:
                bench.settings.domain.around(z, radius).check()
                replace(bench.settings.domain, needle=None).around(z, room).check()
            except InputError:
                continue
            found.append((radius, z))
    if not found:
        raise InputError(
            "No cavity in this range of radii is both wider than the needle and at least "
            f"{CLEAR_OF_FACES:g} inflated radii from the dish. Check the radii, the needle and "
            "the dish. In a plan, the z of the dish's faces is measured from the midplane."
        )
    return found


def choose_cavities(
    bench: PlannedExperiment, guess: Guess, radii: tuple[float, float], count: int
) -> list[tuple[float, float]]:
    """Return (radius, z) of the `count` cavities to add to those that are done.

    They minimise the geometric mean, over the scenarios, of the summed variances of ln Γ, ln L and
    the midplane over L. Each cavity in turn is swapped for the best candidate until none gains.
    """
    candidates = _candidates(bench, guess, radii)
    each, base = map(
        np.array, zip(*(bench.information(s, candidates) for s in scenarios(guess)), strict=True)
    )
    each, weight = each.swapaxes(0, 1), np.array([2, 1, 1])

    def costs(others: list[int]) -> Floats:
        covariance = np.linalg.inv(base + each[others].sum(axis=0) + each)
        cost = np.log(np.trace(covariance[..., -3:, -3:], axis1=-2, axis2=-1)) @ weight
        # A second identical cavity adds precision, but nothing with which to check the model.
        cost[others if len(others) < len(cost) else []] = np.inf
        return cost

    chosen: list[int] = []
    for _ in range(count):
        chosen.append(int(np.argmin(costs(chosen))))
    for _ in range(20):
        before = list(chosen)
        for at in range(count):
            chosen[at] = int(np.argmin(costs(chosen[:at] + chosen[at + 1 :])))
        if chosen == before:
            break
    return sorted((candidates[index] for index in chosen), key=lambda cavity: cavity[1])
